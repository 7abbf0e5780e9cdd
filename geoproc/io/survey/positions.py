"""A table's positions, as projected metres."""

import re
from typing import NamedTuple

import numpy as np
import pyproj

from ..._arrays import Array
from ...errors import InputError
from .. import crs as systems
from .. import projection
from ..nulls import undeclared_nulls
from ..text.table import Table
from ..units import LENGTHS

_FITS = 500.0  # m between positions and their degrees; two datums lie closer
_ZONE_JUMP = 100_000.0  # m; eastings jump by more from one zone to the next


class Positions(NamedTuple):
    points: Array  # (n, 2)
    crs: pyproj.CRS | None
    length: float  # metres in the file's own unit
    delivered: pyproj.CRS | None = None  # in metres, if the points have been moved out of it


def _pair(table: Table, chosen: dict[str, str], *roles: str) -> Array | None:
    if not all(role in chosen for role in roles):
        return None
    read = table.degrees if "latitude" in roles else table.numbers
    pair = np.array([read(chosen[role]) for role in roles]).T
    if all(table.unit(chosen[role]).lower().startswith("rad") for role in roles):
        pair = np.degrees(pair)
    for column in pair.T:
        column[undeclared_nulls(column) & (column < 0)] = np.nan
    return pair if np.isfinite(pair).all(1).any() else None


def _look_like_degrees(points: Array) -> bool:
    """No survey is flown with samples a few centimetres apart."""
    some = points[:10_000][np.isfinite(points[:10_000]).all(1)]
    if len(some) < 2 or (np.median(np.abs(some), axis=0) > [360, 90]).any():
        return False
    return bool(np.quantile(np.hypot(*np.diff(some, axis=0).T), 0.75) < 0.5)


def _stated_length(table: Table, chosen: dict[str, str]) -> float | None:
    names = chosen["easting"], chosen["northing"]
    if any(re.match(r"(?i)deg|°", table.unit(name)) for name in names):
        return None
    sizes = {table.length(name, "input.length_unit") for name in names} - {None}
    if len(sizes) > 1:
        raise InputError(f"{table.path}: {' and '.join(names)} have different units")
    return next(iter(sizes), None)


def _datum(table: Table) -> pyproj.CRS | None:
    """Of the file's longitudes and latitudes, if it names one."""
    try:
        own = systems.parse_crs(table.crs) if table.crs else None
    except InputError:  # input.crs is there to overrule such a file
        return None
    return own if own and own.is_geographic else None


def _zones(table: Table, points: Array, degrees: Array | None) -> list[str]:
    """The zones that the eastings are counted in, by the degrees or else by a column."""
    if np.fmax.reduce(points[:, 0]) - np.fmin.reduce(points[:, 0]) < _ZONE_JUMP:
        return []
    if degrees is None:
        named = [name for name in table.names if re.fullmatch(r"(?i)(\w*_|utm|mga)?zone", name)]
        return sorted({re.sub(r"\.0$", "", z) for n in named for z in table.text(n)} - {""})
    options = [systems.utm(degrees, shift) for shift in (-1, 0, 1)]
    apart = [np.abs(systems.transform(None, crs, degrees) - points)[:, 0] for crs in options]
    return [str(crs.utm_zone) for crs, a in zip(options, apart, strict=True) if (a < _FITS).any()]


def _from_degrees(
    table: Table, degrees: Array, crs: pyproj.CRS | None, target: pyproj.CRS | None
) -> Positions:
    if np.nanmedian(np.abs(degrees[:, 1])) > 90 or np.nanmedian(np.abs(degrees[:, 0])) > 360:
        raise InputError(
            f"{table.path}: the latitudes pass 90 degrees; check input.columns.latitude"
        )
    if crs is not None and crs.is_projected:
        crs = systems.in_metres(crs)
        points = systems.transform(_datum(table), crs, degrees)
        if not projection.is_reversed(crs):
            return Positions(points, crs, 1.0)
        local = target or systems.utm(degrees)
        table.warnings.append(
            f"{crs.name} counts west or south, so the outputs are in {local.name}"
        )
        return Positions(systems.transform(crs, local, points), local, 1.0, crs)
    projected = target or systems.utm(degrees)
    return Positions(systems.transform(crs, projected, degrees), projected, 1.0)


