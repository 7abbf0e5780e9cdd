"""Delivered files to one survey: east-north-down, in Eötvös and metres."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyproj
import xarray as xr

from ..._arrays import Array
from ...errors import InputError, nearest
from ...ftg.checks import survey_warnings
from ...ftg.survey import make_survey
from ...ftg.tensor import AXES, DIFFERENCES, RECORDED, measured_names
from ...results import Record
from .. import columns as naming
from .. import netcdf
from ..text.delimited import parse_table
from ..text.files import head, plain_suffix, read_text
from ..text.table import Table, check_size
from ..units import LENGTHS
from . import gdb, gdf2_projection
from .gdf2 import read_gdf2, sibling
from .gradients import Convention, measured_set, read_gradients, terrain_effect, values_of
from .netcdf_lines import OWN, read_netcdf_lines
from .positions import read_positions

_EOTVOS = "1e-9 s-2"
_EXTRAS = {
    "terrain": ("ground height", "m"),
    "inline_sum": ("inline sum over root 3", _EOTVOS),
    **dict.fromkeys(DIFFERENCES, ("half the difference of the complements", _EOTVOS)),
}


@dataclass(frozen=True)
class _Options:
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

    def __str__(self) -> str:
        return ", ".join(f"{role} = {name}" for role, name in self.columns.items())


class Delivery(NamedTuple):
    survey: xr.Dataset
    files: list[FileRead]
    warnings: list[str]


class _Part(NamedTuple):
    """One file's rows."""

    arrays: dict[str, Array]
    crs: pyproj.CRS | None
    density: float | None
    file: FileRead
    warnings: list[str]
    frame: dict[str, Any]  # how its positions were given, if not as the outputs' are


def companions(path: Path) -> list[Path]:
    """The other files that reading this one depends on."""
    pair = (".dfn", ".dat", ".met", ".des") if plain_suffix(path) in (".dat", ".dfn") else ()
    return [found for s in (*pair, ".prj") if (found := sibling(path, s)) and found != path]


def read_table(path: Path, **options: Any) -> Table:
    """Any format's columns, before they are given a meaning."""
    given, suffix = _Options(**options), plain_suffix(path)

    def is_text(name: str) -> bool:
        stated = [(given.columns.get(role) or "").lower() for role in ("line", "tie")]
        return name.lower() in stated or any(
            naming.candidates(role, [name]) for role in ("line", "tie")
        )

    if head(path).startswith(netcdf.MAGIC):
        table = read_netcdf_lines(path, given.group)
    elif head(path).startswith(gdb.MAGIC):
        table = gdb.read_gdb(path)
    elif suffix == ".dfn" or (suffix == ".dat" and sibling(path, ".dfn")):
        table = read_gdf2(path, given.encoding, is_text)
    else:
        text = read_text(path, given.encoding)
        table, _ = parse_table(
            text,
            separator=given.separator,
            decimal=given.decimal,
            header=given.header,
            is_text=is_text,
        )
    table.nulls = tuple(given.missing)
    if table.crs is None and (projection := sibling(path, ".prj")):
        table.crs = read_text(projection).content.strip()
        if gdf2_projection.RECORD.search(table.crs):
            table.crs, warnings = gdf2_projection.projection(table.crs)
            table.warnings += warnings
    return table


def _roles(table: Table, given: _Options) -> dict[str, str]:
    chosen, stated = {}, {role: name for role, name in given.columns.items() if name}
    for role in naming.ROLES:
        found = [stated[role]] if role in stated else naming.candidates(role, table.names)
        if found:
            chosen[role] = table.names[table.index(found[0])]
        if len(found) > 1:
            table.warnings.append(
                f"took {found[0]} of {', '.join(found)} as {role}; choose with input.columns.{role}"
            )
    if "longitude" in stated and "easting" not in stated:
        chosen.pop("easting", None)
    return chosen


def _lines(table: Table, chosen: dict[str, str]) -> dict[str, Array]:
    if table.line is not None and table.tie is not None:
        chosen["line"] = "Line and Tie records"
        return {"line": table.line, "tie": table.tie}
    if "line" not in chosen:
        return {}
    line = table.text(chosen["line"])
    if (blank := line == "").any():  # spreadsheets name a line only on its first row
        line = line[np.maximum.accumulate(np.where(blank, 0, np.arange(len(line))))]
    if "tie" in chosen:
        return {
            "line": line,
            "tie": np.isin(
                np.char.lower(table.text(chosen["tie"])), ["1", "1.0", "true", "yes", "t", "tie"]
            ),
        }
    starts = np.r_[True, line[1:] != line[:-1]]
    marked = np.array([bool(re.match(r"(?i)t(ie)?[\s_]*\d", name)) for name in line[starts]])
    return {"line": line, "tie": (marked & ~marked.all())[np.cumsum(starts) - 1]}


