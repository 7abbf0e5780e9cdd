"""Earthquake records: miniSEED, SAC, K-NET and PEER AT2."""

import io
import re
import threading
import warnings
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import obspy

from .._arrays import Array
from ..errors import InputError
from . import units
from .nulls import nulls_taken, repeated_outliers
from .text import numbers
from .text.files import head, opened, read_text

MOST_BYTES = 10**9
_LOCK = threading.Lock()  # obspy's miniSEED library reports through global handlers
_GRAVITY = 9.80665
_SAC_VERSION, _SAC_HEADER, _SAC_FOOTER = slice(304, 308), 632, 176  # bytes; version 7 has a footer


@dataclass(frozen=True)
class Waveforms:
    format: str
    stream: obspy.Stream  # one trace for each stretch without a gap
    unit: str
    warnings: list[str]
    footer: bytes = b""  # of SAC version 7: some of its header again, in double precision

    def suffix(self, wanted: str) -> str:
        """What the output's name gains. Accelerogram text cannot be written back."""
        return "" if self.format in ("MSEED", "SAC") else f".{wanted}"

    def write(self, path: Path, data: list[Array], wanted: str) -> list[str]:
        """Write these samples as floats under the traces' headers; return what else changed."""
        form = wanted.upper() if self.suffix(wanted) else self.format
        stream = self.stream.copy()
        repairs = set()
        options = {}
        for trace, values in zip(stream, data, strict=True):
            if trace.data.dtype.kind == "S":
                continue
            old = trace.stats.get("mseed", {}).get("encoding")
            exact = form == "MSEED" and (old == "FLOAT64" or np.nanmax(np.abs(values)) > 2**20)
            if form == "SAC":
                options["byteorder"] = ">" if trace.data.dtype.byteorder == ">" else "<"
            trace.data = np.ascontiguousarray(values, np.float64 if exact else np.float32)
            if old:
                trace.stats.mseed.encoding = "FLOAT64" if exact else "FLOAT32"
                if old != trace.stats.mseed.encoding:
                    repairs.add(f"changed the encoding from {old} to {trace.stats.mseed.encoding}")
            if form == "MSEED" and len(trace.stats.station) > 5:
                station = trace.stats.station
                trace.stats.station, trace.stats.location = station[:-2][:5], station[-2:]
                repairs.add(f"station {station} is too long for miniSEED, and became {trace.id}")
        buffer = io.BytesIO()
        with _LOCK, warnings.catch_warnings(action="ignore"):
            stream.write(buffer, format=form, **options)
        written = bytearray(buffer.getvalue())
        if self.footer:
            written[_SAC_VERSION] = written[_SAC_VERSION].replace(b"\6", b"\7")
        path.write_bytes(written + self.footer)
        return sorted(repairs)


def _peer_unit(path: Path, line: str) -> tuple[float, str]:
    """In SI, and that unit's name."""
    stated = re.split(r"[,;]|\.(?:\s|$)|\s{2,}", line.partition("UNITS OF")[2].strip())[0]
    speed = re.fullmatch(r"(\w+)/S(EC)?", stated)
    sizes = {
        "m/s2": _GRAVITY if stated.split()[:1] == ["G"] else units.acceleration_in_si(stated),
        "m/s": units.length_in_metres(speed[1]) if speed else None,
        "m": None if "/" in stated else units.length_in_metres(stated),
    }
    quantities = dict(zip(sizes, ("ACCELERATION", "VELOCITY", "DISPLACEMENT"), strict=True))
    for name, size in sizes.items():
        if size and not any(word in line for key, word in quantities.items() if key != name):
            return size, name
    raise InputError(f"{path}, line 3: {stated!r} is not a known unit of what this record holds")


def _peer(path: Path) -> Waveforms:
    text = read_text(path)
    lines = text.content.split("\n", 4)
    size = re.findall(r"[\d.]*\d(?:E[-+]?\d+)?", lines[3].upper()) if len(lines) == 5 else []
    if (
        len(size) < 2
        or "UNITS OF" not in lines[2].upper()
        or not size[0].isdecimal()
        or not numbers.is_number(size[1])
        or not float(size[1])
    ):
        raise text.error(4, "a PEER record states its unit on line 3, and NPTS and DT on line 4")
    tokens = re.sub(r"(?<=\d)-", " -", lines[4]).split()
    values = numbers.to_numbers(
        tokens, lambda n, cause: InputError(f"{path}, sample {n + 1}: {cause}")
    )
    if len(values) < int(size[0]) or values[int(size[0]) :].any() or not int(size[0]):
        raise InputError(
            f"{path} holds {len(values)} samples, but NPTS is {size[0]}; copy it again"
        )
    scale, name = _peer_unit(path, lines[2].upper())
    trace = obspy.Trace(values[: int(size[0])] * scale, {"delta": float(size[1])})
    return Waveforms("PEER", obspy.Stream([trace]), name, [])


def _sac_integers(start: bytes) -> Array | None:
    """The header's, if it is one of SAC version 6 or 7."""
    for kind in ("<i4", ">i4") if len(start) >= _SAC_HEADER else ():
        numbers = np.frombuffer(start[280:440], kind)
        if numbers[6] in (6, 7) and numbers[9] >= 0 and numbers[35] in (0, 1, -12345):
            return numbers
    return None


def is_waveform(path: Path) -> bool:
    """By its content, since a record's name is often its channel's."""
    start = head(path)
    text = start.replace(b"\0", b"")
    worded = text.startswith(b"Origin Time") or b"NPTS" in text[:600]
    seed = start.startswith(b"MS\3") or bool(re.match(rb"[\d \0]{6}[DRQM][ \0]", start))
    return worded or seed or _sac_integers(start) is not None


