"""A table's positions, as projected metres."""

import re
from typing import NamedTuple

import numpy as np
import pyproj

from ..._arrays import Array
from ...errors import InputError
from .. import crs as systems
from ..text.numbers import undeclared_nulls
from ..text.table import Table


class Positions(NamedTuple):
    points: Array  # (n, 2)
    crs: pyproj.CRS | None
    length: float  # metres in the file's own unit


def labelled_length(table: Table, name: str) -> float | None:
    """Metres per unit, if the column's unit or the end of its name says."""
    return systems.length_in_metres(table.unit(name) or re.split(r"[_ ]", name)[-1])


def _pair(table: Table, chosen: dict[str, str], *roles: str) -> Array | None:
    if not all(role in chosen for role in roles):
        return None
    pair = np.array([table.numbers(chosen[role]) for role in roles]).T
    for column in pair.T:
        column[undeclared_nulls(column) & (column < 0)] = np.nan
    return pair if np.isfinite(pair).all(1).any() else None


def _look_like_degrees(points: Array) -> bool:
    """No survey is flown with samples a few centimetres apart."""
    some = points[:10_000][np.isfinite(points[:10_000]).all(1)]
    if len(some) < 2 or (np.median(np.abs(some), axis=0) > [360, 90]).any():
        return False
    return bool(np.quantile(np.hypot(*np.diff(some, axis=0).T), 0.75) < 0.5)


def read_positions(
    table: Table,
    chosen: dict[str, str],
    stated: str | None,
    unit: str | None,
    target: pyproj.CRS | None,
) -> Positions:
    """`stated` and `unit` are the user's word. `target` is the CRS of any earlier file."""
    points = _pair(table, chosen, "easting", "northing")
    degrees = _pair(table, chosen, "longitude", "latitude")
    length = systems.LENGTHS[unit] if unit else None
    if points is not None:
        length = length or labelled_length(table, chosen["easting"])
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
        if np.nanmedian(np.abs(degrees[:, 1])) > 90 or np.nanmedian(np.abs(degrees[:, 0])) > 360:
            raise InputError(
                f"{table.path}: the latitudes pass 90 degrees; check input.columns.latitude"
            )
        if crs is not None and crs.is_projected:
            crs = systems.in_metres(crs)
            return Positions(systems.transform(None, crs, degrees), crs, 1.0)
        projected = target or systems.utm(degrees)
        return Positions(systems.transform(crs, projected, degrees), projected, 1.0)
    if crs is not None and crs.is_geographic:
        if stated:
            raise InputError(
                f"{table.path}: {chosen['easting']} is not in degrees, as "
                f"{stated} is; correct input.crs"
            )
        crs = None
    if crs is None and degrees is not None:
        scale = length or 1.0
        if found := systems.infer_crs(degrees, points * scale) or systems.infer_crs(
            degrees, points
        ):
            crs = found[0]
            fits = systems.misfit(crs, degrees, points * found[1] / systems.unit_length(crs)) < 2
            length = found[1] if fits else scale
            name = systems.describe_crs(crs.to_wkt())
            table.warnings.append(
                f"{name} fits the longitudes and latitudes; if the datum is another, set input.crs"
            )
    if crs is None:
        return Positions(points * (length or 1.0), None, length or 1.0)
    own = systems.unit_length(crs)
    length = own if length is None or (not unit and abs(length / own - 1) < 1e-5) else length
    if (
        given
        and degrees is not None
        and (apart := systems.misfit(crs, degrees, points * length / own)) > 500
    ):
        table.warnings.append(
            f"in {crs.name} the positions lie {apart:,.0f} m from their longitudes and "
            "latitudes; check input.crs"
        )
    return Positions(points * length, systems.in_metres(crs), length)
