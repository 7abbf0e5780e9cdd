"""Kriging in overlapping tiles, so that memory grows only as the area does."""

from collections.abc import Callable
from itertools import product

import numpy as np
import verde
from scipy import linalg
from scipy.spatial import KDTree, distance

from .._arrays import Array

Covariance = Callable[[Array], Array]  # of distance
# In line spacings: a tile's side, the rim that it shares with the next, and the rim of its data.
_TILE, _BLEND, _MARGIN = 8.0, 1.0, 2.5


def _matern(apart: Array) -> Array:
    u = np.sqrt(3) / 2 * apart  # correlated over two line spacings
    return (1 + u) * np.exp(-u)


def krige(
    covariance: Covariance, points: Array, values: Array, nugget: Array, nodes: Array
) -> Array:
    """(nodes, m) from (points, m) values, about their mean. `nugget` is their noise variance."""
    mean, system = values.mean(0), covariance(distance.cdist(points, points)) + np.diag(nugget)
    weights = linalg.cho_solve(linalg.cho_factor(system), values - mean)
    parts = np.array_split(nodes, len(nodes) * len(points) // 4_000_000 + 1)
    found: Array = mean + np.vstack(
        [covariance(distance.cdist(p, points)) @ weights for p in parts]
    )
    return found


class TiledKriging(verde.base.BaseGridder):  # type: ignore[misc]
    """Kriging in overlapping tiles that are blended smoothly. Components share every solve.

    `spacing` is that of the lines, and is the unit of distance for both tiles and `covariance`,
    by default Matérn-3/2. `damping` is the noise variance of a point of unit weight.
    """

    def __init__(
        self, spacing: float, damping: float = 0.01, covariance: Covariance = _matern
    ) -> None:
        super().__init__()
        self.spacing, self.damping, self.covariance = spacing, damping, covariance

    def fit(
        self, coordinates: tuple[Array, ...], data: tuple[Array, ...], weights: Array | None = None
    ) -> "TiledKriging":
        self.region_ = verde.get_region(coordinates[:2])
        self.points_ = np.column_stack([np.ravel(axis) for axis in coordinates[:2]]) / self.spacing
        self.values_ = np.column_stack([np.ravel(column) for column in data])
        self.nugget_ = self.damping / (np.ones(len(self.points_)) if weights is None else weights)
        return self

    def predict(self, coordinates: tuple[Array, ...]) -> tuple[Array, ...]:
        shape = np.shape(coordinates[0])
        nodes = np.column_stack([np.ravel(axis) for axis in coordinates[:2]]) / self.spacing
        out, total = np.zeros((len(nodes), self.values_.shape[1])), np.zeros((len(nodes), 1))
        data, targets = KDTree(self.points_), KDTree(nodes)
        first, last = targets.mins // _TILE - 1, targets.maxes // _TILE + 1
        corners = product(*(np.arange(a, b + 1) for a, b in zip(first, last, strict=True)))
        for centre in _TILE * (np.array(list(corners)) + 0.5):
            inside = targets.query_ball_point(centre, _TILE / 2 + _BLEND, p=np.inf)
            used = data.query_ball_point(centre, _TILE / 2 + _MARGIN, p=np.inf) if inside else []
            if used:
                offset = nodes[inside] - centre
                ramp = np.clip((_TILE / 2 + _BLEND - np.abs(offset)) / (2 * _BLEND), 1e-6, 1)
                weight = np.prod(np.sin(np.pi / 2 * ramp) ** 2, axis=1, keepdims=True)
                known = self.points_[used] - centre, self.values_[used], self.nugget_[used]
                out[inside] += weight * krige(self.covariance, *known, offset)
                total[inside] += weight
        out = np.divide(out, total, out=np.full_like(out, np.nan), where=total > 0)
        return tuple(column.reshape(shape) for column in out.T)


def block_means(
    points: Array, values: Array, weight: Array, size: float
) -> tuple[Array, Array, Array]:
    """Weighted means of positions and values in square blocks, and each block's summed weight."""
    cells = np.floor(points / size).astype(np.int64)
    cells -= cells.min(0)
    block = np.unique(np.ravel_multi_index(cells.T, cells.max(0) + 1), return_inverse=True)[1]
    total = np.bincount(block, weight)
    means = np.column_stack(
        [np.bincount(block, weight * c) / total for c in np.c_[points, values].T]
    )
    return means[:, :2], means[:, 2:], total
