"""Cutting a large survey into overlapping tiles, and joining their grids without a seam."""

from collections.abc import Iterable, Iterator
from itertools import pairwise, product

import numpy as np
import xarray as xr

from ..._arrays import Array
from ...results import Record
from .survey import Layout, rotated

SIDE = 128  # line spacings; such a tile's transforms stay in a processor's cache
# In line spacings: the half-width of the band in which two tiles are blended, and a tile's halo of
# data. The halo is as wide as the strongest wavelengths that a tile fits.
_BLEND, _HALO = 2.0, 9.0
_FEWEST = 2.5  # tiles' worth of bounding box, below which a survey costs less whole
_SLIVER = 0.25  # of a side; a narrower tile at the edge of a fixed lattice joins its neighbour
_BEYOND = 1e12  # m; the outer tiles have no outer edge


def _rise(inside: Array) -> Array:
    """From 0 to 1 across the band in which two tiles are blended."""
    ramp = np.pi / 4 * (inside / _BLEND + 1)
    return np.sin(ramp, out=np.ones_like(ramp), where=inside < _BLEND) ** 2


class Tiling(Record):
    azimuth: float
    spacing: float
    boxes: list[list[list[float]]]  # each tile's least and greatest place across and along

    @property
    def whole(self) -> bool:
        return len(self.boxes) == 1

    def _inside(self, number: int, turned: Array) -> tuple[Array, Array]:
        """How far points are inside a tile, across and along, in line spacings."""
        (left, near), (right, far), (across, along) = *self.boxes[number], turned.T
        inside = np.minimum(across - left, right - across), np.minimum(along - near, far - along)
        return inside[0] / self.spacing, inside[1] / self.spacing

    def weight(self, number: int, points: Array) -> Array:
        """A tile's share at each point. The shares of all tiles sum to 1."""
        weight = np.zeros(len(points))
        for _, near, share in self.shares(points, [number]):
            weight[near] = share
        return weight

    def shares(self, points: Array, among: Iterable[int]) -> Iterator[tuple[int, Array, Array]]:
        """The tiles that have a share in some points: which points, and what share."""
        axes, blend = np.ascontiguousarray(rotated(points, self.azimuth).T), _BLEND * self.spacing
        low = np.fmin.reduce(axes, axis=1, initial=np.inf, keepdims=True)
        high = np.fmax.reduce(axes, axis=1, initial=-np.inf, keepdims=True)
        for number in among:
            first, last = np.add(self.boxes[number], [[-blend], [blend]])[..., None]
            if (first < high).all() and (last > low).all():
                near = np.flatnonzero(((axes > first) & (axes < last)).all(0))
                if len(near):
                    across, along = self._inside(number, axes.take(near, axis=1).T)
                    yield number, near, _rise(across) * _rise(along)

    def owns(self, number: int, points: Array) -> Array:
        return np.minimum(*self._inside(number, rotated(points, self.azimuth))) >= 0

    def needs(self, number: int, points: Array) -> Array:
        """Where a tile has a share, and a line spacing beyond, for interpolation."""
        return np.minimum(*self._inside(number, rotated(points, self.azimuth))) > -_BLEND - 1

    def _with_halos(self) -> Array:
        return np.add(self.boxes, _HALO * self.spacing * np.array([[-1], [1]]))

    def holds(self, among: Iterable[int], points: Array) -> Array:
        """Which points lie in any of those tiles, or in their halos."""
        across, along = rotated(points, self.azimuth).T
        held = np.zeros(len(points), bool)
        for (left, near), (right, far) in self._with_halos()[list(among)]:
            held |= (across >= left) & (across < right) & (along > near) & (along < far)
        return held

    def rows_of(self, number: int, lines: xr.Dataset) -> Array:
        """A tile's usable rows, with those of its halo."""
        points = np.array([lines.easting.values, lines.northing.values]).T
        return np.flatnonzero((lines.track.values >= 0) & self.holds([number], points))

    def rows(self, lines: xr.Dataset) -> Iterator[Array]:
        """As `rows_of` each tile in turn, but quicker."""
        used = np.flatnonzero(lines.track.values >= 0)
        turned = rotated(
            np.c_[lines.easting.values[used], lines.northing.values[used]], self.azimuth
        )
        order = np.argsort(turned[:, 0], kind="stable")
        across, along = turned[order, 0], turned[order, 1]
        for (left, near), (right, far) in self._with_halos():
            strip = slice(*np.searchsorted(across, [left, right]))
            within = (along[strip] > near) & (along[strip] < far)
            yield used[np.sort(order[strip][within])]


