"""Which targets the terrain, or the error of its correction, could explain.

A target's size is measured on the final grids, and again on the terrain's effect. It is suspect if
a density that is still in doubt gives half of it, or if it hardly exceeds the terrain's error.
"""

from functools import cached_property

import numpy as np
import xarray as xr
from scipy import ndimage

from ..._arrays import Array
from ..auditing.findings import findings
from ..auditing.verdict import holds_topography
from ..tensor import COMPONENTS
from ..terrain.column import Surface, as_elevation
from ..terrain.relief import Relief
from .lineaments import Lineament
from .sources import Source

_SLOPES = ["tzz", "txz", "tyz"]
NEEDED = [*_SLOPES, *(f"terrain_{name}" for name in _SLOPES), "terrain_tzz_sigma", "height"]
_VARIES = 0.3  # g/cm3, by which the rock of one hill may differ from the survey's
_UNDER_A_DRAPE = 4.0  # g/cm3: rock of 2.67, in hills half as high again as the aircraft's climbs
_CLEARANCE = 80.0  # m, that surveys are usually flown at
_EXPLAINED, _SIGMAS = 0.5, 2.0
_RING = np.exp(2j * np.pi * np.arange(12) / 12)


class Topography:
    """Of final grids. With no terrain at hand, the surface that was flown stands in for it."""

    def __init__(self, final: xr.Dataset) -> None:
        self._final, found = final, findings(final)
        self._doubt = np.array([-_VARIES, _VARIES])  # g/cm3 of terrain that the map may still hold
        if holds_topography(found):
            self._doubt = np.array([0, _UNDER_A_DRAPE])
        elif found.terrain_density is not None:
            left = found.terrain_density - final.attrs.get("removed_density", found.terrain_density)
            self._doubt = left + self._doubt * max(
                3 * (found.terrain_density_sigma or 0) / _VARIES, 1
            )

    def _at(self, name: str, points: Array) -> Array:
        grid, axes = self._final[name], (self._final.northing.values, self._final.easting.values)
        nodes = [
            (at - axis[0]) / (axis[1] - axis[0])
            for at, axis in zip(points.T[::-1], axes, strict=True)
        ]
        return ndimage.map_coordinates(grid.values, nodes, order=1, cval=np.nan)

    @cached_property
    def _drape(self) -> Relief:
        height, axes = self._final["height"].values, (self._final.easting, self._final.northing)
        nearest = ndimage.distance_transform_edt(np.isnan(height), return_indices=True)[1]
        ground = Surface(
            axes[0].values, axes[1].values, height[*nearest].astype(float) - _CLEARANCE
        )
        return Relief(as_elevation(ground), np.column_stack([axis[[0, -1]] for axis in axes]))

    def _unit(self, name: str, points: Array) -> Array:
        if f"terrain_{name}" in self._final:
            return self._at(f"terrain_{name}", points)
        height = self._drape.heights(points) + _CLEARANCE
        return self._drape.effect(points, height)[:, COMPONENTS.index(name)]

    def _could_explain(self, size: float, of_terrain: float, points: Array, share: float) -> bool:
        """`share` takes the error of Tzz to that of the size."""
        error = 0.0
        if "terrain_tzz_sigma" in self._final:
            error = share * np.nan_to_num(self._at("terrain_tzz_sigma", points)).max()
        by_density = (self._doubt * of_terrain * np.sign(size)).max() > _EXPLAINED * abs(size)
        return bool(by_density or _SIGMAS * error > abs(size))

    def _explains_source(self, source: Source) -> bool:
        """Its size is Tzz over it, less that on a ring beyond its anomaly."""
        half = np.array([source.width or 0, source.length or 0]) / 2
        turn = np.exp(-1j * np.radians(source.strike or 0))
        radii = half / 2 + source.below_aircraft / 4, half + 1.5 * source.below_aircraft
        rings = np.concatenate([turn * (a * _RING.real + 1j * b * _RING.imag) for a, b in radii])
        points = np.c_[source.easting + rings.real, source.northing + rings.imag]
        values = np.ma.masked_invalid([self._at("tzz", points), self._unit("tzz", points)])
        values[:, values.mask.any(0)] = np.ma.masked
        over, around = values.reshape(2, 2, -1).mean(2).filled(np.nan).T
        size, of_terrain = over - around
        return self._could_explain(size, of_terrain, points[: len(_RING)], 1.0)

    def _explains_lineament(self, lineament: Lineament) -> bool:
        """Its size is the horizontal gradient across it."""
        points, side = np.array(lineament.points), np.radians(lineament.dense_side)
        across = np.sin(side) * self._unit("txz", points) + np.cos(side) * self._unit("tyz", points)
        return self._could_explain(
            lineament.gradient, np.nan_to_num(across).mean(), points, 0.5**0.5
        )

    def flagged(self, target: Source | Lineament) -> Source | Lineament:
        if isinstance(target, Source):
            return target.model_copy(update={"terrain_suspect": self._explains_source(target)})
        return target.model_copy(update={"terrain_suspect": self._explains_lineament(target)})
