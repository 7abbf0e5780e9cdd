"""SEG-Y, revisions 0 to 2, read and written in batches of traces.

Samples are decoded here, since segyio misreads unnormalised IBM floats and an open count of
extended headers. segyio names the header fields, and must be able to open what is written.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Literal

import numpy as np
import segyio
from segyio import BinField, TraceField

from .._arrays import Array
from ..errors import InputError
from .nulls import repeated_outliers
from .text.files import head, opened

_TEXT, _HEADERS, _TRACE_HEADER = 3200, 3600, 240
_SCANNED = 4_000_000  # samples that are passed over at once, on the way from header to header
_IBM, _IEEE, _WORDS = 1, 5, 10
_TRIED, _FEWEST_WORDS = 100, 500  # traces that show what a file holds; distinct samples in them
# Trace codes: dead, dummy, time break, sweep and the like; then a vibrator's, and velocities.
_AUXILIARY = (*range(2, 11), *range(18, 23))
_PAIRS = 23, 24  # of time, depth and velocity, from revision 2
_REVISION = slice(3500, 3502)
_FORMATS = {
    1: "u4",
    2: "i4",
    3: "i2",
    5: "f4",
    6: "f8",
    8: "i1",
    9: "i8",
    10: "u4",
    11: "u2",
    12: "u8",
    16: "u1",
}
_Order = Literal["big", "little"]


def _field(header: bytes | bytearray, position: int, order: _Order, size: int = 2) -> int:
    return int.from_bytes(header[position - 1 : position - 1 + size], order)


def from_ibm(words: Array) -> Array:
    size = np.ldexp((words & 0xFFFFFF).astype(float), 4 * ((words >> 24) & 0x7F).astype(int) - 280)
    return np.where(words >> 31, -size, size)


def to_ibm(values: Array) -> Array:
    size = np.abs(np.nan_to_num(values))
    exponent = np.clip(-(-np.frexp(size)[1] // 4), -64, 63)
    fraction = np.minimum(np.round(np.ldexp(size, 24 - 4 * exponent)), 0xFFFFFF).astype(np.uint32)
    words = (
        fraction | (exponent + 64).astype(np.uint32) << 24 | (values < 0).astype(np.uint32) << 31
    )
    return np.where(fraction > 0, words, 0)


@dataclass(frozen=True)
class Segy:
    path: Path
    order: _Order
    format: int
    start: int  # the first trace's offset
    samples: int
    traces: int
    interval: int  # microseconds; 0 if no header says
    delay: float  # milliseconds to the first trace's first sample
    revision: int
    exact_interval: float  # revision 2's, which may have a fraction; else 0
    nulls: tuple[float, ...] = ()
    warnings: tuple[str, ...] = ()

    @property
    def seconds(self) -> float:
        """Between samples; a millisecond if no header says."""
        return (self.exact_interval or self.interval or 1000) / 1e6

    def _dtype(self, code: int) -> np.dtype[Any]:
        mark = ">" if self.order == "big" else "<"
        return np.dtype(
            [("header", mark + "u2", 120), ("data", mark + _FORMATS[code], (self.samples,))]
        )

    def _records(self, first: int, count: int) -> Array:
        dtype = self._dtype(self.format)
        with opened(self.path) as file:
            file.seek(self.start + first * dtype.itemsize)
            return np.frombuffer(file.read(count * dtype.itemsize), dtype)

    def _decoded(self, records: Array) -> Array:
        return from_ibm(records["data"]) if self.format == _IBM else records["data"].astype(float)

    def _missing(self, values: Array) -> Array:
        return ~np.isfinite(values) | np.isin(values, self.nulls)

    def _not_seismic(self, records: Array) -> Array:
        code = records["header"][:, TraceField.TraceIdentificationCode // 2]
        return np.isin(code, _AUXILIARY) | (np.isin(code, _PAIRS) & (self.revision == 2))

    def read(self, first: int, count: int) -> Array:
        """(traces, samples). Traces flagged dead or auxiliary are zero; nulls are NaN."""
        records = self._records(first, min(count, self.traces - first))
        values = self._decoded(records)
        values[self._missing(values)] = np.nan
        values[self._not_seismic(records)] = 0.0
        return values

    def take(self, numbers: Array) -> Array:
        """The traces of these numbers, in their order."""
        runs = np.split(numbers, np.flatnonzero(np.diff(numbers) != 1) + 1)
        return np.vstack([self.read(int(run[0]), len(run)) for run in runs])

    def fields(self, places: Mapping[str, int]) -> dict[str, Array]:
        """Four-byte integers from every trace's header, by their first bytes."""
        kind, count = (">" if self.order == "big" else "<") + "i4", _SCANNED // self.samples + 1
        parts: dict[str, list[Array]] = {name: [] for name in places}
        for first in range(0, self.traces, count):
            headers = (
                self._records(first, min(count, self.traces - first))["header"].copy().view("u1")
            )
            for name, byte in places.items():
                parts[name].append(headers[:, byte - 1 : byte + 3].copy().view(kind)[:, 0])
        return {name: np.concatenate(values).astype(np.int64) for name, values in parts.items()}

    def spread(self, count: int) -> Array:
        """About `count` traces from all through the file, in runs of neighbours."""
        run = min(count, 25)
        starts = np.linspace(0, (self.traces - 1) // run, max(count // run, 1)).astype(int)
        return np.vstack([self.read(run * n, run) for n in np.unique(starts)])

    def write(self, path: Path, batches: Iterable[Array], *, keep_others: bool = True) -> list[str]:
        """Write these traces under this file's headers, and return the repairs made to them.

        With `keep_others`, what `read` gave as zero or NaN is written as it came.
        """
        code = self.format if self.format in (_IBM, _IEEE, 6) else _IEEE
        headers, repairs = self._file_headers(code)
        stated = {
            "sample count": (TraceField.TRACE_SAMPLE_COUNT, self.samples),
            "sample interval": (TraceField.TRACE_SAMPLE_INTERVAL, self.interval),
        }
        first = 0
        with path.open("wb") as file:
            file.write(headers)
            for values in batches:
                records = self._records(first, len(values))
                out, first = np.empty(len(values), self._dtype(code)), first + len(values)
                out["header"] = records["header"]
                for name, (position, true) in stated.items():
                    column = out["header"][:, position // 2]
                    wrong = (column != true) & ((column != 0) | (name == "sample count"))
                    if 0 < true < 2**16 and wrong.any():
                        repairs.setdefault(
                            f"trace {name}",
                            f"changed the trace headers' {name} from {column[wrong][0]} to {true}",
                        )
                        column[wrong] = true
                if keep_others:
                    old = self._decoded(records)
                    values = np.where(
                        self._not_seismic(records)[:, None] | self._missing(old), old, values
                    )
                out["data"] = to_ibm(values) if code == _IBM else values
                file.write(out.tobytes())
        with segyio.open(path, ignore_geometry=True, endian=self.order) as check:
            if (check.tracecount, len(check.samples)) != (self.traces, self.samples):
                raise InputError(f"{self.path} has headers that other software would misread")
        return list(repairs.values())

    def _file_headers(self, code: int) -> tuple[bytearray, dict[str, str]]:
        headers, repairs = bytearray(head(self.path, self.start)), {}
        for name, position, true in (
            ("format code", BinField.Format, code),
            ("sample count", BinField.Samples, self.samples),
            ("sample interval", BinField.Interval, self.interval),
            (
                "count of extended headers",
                BinField.ExtendedHeaders,
                (self.start - _HEADERS) // _TEXT,
            ),
        ):
            was = _field(headers, position, self.order)
            if true < 2**16 and was != true:
                headers[position - 1 : position + 1] = true.to_bytes(2, self.order)
                repairs[name] = (
                    f"changed the binary header's {name} from "
                    f"{-1 if was == 0xFFFF else was} to {true}"
                )
        if headers[_REVISION][0] > 1 and self.revision < 2:  # others would read revision 2's fields
            repairs["revision"] = f"changed the revision from 0x{headers[_REVISION].hex()} to 1.0"
            headers[_REVISION] = b"\1\0"
        return headers, repairs


def _order(start: bytes) -> _Order | None:
    orders: tuple[_Order, ...] = ("big", "little")
    return next(
        (
            o
            for o in orders
            if len(start) >= _HEADERS and 1 <= _field(start, BinField.Format, o) <= 16
        ),
        None,
    )


def is_segy(path: Path) -> bool:
    start = head(path)
    worded = any(
        sum(c.isprintable() or c in "\0\n\r" for c in start[:_TEXT].decode(e)) > 3000
        for e in ("latin-1", "cp037")
    )
    return path.suffix.lower() in (".sgy", ".segy") or (
        _order(start) is not None and worded and b"\0" in start[_TEXT:_HEADERS]
    )


def _starts(path: Path, stated: int) -> list[int]:
    """Where the traces may begin. Revision 0 left the count's bytes free for any use."""
    if stated != 0xFFFF:
        return [_HEADERS + stated * _TEXT, _HEADERS]
    with opened(path) as file:
        file.seek(_HEADERS)
        for count in range(1, 1000):
            record = file.read(_TEXT)
            if any(
                "endtext" in record.decode(e).lower().replace(" ", "") for e in ("latin-1", "cp037")
            ):
                return [_HEADERS + count * _TEXT]
    return [_HEADERS]


def _is_regular(segy: Segy) -> bool:
    """Whether trace headers lie where this layout puts them: they then agree on a sample count."""
    some = np.unique(
        np.r_[:3, np.linspace(0, segy.traces - 1, 40)].astype(int).clip(0, segy.traces - 1)
    )
    counts = {
        int(segy._records(n, 1)["header"][0, TraceField.TRACE_SAMPLE_COUNT // 2]) for n in some
    }
    first = int(segy._records(0, 1)["header"][0, TraceField.TRACE_SAMPLE_COUNT // 2])
    return counts == {first} or (first == segy.samples and counts == {0, first})


def _revision(start: bytes) -> int:
    """Writers disagree on the bytes' order, and some write 100 for 1.00."""
    stated = bytes(start[_REVISION])
    if stated in (b"\2\0", b"\2\1", b"\0\2", b"\1\2"):
        return 2
    return int(stated.strip(b"\0") in (b"\1", b"\x64"))


def _delay(trace: bytes, order: _Order, revision: int) -> float:
    delay, scalar = (int.from_bytes(trace[n : n + 2], order, signed=True) for n in (108, 214))
    if not revision or abs(scalar) not in (10, 100, 1000, 10_000):
        return delay
    return delay * scalar if scalar > 0 else delay / -scalar


def _coherence(traces: Array) -> float:
    """Of each sample with the next."""
    traces = np.nan_to_num(traces, posinf=0, neginf=0)
    return float(np.sum(traces[:, 1:] * traces[:, :-1]) / (np.sum(traces**2) + 1e-300))


def _with_true_format(segy: Segy) -> Segy:
    """An IBM fraction's first hex digit is not 0. In IEEE floats, about one in twelve is.

    Some recorders left IBM floats unnormalised, so the other reading must be no rougher.
    """
    if segy.format not in (_IBM, _IEEE):
        return segy
    other = replace(segy, format=_IBM + _IEEE - segy.format)
    words = np.unique(replace(segy, format=_WORDS).spread(_TRIED)).astype(np.uint32)
    words = words[(words & 0x7FFFFFFF) > 0]
    signs, exponents = np.unique(words >> 31), np.unique((words >> 24) & 0x7F)
    if len(words) < _FEWEST_WORDS or len(signs) < 2 or len(exponents) < 3:
        return segy
    zeros = np.mean((words & 0xF00000) == 0)
    fits_other = 0.03 < zeros < 0.15 if segy.format == _IBM else zeros == 0
    with np.errstate(invalid="ignore"):
        if (
            not fits_other
            or _coherence(other.spread(_TRIED)) < _coherence(segy.spread(_TRIED)) - 0.02
        ):
            return segy
    said, true = ("IBM", "IEEE") if segy.format == _IBM else ("IEEE", "IBM")
    return replace(other, warnings=(f"the header says {said}, but the samples are {true} floats",))


def _with_nulls(segy: Segy) -> Segy:
    some = segy.spread(_TRIED)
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
    code = _field(start, BinField.Format, order)
    if code not in _FORMATS:
        raise InputError(
            f"{path} has sample format {code}, which is not read; convert it to IEEE floats"
        )
    revision = _revision(start)
    revised, starts = revision == 2, _starts(path, _field(start, BinField.ExtendedHeaders, order))
    exact = float(np.frombuffer(start[3272:3280], ">f8" if order == "big" else "<f8")[0])
    exact = exact if revised and 1e-6 < exact < 1e9 else 0.0
    counts = [
        _field(start, BinField.ExtSamples, order, 4) * revised,
        _field(start, BinField.Samples, order),
    ]
    irregular = False
    for offset in starts:
        with opened(path) as file:
            file.seek(offset)
            trace = file.read(_TRACE_HEADER)
        interval = _field(start, BinField.Interval, order) or _field(
            trace, TraceField.TRACE_SAMPLE_INTERVAL, order
        )
        times = interval, _delay(trace, order, revision), revision, exact
        # The least first, since two traces can pass for one long one.
        for samples in sorted({*counts, _field(trace, TraceField.TRACE_SAMPLE_COUNT, order)} - {0}):
            traces, rest = divmod(
                size - offset, _TRACE_HEADER + samples * np.dtype(_FORMATS[code]).itemsize
            )
            if traces > 0 and not rest:
                segy = Segy(path, order, code, offset, samples, traces, *times)
                if _is_regular(segy):
                    return _with_nulls(_with_true_format(segy))
                irregular = True
    # Revision 2.1 gave half of the first count's bytes to the survey's type.
    extra = _field(start, 3507, order, 2 if 1 in start[_REVISION] else 4)
    if revised and (extra or _field(start, 3529, order, 4)):
        raise InputError(f"{path} has extra trace headers or a trailer; export it as revision 1")
    cause = (
        "has traces of different lengths"
        if irregular
        else "is cut off, or has traces of different lengths"
    )
    raise InputError(
        f"{path} {cause}: no sample count in its headers fits; copy or export it again"
    )