def _as_delivered(
    table: Table,
    chosen: dict[str, str],
    stated: str | None,
    unit: str | None,
    target: pyproj.CRS | None,
) -> Positions:
    points = _pair(table, chosen, "easting", "northing")
    degrees = _pair(table, chosen, "longitude", "latitude")
    length = LENGTHS[unit] if unit else None
    if points is not None:
        length = length or _stated_length(table, chosen)
        if not length and _look_like_degrees(points):
            points, degrees = None, points
    given = stated or table.crs
    crs = systems.parse_crs(given) if given else None
    if points is None:
        if degrees is None:
            raise InputError(
                f"{table.path} has no positions; name them with input.columns.easting and "
                "input.columns.northing, or .longitude and .latitude"
            )
        return _from_degrees(table, degrees, crs, target)
    zones = _zones(table, points * (length or 1.0), degrees)
    if len(zones) > 1:
        mixed = f"the positions are in zones {' and '.join(zones)}"
        if degrees is None:
            raise InputError(f"{table.path}: {mixed}; give them in one zone, or in degrees")
        table.warnings.append(f"{mixed}, so the longitudes and latitudes are used")
        return _from_degrees(table, degrees, crs, target)
    if crs is not None and crs.is_geographic:
        if stated:
            raise InputError(
                f"{table.path}: {chosen['easting']} is not in degrees, as "
                f"{stated} is; correct input.crs"
            )
        crs = None
    if crs is None and degrees is not None:
        scale = length or 1.0
        datum = _datum(table)
        found = systems.infer_crs(degrees, points * scale, datum) or systems.infer_crs(
            degrees, points, datum
        )
        if found:
            crs = found[0]
            fits = systems.misfit(crs, degrees, points * found[1] / systems.unit_length(crs)) < 2
            length = found[1] if fits else scale
            name = systems.describe_crs(crs.to_wkt())
            table.warnings.append(
                f"{name} fits the longitudes and latitudes; if the datum is another, set input.crs"
            )
    if crs is None:
        return Positions(points * (length or 1.0), None, length or 1.0)
    if projection.is_reversed(crs):  # which of X and Y is which is then a matter of custom
        if degrees is None:
            raise InputError(
                f"{table.path}: {crs.name} counts west or south; give longitudes and latitudes, "
                "or positions in a projection that counts east and north"
            )
        return _from_degrees(table, degrees, crs, target)
    own = systems.unit_length(crs)
    length = own if length is None or (not unit and abs(length / own - 1) < 1e-5) else length
    checked = given and degrees is not None
    apart = systems.misfit(crs, np.asarray(degrees), points * length / own) if checked else 0.0
    if apart > _FITS:
        table.warnings.append(
            f"in {crs.name} the positions lie {apart:,.0f} m from their longitudes and "
            "latitudes; check input.crs"
        )
    projection.check_order(crs, points * length / own)
    return Positions(points * length, systems.in_metres(crs), length)


def read_positions(
    table: Table,
    chosen: dict[str, str],
    stated: str | None,
    unit: str | None,
    target: pyproj.CRS | None,
) -> Positions:
    """`stated` and `unit` are the user's word. `target` is the CRS of any earlier file."""
    found = _as_delivered(table, chosen, stated, unit, target)
    if found.crs is None:
        return found
    crs, points, warnings = projection.true_to_scale(found.crs, found.points)
    table.warnings += warnings
    if target is not None and crs != target:
        crs, points = target, systems.transform(found.crs, target, found.points)
    return found if crs == found.crs else Positions(points, crs, found.length, found.crs)
