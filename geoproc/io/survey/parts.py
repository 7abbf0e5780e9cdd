"""One delivered file's rows, a part at a time: east-north-down, in Eötvös and metres."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyproj

from ..._arrays import Array
from ...errors import InputError
from ...ftg.tensor import DIFFERENCES, RECORDED
from ...results import Record
from .. import columns as naming
from .. import netcdf
from ..text.delimited import parse_blocks
from ..text.files import head, plain_suffix, read_blocks, read_text
from ..text.table import Table
from ..units import LENGTHS
from . import gdb, gdf2_projection
from .flights import flight_roles, flights_of, measures_of
from .gdf2 import read_gdf2, sibling
from .gradients import (
    Convention,
    measured_set,
    read_gradients,
    terrain_columns,
    terrain_effect,
    values_of,
)
from .heights import HEIGHT_ROLES, Choice, choose_heights, datum_of
from .netcdf_lines import OWN, read_netcdf_lines
from .positions import read_positions

_ROW = 100  # bytes of text; a file with wider rows comes in parts that have fewer


@dataclass(frozen=True)
class Options:
    """The `input` settings."""

    crs: str | None = None
    axes: str = "east-north-down"
    tensor: str | None = None
    terrain_tensor: str | None = None
    columns: Mapping[str, str | None] = field(default_factory=dict)
    length_unit: str | None = None
    height_unit: str | None = None
    gradient_unit: str | None = None
    uv: str = "(nn-ee)/2"
    group: str | None = None
    encoding: str | None = None
    separator: str | None = None
    decimal: str | None = None
    header: Sequence[str] = ()
    missing: Sequence[str] = ()


class FileRead(Record):
    name: str
    format: str
    rows: int
    columns: dict[str, str]  # by role
    units: dict[str, str]  # by column
    reasons: dict[str, str] = {}  # for the choice of a role's column
    unused: list[str] = []

    def __str__(self) -> str:
        return ", ".join(f"{role} = {name}" for role, name in self.columns.items())


class Part(NamedTuple):
    """Some of a file's rows."""

    arrays: dict[str, Array]
    crs: pyproj.CRS | None
    density: float | None
    file: FileRead
    warnings: list[str]
    frame: dict[str, Any]  # how its positions were given, if not as the outputs' are
    flights: list[str]  # the names of those in `arrays["flight"]`


def companions(path: Path) -> list[Path]:
    """The other files that reading this one depends on."""
    pair = (".dfn", ".dat", ".met", ".des") if plain_suffix(path) in (".dat", ".dfn") else ()
    found = [sibling(path, suffix) for suffix in (*pair, ".prj")]
    return [other for other in found if other and other != path]


def _tables(path: Path, given: Options, rows: float) -> Iterator[Table]:
    def is_text(name: str) -> bool:
        stated = [(given.columns.get(role) or "").lower() for role in ("line", "tie")]
        return name.lower() in stated or any(
            naming.candidates(role, [name]) for role in ("line", "tie")
        )

    suffix = plain_suffix(path)
    if head(path).startswith(netcdf.MAGIC):
        return read_netcdf_lines(path, given.group, rows)
    if head(path).startswith(gdb.MAGIC):
        return gdb.read_gdb(path, rows)
    if suffix == ".dfn" or (suffix == ".dat" and sibling(path, ".dfn")):
        return read_gdf2(path, given.encoding, is_text, _ROW * rows)
    blocks = read_blocks(path, given.encoding, _ROW * rows)
    found = parse_blocks(blocks, given.separator, given.decimal, given.header, is_text)
    return (table for table, _ in found)


def read_tables(path: Path, given: Options, rows: float) -> Iterator[Table]:
    """Any format's columns, before they are given a meaning; about that many rows at a time."""
    crs = None
    for table in _tables(path, given, rows):
        table.nulls, table.crs = tuple(given.missing), crs or table.crs
        projection = sibling(path, ".prj") if table.crs is None else None
        if projection:
            table.crs = read_text(projection).content.strip()
            if gdf2_projection.RECORD.search(table.crs):
                table.crs, warnings = gdf2_projection.projection(table.crs)
                table.warnings += warnings
        crs = table.crs
        yield table


def _roles(table: Table, given: Options) -> dict[str, Choice]:
    stated = {role: name for role, name in given.columns.items() if name}
    chosen = choose_heights(table, stated)
    for role in (role for role in naming.ROLES if role not in HEIGHT_ROLES):
        found = [stated[role]] if role in stated else naming.candidates(role, table.names)
        if found:
            reason = "the settings" if role in stated else "its name"
            chosen[role] = Choice(table.names[table.index(found[0])], reason)
        if len(found) > 1:
            table.warnings.append(
                f"took {found[0]} of {', '.join(found)} as {role}; choose with input.columns.{role}"
            )
    if "longitude" in stated and "easting" not in stated:
        chosen.pop("easting", None)
    return {role: chosen[role] for role in naming.ROLES if role in chosen}


