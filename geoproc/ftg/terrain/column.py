"""Ground that is known only under the lines: its likeliest shape, and how wrong that may be.

The ground is taken as a sum of smooth random surfaces of every size, whose variances are fitted to
the profiles. It is kriged twice: over the whole region from a few points, and then in detail near
the lines. Simulated grounds go through the same kriging, and what it gets wrong on them is drawn
from what it cannot know of the real one.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy import ndimage, optimize
from scipy.spatial import KDTree

from ..._arrays import Array
from ..grids.kriging import Tabulated, TiledKriging, block_means, krige
from ..grids.splines import interpolate
from ..lines.survey import Layout
from .relief import REACH, Elevation, lattice

DRAWS = 3  # of the ground between the lines
_BROAD_POINTS = 900  # that fix the broad shape
_IN_A_BLOCK = 20  # of the broad shape: the samples that give a simulated ground's mean
# Line spacings. A broad shape from larger blocks would leave a step at the survey's edge.
_COARSEST = 7.0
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
        return np.pad(ndimage.spline_filter(self.heights, mode="mirror"), 2, "reflect")

    def at(self, points: Array) -> Array:
        """Beyond its edge, as at the edge."""
        corner = np.array([self.easting[0], self.northing[0]], float)
        cell = float(self.easting[1] - self.easting[0])
        return interpolate(self._spline, np.ascontiguousarray(points, float), corner, cell)


def _axes(points: Array, margin: float, cell: float) -> list[Array]:
    """On round coordinates, so that tiles share their nodes."""
    low, high = (points.min(0) - margin) // cell, (points.max(0) + margin) // cell + 1
    return [cell * np.arange(a, b + 1) for a, b in zip(low, high, strict=True)]


class Waves(NamedTuple):
    """A random surface, which is the same in whichever tile it is looked at."""

    east: Array  # wavenumbers
    north: Array
    amplitude: Array

    @classmethod
    def drawn(cls, roughness: Roughness, chosen: Array, rng: np.random.Generator) -> "Waves":
        """The sum of the `chosen` surfaces."""
        lengths = np.repeat(roughness.lengths[chosen], _WAVES)
        size = np.sqrt(np.repeat(roughness.variances[chosen], _WAVES) / _WAVES)
        east, north = rng.standard_normal((2, len(lengths))) / lengths
        return cls(east, north, size * (rng.standard_normal((len(lengths), 2)) @ [1, 1j]))

    def on(self, axes: list[Array]) -> Surface:
        rows = np.exp(1j * np.outer(axes[1], self.north)) * self.amplitude
        return Surface(axes[0], axes[1], (rows @ np.exp(1j * np.outer(self.east, axes[0]))).real)

    def at(self, points: Array) -> Array:
        wavenumbers, origin = np.array([self.east, self.north]), points[0]
        # About a near origin, single precision is enough, and its cosine is ten times as quick.
        phase = (points - origin).astype(np.float32) @ wavenumbers.astype(np.float32)
        phase += np.angle(self.amplitude * np.exp(1j * origin @ wavenumbers)).astype(np.float32)
        return np.cos(phase) @ np.abs(self.amplitude).astype(np.float32)


def as_elevation(*layers: Surface) -> Elevation:
    return lambda points, cell: reduce(np.add, (layer.at(points) for layer in layers))


def _unrolled(axes: list[Array], columns: Array) -> list[Surface]:
    return [Surface(axes[0], axes[1], c.reshape(len(axes[1]), -1)) for c in columns.T]


def _known(layout: Layout, heights: Array) -> tuple[Array, Array]:
    known = (layout.track >= 0) & np.isfinite(heights)
    return layout.points[known], heights[known, None]


def _squared_bends(layout: Layout, heights: Array, spacing: float) -> Array:
    squares, lag = np.full(len(heights), np.nan), max(round(spacing / 2 / layout.step), 1)
    for line in layout.lines:
        squares[line.rows[lag:-lag]] = _bends(heights[line.rows], lag) ** 2
    return squares


def _broad_shapes(
    points: Array,
    values: Array,
    roughness: Roughness,
    block: float,
    axes: list[Array] | None = None,
) -> list[Surface]:
    axes = axes or _axes(points, REACH / 2, max(block, REACH / 100))
    lengths, variances, _ = roughness
    broad = lengths >= 0.7 * block
    centres, means, _ = block_means(points, values, np.ones(len(values)), block)
    # A block's mean holds about half of the variance of the surfaces that are smaller.
    nugget = variances[~broad].sum() / 2 + _STEADYING * variances.sum()
    covariance = Roughness(lengths[broad], variances[broad], 0).covariance
    nodes = lattice(*axes)
    table = Tabulated.of(covariance, np.hypot(*np.ptp(nodes, axis=0)))
    # Surveys are laid over a range or a basin, so the ground beyond is most like their edge.
    away, nearest = KDTree(centres).query(nodes)
    edge = np.unique(nearest[away >= min(2 * block, away.max())])
    found = krige(table, centres, means, np.full(len(means), nugget), nodes, edge)
    return _unrolled(axes, found)


class BroadGround(NamedTuple):
    """What all the tiles of a survey share."""

    roughness: Roughness
    usual_bend: float  # the profiles' mean squared second difference
    spacing: float  # of the lines
    cell: float  # of the detail
    block: float  # whose means give the shape
    shape: Surface
    points: Array  # that it was kriged from

    @classmethod
    def of(cls, survey: xr.Dataset, profiles: xr.Dataset) -> "BroadGround":
        """`survey` may be decimated. `profiles` are some of its lines, with all their samples."""
        layout, lines = Layout(survey), Layout(profiles)
        points, heights = _known(layout, survey.terrain.values)
        spacing = layout.spacing or 4 * layout.step
        roughness = fit_roughness(lines, profiles.terrain.values)
        squares = _squared_bends(lines, profiles.terrain.values, spacing)
        flown = sum(line.length for line in layout.lines) * len(heights) / len(layout.rows)
        extent = np.ptp(points, axis=0).max()
        block = max(np.sqrt(flown * spacing / _BROAD_POINTS), spacing, extent / 200)
        return cls(
            roughness,
            usual_bend=np.nansum(squares) / max(np.isfinite(squares).sum(), 1),
            spacing=spacing,
            cell=float(np.clip(layout.step, spacing / 6, spacing / 4)),
            block=block,
            shape=_broad_shapes(points, heights, roughness, block)[0],
            points=points,
        )

    def about(self, points: Array, heights: Array) -> "BroadGround":
        """For a tile of these. It has a shape of its own, if the survey's is too coarse."""
        block = _COARSEST * self.spacing
        if self.block <= block:
            return self
        (shape,) = _broad_shapes(points, heights, self.roughness, block)
        return self._replace(block=block, shape=shape, points=points)

    def draws(self) -> list[tuple[Surface, Waves]]:
        """Simulated grounds: the broad surfaces less the shape that is kriged, and the others."""
        rng, roughness = np.random.default_rng(0), self.roughness
        broad, axes = roughness.lengths > 2 * self.block, [self.shape.easting, self.shape.northing]
        grounds = [
            (Waves.drawn(roughness, broad, rng).on(axes), Waves.drawn(roughness, ~broad, rng))
            for _ in range(DRAWS)
        ]
        points = self.points[:: len(self.points) // (_IN_A_BLOCK * _BROAD_POINTS) + 1]
        seen = [wide.at(points) + sharp.at(points) for wide, sharp in grounds]
        shapes = _broad_shapes(points, np.transpose(seen), roughness, self.block, axes)
        return [
            (replace(wide, heights=wide.heights - shape.heights), sharp)
            for (wide, sharp), shape in zip(grounds, shapes, strict=True)
        ]


class KrigedGround:
    """The terrain column as a surface.

    A tile is given the whole survey's `broad` shape, and has detail only at `needed` points.
    """

    def __init__(
        self,
        survey: xr.Dataset,
        broad: BroadGround | None = None,
        needed: Callable[[Array], Array] | None = None,
    ) -> None:
        self._layout, self._heights = Layout(survey), survey.terrain.values
        self._points, heights = points, heights = _known(self._layout, self._heights)
        self._broad = broad = (
            broad.about(points, heights) if broad else BroadGround.of(survey, survey)
        )
        halo = _HALO * broad.spacing
        affordable = np.sqrt(np.prod(np.ptp(points, axis=0) + 2 * halo) / _MOST_NODES)
        self._fine = _axes(points, halo, max(broad.cell, affordable))
        nodes = lattice(*self._fine)
        away, near = np.full(len(nodes), np.inf), needed(nodes) if needed else slice(None)
        away[near] = KDTree(points).query(nodes[near], distance_upper_bound=halo)[0]
        self._fading = np.sin(np.pi / 2 * np.clip(2 - 2 * away / halo, 0, 1)) ** 2
        self._left = heights - broad.shape.at(points)[:, None]

    @cached_property
    def layers(self) -> tuple[Surface, Surface]:
        """The broad shape, and the detail."""
        return self._broad.shape, self._details(self._left)[0]

    def elevation(self, points: Array, cell: float) -> Array:
        return as_elevation(*self.layers)(points, cell)

    def _details(self, values: Array) -> list[Surface]:
        """Of each column of `values`, which are what the broad shape leaves."""
        broad, (lengths, variances, nugget) = self._broad, self._broad.roughness
        sharp = lengths < 2 * broad.block
        centres, means, _ = block_means(self._points, values, np.ones(len(values)), broad.cell)
        covariance = Roughness(lengths[sharp] / broad.spacing, variances[sharp], 0).covariance
        damping = nugget + _STEADYING * variances[sharp].sum()
        gridder = TiledKriging(broad.spacing, damping, covariance)
        gridder.fit(tuple(centres.T), tuple(means.T))
        nodes, near = lattice(*self._fine), self._fading > 0
        found = np.zeros((len(nodes), values.shape[1]))
        found[near] = np.column_stack(gridder.predict(tuple(nodes[near].T)))
        return _unrolled(self._fine, np.nan_to_num(found) * self._fading[:, None])

    def _ruggedness(self) -> Array:
        """On the fine lattice: how rough the ground is, relative to the survey's as a whole."""
        spacing, usual = self._broad.spacing, self._broad.usual_bend
        squares = _squared_bends(self._layout, self._heights, spacing)
        known, (easting, northing) = np.isfinite(squares), self._fine
        cell, points = easting[1] - easting[0], self._layout.points[known, ::-1]
        edges = [np.append(axis, axis[-1] + cell) - cell / 2 for axis in (northing, easting)]
        total, count = (
            ndimage.gaussian_filter(
                np.histogramdd(points, edges, weights=weights)[0], 2 * spacing / cell
            )
            for weights in (squares[known] / (usual + 1e-12), None)
        )
        vote = 0.02 * count.max() + 1e-12  # for the usual, where there are few samples
        return np.sqrt((total + vote) / (count + vote))

    def alternatives(self) -> list[Elevation]:
        """Other grounds, each as likely as the true one to have given this column."""
        return [as_elevation(*self.layers, *error) for error in self.with_errors()[1:]]

    def with_errors(self) -> list[tuple[Surface, Surface]]:
        """The `layers`, and then draws of how the true ground may differ from them.

        One kriging serves them all. Tiles draw alike.
        """
        draws = [(far, sharp.on(self._fine)) for far, sharp in self._broad.draws()]
        left = [far.at(self._points) + fine.at(self._points) for far, fine in draws]
        own, *details = self._details(np.column_stack([self._left, *left]))
        ruggedness, errors = self._ruggedness(), []
        fading = self._fading.reshape(ruggedness.shape)
        for (far, fine), detail in zip(draws, details, strict=True):
            # Near the lines the two errors cancel in part, so they are scaled as one.
            both = far.at(lattice(*self._fine)).reshape(fading.shape)
            whole = both + fine.heights * fading - detail.heights
            near = replace(fine, heights=whole * (1 + fading * (ruggedness - 1)) - both)
            errors.append((far, near))
        return [(self._broad.shape, own), *errors]
