"""The field of the ground's relief, as a sum of vertical lines of mass.

A point sees the ground on lattices that double in cell size with distance. Each lattice fades
smoothly into the next, which keeps a plain sum over its nodes accurate. So every point costs the
same, and at most two tiles of the elevation model are held at a time.
"""

from collections.abc import Callable, Iterator
from functools import cached_property, partial
from threading import Lock

import numpy as np
from scipy import ndimage

from ..._arrays import Array, compiled
from ..._cores import side_by_side
from ...errors import InputError

# From (n, 2) points and a cell size to heights averaged over about that cell; NaN where unknown.
Elevation = Callable[[Array, float], Array]

G = 6.6743e-11
RADIUS = 12  # cells that a point sees of each lattice; it fades over the outer half
_CELLS = 2.0 ** np.arange(11, 0, -1)  # m, from the coarsest lattice to the finest
REACH = RADIUS * _CELLS[0]  # m
LEAST_CLEARANCE = 2 * _CELLS[-1]  # m; a lattice serves points two cells or more above it
_LEVELS_PER_READ = 4  # lattices that are thinned from one reading of the ground
_TILE = 1024  # cells
_UNDERFOOT = 8.0  # m over which the ground under a point is averaged
_BACKDROP = 512  # nodes along a side of the coarse ground that stands in for what is unknown
_SETTLING = 2000.0  # m beyond its edge, over which a model settles to the datum
# Halving by these weights does not blur a smooth surface, as block means would.
_HALVING = np.array([-1, 0, 9, 16, 9, 0, -1]) / 32


@compiled
def _fade(radius: float) -> float:
    """1 within half of the unit radius, and 0 beyond it."""
    t = min(max(np.float32(2) - np.float32(2) * radius, np.float32(0)), np.float32(1))
    return t * t * t * (np.float32(10) + t * (np.float32(6) * t - np.float32(15)))  # type: ignore[return-value]


@compiled
def _column(across: float, down: float) -> tuple[float, float, float, float]:
    """The radial factors of the field of a line of mass that ends `down` below the point.
    `across` is the square of the horizontal distance."""
    r = np.sqrt(across + down * down)
    near = np.float32(1) / (r * (r + down))
    inverse = near * (r + down)
    return near, near * near * inverse * (r + r + down), inverse * inverse * inverse, inverse


@compiled
def _add_lattice(ground: Array, points: Array, finest: Array, out: Array) -> None:
    """Lengths are in cells. A point is its row, column, height and clearance.

    Columns are counted from the level of the ground under the point, so a plain gives exactly 0.
    """
    width, one = 2 * RADIUS, np.float32(1)
    sums, offsets = np.empty((6, width), np.float32), np.arange(width).astype(np.float32)
    for p in range(len(points)):
        row, column = int(points[p, 0]) - RADIUS + 1, int(points[p, 1]) - RADIUS + 1
        height, clearance = np.float32(points[p, 2]), np.float32(points[p, 3])
        west, hollow = np.float32(column - points[p, 1]), np.float32(not finest[p])
        sums[:] = 0
        for i in range(width):
            y, tops = np.float32(row + i - points[p, 0]), ground[row + i, column : column + width]
            for j in range(width):  # each j has sums of its own, so that this vectorises
                x = west + offsets[j]
                across = x * x + y * y + np.float32(0.01)  # finite under a node that is above it
                radius = np.sqrt(across) * (one / np.float32(RADIUS))
                weight = _fade(radius) - hollow * _fade(radius + radius)
                top, base = _column(across, height - tops[j]), _column(across, clearance)  # type: ignore[arg-type]
                near, bend = weight * (top[0] - base[0]), weight * (top[1] - base[1])
                cube = weight * (top[2] - base[2])
                sums[0, j] += x * x * bend - near
                sums[1, j] += y * y * bend - near
                sums[2, j] += x * y * bend
                sums[3, j] += x * cube
                sums[4, j] += y * cube
                sums[5, j] += weight * (top[3] - base[3])
        for c in range(6):
            out[p, c] = sums[c].sum()


def lattice(easting: Array, northing: Array) -> Array:
    """(n, 2) points, row by row from the south."""
    return np.stack(np.meshgrid(easting, northing, copy=False), axis=-1).reshape(-1, 2)


def _halved(ground: Array) -> Array:
    rows = ndimage.correlate1d(ground, _HALVING, axis=0, mode="nearest")[::2]
    return ndimage.correlate1d(rows, _HALVING, axis=1, mode="nearest")[:, ::2]


def _tiles(points: Array, rows: Array, size: float) -> Iterator[Array]:
    east, north = (axis - axis.min() for axis in (points[rows, 0], points[rows, 1]))
    if max(east.max(), north.max()) < size:
        yield rows
        return
    east, north = east // size, north // size
    tile = east * (north.max() + 1) + north
    order = np.argsort(tile, kind="stable")
    yield from np.split(rows[order], np.flatnonzero(np.diff(tile[order])) + 1)


def underfoot(elevation: Elevation, points: Array, cell: float = _UNDERFOOT) -> Array:
    """Its heights at points from all over, read a tile at a time."""
    found, size = np.empty(len(points)), 2 * _TILE * cell
    for rows in _tiles(points, np.arange(len(points)), size) if len(points) else ():
        found[rows] = elevation(points.take(rows, axis=0), cell)
    return found