WHOLE = Tiling(azimuth=0, spacing=1, boxes=[[[-_BEYOND] * 2, [_BEYOND] * 2]])


def _cuts(low: float, high: float, size: float, fixed: bool) -> Array:
    """Where tiles of about that size meet."""
    if fixed:
        return size * np.arange(np.ceil(low / size + _SLIVER), high / size - _SLIVER)
    return np.linspace(low, high, int(np.ceil((high - low) / size)) + 1)[1:-1]


def plan_tiles(layout: Layout, spacing: float, side: float = SIDE, fixed: bool = False) -> Tiling:
    """Tiles of up to `side` line spacings, wherever there are samples; or one for the whole.

    `fixed` tiles lie on a lattice of round numbers, which stays in place as a survey grows.
    """
    points, azimuth = layout.points[layout.rows], layout.azimuth
    extent = np.ptp(rotated(points, azimuth), axis=0)
    if np.prod((extent / spacing + 2 * _HALO) / side) <= _FEWEST:
        return Tiling(azimuth=azimuth, spacing=spacing, boxes=WHOLE.boxes)
    if fixed:
        azimuth, spacing = round(azimuth) % 180, 2 ** (round(4 * np.log2(spacing)) / 4)
    turned = rotated(points, azimuth)
    cuts = [_cuts(axis.min(), axis.max(), side * spacing, fixed) for axis in turned.T]
    # A tile is needed where it has a share in a sample, or in a node beside one.
    reach, needed = (_BLEND + 2) * spacing, np.zeros([len(each) + 1 for each in cuts], bool)
    for across, along in product((-reach, reach), repeat=2):
        places = turned[:, 0] + across, turned[:, 1] + along
        needed[cuts[0].searchsorted(places[0]), cuts[1].searchsorted(places[1])] = True
    spans = [list(pairwise([-_BEYOND, *each, _BEYOND])) for each in cuts]
    boxes = [np.transpose([spans[0][i], spans[1][j]]).tolist() for i, j in np.argwhere(needed)]
    return Tiling(azimuth=azimuth, spacing=spacing, boxes=boxes)


def stitched(parts: Iterable[xr.Dataset], easting: Array, northing: Array) -> xr.Dataset:
    """The blend, at these nodes, of tiles' grids that each have the variable `weight`."""
    sums: dict[str, Array] = {}
    for part in parts:
        (_, columns, own_columns), (_, rows, own_rows) = (
            np.intersect1d(axis, part[name].values, return_indices=True)
            for name, axis in (("easting", easting), ("northing", northing))
        )
        here, there = _window(rows, columns), _window(own_rows, own_columns)
        weight = part.weight.values[there]
        for name, grid in part.data_vars.items():
            total = sums.setdefault(str(name), np.zeros((len(northing), len(easting)), grid.dtype))
            values = grid.values[there] * (1 if name == "weight" else weight)
            total[here] += np.where(weight > 0, values, 0)
    weight = sums.pop("weight")
    weight[weight < 0.5] = np.nan  # where tiles disagree about the mask, the nearer one decides
    grids = {
        name: (part[name].dims, total / weight, part[name].attrs) for name, total in sums.items()
    }
    axes = {"easting": easting, "northing": northing}
    return xr.Dataset(grids, {n: (n, axis, part[n].attrs) for n, axis in axes.items()}, part.attrs)


def _window(rows: Array, columns: Array) -> tuple[slice, ...]:
    return tuple(
        slice(index[0], index[-1] + 1) if len(index) else slice(0) for index in (rows, columns)
    )
