"""Whether a projection can be worked in: north is up, and a metre of map is a metre of ground."""

import numpy as np
import pyproj

from .._arrays import Array
from ..errors import InputError
from .crs import transform, utm

_FAIR, _POOR, _USELESS = 0.005, 0.02, 0.05  # errors of scale, which gz and depths would share
_UPRIGHT = 1.0  # degrees between grid north and true north, within which they are as one
_OUTSIDE = 5.0  # degrees beyond a projection's area of use


def is_reversed(crs: pyproj.CRS) -> bool:
    """Whether an axis counts west or south. Both of a polar projection's point one way."""
    directions = {axis.direction for axis in crs.axis_info}
    return len(directions) > 1 and directions != {"east", "north"}


def _degrees(crs: pyproj.CRS, points: Array) -> Array:
    return transform(crs, pyproj.CRS(4326), np.nanmedian(points, axis=0, keepdims=True))


def _in_area(crs: pyproj.CRS, points: Array) -> bool:
    ((longitude, latitude),), area = _degrees(crs, points), crs.area_of_use
    if area is None:
        return bool(np.isfinite(longitude))
    width = (area.east - area.west) % 360 or 360
    across = (longitude - area.west + _OUTSIDE) % 360 <= width + 2 * _OUTSIDE
    return bool(across and area.south - _OUTSIDE <= latitude <= area.north + _OUTSIDE)


def check_order(crs: pyproj.CRS, points: Array) -> None:
    """Where a CRS counts north first, as Gauss-Krüger's do, a column X often holds northings."""
    north_first = crs.axis_info[0].direction == "north"
    if north_first and not _in_area(crs, points) and _in_area(crs, points[:, ::-1]):
        raise InputError(
            f"the positions fit {crs.name} only when exchanged; name them with "
            "input.columns.easting and input.columns.northing"
        )


def true_to_scale(crs: pyproj.CRS, points: Array) -> tuple[pyproj.CRS, Array, list[str]]:
    """The CRS to work in, the points in it, and warnings."""
    projection = pyproj.Proj(crs)
    easting, northing = np.nanmedian(points, axis=0)
    factors = projection.get_factors(*projection(easting, northing, inverse=True))
    scales = np.array([factors.tissot_semimajor, factors.tissot_semiminor])
    error = np.abs(scales - 1).max()
    if not np.isfinite(error) or error < _FAIR:
        return crs, points, []
    said = f"the scale of {crs.name} is {scales[np.abs(scales - 1).argmax()]:.3f} here"
    # A tensor on the old grid's north would be left turned, unless that is true north.
    if error > _POOR and abs(factors.meridian_convergence) < _UPRIGHT:
        local = utm(_degrees(crs, points))
        return local, transform(crs, local, points), [f"{said}, so the outputs are in {local.name}"]
    if error > _USELESS:
        raise InputError(f"{said}; give positions in a local projection, or in degrees")
    return crs, points, [f"{said}, so gz and depths may be up to {100 * error:.1f}% off"]