def _slab(clearance: Array, above_datum: Array) -> tuple[Array, Array]:
    """Tzz and gz of the disc that lies between the datum and the ground under a point."""
    radius = 0.75 * REACH  # the middle of the last fade
    top, base = np.hypot(radius, clearance), np.hypot(radius, above_datum)
    tzz, gz = above_datum / base - clearance / top, above_datum - clearance + top - base
    return 2 * np.pi * tzz, 2 * np.pi * gz


class Relief:
    """The ground about a survey of (n, 2) `points`.

    Beyond its edge, an elevation model settles to the `datum`, the mean height of that edge.
    """

    def __init__(self, elevation: Elevation, points: Array) -> None:
        self.elevation, self._corner = elevation, points.min(0) - REACH
        span = np.ptp(points, axis=0) + 2 * REACH
        self._cell = float(span.max()) / _BACKDROP
        axes = [a + np.arange(0, b + self._cell, self._cell) for a, b in np.c_[self._corner, span]]
        coarse = elevation(lattice(*axes), self._cell).reshape(len(axes[1]), -1)
        if np.isnan(coarse).all():  # the model is smaller than a cell
            some = elevation(points[:: len(points) // 1000 + 1], self._cell)
            coarse[:] = np.nanmean(some) if np.isfinite(some).any() else np.nan
        if np.isnan(coarse).all():
            raise InputError("the elevation model does not cover the survey; check its CRS")
        known = np.isfinite(coarse)
        self.datum = float(coarse[known & ~ndimage.binary_erosion(known)].mean())
        self._coarse = coarse

    @cached_property
    def _backdrop(self) -> Array:
        unknown = ~np.isfinite(self._coarse)
        away, nearest = ndimage.distance_transform_edt(unknown, self._cell, return_indices=True)
        return (self._coarse[tuple(nearest)] - self.datum) * np.exp(-away / _SETTLING)

    def known(self, points: Array, cell: float = _UNDERFOOT) -> Array:
        """Heights of the ground; NaN where the model has none."""
        return underfoot(self.elevation, points, cell)

    def heights(self, points: Array, cell: float = _UNDERFOOT) -> Array:
        """Of the ground, known or not."""
        found = self.known(points, cell)
        unknown = np.isnan(found)
        if unknown.any():
            at = (points[unknown] - self._corner)[:, ::-1].T / self._cell
            filling = ndimage.map_coordinates(self._backdrop, at, order=1, mode="nearest")
            found[unknown] = self.datum + filling
        return found

    def effect(
        self, points: Array, height: Array, least: float = LEAST_CLEARANCE, sets: int = 1
    ) -> Array:
        """(n, 7) for 1 g/cm3: the six components in Eötvös, then gz in mGal.

        A point that is less than `least` metres above the ground is lifted to that. Several `sets`
        of nearly the same points see the same lattices, so that their differences are smooth.
        """
        under = self.heights(points)
        clearance = np.maximum(height - under, max(least, LEAST_CLEARANCE))
        lowest = np.tile(clearance.reshape(sets, -1).min(0), sets)
        places = np.c_[points, under + clearance - self.datum, clearance, lowest]
        tiles, sums, reading = [*_lattices(points, lowest)], np.zeros((len(points), 6)), Lock()

        def summed(rows: Array, cells: Array) -> Array:
            return self._summed(places[rows], cells, reading)

        found = side_by_side(partial(summed, *tile) for tile in tiles)
        for (rows, _), part in zip(tiles, found, strict=True):
            sums[rows] += part
        xx, yy, xy, xz, yz, gz = sums.T
        tzz, slab = _slab(clearance, places[:, 2])
        xx, yy = xx - tzz / 2, yy - tzz / 2
        return 1e12 * G * np.column_stack([xx, yy, -xx - yy, xy, xz, yz, 1e-4 * (gz + slab)])

    def _summed(self, places: Array, cells: Array, reading: Lock) -> Array:
        """Over lattices of these cells, the finest first. One thread reads the model at a time."""
        margin = RADIUS + 2
        low = (places[:, :2].min(0) // cells[-1] - margin) * cells[-1]
        high = (places[:, :2].max(0) // cells[-1] + margin + 1) * cells[-1]
        axes = [np.arange(a, b + 1, cells[0]) for a, b in np.c_[low, high]]
        with reading:
            ground = self.heights(lattice(*axes), cells[0]).reshape(len(axes[1]), -1) - self.datum
        sums = np.zeros((len(places), 6))
        for cell in cells:
            rows = np.flatnonzero(_sees(cell, places[:, 4]))
            at = np.c_[(places[rows, :2] - low)[:, ::-1], places[rows, 2:4]] / cell
            found, finest = np.empty((len(rows), 6)), ~_sees(cell / 2, places[rows, 4])
            _add_lattice((ground / cell).astype(np.float32), at, finest, found)
            sums[rows] += found * [1, 1, 1, 1, 1, cell]
            ground = _halved(ground)
        return sums


def _lattices(points: Array, clearance: Array) -> Iterator[tuple[Array, Array]]:
    """Tiles of the points, each with the cells of the lattices that one reading serves."""
    for first in range(0, len(_CELLS), _LEVELS_PER_READ):
        cells = _CELLS[first : first + _LEVELS_PER_READ]
        rows = np.flatnonzero(_sees(cells[0], clearance))
        if len(rows):
            cells = np.array([cell for cell in cells if _sees(cell, clearance.min())])
            yield from ((tile, cells[::-1]) for tile in _tiles(points, rows, _TILE * cells[-1]))


def _sees(cell: float, clearance: Array) -> Array:
    """Whether a point needs this lattice, as the one above it is too coarse."""
    return (clearance < 4 * cell) | (cell == _CELLS[0])
