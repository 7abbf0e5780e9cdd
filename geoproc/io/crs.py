"""Coordinate reference systems: stated, found from paired columns, and brought to metres."""

import re
from collections.abc import Iterator

import numpy as np
import pyproj
from pyproj.aoi import AreaOfInterest
from pyproj.database import query_crs_info
from pyproj.enums import PJType

from .._arrays import Array
from ..errors import InputError
from .units import LENGTHS


def parse_crs(text: str) -> pyproj.CRS:
    try:
        crs = pyproj.CRS.from_user_input(text).to_2d()
    except pyproj.exceptions.CRSError:
        raise InputError(f"{text[:60]!r} is not a known CRS; give one such as EPSG:32615") from None
    if not (crs.is_projected or crs.is_geographic):
        raise InputError(f"{crs.name} is not a horizontal CRS; give one such as EPSG:32615")
    return crs


def describe_crs(wkt: str | None) -> str:
    if not wkt:
        return "no CRS"
    crs = pyproj.CRS(wkt)
    code = crs.to_json_dict().get("id")
    return crs.name + (f" ({code['authority']}:{code['code']})" if code else "")


def unit_length(crs: pyproj.CRS) -> float:
    return crs.axis_info[0].unit_conversion_factor


def in_metres(crs: pyproj.CRS) -> pyproj.CRS:
    """The same projection, with its axes in metres."""
    if unit_length(crs) == 1:
        return crs
    definition = (crs.source_crs or crs if crs.is_bound else crs).to_json_dict()
    definition.pop("id", None)
    definition["name"] += ", in metres"
    for axis in definition["coordinate_system"]["axis"]:
        axis["unit"] = "metre"
    for parameter in definition["conversion"].get("parameters", []):  # CF gives them no unit
        unit = parameter.get("unit")
        if isinstance(unit, dict) and unit["type"] == "LinearUnit":
            parameter.update(value=parameter["value"] * unit["conversion_factor"], unit="metre")
    definition["conversion"].pop("id", None)
    return pyproj.CRS.from_json_dict(definition)


def in_degrees(crs: pyproj.CRS) -> pyproj.CRS:
    """Its own datum, unless that counts in grads or from another meridian than Greenwich's."""
    own = crs.geodetic_crs
    usual = own and own.prime_meridian and not own.prime_meridian.longitude
    return (
        own
        if own and usual and "degree" in own.axis_info[0].unit_name.lower()
        else pyproj.CRS(4326)
    )


def vertical_datum(words: str) -> str | None:
    """The "ellipsoid" or the "geoid", if a height's name or description says."""
    plain = re.sub(r"[\W_]+", " ", words.lower())
    if re.search(r"\b(a?msl|asl|sea level|geoid|egm|ahd|navd|ngvd|cgvd|ortho)", plain):
        return "geoid"
    return "ellipsoid" if re.search(r"\b(ellips|grs ?80|wgs ?84|hae\b)", plain) else None


def named_in(preamble: str) -> tuple[str | None, list[str]]:
    """The CRS of the positions, among all that a file's comments name; and warnings."""
    wkt = re.search(r"PROJ(CRS|CS)\[.*\]", preamble)
    if wkt:
        return wkt[0], []
    found: dict[str, int] = {}  # projections first, then datums, then codes that are not known
    for code in re.findall(r"(?i)EPSG\W{0,3}(\d{4,6})\b", preamble):
        try:
            crs = pyproj.CRS(int(code))
        except pyproj.exceptions.CRSError:
            found[f"EPSG:{code}"] = 2
            continue
        if crs.is_projected or crs.is_geographic:
            found[f"EPSG:{code}"] = int(not crs.is_projected)
    best = [code for code, rank in found.items() if rank == min(found.values())]
    if len(best) > 1:
        return best[0], [f"took {best[0]} of {', '.join(best)}; choose with input.crs"]
    return next(iter(best), None), []


def transform(source: pyproj.CRS | None, target: pyproj.CRS, points: Array) -> Array:
    """(n, 2) points; without a source, they are degrees on the target's own datum."""
    move = pyproj.Transformer.from_crs(source or in_degrees(target), target, always_xy=True)
    moved = np.column_stack(move.transform(points[:, 0].copy(), points[:, 1].copy()))
    return np.where(np.isfinite(moved), moved, np.nan)


def utm(degrees: Array, shift: int = 0) -> pyproj.CRS:
    longitude, latitude = np.nanquantile(degrees, 0.5, axis=0, method="lower")
    zone = (int((longitude + 180) // 6) + shift) % 60 + 1
    return pyproj.CRS.from_epsg((32600 if latitude >= 0 else 32700) + zone)


def misfit(crs: pyproj.CRS, degrees: Array, points: Array) -> float:
    """Metres, typically, between points in the CRS's own unit and where their degrees project."""
    some = np.flatnonzero(np.isfinite(degrees + points).all(1))
    some = some[:: len(some) // 50 + 1]
    if not len(some):
        return np.nan
    apart = np.hypot(*(transform(None, crs, degrees[some]) - points[some]).T)
    return float(np.median(np.nan_to_num(apart, nan=1e9))) * unit_length(crs)


def _projections(degrees: Array) -> Iterator[tuple[pyproj.CRS, float]]:
    x, y = np.nanmedian(degrees, axis=0)
    x = (x + 180) % 360 - 180
    for info in query_crs_info("EPSG", PJType.PROJECTED_CRS, AreaOfInterest(x, y, x, y)):
        crs = pyproj.CRS.from_epsg(info.code)
        yield crs, unit_length(crs)


def _options(degrees: Array, datum: pyproj.CRS | None) -> Iterator[tuple[pyproj.CRS, float]]:
    if datum:
        yield from (each for each in _projections(degrees) if each[0].geodetic_crs == datum)
    for shift in 0, -1, 1:
        for unit in "m", "us-ft", "ft":
            yield utm(degrees, shift), LENGTHS[unit]
    yield from _projections(degrees)


def infer_crs(
    degrees: Array, points: Array, datum: pyproj.CRS | None = None
) -> tuple[pyproj.CRS, float] | None:
    """The projection that takes one pair of columns to the other, and metres per unit."""
    both = np.flatnonzero(np.isfinite(degrees + points).all(1) & (np.abs(degrees[:, 1]) <= 90))
    both = both[:: len(both) // 50 + 1]
    for crs, length in _options(degrees[both], datum) if len(both) else ():
        try:
            if misfit(crs, degrees[both], points[both] * length / unit_length(crs)) < 2:
                return crs, length
        except pyproj.exceptions.ProjError:
            continue
    return None


def to_degrees(crs: str | None, points: Array) -> Array:
    """In WGS 84, as GeoJSON requires; without a CRS, as they are."""
    return transform(pyproj.CRS(crs), pyproj.CRS("OGC:CRS84"), points).round(7) if crs else points