def _as_version_6(path: Path, data: bytes) -> tuple[bytes, bytes]:
    """What obspy can read of a SAC file, and the rest."""
    header = _sac_integers(data)
    if header is None:
        return data, b""
    if header[35] == 0 or header[15] in (2, 3, 51):  # LEVEN, and IFTYPE
        raise InputError(f"{path} is SAC, but not an evenly sampled record")
    if header[6] == 6:
        return data, b""
    older = bytearray(data[:-_SAC_FOOTER])
    older[_SAC_VERSION] = older[_SAC_VERSION].replace(b"\7", b"\6")
    return bytes(older), data[-_SAC_FOOTER:]


def _by_obspy(path: Path, data: bytes, form: str | None) -> tuple[obspy.Stream, list[str]]:
    """From bytes, since obspy takes a path for a pattern, an address or an archive."""
    from obspy.io.mseed.core import _is_mseed
    from obspy.io.sac.core import _is_sac

    with _LOCK, warnings.catch_warnings(record=True, action="always") as caught:
        try:
            form = form or next(
                n for n, fits in (("MSEED", _is_mseed), ("SAC", _is_sac)) if fits(io.BytesIO(data))
            )
            exact = {"round_sampling_interval": False} if form == "SAC" else {}
            stream = obspy.read(io.BytesIO(data), format=form, check_compression=False, **exact)
        except StopIteration:
            raise InputError(f"{path} is not SEG-Y, miniSEED, SAC, K-NET or PEER AT2") from None
        except Exception as error:  # obspy raises plain Exception for damaged files
            raise InputError(f"{path} is damaged or cut off: {str(error).strip()[:200]}") from None
    return stream, sorted(
        {str(w.message).strip() for w in caught if not issubclass(w.category, DeprecationWarning)}
    )[:10]


def _in_order(stream: obspy.Stream) -> obspy.Stream:
    """A channel's records may come in any order. Those that follow on make one trace."""
    traces = []
    for name in dict.fromkeys(trace.id for trace in stream):
        pieces = obspy.Stream([trace for trace in stream if trace.id == name])
        starts = [trace.stats.starttime for trace in pieces]
        kinds = {(trace.stats.sampling_rate, trace.data.dtype) for trace in pieces}
        if starts != sorted(starts) and len(kinds) == 1 and pieces[0].stats.sampling_rate:
            pieces.merge(method=-1)
        traces += pieces.traces
    return obspy.Stream(traces)


def _with_gaps(stream: obspy.Stream, notes: list[str]) -> obspy.Stream:
    """Where a recorder filled a gap with a null. A SAC file holds one trace, so it gets NaN."""
    traces = []
    for trace in stream:
        nulls = repeated_outliers(trace.data) if trace.data.dtype.kind != "S" else []
        if not nulls:
            traces.append(trace)
            continue
        missing = np.isin(trace.data, nulls)
        notes.append(nulls_taken(trace.data[missing], trace.id))
        if trace.stats._format == "MSEED":
            trace.data = np.ma.masked_array(trace.data, missing)
            traces += trace.split().traces
        else:
            trace.data[missing] = np.nan
            traces.append(trace)
    return obspy.Stream(traces)


def read_waveforms(path: Path) -> Waveforms:
    with opened(path) as file:
        if path.stat().st_size > MOST_BYTES:
            raise InputError(
                f"{path} is over the limit of {MOST_BYTES:,} bytes for waveforms; split it"
            )
        data = file.read()
    try:
        content = read_text(path).content
    except InputError:
        content = ""
    if "NPTS" in content[:600].upper():
        return _peer(path)
    if data.startswith(b"MS\3"):
        raise InputError(f"{path} is miniSEED 3, which is not read; convert it to miniSEED 2")
    knet, (data, footer) = content.startswith("Origin Time"), _as_version_6(path, data)
    stream, notes = _by_obspy(
        path, content.encode("ascii", "replace") if knet else data, "KNET" if knet else None
    )
    stream.traces = [trace for trace in stream if trace.stats.npts]
    if not stream:
        raise InputError(f"{path} holds no samples")
    form = stream[0].stats._format
    if form == "MSEED" and len(data) % min(trace.stats.mseed.record_length for trace in stream):
        notes.append("the last record is cut off, and is left out")
    if knet:  # miniSEED has no place for a calibration, so it goes into the samples
        trace = stream[0]
        stated = round(trace.stats.knet.duration * trace.stats.sampling_rate)
        if trace.stats.npts < (stated):
            raise InputError(f"{path} holds {trace.stats.npts} samples of {stated}; copy it again")
        trace.data, trace.stats.calib = trace.data * trace.stats.calib, 1.0
    stream = _with_gaps(_in_order(stream), notes)
    return Waveforms(form, stream, {"KNET": "m/s2", "MSEED": "counts"}.get(form, ""), notes, footer)


def read_wavelet(path: Path) -> Array:
    """One sample on each line, from time zero."""
    text = read_text(path)
    rows = [(n, line.strip().rstrip(",;")) for n, line in enumerate(text.content.split("\n"), 1)]
    rows = [(n, line) for n, line in rows if line and not line.startswith(("#", "/", "%"))]
    taps = numbers.to_numbers(
        [line for _, line in rows],
        lambda i, cause: text.error(rows[i][0], f"{cause}; write one sample on each line"),
    )
    if not 0 < len(taps) <= 2000 or np.isnan(taps).any() or not taps.any():
        raise InputError(
            f"{path} must hold 1 to 2,000 samples of a wavelet, none missing and not all zero"
        )
    return taps
