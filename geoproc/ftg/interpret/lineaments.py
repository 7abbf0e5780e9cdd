"""Ridges of the horizontal gradient of gz: edges of any shape, and straight lineaments.

(Txz, Tyz) is that gradient. It peaks over a steep contact, and points to the dense side.
"""

from collections.abc import Iterator

import contourpy
import numpy as np
import xarray as xr
from scipy import ndimage

from ..._arrays import Array
from ...results import Record
from ..grids.nodes import nodes_of
from ..lines import tracks

_SIGNIFICANT = 3.0  # sigmas, at every point of a ridge
# Noise on a broad slope makes ridges too, so one must stand above its flanks.
_FLANK, _STANDING = 3.0, 2.0  # line spacings to either side, and sigmas
_SHORTEST = 5.0  # line spacings; noise makes ridges of two or three
_STRAY = 0.06  # of its length, by which a lineament may leave a straight line
_ACROSS = np.cos(np.radians(35))  # the gradient must point across the ridge, not along it


class Lineament(Record):
    strike: float  # degrees east of grid north, 0 to 180
    length: float  # m
    dense_side: float  # the azimuth towards it
    gradient: float  # Eötvös
    significance: float  # that gradient over its sigma
    points: list[list[float]]
    terrain_suspect: bool = False


class Edge(Record):
    length: float  # m, along it
    is_closed: bool  # to within two line spacings
    gradient: float  # Eötvös
    significance: float  # that gradient over its sigma
    points: list[list[float]]  # with the dense side on the left
    terrain_suspect: bool = False


def _sampled(grid: Array, cells: Array) -> Array:
    return ndimage.map_coordinates(grid, cells[:, ::-1].T, order=1, mode="nearest")


def _straight(points: Array, least: float) -> Iterator[Array]:
    """A curve's long straight parts, split where it strays most (Douglas and Peucker, 1973)."""
    if len(points) < 3 or tracks.step_lengths(points).sum() < least:
        return
    chord, offsets = (points[-1] - points[0]) @ [1, 1j], (points - points[0]) @ [1, 1j]
    stray = np.abs((offsets * chord.conj()).imag / chord) if abs(chord) > 1 else np.abs(offsets)
    if stray.max() > max(_STRAY * abs(chord), 0.1 * least):
        yield from _straight(points[: stray.argmax() + 1], least)
        yield from _straight(points[stray.argmax() :], least)
    elif abs(chord) >= least:
        yield points


class _Ridges:
    """Its `crests` are in columns and rows, of which there are `cells` to a line spacing."""

    def __init__(self, grids: xr.Dataset) -> None:
        self.nodes = nodes_of(grids)
        self.cells = grids.attrs["line_spacing"] / self.nodes.cell
        # The mean of each is not known, and the median is the better guess at it.
        self.east, self.north = (
            ndimage.gaussian_filter((grid - grid.median()).fillna(0).values, self.cells / 2)
            for grid in (grids.txz, grids.tyz)
        )
        self.size = np.hypot(self.east, self.north) + 1e-12
        sigma = np.hypot(grids.txz_sigma, grids.tyz_sigma).fillna(np.inf).values / np.sqrt(2)
        self.significance, slope = self.size / sigma, self._across(self.size)
        inland = ndimage.distance_transform_edt(np.pad(self.nodes.near, 1))[1:-1, 1:-1]
        ridge = (inland > 2 * self.cells) & (self.significance > _SIGNIFICANT)
        ridge &= self._across(slope) < 0
        lines = contourpy.contour_generator(z=np.ma.masked_array(slope, ~ridge)).lines(0)
        self.crests = [np.array(line) for line in lines]

    def _across(self, values: Array) -> Array:
        by_north, by_east = np.gradient(values)
        return (by_east * self.east + by_north * self.north) / self.size

    def toward(self, crest: Array) -> Array:
        """The gradient at each point."""
        return np.c_[_sampled(self.east, crest), _sampled(self.north, crest)]

    def height(self, crest: Array, side: Array) -> tuple[float, float] | None:
        """Its gradient and significance, if it is a ridge. `side` points across it."""
        top, sure = (_sampled(grid, crest).mean() for grid in (self.size, self.significance))
        flanks = [_sampled(self.size, crest + way * _FLANK * self.cells * side) for way in (1, -1)]
        crosses = abs((self.toward(crest) * side).sum(1).mean()) > _ACROSS * top
        return (top, sure) if crosses and (1 - np.mean(flanks) / top) * sure > _STANDING else None

    def placed(self, crest: Array, step: float) -> list[list[float]]:
        kept = np.vstack([crest[: -1 : max(round(step * self.cells), 1)], crest[-1]])
        corner = np.array([self.nodes.easting[0], self.nodes.northing[0]])
        points: list[list[float]] = (corner + self.nodes.cell * kept).round(1).tolist()
        return points


def find_lineaments(grids: xr.Dataset) -> list[Lineament]:
    """The most significant for their length first."""
    ridges, found = _Ridges(grids), []
    for part in (p for crest in ridges.crests for p in _straight(crest, _SHORTEST * ridges.cells)):
        heading = tracks.direction(part)
        side = np.array([heading[1], -heading[0]])
        height = ridges.height(part, side)
        if height:
            dense = side * np.sign(ridges.toward(part).mean(0) @ side)
            lineament = Lineament(
                strike=np.degrees(np.arctan2(*heading)) % 180,
                length=float(np.linalg.norm(part[-1] - part[0])) * ridges.nodes.cell,
                dense_side=np.degrees(np.arctan2(*dense)) % 360,
                gradient=height[0],
                significance=height[1],
                points=ridges.placed(part, 1),
            )
            found.append(lineament)
    return sorted(found, key=lambda each: -each.significance * np.sqrt(each.length))


def find_edges(grids: xr.Dataset) -> list[Edge]:
    """Whole crests, however they curve. The most significant for their length first."""
    ridges, found = _Ridges(grids), []
    for crest in ridges.crests:
        length = float(tracks.step_lengths(crest).sum())
        if length < _SHORTEST * ridges.cells:
            continue
        along = np.gradient(crest, axis=0)
        left = along[:, ::-1] * [-1, 1] / (np.hypot(*along.T)[:, None] + 1e-12)
        height = ridges.height(crest, left)
        if height:
            is_dense_on_left = (ridges.toward(crest) * left).sum() > 0
            edge = Edge(
                length=length * ridges.nodes.cell,
                is_closed=bool(np.hypot(*(crest[0] - crest[-1])) < 2 * ridges.cells),
                gradient=height[0],
                significance=height[1],
                points=ridges.placed(crest if is_dense_on_left else crest[::-1], 0.5),
            )
            found.append(edge)
    return sorted(found, key=lambda each: -each.significance * np.sqrt(each.length))
