"""The gradients that the terrain causes, from prisms between a level datum and the ground.

Samples are taken in tiles. Each tile sees small prisms near it and ever larger ones farther off,
so the cost grows with the number of samples alone.
"""

from collections.abc import Callable

import harmonica
import numpy as np
import xarray as xr
from scipy import interpolate, spatial

from .._arrays import Array
from ..errors import InputError
from .tensor import COMPONENTS, stack, with_tensor

Elevation = Callable[[Array], Array]  # from (n, 2) points to metres, NaN where unknown
REACH = 20_000.0  # m
_FIELDS = ("g_ee", "g_nn", "g_en", "g_ez", "g_nz")
_QUARTERS = np.array([[-1, -1], [-1, 1], [1, -1], [1, 1]]) / 4


def ground_under(survey: xr.Dataset) -> Elevation:
    """The survey's terrain column: linear between the lines, and level beyond them."""
    points = np.column_stack([survey.easting, survey.northing])
    known = (survey.track.values >= 0) & np.isfinite(survey.terrain.values)
    if known.sum() < 3:
        raise InputError("the terrain column is empty; give an elevation model in terrain.dem")
    origin = points[known].mean(0)
    points, heights = points[known] - origin, survey.terrain.values[known]
    some = np.unique(np.round(points / 20) @ [1, 1j], return_index=True)[1]
    nearest = interpolate.NearestNDInterpolator(points[some], heights[some])
    try:
        linear = interpolate.LinearNDInterpolator(points[some], heights[some])
    except (spatial.QhullError, ValueError):  # a single straight line
        linear = nearest

    def elevation(at: Array) -> Array:
        found = linear(at - origin)
        found[np.isnan(found)] = nearest(at[np.isnan(found)] - origin)
        return np.asarray(found)

    return elevation


def _cells(points: Array, clearance: float) -> tuple[Array, Array]:
    """Centres and sides of squares on a fixed lattice, none large for its distance from a point."""
    tree, size = spatial.KDTree(points), 8192.0
    low, high = (points.min(0) - REACH) // size, (points.max(0) + REACH) // size
    centres = size * (np.mgrid[low[0] : high[0] + 1, low[1] : high[1] + 1].reshape(2, -1).T + 0.5)
    done, sizes = [], []
    while len(centres):
        coarse = size > np.maximum(np.hypot(tree.query(centres)[0], clearance) / 3, 4)
        done.append(centres[~coarse])
        sizes.append(np.full(len(done[-1]), size))
        centres, size = (centres[coarse, None] + size * _QUARTERS).reshape(-1, 2), size / 2
    return np.vstack(done), np.concatenate(sizes)


def terrain_effect(points: Array, height: Array, elevation: Elevation) -> Array:
    """(n, 6), in Eötvös for 1 g/cm3. A level slab has no gradient, so the datum is the median
    ground under the points. Ground that is unknown is taken to lie at the datum."""
    clearance, out = height - elevation(points), np.empty((len(points), 6))
    if np.isnan(clearance).any():
        raise InputError(
            f"the elevation model has no height under {np.isnan(clearance).sum()} "
            "samples; fill or extend it"
        )
    if (clearance <= 0).any():
        raise InputError(
            f"{np.sum(clearance <= 0)} samples lie below the ground; heights "
            "must be above the same "
            "datum as the terrain, not above the ground (see input.columns.height)"
        )
    tile = np.unique(
        np.floor(points / max(8 * np.median(clearance), 400)) @ [1, 1j], return_inverse=True
    )[1]
    order, datum = np.argsort(tile, kind="stable"), np.median(height - clearance)
    for rows in np.split(order, np.flatnonzero(np.diff(tile[order])) + 1):
        centres, size = _cells(points[rows], clearance[rows].min())
        corners = (centres[:, None] + size[:, None, None] * _QUARTERS).reshape(-1, 2)
        top = np.nan_to_num(elevation(corners), nan=datum).reshape(-1, 4).mean(1)
        sides = centres[:, [0, 0, 1, 1]] + size[:, None] * [-0.5, 0.5, -0.5, 0.5]
        prisms = np.c_[sides, np.minimum(top, datum), np.maximum(top, datum)]
        at, density = (*points[rows].T, height[rows]), 1000 * np.sign(top - datum)
        xx, yy, xy, xz, yz = (
            harmonica.prism_gravity(at, prisms, density, field, parallel=False, disable_checks=True)
            for field in _FIELDS
        )
        out[rows] = np.column_stack([xx, yy, -xx - yy, xy, xz, yz])
    return out


def delivered_effect(survey: xr.Dataset) -> Array | None:
    """The contractor's channels for 1 g/cm3, if the survey has them."""
    if "tc_tzz_100" not in survey:
        return None
    return np.column_stack([survey[f"tc_{name}_100"].values for name in COMPONENTS])


def correct_terrain(survey: xr.Dataset, effect: Array, *, density: float) -> xr.Dataset:
    """`density` is in g/cm3. Where the effect is missing, so is the result."""
    return with_tensor(survey, stack(survey) - density * effect).assign_attrs(
        terrain_density=density
    )
