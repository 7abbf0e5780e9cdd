"""Reading and writing batches of traces.

Samples are decoded here, since segyio misreads unnormalised IBM floats and an open count of
extended headers. segyio names the header fields, and must be able to open what is written.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import numpy as np
import segyio
from segyio import BinField, TraceField

from ..._arrays import Array
from ...errors import InputError
from ..text.files import head, opened

TEXT, HEADERS, TRACE_HEADER = 3200, 3600, 240
_SCANNED = 4_000_000  # samples that are passed over at once, on the way from header to header
IBM, IEEE = 1, 5
# Trace codes: dead, dummy, time break, sweep and the like; then a vibrator's, and velocities.
_AUXILIARY = (*range(2, 11), *range(18, 23))
_PAIRS = 23, 24  # of time, depth and velocity, from revision 2
REVISION = slice(3500, 3502)
FORMATS = {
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
Order = Literal["big", "little"]


def field(header: bytes | bytearray, position: int, order: Order, size: int = 2) -> int:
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
    order: Order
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
            [("header", mark + "u2", 120), ("data", mark + FORMATS[code], (self.samples,))]
        )

    def records(self, first: int, count: int) -> Array:
        dtype = self._dtype(self.format)
        with opened(self.path) as file:
            file.seek(self.start + first * dtype.itemsize)
            return np.frombuffer(file.read(count * dtype.itemsize), dtype)

    def _decoded(self, records: Array) -> Array:
        return from_ibm(records["data"]) if self.format == IBM else records["data"].astype(float)

    def _missing(self, values: Array) -> Array:
        return ~np.isfinite(values) | np.isin(values, self.nulls)

    def _not_seismic(self, records: Array) -> Array:
        code = records["header"][:, TraceField.TraceIdentificationCode // 2]
        return np.isin(code, _AUXILIARY) | (np.isin(code, _PAIRS) & (self.revision == 2))

    def values(self, records: Array) -> Array:
        """(traces, samples). Traces flagged dead or auxiliary are zero; nulls are NaN."""
        records = records.view(self._dtype(self.format))
        values = self._decoded(records)
        values[self._missing(values)] = np.nan
        values[self._not_seismic(records)] = 0.0
        return values

    def read(self, first: int, count: int) -> Array:
        return self.values(self.records(first, min(count, self.traces - first)))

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
                self.records(first, min(count, self.traces - first))["header"].copy().view("u1")
            )
            for name, byte in places.items():
                parts[name].append(headers[:, byte - 1 : byte + 3].copy().view(kind)[:, 0])
        return {name: np.concatenate(values).astype(np.int64) for name, values in parts.items()}

    def spread_records(self, count: int) -> Array:
        """About `count` traces from all through the file, in runs of neighbours."""
        run = min(count, 25)
        starts = np.linspace(0, (self.traces - 1) // run, max(count // run, 1)).astype(int)
        runs = [self.records(run * n, min(run, self.traces - run * n)) for n in np.unique(starts)]
        return np.concatenate(runs, dtype=runs[0].dtype)

    def spread(self, count: int) -> Array:
        return self.values(self.spread_records(count))

    def write(self, path: Path, batches: Iterable[Array], *, keep_others: bool = True) -> list[str]:
        """Write these traces under this file's headers, and return the repairs made to them.

        With `keep_others`, what `read` gave as zero or NaN is written as it came.
        """
        code = self.format if self.format in (IBM, IEEE, 6) else IEEE
        headers, repairs = self._file_headers(code)
        stated = {
            "sample count": (TraceField.TRACE_SAMPLE_COUNT, self.samples),
            "sample interval": (TraceField.TRACE_SAMPLE_INTERVAL, self.interval),
        }
        first = 0
        with path.open("wb") as file:
            file.write(headers)
            for values in batches:
                records = self.records(first, len(values))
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
                out["data"] = to_ibm(values) if code == IBM else values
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
                (self.start - HEADERS) // TEXT,
            ),
        ):
            was = field(headers, position, self.order)
            if true < 2**16 and was != true:
                headers[position - 1 : position + 1] = true.to_bytes(2, self.order)
                repairs[name] = (
                    f"changed the binary header's {name} from "
                    f"{-1 if was == 0xFFFF else was} to {true}"
                )
        if headers[REVISION][0] > 1 and self.revision < 2:  # others would read revision 2's fields
            repairs["revision"] = f"changed the revision from 0x{headers[REVISION].hex()} to 1.0"
            headers[REVISION] = b"\1\0"
        return headers, repairs
