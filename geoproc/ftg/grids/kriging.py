"""Kriging and splines in overlapping tiles, so that memory grows only as the area does."""

from collections.abc import Callable
from itertools import product
from typing import NamedTuple, Self

import numpy as np
import verde
from scipy import linalg

from ..._arrays import Array, compiled_in_place

Covariance = Callable[[Array], Array]  # of distance
# In line spacings: a tile's side, the halo that it shares with the next, and the halo of its data.
_TILE, _BLEND, _MARGIN = 8.0, 1.0, 2.5
_SPLINE_DAMPING = 1e-4  # the best of those tried on known surveys
_KNOTS = 2**14  # which makes a table right to a part in ten million
_WELL_DAMPED = 1e-3  # of the variance; a larger nugget is far above single precision's rounding
_AT_ONCE = 64_000  # covariances, so that they stay in the processor's cache


def _matern(apart: Array) -> Array:
    u = np.sqrt(3) / 2 * apart  # correlated over two line spacings
    return (1 + u) * np.exp(-u)


class Tabulated(NamedTuple):
    """A covariance at even steps of distance. Looking it up is several times as fast as exp."""

    values: Array
    step: float

    @classmethod
    def of(cls, covariance: Covariance, farthest: float) -> "Tabulated":
        step = (farthest or 1.0) / _KNOTS
        return cls(covariance(step * np.arange(_KNOTS + 2)), step)

    def between(self, first: Array, second: Array) -> Array:
        """In the precision of the table."""
        out = np.empty((len(first), len(second)), self.values.dtype)
        rows, columns = (((p - second[0]) / self.step).astype(out.dtype) for p in (first, second))
        _look_up(self.values, np.ascontiguousarray(rows), np.ascontiguousarray(columns.T), out)
        return out


@compiled_in_place
def _look_up(table: Array, first: Array, second: Array, out: Array) -> None:
    for i in range(len(first)):
        row, (x, y) = out[i], first[i]
        for j in range(len(row)):  # a loop of its own, which vectorises
            east, north = second[0, j] - x, second[1, j] - y
            row[j] = np.sqrt(east * east + north * north)
        for j in range(len(row)):
            below = np.uint32(row[j])
            low, high = table[below], table[below + np.uint32(1)]
            row[j] = low + (row[j] - np.float32(below)) * (high - low)