def _lines(table: Table, chosen: dict[str, str], above: str) -> dict[str, Array]:
    """`above` names the line on the row before. `named_tie` marks names that look like a tie's."""
    if table.line is not None and table.tie is not None:
        chosen["line"] = "Line and Tie records"
        return {"line": table.line, "tie": table.tie}
    if "line" not in chosen:
        return {}
    line = table.text(chosen["line"])
    blank = line == ""
    if blank.any():  # spreadsheets name a line only on its first row
        named = np.maximum.accumulate(np.where(blank, 0, np.arange(len(line)) + 1))
        line = np.append(above, line)[named]
    if "tie" in chosen:
        return {
            "line": line,
            "tie": np.isin(
                np.char.lower(table.text(chosen["tie"])), ["1", "1.0", "true", "yes", "t", "tie"]
            ),
        }
    starts = np.r_[True, line[1:] != line[:-1]]
    marked = np.array([bool(re.match(r"(?i)t(ie)?[\s_]*\d", name)) for name in line[starts]])
    return {"line": line, "named_tie": marked[np.cumsum(starts) - 1]}


def _part(path: Path, table: Table, given: Options, target: pyproj.CRS | None, above: str) -> Part:
    written = Convention(given.axes, given.gradient_unit, given.uv)
    if table.format == OWN:
        given, written = replace(given, length_unit=None, height_unit=None), Convention()
    measured, choices = measured_set(table, given.tensor, given.columns), _roles(table, given)
    chosen = {role: choice.name for role, choice in choices.items()}
    points, crs, length, delivered = read_positions(
        table, chosen, given.crs, given.length_unit, target
    )
    tensor, differences = read_gradients(table, measured, written)
    arrays = {"points": points, "tensor": tensor, **_lines(table, chosen, above)}
    if differences is not None:
        arrays |= dict(zip(DIFFERENCES, differences.T, strict=True))
    arrays |= {name: table.numbers(name) for name in DIFFERENCES if name in table.names}
    chosen |= flight_roles(table, given.columns)
    arrays["flight"], flights = flights_of(table, chosen)
    arrays |= measures_of(table, chosen)
    for role in "height", "terrain", "clearance", "drape":
        if role in chosen:
            unit = LENGTHS.get(given.height_unit or "") or table.length(
                chosen[role], "input.height_unit"
            )
            if unit is None and length < 1:
                table.warnings.append(
                    f"took {chosen[role]} to be in feet, as the positions are; else "
                    "set input.height_unit"
                )
            arrays[role] = values_of(table, chosen[role]) * (unit or min(length, 1.0))
    if "clearance" in chosen:
        arrays["terrain"] = arrays["height"] - arrays.pop("clearance")
    if "height" not in chosen:
        table.warnings.append(
            "no height column, so the survey is taken as flat; name one with input.columns.height"
        )
    effect = terrain_effect(table, measured, tensor, given.terrain_tensor, written)
    if effect:
        chosen["terrain effect"], arrays["terrain_effect"] = effect
    inline = naming.inline_channels(table.names)
    if inline:
        arrays["inline_sum"] = np.sum([table.numbers(name) for name in inline], axis=0) / np.sqrt(3)
    elif "inline_sum" in table.names:
        arrays["inline_sum"] = table.numbers("inline_sum")
    chosen |= {name: measured.columns[name] for name in RECORDED if name in measured.columns}
    chosen |= {f"{name} of B": column for name, column in (measured.second or {}).items()}
    units = {
        name: table.unit(name)
        for name in chosen.values()
        if name in table.names and table.unit(name)
    }
    used = {*chosen.values(), *inline, "inline_sum", *DIFFERENCES}
    used |= terrain_columns(table, measured, given.terrain_tensor) if effect else set()
    file = FileRead(
        name=path.name,
        format=table.format,
        rows=len(table),
        columns=chosen,
        units=units,
        reasons={role: choice.reason for role, choice in choices.items()},
        unused=[name for name in table.names if name not in used],
    )
    frame: dict[str, Any] = {} if length == 1 else {"delivered_length": length}
    if delivered is not None:
        frame["delivered_crs"] = delivered.to_wkt()
    datum = datum_of(table, chosen["height"]) if "height" in chosen else None
    if datum:
        frame["height_datum"] = datum
    return Part(
        arrays,
        crs,
        measured.density if table.density is None else table.density,
        file,
        [f"{path.name}: {warning}" for warning in table.warnings],
        frame,
        flights,
    )


def read_parts(
    path: Path, given: Options, target: pyproj.CRS | None, rows: float
) -> Iterator[Part]:
    """`target` is the CRS of any earlier file. All parts must be understood alike."""
    first, above = None, ""
    for table in read_tables(path, given, rows):
        part = _part(path, table, given, target, above)
        reading = part.file.columns, part.frame.get("delivered_length"), part.crs is None
        if first is None:  # later rows might weigh the evidence otherwise
            heights = {r: name for r, name in part.file.columns.items() if r in HEIGHT_ROLES}
            first, file, given = (
                reading,
                part.file,
                replace(given, columns={**given.columns, **heights}),
            )
        if reading != first:
            raise InputError(
                f"{path}: the rows from line {table.source_line[0]} do not read as those before "
                "them do; state input.crs, input.length_unit and input.columns"
            )
        target = target or part.crs
        above = str(part.arrays["line"][-1]) if "line" in part.arrays else ""
        yield part._replace(file=file)
