"""Geosoft databases, through the optional library python-gdb."""

import re
import struct
import warnings
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import pyproj

from ..._arrays import Array
from ...errors import InputError
from ..text.table import Table, check_size

MAGIC = b"!CBD"
_UNUSED_PAGES = "never-written pages"  # in the library's warning
_METHODS = {
    "Transverse Mercator": "tmerc",
    "Lambert Conic Conformal (1SP)": "lcc",
    "Lambert Conic Conformal (2SP)": "lcc",
    "Mercator (1SP)": "merc",
    "Oblique Stereographic": "sterea",
    "*Albers Conic": "aea",
    "*Equidistant Conic": "eqdc",
}
_PARAMETERS = {
    "lat_0": "latitude.*origin",
    "lon_0": "longitude",
    "lat_1": "first_standard",
    "lat_2": "second_standard",
    "k_0": "scale",
    "x_0": "easting",
    "y_0": "northing",
}
_TIE = re.compile(r"T\d")


def _without_dummies(values: Array) -> Array:
    """An integer's dummy is the end of its range. Floats' are huge, and the table drops those."""
    if values.dtype.kind not in "iu":
        return values
    limits = np.iinfo(values.dtype)
    dummy = limits.min + 1 if values.dtype.kind == "i" else limits.max
    return np.where(values == dummy, np.nan, values)


def _by_parameters(found: Any) -> str | None:
    """From the library's `ProjectionParameters`, whose names are those of Geosoft's GXF."""
    if found is None or found.method not in _METHODS or not found.method_parameters:
        return None
    given = {
        key: value
        for name, value in found.method_parameters.items()
        for key, pattern in _PARAMETERS.items()
        if re.search(pattern, name) and value is not None
    }
    metres = found.units_factor or 1.0
    given |= {key: given[key] * metres for key in ("x_0", "y_0") if key in given}
    if found.method == "Lambert Conic Conformal (1SP)":
        given["lat_1"] = given["lat_0"]
    given |= {"a": found.semi_major_axis, "e": found.eccentricity, "to_meter": metres}
    given["pm"] = found.prime_meridian or 0.0
    if found.datum_transform_parameters:
        given["towgs84"] = ",".join(map(str, found.datum_transform_parameters))
    return " ".join(f"+{k}={v}" for k, v in {"proj": _METHODS[found.method], **given}.items())


def _crs(database: Any) -> str | None:
    """The one that its channels of positions state. A user's own name is marked with a star."""
    names = {s["_PJ_NAME"] for s in database.channel_settings.values() if "_PJ_NAME" in s}
    if len(names) != 1:
        return None
    name: str = names.pop().strip('"')
    with suppress(pyproj.exceptions.CRSError):
        if pyproj.CRS(name).name.lower() == name.lower():  # PROJ also takes a name that is like one
            return name
    return _by_parameters(database.projection_parameters.get(name)) or name


def _is_whole(path: Path) -> bool:
    """Whether all the data that its directory lists are there, whatever pages lie unused."""
    import pygdb

    with warnings.catch_warnings(action="ignore"):
        listed = pygdb.read_blob_directory(str(path))
        found = {blob.blob_index for blob in pygdb.iter_blobs(str(path))}
    return listed is not None and listed.entries.keys() <= found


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
        if damage and _is_whole(path):
            damage = [each for each in damage if _UNUSED_PAGES not in str(each.message)]
        if damage:
            raise InputError(f"{path} is damaged or cut off: {damage[0].message}")
        if table is None:
            return
        yield table
