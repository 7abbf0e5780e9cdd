"""What users lay over their maps: faults and outlines from GeoJSON, and wells from CSV."""

import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyproj
import xarray as xr

from .._arrays import Array
from ..errors import InputError
from ..ftg.density.prior import Well
from . import columns
from .crs import in_degrees, parse_crs, transform, unit_length
from .text.delimited import parse_table, unfolded
from .text.files import Text, read_text
from .text.table import Table
from .units import length_in_metres

_WELL = re.compile(r"(?i)(well[_ ]?)?(name|id|no)|well|label|uwi|api")


class Feature(NamedTuple):
    kind: str  # "well", "fault" or "outline"
    points: Array  # (n, 2), in the map's CRS
    label: str
    heights: Array | None = None  # of GeoJSON's points; NaN where it gives none


class Overlay(NamedTuple):
    features: list[Feature]
    warnings: list[str]


def _encoding_warnings(text: Text) -> list[str]:
    return ["not UTF-8; if its labels look wrong, save it so"] if text.guessed else []


class DeliveredFrame(NamedTuple):
    """How a survey's own positions were delivered, which is how its wells usually come too."""

    length: float  # metres in their unit
    crs: str | None  # in metres, if it is not the map's
    centre: Array  # of the survey, on the map

    @classmethod
    def of(cls, lines: xr.Dataset) -> "DeliveredFrame":
        points = np.c_[lines.easting, lines.northing][lines.track.values >= 0]
        centre = (points.min(0) + points.max(0)) / 2
        return cls(
            lines.attrs.get("delivered_length", 1.0), lines.attrs.get("delivered_crs"), centre
        )


def _unstated(points: Array, crs: str | None, frame: DeliveredFrame | None) -> Array:
    """In the map's coordinates or the delivery's, whichever puts them nearer to the survey."""
    if frame is None or not np.isfinite(points).any():
        return points
    other = points * frame.length
    if frame.crs and crs:
        other = transform(pyproj.CRS(frame.crs), pyproj.CRS(crs), other)
    return min(
        points,
        other,
        key=lambda p: np.hypot(*(p - frame.centre)[np.isfinite(p).all(1)].T).min(initial=np.inf),
    )


def _placed(
    path: Path,
    points: Array,
    stated: str | None,
    degrees: bool,
    crs: str | None,
    frame: DeliveredFrame | None,
) -> Array:
    source = parse_crs(stated) if stated else None
    if degrees:
        source = in_degrees(source) if source else pyproj.CRS("OGC:CRS84")
    elif source and source.is_geographic:  # it is meant for other overlays
        source = None
    if source is None:
        return _unstated(points, crs, frame)
    if crs is None:
        raise InputError(f"{path} cannot be placed, since the survey has no CRS; give --crs")
    return transform(source, pyproj.CRS(crs), points)


def _shapes(node: dict[str, Any] | None, label: str = "", height: Any = None) -> Iterator[Feature]:
    if node is None:
        return
    kind = node["type"].removeprefix("Multi")
    if kind == "Feature":
        named = {key.lower(): value for key, value in (node.get("properties") or {}).items()}
        label = str(named.get("name") or named.get("label") or named.get("line") or "")
        yield from _shapes(node["geometry"], label, named.get("altitude"))
    elif kind.endswith("Collection"):
        for child in node["features" if kind.startswith("Feature") else "geometries"]:
            yield from _shapes(child, label, height)
    else:
        stated = height if isinstance(height, int | float) else np.nan
        for part in node["coordinates"] if kind != node["type"] else [node["coordinates"]]:
            name, paths = {
                "Point": ("well", [[part]]),
                "LineString": ("fault", [part]),
                "Polygon": ("outline", part),
            }[kind]
            for points in filter(None, paths):
                yield Feature(
                    name,
                    np.array([point[:2] for point in points], float).reshape(len(points), 2),
                    label,
                    np.array([[*point, stated][2] for point in points], float),
                )
                label = ""


