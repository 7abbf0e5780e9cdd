"""Ground that is known only under the lines: its likeliest shape, and how wrong that may be.

The ground is taken as a sum of smooth random surfaces of every size, whose variances are fitted to
the profiles. It is kriged twice: over the whole region from a few points, and then in detail near
the lines. Simulated grounds go through the same kriging, and what it gets wrong on them is drawn
from what it cannot know of the real one.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy import ndimage, optimize
from scipy.spatial import KDTree

from ..._arrays import Array
from ..grids.kriging import Tabulated, TiledKriging, block_means, krige
from ..lines.survey import Layout
from .relief import REACH, Elevation, lattice

DRAWS = 3  # of the ground between the lines
_BROAD_POINTS = 900  # that fix the broad shape
_HALO = 3.0  # line spacings beyond the lines, over which the detail fades
_WAVES = 48  # plane waves in each simulated surface
_MOST_NODES = 12_000_000  # of detail
_STEADYING = 1e-4  # of the variance, added to a kriging system's diagonal


class Roughness(NamedTuple):
    """Surfaces with Gaussian covariances, and the noise of the heights."""

    lengths: Array  # m
    variances: Array  # m^2
    nugget: float

    def covariance(self, apart: Array) -> Array:
        return np.exp(-0.5 * (apart[:, None] / self.lengths) ** 2) @ self.variances


def _bends(heights: Array, lag: int) -> Array:
    return heights[2 * lag :] - 2 * heights[lag:-lag] + heights[: -2 * lag]


def fit_roughness(layout: Layout, heights: Array) -> Roughness:
    """From the mean square of the profiles' second differences, at every lag."""
    profiles = [heights[line.rows] for line in layout.lines[:: len(layout.lines) // 200 + 1]]
    longest = max(np.quantile([len(profile) for profile in profiles], 0.75) / 3, 1)
    lags, found = np.unique(np.geomspace(1, longest, 20).astype(int)), []
    for lag in lags:
        squares = np.concatenate([_bends(profile, lag) ** 2 for profile in profiles])
        found.append(squares[np.isfinite(squares)].sum() / max(np.isfinite(squares).sum(), 1))
    lengths = layout.step * 2.0 ** np.arange(0, np.log2(longest) + 1)
    near = np.exp(-0.5 * (layout.step * lags[:, None] / lengths) ** 2)
    expected = np.c_[6 - 8 * near + 2 * near**4, np.full(len(lags), 6)]
    power = np.array(found) + 1e-6

    # A surface's variance is taken to be near its neighbour's, or the fit would pick a few.
    def misfits(logs: Array) -> Array:
        return np.r_[np.log(expected @ np.exp(logs) / power) / 0.05, np.diff(logs[:-1], 2)]

    start = np.log(np.r_[np.interp(lengths, layout.step * lags, power), power[0]] / 12)
    variances = np.exp(optimize.least_squares(misfits, start, bounds=(-30, 30), max_nfev=60).x)
    return Roughness(lengths, variances[:-1], float(variances[-1]))


@dataclass(frozen=True)
class Surface:
    easting: Array
    northing: Array
    heights: Array  # (northing, easting)

    @cached_property
    def _spline(self) -> Array:
        return ndimage.spline_filter(self.heights, mode="mirror")

    def at(self, points: Array) -> Array:
        """Beyond its edge, as at the edge."""
        corner, cell = [self.easting[0], self.northing[0]], self.easting[1] - self.easting[0]
        at = np.clip(((points - corner) / cell)[:, ::-1], 0, np.array(self.heights.shape) - 1)
        return ndimage.map_coordinates(self._spline, at.T, mode="mirror", prefilter=False)


def _axes(points: Array, margin: float, cell: float) -> list[Array]:
    low, high = points.min(0) - margin, points.max(0) + margin
    return [np.arange(a, b + cell, cell) for a, b in zip(low, high, strict=True)]


def _simulated(
    roughness: Roughness, chosen: Array, axes: list[Array], rng: np.random.Generator
) -> Surface:
    """The sum of the `chosen` surfaces."""
    lengths = np.repeat(roughness.lengths[chosen], _WAVES)
    size = np.sqrt(np.repeat(roughness.variances[chosen], _WAVES) / _WAVES)
    east, north = rng.standard_normal((2, len(lengths))) / lengths
    amplitude = size * (rng.standard_normal((len(lengths), 2)) @ [1, 1j])
    rows, columns = np.exp(1j * np.outer(axes[1], north)), np.exp(1j * np.outer(east, axes[0]))
    return Surface(axes[0], axes[1], ((rows * amplitude) @ columns).real)


def as_elevation(*layers: Surface) -> Elevation:
    return lambda points, cell: np.sum([layer.at(points) for layer in layers], axis=0)


def _unrolled(axes: list[Array], columns: Array) -> list[Surface]:
    return [Surface(axes[0], axes[1], c.reshape(len(axes[1]), -1)) for c in columns.T]


class KrigedGround:
    """The survey's terrain column as a surface."""

    def __init__(self, survey: xr.Dataset) -> None:
        self._layout, self._heights = layout, heights = Layout(survey), survey.terrain.values
        known = (layout.track >= 0) & np.isfinite(heights)
        self._points = points = layout.points[known]
        self._spacing = spacing = layout.spacing or 4 * layout.step
        self._roughness = fit_roughness(layout, heights)
        extent, halo = np.ptp(points, axis=0), _HALO * spacing
        self._cell = float(np.clip(layout.step, spacing / 6, spacing / 4))
        affordable = np.sqrt(np.prod(extent + 2 * halo) / _MOST_NODES)
        self._fine = _axes(points, halo, max(self._cell, affordable))
        flown_area = len(points) * layout.step * spacing
        self._block = max(np.sqrt(flown_area / _BROAD_POINTS), spacing, extent.max() / 200)
        self._coarse = _axes(points, REACH / 2, max(self._block, REACH / 100))
        away = KDTree(points).query(lattice(*self._fine), distance_upper_bound=halo)[0]
        self._fading = np.sin(np.pi / 2 * np.clip(2 - 2 * away / halo, 0, 1)) ** 2
        (self.layers,) = self._kriged(heights[known, None])
        self.elevation = as_elevation(*self.layers)

    def _broad(self, values: Array) -> list[Surface]:
        lengths, variances, _ = self._roughness
        broad = lengths >= 0.7 * self._block
        centres, means, _ = block_means(self._points, values, np.ones(len(values)), self._block)
        # A block's mean holds about half of the variance of the surfaces that are smaller.
        nugget = variances[~broad].sum() / 2 + _STEADYING * variances.sum()
        covariance = Roughness(lengths[broad], variances[broad], 0).covariance
        nodes = lattice(*self._coarse)
        table = Tabulated.of(covariance, np.hypot(*np.ptp(nodes, axis=0)))
        # Surveys are laid over a range or a basin, so the ground beyond is most like their edge.
        away, nearest = KDTree(centres).query(nodes)
        edge = np.unique(nearest[away >= min(2 * self._block, away.max())])
        found = krige(table, centres, means, np.full(len(means), nugget), nodes, edge)
        return _unrolled(self._coarse, found)

    def _detail(self, values: Array) -> list[Surface]:
        lengths, variances, nugget = self._roughness
        sharp = lengths < 2 * self._block
        centres, means, _ = block_means(self._points, values, np.ones(len(values)), self._cell)
        covariance = Roughness(lengths[sharp] / self._spacing, variances[sharp], 0).covariance
        damping = nugget + _STEADYING * variances[sharp].sum()
        gridder = TiledKriging(self._spacing, damping, covariance)
        gridder.fit(tuple(centres.T), tuple(means.T))
        nodes, near = lattice(*self._fine), self._fading > 0
        found = np.zeros((len(nodes), values.shape[1]))
        found[near] = np.column_stack(gridder.predict(tuple(nodes[near].T)))
        return _unrolled(self._fine, np.nan_to_num(found) * self._fading[:, None])

    def _kriged(self, values: Array) -> list[tuple[Surface, Surface]]:
        """The broad shape and the detail, of each column of `values`."""
        broad = self._broad(values)
        rest = values - np.column_stack([surface.at(self._points) for surface in broad])
        return list(zip(broad, self._detail(rest), strict=True))

    def _ruggedness(self) -> Array:
        """On the fine lattice: how rough the ground is, relative to the survey's as a whole."""
        layout, squares = self._layout, np.full(len(self._heights), np.nan)
        lag = max(round(self._spacing / 2 / layout.step), 1)
        for line in layout.lines:
            squares[line.rows[lag:-lag]] = _bends(self._heights[line.rows], lag) ** 2
        known, (easting, northing) = np.isfinite(squares), self._fine
        cell = easting[1] - easting[0]
        edges = [np.append(axis, axis[-1] + cell) - cell / 2 for axis in (northing, easting)]
        usual, points = squares[known].sum() / max(known.sum(), 1), layout.points[known, ::-1]
        total, count = (
            ndimage.gaussian_filter(
                np.histogramdd(points, edges, weights=weights)[0], 2 * self._spacing / cell
            )
            for weights in (squares[known] / (usual + 1e-12), None)
        )
        vote = 0.02 * count.max() + 1e-12  # for the usual, where there are few samples
        return np.sqrt((total + vote) / (count + vote))

    def alternatives(self) -> list[Elevation]:
        """Other grounds, each as likely as the true one to have given this column."""
        return [as_elevation(*self.layers, *error) for error in self.errors()]

    def errors(self) -> list[tuple[Surface, Surface]]:
        """Draws of how the true ground may differ from the `layers`."""
        rng, broad = np.random.default_rng(0), self._roughness.lengths > 2 * self._block
        synthetic = [
            (
                _simulated(self._roughness, broad, self._coarse, rng),
                _simulated(self._roughness, ~broad, self._fine, rng),
            )
            for _ in range(DRAWS)
        ]
        seen = np.column_stack([a.at(self._points) + b.at(self._points) for a, b in synthetic])
        ruggedness, errors = self._ruggedness(), []
        fading = self._fading.reshape(ruggedness.shape)
        for (coarse, fine), (shape, detail) in zip(synthetic, self._kriged(seen), strict=True):
            far = replace(coarse, heights=coarse.heights - shape.heights)
            # Near the lines the two errors cancel in part, so they are scaled as one.
            both = far.at(lattice(*self._fine)).reshape(fading.shape)
            whole = both + fine.heights * fading - detail.heights
            near = replace(fine, heights=whole * (1 + fading * (ruggedness - 1)) - both)
            errors.append((far, near))
        return errors
