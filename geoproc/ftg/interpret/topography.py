"""Which targets the terrain, or the error of its correction, could explain.

A target's anomaly is taken from the final grids, beside the terrain's effect. It is suspect if a
density that is still in doubt explains much of it, or if it hardly exceeds the terrain's error.
Where the terrain is neither known nor removed, so is any high over which the aircraft climbed.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
import xarray as xr
from scipy import ndimage

from ..._arrays import Array
from ...results import Record
from ..auditing.findings import findings
from ..auditing.verdict import holds_topography
from ..density.ground import USUAL_CLEARANCE, extended
from ..tensor import COMPONENTS
from ..terrain.column import as_elevation
from ..terrain.relief import Relief
from .lineaments import Edge, Lineament
from .sources import Source

_SLOPES = ["tzz", "txz", "tyz"]
NEEDED = [*_SLOPES, *(f"terrain_{name}" for name in _SLOPES), "terrain_tzz_sigma", "height"]
_VARIES = 0.3  # g/cm3, by which the rock of one hill may differ from the survey's
_UNDER_A_DRAPE = 4.0  # g/cm3: rock of 2.67, in hills half as high again as the aircraft's climbs
_CLIMB, _CLIMB_WITHIN = 30.0, 3000.0  # m: more than pilots wander; and the length of a climb
_LEFT, _SIGMAS = 0.6, 2.0  # of its power; and of the terrain's error
_RINGS = 0.1, 0.3, 0.5, 0.75, 1.0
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
        ground = extended(self._final["height"] - USUAL_CLEARANCE)
        return Relief(
            as_elevation(ground), np.c_[ground.easting[[0, -1]], ground.northing[[0, -1]]]
        )

    def _unit(self, names: Sequence[str], points: Array) -> Array:
        """(name, point): the terrain's effect at 1 g/cm3."""
        if "terrain_tzz" in self._final:
            return np.array([self._at(f"terrain_{name}", points) for name in names])
        height = self._drape.heights(points) + USUAL_CLEARANCE
        return self._drape.effect(points, height).T[list(map(COMPONENTS.index, names))]

    def _error(self, points: Array) -> float:
        """Of Tzz, from the terrain."""
        if "terrain_tzz_sigma" not in self._final:
            return 0.0
        return float(np.nan_to_num(self._at("terrain_tzz_sigma", points)).mean())

    def _left(self, anomaly: Array, of_terrain: Array) -> float:
        """The share of an anomaly's power that the likeliest density in doubt leaves."""
        density = np.clip(anomaly @ of_terrain / (of_terrain @ of_terrain + 1e-30), *self._doubt)
        return float(np.sum((anomaly - density * of_terrain) ** 2) / (anomaly @ anomaly + 1e-30))

    def _is_on_a_hill(self, points: Array) -> bool:
        """A drape is too smooth to have a narrow ridge's shape, but it still rises over one."""
        if "terrain_tzz" in self._final or not holds_topography(findings(self._final)):
            return False
        rings = complex(*points.mean(0)) + _CLIMB_WITHIN * np.outer(_RINGS, _RING).ravel()
        over, about = (self._at("height", p) for p in (points, np.c_[rings.real, rings.imag]))
        over, about = over[np.isfinite(over)], about[np.isfinite(about)]
        return bool(over.size and about.size and over.mean() > np.quantile(about, 0.2) + _CLIMB)

    def explains(self, place: complex, half: Array, strike: float, below: float) -> bool:
        """A body of this half-width and half-length, that far below the aircraft.

        Its anomaly is Tzz on rings about it, out to where that has faded.
        """
        turn, radii = np.exp(-1j * np.radians(strike)), np.outer(_RINGS, half + 1.5 * below)
        rings = np.concatenate([turn * (a * _RING.real + 1j * b * _RING.imag) for a, b in radii])
        points = np.c_[place.real + rings.real, place.imag + rings.imag]
        values = np.array([self._at("tzz", points), *self._unit(["tzz"], points)])
        values = values[:, np.isfinite(values).all(0)]
        if not values.size:
            return False
        anomaly, of_terrain = values - values.mean(1, keepdims=True)
        inner = points[: len(_RING)]
        faint = np.ptp(anomaly) < _SIGMAS * self._error(inner)
        hill = anomaly[: len(_RING)].mean() > 0 and self._is_on_a_hill(inner)
        return bool(faint or hill or self._left(anomaly, of_terrain) < _LEFT)

    def _explains_ridge(self, lineament: Lineament | Edge) -> bool:
        """Its anomaly is the horizontal gradient across it, which has half of Tzz's variance."""
        points = np.array(lineament.points)
        side = np.arctan2(*np.gradient(points, axis=0).T) - np.pi / 2
        if isinstance(lineament, Lineament):
            side = np.radians(lineament.dense_side)
        east, north = self._unit(["txz", "tyz"], points)
        across = np.sin(side) * east + np.cos(side) * north
        faint = lineament.gradient < _SIGMAS * self._error(points) / np.sqrt(2)
        anomaly = np.full(len(points), lineament.gradient)
        return bool(faint or self._left(anomaly, np.nan_to_num(across)) < _LEFT)

    def flagged(self, target: Source | Lineament | Edge) -> Record:
        if isinstance(target, Source):
            place, half = (
                complex(target.easting, target.northing),
                np.array([target.width or 0, target.length or 0]) / 2,
            )
            suspect = self.explains(place, half, target.strike or 0, target.below_aircraft)
            return target.model_copy(update={"terrain_suspect": suspect})
        return target.model_copy(update={"terrain_suspect": self._explains_ridge(target)})