def read_geojson(
    path: Path, crs: str | None, stated: str | None = None, frame: DeliveredFrame | None = None
) -> Overlay:
    text = read_text(path)
    try:
        root = json.loads(text.content)
        found = list(_shapes(root))
        named = (root.get("crs") or {}).get("properties", {}).get("name")
    except json.JSONDecodeError as error:
        raise text.error(error.lineno, f"not GeoJSON: {error.msg}") from None
    except (KeyError, TypeError, ValueError, AttributeError, RecursionError):
        raise InputError(f"{path} is JSON, but not GeoJSON") from None
    if not found:
        return Overlay([], [])
    points = np.vstack([feature.points for feature in found])
    if not np.isfinite(points).all():
        raise InputError(f"{path} has a coordinate that is not a number")
    degrees = bool((np.abs(points) <= [360, 90]).all())
    if degrees and stated and parse_crs(stated).is_projected:  # the standard's WGS 84 then holds
        stated = None
    placed = _placed(path, points, named or stated, degrees, crs, frame)
    parts = np.split(placed, np.cumsum([len(feature.points) for feature in found])[:-1])
    features = [feature._replace(points=part) for feature, part in zip(found, parts, strict=True)]
    return Overlay(features, _encoding_warnings(text))


def _positions(path: Path, table: Table) -> tuple[Array, float | None]:
    """And the metres in their unit, if the table says."""
    for roles in ("longitude", "latitude"), ("easting", "northing"):
        found = [name for role in roles for name in columns.candidates(role, table.names)[:1]]
        if len(found) == 2 and "latitude" in roles and any(table.text(found[0])):
            return np.column_stack([table.degrees(name) for name in found]), None
        if len(found) == 2 and "easting" in roles:
            points = np.column_stack([table.numbers(name) for name in found])
            return points, length_in_metres(table.unit(found[0]))
    raise InputError(f"{path} needs columns longitude and latitude, or easting and northing")


def table_points(
    path: Path, table: Table, crs: str | None, stated: str | None, frame: DeliveredFrame | None
) -> Array:
    """In the map's CRS."""
    points, length = _positions(path, table)
    degrees = not length and not (np.abs(points) > [360, 90]).any()
    named = [each for each in (stated, table.crs) if each]
    fitting = [each for each in named if parse_crs(each).is_geographic == degrees]
    stated = next(iter(fitting or (named if degrees else [])), None)
    if length:
        points = points * length / (unit_length(parse_crs(stated)) if stated else 1.0)
        frame = frame and frame._replace(length=1.0)
    return _placed(path, points, stated, degrees, crs, frame)


def read_contacts(path: Path, crs: str | None, frame: DeliveredFrame | None) -> list[Well]:
    """Wells with a `depth`, and a `result`: they met a body there, or missed down to there."""
    table, _ = parse_table(read_text(path), is_text=lambda name: bool(_WELL.fullmatch(name)))
    points, name = (
        table_points(path, table, crs, None, frame),
        next(filter(_WELL.fullmatch, table.names), None),
    )
    depths = table.numbers("depth") * (table.length("depth", "it in metres") or 1.0)
    wells, results = [], np.char.lower(table.text("result"))
    for row, line in enumerate(table.source_line):
        if results[row] not in ("met", "missed"):
            raise InputError(f"{path}, line {line}: the result must be met or missed")
        if not (np.isfinite(points[row]).all() and depths[row] >= 0):
            raise InputError(
                f"{path}, line {line}: a well needs a position, and a depth below the ground"
            )
        label = unfolded(table.text(name)[row]) if name else f"on line {line}"
        wells.append(Well(label, complex(*points[row]), float(depths[row]), results[row] == "met"))
    return wells


def read_wells(
    path: Path, crs: str | None, stated: str | None = None, frame: DeliveredFrame | None = None
) -> Overlay:
    text = read_text(path)
    table, _ = parse_table(text, is_text=lambda name: bool(_WELL.fullmatch(name)))
    placed = table_points(path, table, crs, stated, frame)
    name = next(filter(_WELL.fullmatch, table.names), None)
    labels = list(map(unfolded, table.text(name))) if name else [""] * len(table)
    # The table's own advice, to set input.encoding, does not apply to overlays.
    warnings = _encoding_warnings(text) + [w for w in table.warnings if w not in text.warnings]
    wells = []
    for point, label, line in zip(placed, labels, table.source_line, strict=True):
        if np.isfinite(point).all():
            wells.append(Feature("well", point[None], label))
        else:
            warnings.append(f"the well {label!r}, on line {line}, has no position")
    return Overlay(wells, warnings)
