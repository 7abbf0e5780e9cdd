"""Regional gravity, from a grid that GDAL reads or from a table of stations."""

import re
from pathlib import Path

import numpy as np
import pyproj

from .._arrays import Array
from ..errors import InputError
from ..ftg.maps.regional import Stations
from . import columns
from .crs import transform
from .raster import Raster, files_of
from .survey.gradients import values_of
from .survey.positions import read_positions
from .text.delimited import parse_table
from .text.files import head, plain_suffix, read_text
from .text.table import Table
from .units import acceleration_in_si

_KINDS = {"free-air": r"fa|faa|free_?air", "bouguer": r"[cs]?ba|s?cba|[a-z]*bouguer[a-z]*"}
_GRAVITY = rf"(.*_)?({'|'.join(_KINDS.values())}|gz|g|grav|gravity|anomaly)(_.*)?"
_ERROR = r"(.*_)?(sigma|error|err|std|sd|uncertainty|accuracy)(_.*)?"
_TABLES = (".csv", ".txt", ".xyz", ".tsv", ".dat")


def regional_files(path: Path) -> list[Path]:
    head(path)
    return [path] if plain_suffix(path) in _TABLES else files_of(path)


def _milligals(stated: str | None, label: str, path: Path) -> float:
    size = acceleration_in_si(stated or label)
    if size is None:
        raise InputError(f"{path} does not state a unit of gravity; set regional.unit")
    return round(size / 1e-5, 12)


def _kind(stated: str | None, names: str, path: Path) -> str:
    named = [k for k, form in _KINDS.items() if re.search(rf"(?<![a-z])({form})(?![a-z])", names)]
    if not stated and len(named) != 1:
        raise InputError(f"{path} does not say if it is free-air or Bouguer; set regional.kind")
    return stated or named[0]


def _matching(table: Table, pattern: str) -> list[str]:
    return [name for name in table.names if re.fullmatch(pattern, columns.plain_name(name))]


def _from_table(path: Path, crs: str | None, unit: str | None, kind: str | None) -> Stations:
    table, _ = parse_table(read_text(path))
    errors = _matching(table, _ERROR)
    found = [name for name in _matching(table, _GRAVITY) if name not in errors]
    if kind and len(found) > 1:
        found = [
            name for name in found if name in _matching(table, f"(.*_)?({_KINDS[kind]})(_.*)?")
        ]
    if len(found) != 1:
        raise InputError(
            f"{path} must have one column of gravity, such as FA; or set regional.kind"
        )
    chosen = {
        role: name for role in columns.ROLES for name in columns.candidates(role, table.names)[:1]
    }
    target = pyproj.CRS(crs) if crs else None
    if "longitude" in chosen and target:
        chosen.pop("easting", None)  # whose projection may be another
    points, own, *_ = read_positions(table, chosen, None, None, target)
    if own and not target and "easting" not in chosen:
        raise InputError(f"{path} is in degrees, so the survey needs a CRS; give --crs")
    points = transform(own, target, points) if own and target and own != target else points
    scale, nothing = _milligals(unit, table.unit(found[0]), path), np.full(len(table), np.nan)
    height = nothing
    if "height" in chosen:
        height = values_of(table, chosen["height"]) * (
            table.length(chosen["height"], "its unit in the file") or 1
        )
    sigma = scale * values_of(table, errors[0]) if len(errors) == 1 else nothing
    kind = _kind(kind, columns.plain_name(found[0]), path)
    return Stations(points, height, scale * values_of(table, found[0]), sigma, kind, False)


def read_regional(
    path: Path, crs: str | None, at: Array, cell: float, unit: str | None, kind: str | None
) -> Stations:
    """A table's own stations, or a grid's means over about `cell` metres `at` (n, 2) points."""
    if plain_suffix(path) in _TABLES:
        return _from_table(path, crs, unit, kind)
    grid, nothing = Raster(path, crs), np.full(len(at), np.nan)
    gravity = _milligals(unit, grid.unit, path) * grid(at, cell)
    return Stations(at, nothing, gravity, nothing, _kind(kind, path.stem.lower(), path), True)
