"""Geosoft databases, through the optional library python-gdb."""

import re
import struct
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ..._arrays import Array
from ...errors import InputError
from ..text.table import Table, check_size

MAGIC = b"!CBD"
_TIE = re.compile(r"T\d")


def _without_dummies(values: Array) -> Array:
    """An integer's dummy is the end of its range. Floats' are huge, and the table drops those."""
    if values.dtype.kind not in "iu":
        return values
    limits = np.iinfo(values.dtype)
    dummy = limits.min + 1 if values.dtype.kind == "i" else limits.max
    return np.where(values == dummy, np.nan, values)


def _crs(database: Any) -> str | None:
    """The one that its channels of positions state."""
    names = {s["_PJ_NAME"] for s in database.channel_settings.values() if "_PJ_NAME" in s}
    return names.pop().strip('"') if len(names) == 1 else None


_Lines = dict[str, dict[str, Array]]  # each one's channels


def _count(channels: dict[str, Array]) -> int:
    return int(np.median([len(values) for values in channels.values()]))


def _tables(path: Path, opening: Any, size: float) -> Iterator[Table]:
    """Each has at least the channels of those before it."""
    with opening(str(path)) as database:
        lines: _Lines = {}
        rows, known = 0, list[str]()
        for line in database.lines:
            found = {c.name: v for c, v in database.iter_line(line) if v.ndim == 1 and len(v)}
            if found:
                lines[line.name], rows = found, rows + _count(found)
            if rows > 2 * size and len(lines) > 1:  # half stay, so that the last is not short
                half = {name: lines.pop(name) for name in list(lines)[: len(lines) // 2]}
                table = _table(path, database, half, known)
                yield table
                rows, known = rows - len(table), table.names
        yield _table(path, database, lines, known)


def _table(path: Path, database: Any, lines: _Lines, known: list[str]) -> Table:
    if not lines:
        raise InputError(f"{path} has no rows of data")
    counts = [_count(channels) for channels in lines.values()]
    check_size(path, rows=sum(counts))
    names, columns, notes = [], [], []
    for name in dict.fromkeys([*known, *(name for each in lines.values() for name in each)]):
        parts = [channels.get(name) for channels in lines.values()]
        pairs = list(zip(parts, counts, strict=True))
        if any(part is not None and len(part) != count for part, count in pairs):
            notes.append(f"left out {name}, which is sampled otherwise than the other channels")
            continue
        blank = "" if any(part is not None and part.dtype.kind == "U" for part in parts) else np.nan
        filled = [
            np.full(n, blank) if part is None else _without_dummies(part) for part, n in pairs
        ]
        names.append(name)
        columns.append(np.concatenate(filled))
    settings = database.channel_settings
    units = [settings.get(name, {}).get("UNITS", "") for name in names]
    line = np.repeat(list(lines), counts)
    tie = np.repeat([bool(_TIE.match(name)) for name in lines], counts)
    rows = np.arange(len(line)) + 1
    return Table(
        path, "Geosoft GDB", names, units, columns, rows, line, tie, _crs(database), warnings=notes
    )


def read_gdb(path: Path, size: float) -> Iterator[Table]:
    """Whole lines, about `size` rows at a time."""
    try:
        import pygdb
    except ImportError:
        raise InputError(
            f"{path} is a Geosoft database; install geoproc[gdb], which needs Python 3.12, or "
            "export it as XYZ"
        ) from None
    tables = _tables(path, pygdb.GDB, size)
    damaged = ValueError, LookupError, OverflowError, struct.error, pygdb.LZRW1DecodeError
    while True:
        # The library warns of damage and reads on, which would lose data in silence.
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            try:
                table = next(tables, None)
            except InputError:
                raise
            except damaged as error:
                raise InputError(f"{path} is a damaged Geosoft database ({error})") from None
        damage = [each for each in caught if each.category is pygdb.GDBParseWarning]
        if damage:
            raise InputError(f"{path} is damaged or cut off: {damage[0].message}")
        if table is None:
            return
        yield table
