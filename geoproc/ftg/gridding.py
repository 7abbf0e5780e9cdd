"""Gridding the lines, with memory that grows as the area does."""

from itertools import product
from typing import Any, NamedTuple

import numpy as np
import verde
import xarray as xr
from scipy import linalg
from scipy.spatial import KDTree, distance

from .._arrays import Array
from ..errors import InputError
from .survey import Layout
from .tensor import COMPONENTS, describe, from_channels, stack, to_channels

MOST_NODES = 50_000_000


class Nodes(NamedTuple):
    easting: Array
    northing: Array
    near: Array  # (northing, easting): close enough to data to be mapped

    @property
    def points(self) -> tuple[Array, Array]:
        row, column = np.nonzero(self.near)
        return self.easting[column], self.northing[row]

    def dataset(self, values: dict[str, Array], **attrs: Any) -> xr.Dataset:
        """Grids of values given at `points`."""
        grids = {}
        for name, column in values.items():
            grid = np.full(self.near.shape, np.nan)
            grid[self.near] = column
            known = describe(name) if name[:3] in COMPONENTS else {}
            grids[name] = (("northing", "easting"), grid, known)
        axes = {
            name: (
                name,
                axis,
                {
                    "units": "m",
                    "axis": letter.upper(),
                    "standard_name": f"projection_{letter}_coordinate",
                },
            )
            for name, letter, axis in (
                ("easting", "x", self.easting),
                ("northing", "y", self.northing),
            )
        }
        return xr.Dataset(grids, axes, attrs)


def require_spacing(layout: Layout) -> float:
    if layout.spacing is None:
        raise InputError("a grid needs at least two lines side by side")
    return layout.spacing


def check_nodes(nodes: float, cure: str) -> None:
    if nodes > MOST_NODES:
        raise InputError(
            f"the grid would have {nodes:,.0f} nodes, and the limit is {MOST_NODES:,}; {cure}"
        )


def grid_nodes(layout: Layout, cell: float | None = None, reach: float | None = None) -> Nodes:
    """Nodes on round coordinates, a quarter of the line spacing apart unless `cell` says otherwise.

    Those farther than `reach` from any sample, by default 1.5 line spacings, are masked.
    """
    spacing = require_spacing(layout)
    cell = cell or float(f"{spacing / 4:.2g}")
    points = layout.points[layout.track >= 0]
    low, high = np.floor(points.min(0) / cell), np.ceil(points.max(0) / cell)
    check_nodes(np.prod(high - low + 1), "raise grid.cell, or process distant blocks apart")
    easting, northing = (
        cell * np.arange(a, max(b, a + 1) + 1) for a, b in zip(low, high, strict=True)
    )
    tree, limit = KDTree(points), reach or 1.5 * spacing
    rows = (np.column_stack([easting, np.full(len(easting), north)]) for north in northing)
    near = [np.isfinite(tree.query(row, distance_upper_bound=limit)[0]) for row in rows]
    return Nodes(easting, northing, np.array(near))


class TiledKriging(verde.base.BaseGridder):  # type: ignore[misc]
    """Kriging with a Matérn-3/2 covariance, in overlapping tiles that are blended smoothly.

    `spacing` is that of the lines, and scales both tiles and covariance. `damping` is the noise
    variance of a point of unit weight, relative to the signal's. Components share every solve.
    """

    def __init__(self, spacing: float, damping: float = 0.01) -> None:
        super().__init__()
        self.spacing, self.damping = spacing, damping

    def fit(
        self, coordinates: tuple[Array, ...], data: tuple[Array, ...], weights: Array | None = None
    ) -> "TiledKriging":
        self.region_ = verde.get_region(coordinates[:2])
        self.points_ = np.column_stack([np.ravel(axis) for axis in coordinates[:2]]) / self.spacing
        self.values_ = np.column_stack([np.ravel(column) for column in data])
        self.nugget_ = self.damping / (np.ones(len(self.points_)) if weights is None else weights)
        return self

    def predict(self, coordinates: tuple[Array, ...]) -> tuple[Array, ...]:
        tile, blend, margin = 8.0, 1.0, 2.5  # line spacings
        shape = np.shape(coordinates[0])
        nodes = np.column_stack([np.ravel(axis) for axis in coordinates[:2]]) / self.spacing
        out, total = np.zeros((len(nodes), self.values_.shape[1])), np.zeros((len(nodes), 1))
        data, targets = KDTree(self.points_), KDTree(nodes)
        corners = product(
            *(
                np.arange(a, b + 1)
                for a, b in zip(targets.mins // tile - 1, targets.maxes // tile + 1, strict=True)
            )
        )
        for centre in tile * (np.array(list(corners)) + 0.5):
            inside = targets.query_ball_point(centre, tile / 2 + blend, p=np.inf)
            used = data.query_ball_point(centre, tile / 2 + margin, p=np.inf) if inside else []
            if used:
                offset = nodes[inside] - centre
                ramp = np.clip((tile / 2 + blend - np.abs(offset)) / (2 * blend), 1e-6, 1)
                weight = np.prod(np.sin(np.pi / 2 * ramp) ** 2, axis=1, keepdims=True)
                out[inside] += weight * self._krige(used, centre, offset)
                total[inside] += weight
        out = np.divide(out, total, out=np.full_like(out, np.nan), where=total > 0)
        return tuple(column.reshape(shape) for column in out.T)

    def _krige(self, used: list[int], centre: Array, nodes: Array) -> Array:
        def covariance(a: Array, b: Array) -> Array:
            u = np.sqrt(3) / 2 * distance.cdist(a, b)  # correlated over two line spacings
            return np.asarray((1 + u) * np.exp(-u))

        points, mean = self.points_[used] - centre, self.values_[used].mean(0)
        system = covariance(points, points) + np.diag(self.nugget_[used])
        weights = linalg.cho_solve(linalg.cho_factor(system), self.values_[used] - mean)
        return np.asarray(mean + covariance(nodes, points) @ weights)


def _block_means(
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


def fit_lines(survey: xr.Dataset) -> TiledKriging:
    """A gridder of the five traceless channels."""
    layout, channels = Layout(survey), to_channels(stack(survey))
    spacing, used = require_spacing(layout), np.isfinite(channels).all(1)
    if not used.any():
        raise InputError("no sample has five independent components, so there is nothing to grid")
    power, weight, damping = channels[used].var(0).mean() + 1e-12, np.ones(used.sum()), 0.01
    if "tzz_sigma" in survey:
        variance = np.mean(stack(survey, "_sigma")[used] ** 2, axis=1) + 1e-12
        weight = np.clip(np.median(variance) / variance, 0.01, 10)
        # Filtered values have mostly errors that their neighbours share, which no damping removes.
        damping = np.clip(0.1 * np.median(variance) / power, 1e-4, 1)
    points, values, total = _block_means(layout.points[used], channels[used], weight, spacing / 2)
    gridder = TiledKriging(spacing, float(damping))
    return gridder.fit(tuple(points.T), tuple(values.T), total / np.median(total))


def grid_survey(
    survey: xr.Dataset, *, cell: float | None = None, reach: float | None = None
) -> xr.Dataset:
    """Traceless grids of the six components, at the mean flying height."""
    layout = Layout(survey)
    nodes = grid_nodes(layout, cell, reach)
    tensor = from_channels(np.column_stack(fit_lines(survey).predict(nodes.points)))
    height = float(survey.height.values[layout.track >= 0].mean())
    return nodes.dataset(dict(zip(COMPONENTS, tensor.T, strict=True)), height=height)