def _part(path: Path, options: dict[str, Any], target: pyproj.CRS | None) -> _Part:
    given, table = _Options(**options), read_table(path, **options)
    written = Convention(given.axes, given.gradient_unit, given.uv)
    if table.format == OWN:
        given, written = replace(given, length_unit=None, height_unit=None), Convention()
    measured, chosen = measured_set(table, given.tensor, given.columns), _roles(table, given)
    points, crs, length, delivered = read_positions(
        table, chosen, given.crs, given.length_unit, target
    )
    tensor, differences = read_gradients(table, measured, written)
    arrays = {"points": points, "tensor": tensor, **_lines(table, chosen)}
    if differences is not None:
        arrays |= dict(zip(DIFFERENCES, differences.T, strict=True))
    arrays |= {name: table.numbers(name) for name in DIFFERENCES if name in table.names}
    for role in "height", "terrain":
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
    if "height" not in chosen:
        table.warnings.append(
            "no height column, so the survey is taken as flat; name one with input.columns.height"
        )
    if effect := terrain_effect(table, measured, tensor, given.terrain_tensor, written):
        chosen["terrain effect"], arrays["terrain_effect"] = effect
    if inline := naming.inline_channels(table.names):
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
    file = FileRead(
        name=path.name, format=table.format, rows=len(table), columns=chosen, units=units
    )
    frame: dict[str, Any] = {} if length == 1 else {"delivered_length": length}
    if delivered is not None:
        frame["delivered_crs"] = delivered.to_wkt()
    return _Part(
        arrays,
        crs,
        measured.density if table.density is None else table.density,
        file,
        [f"{path.name}: {warning}" for warning in table.warnings],
        frame,
    )


def _joined(parts: list[_Part], name: str, fill: float | str = np.nan) -> Array | None:
    have = [part.arrays[name] for part in parts if name in part.arrays]
    if len(parts) == 1 or not have:
        return have[0] if have else None
    shapes = [(len(part.arrays["points"]), *have[0].shape[1:]) for part in parts]
    return np.concatenate(
        [p.arrays.get(name, np.full(s, fill)) for p, s in zip(parts, shapes, strict=True)]
    )


def load_survey(paths: Sequence[Path], options: dict[str, Any]) -> Delivery:
    if (axes := _Options(**options).axes) not in AXES:
        raise InputError(f"input.axes cannot be {axes!r}; {nearest(axes, AXES)}")
    parts: list[_Part] = []
    for path in paths:
        parts.append(_part(path, options, next((p.crs for p in parts if p.crs), None)))
        check_size(path, rows=sum(part.file.rows for part in parts))
    for role in "line", "height":
        lacking = [part.file.name for part in parts if role not in part.arrays]
        if 0 < len(lacking) < len(parts):
            raise InputError(
                f"{lacking[0]} has no {role} column, though other files have; name it "
                f"with input.columns.{role}"
            )
    points, tensor, height = (_joined(parts, name) for name in ("points", "tensor", "height"))
    assert points is not None and tensor is not None
    height = np.zeros(len(points)) if height is None else height
    try:
        survey = make_survey(
            points[:, 0],
            points[:, 1],
            height,
            tensor,
            line=_joined(parts, "line"),
            tie=_joined(parts, "tie"),
        )
    except InputError as error:
        raise InputError(f"{paths[0]}: {error}") from None
    for name, (label, unit) in _EXTRAS.items():
        if (values := _joined(parts, name)) is not None:
            survey[name] = ("sample", values, {"long_name": label, "units": unit})
    if (effect := _joined(parts, "terrain_effect")) is not None:
        label = "terrain effect at 1 g/cm3"
        for name in measured_names(survey):
            column = effect[:, RECORDED.index(name)]
            survey[f"tc_{name}_100"] = ("sample", column, {"long_name": label, "units": _EOTVOS})
    if len(densities := {part.density for part in parts} - {None}) > 1:
        raise InputError(f"{paths[0]} and the other files are corrected for different densities")
    if densities:
        survey.attrs["delivered_density"] = densities.pop()
    survey.attrs |= parts[0].frame
    warnings = [warning for part in parts for warning in part.warnings]
    if crs := next((part.crs for part in parts if part.crs), None):
        survey.attrs["crs"] = crs.to_wkt()
    else:
        warnings.append("no CRS was found, so the GeoTIFFs are not placed; give one with --crs")
    return Delivery(survey, [part.file for part in parts], warnings + survey_warnings(survey, axes))


def read_survey(*paths: str | Path, **options: Any) -> xr.Dataset:
    """One survey from Geosoft XYZ or GDB, CSV, ASEG-GDF2 or NetCDF files.

    The options are the `input` settings. The attribute `warnings` has one warning on each line.
    """
    survey, _, warnings = load_survey([Path(path) for path in paths], options)
    return survey.assign_attrs(warnings="\n".join(warnings))
