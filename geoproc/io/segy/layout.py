"""Finding how a SEG-Y file is laid out and coded, where its headers may be wrong."""

from dataclasses import replace
from pathlib import Path

import numpy as np
from segyio import BinField, TraceField

from ..._arrays import Array
from ...errors import InputError
from ..nulls import repeated_outliers
from ..text.files import head, opened
from .traces import FORMATS, HEADERS, IBM, IEEE, REVISION, TEXT, TRACE_HEADER, Order, Segy, field

_WORDS = 10  # the format code of unsigned four-byte integers
_TRIED, _FEWEST_WORDS = 100, 500  # traces that show what a file holds; distinct samples in them


def _order(start: bytes) -> Order | None:
    orders: tuple[Order, ...] = ("big", "little")
    return next(
        (
            o
            for o in orders
            if len(start) >= HEADERS and 1 <= field(start, BinField.Format, o) <= 16
        ),
        None,
    )


def is_segy(path: Path) -> bool:
    start = head(path)
    worded = any(
        sum(c.isprintable() or c in "\0\n\r" for c in start[:TEXT].decode(e)) > 3000
        for e in ("latin-1", "cp037")
    )
    return path.suffix.lower() in (".sgy", ".segy") or (
        _order(start) is not None and worded and b"\0" in start[TEXT:HEADERS]
    )


def _starts(path: Path, stated: int) -> list[int]:
    """Where the traces may begin. Revision 0 left the count's bytes free for any use."""
    if stated != 0xFFFF:
        return [HEADERS + stated * TEXT, HEADERS]
    with opened(path) as file:
        file.seek(HEADERS)
        for count in range(1, 1000):
            record = file.read(TEXT)
            if any(
                "endtext" in record.decode(e).lower().replace(" ", "") for e in ("latin-1", "cp037")
            ):
                return [HEADERS + count * TEXT]
    return [HEADERS]


def _is_regular(segy: Segy) -> bool:
    """Whether trace headers lie where this layout puts them: they then agree on a sample count."""
    some = np.unique(
        np.r_[:3, np.linspace(0, segy.traces - 1, 40)].astype(int).clip(0, segy.traces - 1)
    )
    counts = {
        int(segy.records(n, 1)["header"][0, TraceField.TRACE_SAMPLE_COUNT // 2]) for n in some
    }
    first = int(segy.records(0, 1)["header"][0, TraceField.TRACE_SAMPLE_COUNT // 2])
    return counts == {first} or (first == segy.samples and counts == {0, first})


def _revision(start: bytes) -> int:
    """Writers disagree on the bytes' order, and some write 100 for 1.00."""
    stated = bytes(start[REVISION])
    if stated in (b"\2\0", b"\2\1", b"\0\2", b"\1\2"):
        return 2
    return int(stated.strip(b"\0") in (b"\1", b"\x64"))


def _delay(trace: bytes, order: Order, revision: int) -> float:
    delay, scalar = (int.from_bytes(trace[n : n + 2], order, signed=True) for n in (108, 214))
    if not revision or abs(scalar) not in (10, 100, 1000, 10_000):
        return delay
    return delay * scalar if scalar > 0 else delay / -scalar


def _coherence(traces: Array) -> float:
    """Of each sample with the next."""
    traces = np.nan_to_num(traces, posinf=0, neginf=0)
    return float(np.sum(traces[:, 1:] * traces[:, :-1]) / (np.sum(traces**2) + 1e-300))


def _with_true_format(segy: Segy, some: Array) -> Segy:
    """An IBM fraction's first hex digit is not 0. In IEEE floats, about one in twelve is.

    Some recorders left IBM floats unnormalised, so the other reading must be no rougher.
    """
    if segy.format not in (IBM, IEEE):
        return segy
    other = replace(segy, format=IBM + IEEE - segy.format)
    words = np.unique(replace(segy, format=_WORDS).values(some)).astype(np.uint32)
    words = words[(words & 0x7FFFFFFF) > 0]
    signs, exponents = np.unique(words >> 31), np.unique((words >> 24) & 0x7F)
    if len(words) < _FEWEST_WORDS or len(signs) < 2 or len(exponents) < 3:
        return segy
    zeros = np.mean((words & 0xF00000) == 0)
    fits_other = 0.03 < zeros < 0.15 if segy.format == IBM else zeros == 0
    with np.errstate(invalid="ignore"):
        if not fits_other or _coherence(other.values(some)) < _coherence(segy.values(some)) - 0.02:
            return segy
    said, true = ("IBM", "IEEE") if segy.format == IBM else ("IEEE", "IBM")
    return replace(other, warnings=(f"the header says {said}, but the samples are {true} floats",))


def _with_nulls(segy: Segy, records: Array) -> Segy:
    some = segy.values(records)
    nulls = repeated_outliers(some[some != 0])  # zeros are mutes
    said = [
        f"took {null:.10g} for a missing value, in {np.mean(some == null):.2%} of the samples tried"
        for null in nulls
    ]
    return replace(segy, nulls=tuple(nulls), warnings=(*segy.warnings, *said))


def open_segy(path: Path) -> Segy:
    """Where the headers disagree, the layout is the one that fits the file's size."""
    start, size = head(path), path.stat().st_size
    order = _order(start)
    if order is None:
        raise InputError(f"{path} is not SEG-Y, or is cut off: it has no known sample format code")
    code = field(start, BinField.Format, order)
    if code not in FORMATS:
        raise InputError(
            f"{path} has sample format {code}, which is not read; convert it to IEEE floats"
        )
    revision = _revision(start)
    revised, starts = revision == 2, _starts(path, field(start, BinField.ExtendedHeaders, order))
    exact = float(np.frombuffer(start[3272:3280], ">f8" if order == "big" else "<f8")[0])
    exact = exact if revised and 1e-6 < exact < 1e9 else 0.0
    counts = [
        field(start, BinField.ExtSamples, order, 4) * revised,
        field(start, BinField.Samples, order),
    ]
    irregular = False
    for offset in starts:
        with opened(path) as file:
            file.seek(offset)
            trace = file.read(TRACE_HEADER)
        interval = field(start, BinField.Interval, order) or field(
            trace, TraceField.TRACE_SAMPLE_INTERVAL, order
        )
        times = interval, _delay(trace, order, revision), revision, exact
        # The least first, since two traces can pass for one long one.
        for samples in sorted({*counts, field(trace, TraceField.TRACE_SAMPLE_COUNT, order)} - {0}):
            traces, rest = divmod(
                size - offset, TRACE_HEADER + samples * np.dtype(FORMATS[code]).itemsize
            )
            if traces > 0 and not rest:
                segy = Segy(path, order, code, offset, samples, traces, *times)
                if _is_regular(segy):
                    some = segy.spread_records(_TRIED)
                    return _with_nulls(_with_true_format(segy, some), some)
                irregular = True
    # Revision 2.1 gave half of the first count's bytes to the survey's type.
    extra = field(start, 3507, order, 2 if 1 in start[REVISION] else 4)
    if revised and (extra or field(start, 3529, order, 4)):
        raise InputError(f"{path} has extra trace headers or a trailer; export it as revision 1")
    cause = (
        "has traces of different lengths"
        if irregular
        else "is cut off, or has traces of different lengths"
    )
    raise InputError(
        f"{path} {cause}: no sample count in its headers fits; copy or export it again"
    )