def krige(
    covariance: Tabulated,
    points: Array,
    values: Array,
    nugget: Array,
    nodes: Array,
    usual: Array | slice = slice(None),
) -> Array:
    """(nodes, m) from (points, m) values, about the mean of the `usual` ones.

    `nugget` is their noise variance.
    """
    if nugget.min() > _WELL_DAMPED * covariance.values[0]:
        covariance = covariance._replace(values=covariance.values.astype(np.float32))
    mean, system = values[usual].mean(0), covariance.between(points, points)
    system[np.diag_indices(len(points))] += nugget
    factor = linalg.cho_factor(system.T, lower=True, overwrite_a=True, check_finite=False)
    weights = linalg.cho_solve(factor, (values - mean).astype(system.dtype), check_finite=False)
    parts = np.array_split(nodes, len(nodes) * len(points) // _AT_ONCE + 1)
    return mean + np.vstack([covariance.between(part, points) @ weights for part in parts])


def _by_tile(points: Array, halo: float) -> dict[tuple[int, int], Array]:
    """The points in each tile or on its halo. Only tiles that have any cost anything."""
    rows = np.flatnonzero(np.isfinite(points[:, 0] + points[:, 1]))
    if not len(rows):
        return {}
    axes = points.T.take(rows, axis=1)  # numpy is slow along rows of two
    low, high = (np.floor((axes + side) / _TILE).astype(np.int64) for side in (-halo, halo))
    first, shape = low.min(1), tuple(high.max(1) - low.min(1) + 1)
    lowest, numbers, members = np.ravel_multi_index(low - first[:, None], shape), [], []
    for i, j in product((0, 1), repeat=2):
        reached = (low[0] + i <= high[0]) & (low[1] + j <= high[1])
        numbers.append(lowest[reached] + i * shape[1] + j)
        members.append(rows[reached])
    number = np.concatenate(numbers)
    order = np.argsort(number, kind="stable")
    starts = np.flatnonzero(np.diff(number[order], prepend=-1))
    tiles = np.transpose(np.unravel_index(number[order][starts], shape)) + first
    groups = np.split(np.concatenate(members)[order], starts[1:])
    return {(x, y): group for (x, y), group in zip(tiles.tolist(), groups, strict=True)}


class _InTiles(verde.base.BaseGridder):  # type: ignore[misc]
    """A gridder of several components, in overlapping tiles that are blended smoothly."""

    spacing: float  # of the lines, which is the unit of distance

    def _local(self) -> Callable[[Array, Array, Array, Array], Array]:
        """From one tile's points, values and weights to the values at its nodes."""
        raise NotImplementedError

    def fit(
        self, coordinates: tuple[Array, ...], data: tuple[Array, ...], weights: Array | None = None
    ) -> Self:
        self.region_ = verde.get_region(coordinates[:2])
        self.points_ = np.column_stack([np.ravel(axis) for axis in coordinates[:2]]) / self.spacing
        self.values_ = np.column_stack([np.ravel(column) for column in data])
        self.weights_ = np.ones(len(self.points_)) if weights is None else weights
        return self

    def predict(self, coordinates: tuple[Array, ...]) -> tuple[Array, ...]:
        shape = np.shape(coordinates[0])
        nodes = np.column_stack([np.ravel(axis) for axis in coordinates[:2]]) / self.spacing
        out, total = np.zeros((len(nodes), self.values_.shape[1])), np.zeros((len(nodes), 1))
        local, data = self._local(), _by_tile(self.points_, _MARGIN)
        for tile, inside in _by_tile(nodes, _BLEND).items():
            if tile in data:
                used, centre = data[tile], _TILE * (np.array(tile) + 0.5)
                offset = nodes[inside] - centre
                ramp = np.clip((_TILE / 2 + _BLEND - np.abs(offset)) / (2 * _BLEND), 1e-6, 1)
                rise = np.sin(np.pi / 2 * ramp) ** 2
                weight = rise[:, :1] * rise[:, 1:]
                known = self.points_[used] - centre, self.values_[used], self.weights_[used]
                out[inside] += weight * local(*known, offset)
                total[inside] += weight
        out = np.divide(out, total, out=np.full_like(out, np.nan), where=total > 0)
        return tuple(column.reshape(shape) for column in out.T)


class TiledKriging(_InTiles):
    """Components share every solve. `damping` is the noise variance of a point of unit weight."""

    def __init__(
        self, spacing: float, damping: float = 0.01, covariance: Covariance = _matern
    ) -> None:
        super().__init__()
        self.spacing, self.damping, self.covariance = spacing, damping, covariance

    def _local(self) -> Callable[[Array, Array, Array, Array], Array]:
        table = Tabulated.of(self.covariance, np.sqrt(2) * (_TILE + 2 * _MARGIN))
        return lambda at, values, weights, nodes: krige(
            table, at, values, self.damping / weights, nodes
        )


class TiledSpline(_InTiles):
    """Verde's biharmonic spline. Over a whole survey its dense system would fill the memory."""

    def __init__(self, spacing: float, damping: float = _SPLINE_DAMPING) -> None:
        super().__init__()
        self.spacing, self.damping = spacing, damping

    def _local(self) -> Callable[[Array, Array, Array, Array], Array]:
        def splined(at: Array, values: Array, weights: Array, nodes: Array) -> Array:
            mean, splines = values.mean(0), [verde.Spline(damping=self.damping) for _ in values.T]
            known = tuple(at.T), tuple((values - mean).T), (weights,) * len(splines)
            return mean + np.transpose(verde.Vector(splines).fit(*known).predict(tuple(nodes.T)))

        return splined


def block_means(
    points: Array, values: Array, weight: Array, size: float
) -> tuple[Array, Array, Array]:
    """Weighted means of positions and values in square blocks, and each block's summed weight."""
    # Blocks lie on round coordinates, so that tiles share them. A point on an edge is in the next.
    east, north = points.T / size + 1e-9
    column, row = (np.floor(axis) - np.floor(axis.min()) for axis in (east, north))
    labels = column * (row.max() + 1) + row  # verde would search a tree of every block for these
    block = np.unique(labels, return_inverse=True)[1]
    total = np.bincount(block, weight)
    columns = np.c_[points, values].T
    means = np.column_stack([np.bincount(block, weight * column) / total for column in columns])
    return means[:, :2], means[:, 2:], total
