"""Tying the grids to regional gravity, for the long wavelengths that a gradiometer cannot see.

The stations measure what the fit got wrong. That error is modelled as the field of point masses at
several depths, as strong as the fit's errors on simulated surveys, and is found by least-squares
collocation (Moritz, 1980). So the stations can change only what the gradiometer was unsure of.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy import linalg, optimize
from scipy.interpolate import RegularGridInterpolator
from scipy.spatial import KDTree, distance

from ..._arrays import Array, rms
from ...errors import InputError
from ...results import Record
from ..auditing.density import FREE_AIR
from ..auditing.findings import findings
from ..grids.kriging import block_means
from ..grids.nodes import nodes_of
from ..harmonic.mosaic import Fitted
from ..tensor import FIELDS
from ..terrain.relief import lattice
from ..terrain.surfaces import Terrain

_BLOCKS = 700  # of stations, at most
_LEAST_BLOCK = 3.0  # line spacings; the gradiometer knows anything finer far better
_FEWEST = 5  # blocks, for a level, a slope and an error
_CLEARANCE = 80.0  # m, that surveys are usually flown at; it places stations of unknown height
_LEVELLING = 50_000  # nodes that give gz its level
_SAME_DENSITY = 0.15  # g/cm3
_UNKNOWN = 1e4  # mGal^2: the prior variance of the level, and of the slope across the survey


class Stations(NamedTuple):
    """In metres and mGal; NaN where a height or an error is not given."""

    points: Array
    height: Array
    gravity: Array
    sigma: Array
    kind: str  # free-air or bouguer
    gridded: bool


class Tie(Record):
    stations: int
    kind: str  # of gz now
    converted: float  # g/cm3 of terrain that was added to the stations
    misfit_before: float  # mGal rms, of block means about their mean
    misfit_after: float
    station_error: float  # of a block's mean
    gz_sigma_before: float  # leaving out the level
    gz_sigma_after: float  # with it
    slope: float  # of the stations' changes on the survey's; near 1 if units and signs agree
    warnings: list[str]

    def __str__(self) -> str:
        converted = ", converted to the survey's terrain correction" if self.converted else ""
        return (
            f"gz is tied to regional gravity{converted}. The two differed by "
            f"{self.misfit_before:.2f} mGal, and now by {self.misfit_after:.2f}. Its sigma was "
            f"{self.gz_sigma_before:.2f} mGal without its level, and is "
            f"{self.gz_sigma_after:.2f} with it."
        )


def block_size(grids: xr.Dataset, spacing: float) -> float:
    area = np.isfinite(grids.tzz.values).sum() * float(grids.easting[1] - grids.easting[0]) ** 2
    return max(_LEAST_BLOCK * spacing, float(np.sqrt(area / _BLOCKS)))


def _density_of(grids: xr.Dataset) -> tuple[float | None, bool | None]:
    """That the grids are corrected at, and whether they are corrected; each if it is known."""
    found, stated = findings(grids), grids.attrs.get("delivered_density")
    removed = sum(density for name, density in found.removed.items() if name != "water")
    if stated is not None or removed > FREE_AIR:
        density = (stated or 0.0) + removed
        return density, density > _SAME_DENSITY
    sigma = found.terrain_density_sigma
    return None, True if sigma is not None and sigma < FREE_AIR / 4 else None


def _conversion(grids: xr.Dataset, terrain: Terrain, theirs: float) -> tuple[float, list[str]]:
    """The density of the terrain that the stations need added, and warnings."""
    ours, corrected = _density_of(grids)
    if corrected is None:
        return 0.0, ["the survey's terrain correction is unknown, and taken to be the regional's"]
    if ours is not None and terrain.ground:
        return theirs - ours, []
    if corrected != (theirs > 0):
        state, kind = ("is", "free-air") if corrected else ("is not", "Bouguer")
        cure = "terrain.dem to convert it" if ours is not None else "a Bouguer anomaly"
        raise InputError(
            f"the survey {state} corrected for terrain, and the regional is {kind}; give {cure}"
        )
    if ours is not None and abs(ours - theirs) > _SAME_DENSITY:
        raise InputError(
            f"the survey is corrected at {ours:g} g/cm³ and the regional at {theirs:g}; give "
            "terrain.dem to convert it, or correct regional.density"
        )
    return 0.0, []


def _kernel(squared: Array, below: Array, depth: Array | float) -> Array:
    """The covariance of gz, at unit variance, between points whose heights sum to `below`."""
    z = depth + below
    return depth**2 * z / (squared + z**2) ** 1.5


def _kernel_fields(offsets: Array, below: Array, depth: float) -> Array:
    """(7, ...) `FIELDS` of that kernel, which is the field of a point mass at these offsets."""
    (x, y), z = np.moveaxis(offsets, -1, 0), depth + below
    r2 = x * x + y * y + z * z
    terms = [3 * x * x - r2, 3 * y * y - r2, 3 * z * z - r2, 3 * x * y, 3 * x * z, 3 * y * z]
    return np.array([*terms, 1e-4 * z * r2]) * (1e4 * depth**2 / r2**2.5)


def _variances(points: Array, errors: Array, depths: Array) -> Array:
    """Of each depth's kernel, from the semivariogram of (point, draw) errors."""
    apart, halves = distance.pdist(points), distance.pdist(errors, "sqeuclidean") / 2
    band = np.unique((4 * np.log(apart / apart.min())).astype(int), return_inverse=True)[1]
    count = np.bincount(band)
    found = np.bincount(band, halves / errors.shape[1]) / count
    shapes = [np.bincount(band, 1 - _kernel(apart**2, 0 * apart, d)) / count for d in depths]
    return optimize.nnls(np.transpose(shapes) / found[:, None], np.ones(len(found)))[0]


class _Collocation:
    """Of residuals at (n, 3) places, whose heights are above their mean."""

    def __init__(self, places: Array, residual: Array, errors: Array, floor: Array, block: float):
        self._places, self._extent = places, max(np.ptp(places[:, :2], axis=0).max(), 4 * block)
        self._depths = np.geomspace(block, 2 * self._extent, 6)
        simulated = _variances(places[:, :2], errors, self._depths)
        kernels = self._kernels(places)
        trend, known = self._trend(places), np.tensordot(simulated, kernels, 1)

        def system(logs: Array) -> Array:
            """Sources beyond the fit's plane may add to the deepest two kernels."""
            noise = np.diag(floor + np.exp(logs[0]))
            return known + np.tensordot(np.exp(logs[1:]), kernels[-2:], 1) + trend + noise

        def cost(logs: Array) -> float:
            root = linalg.cholesky(system(logs), lower=True)
            white = linalg.solve_triangular(root, residual, lower=True)
            return white @ white / 2 + np.log(np.diag(root)).sum()

        start = np.log((residual.var() + 1e-4) * np.array([0.1, 0.3, 0.3]))
        options = {"initial_simplex": start + np.eye(4, 3) * 2, "xatol": 0.2, "fatol": 0.3}
        bounds = [(-10, 12)] * 3
        logs = optimize.minimize(
            cost, start, method="Nelder-Mead", bounds=bounds, options=options
        ).x
        self._strengths = simulated + np.r_[np.zeros(4), np.exp(logs[1:])]
        self._factor = linalg.cho_factor(system(logs))
        self._weights = linalg.cho_solve(self._factor, residual)
        self.noise = floor + np.exp(logs[0])
        self.left = self.noise * self._weights

    def _below(self, at: Array) -> Array:
        return np.maximum(at[:, 2:] + self._places[:, 2], -self._depths[0] / 2)

    def _kernels(self, at: Array) -> Array:
        squared = distance.cdist(at[:, :2], self._places[:, :2], "sqeuclidean")
        return np.array([_kernel(squared, self._below(at), depth) for depth in self._depths])

    def _trend(self, at: Array) -> Array:
        return _UNKNOWN * (1 + at[:, :2] @ self._places[:, :2].T / self._extent**2)

    def at(self, at: Array) -> Array:
        """(n, 8): the correction to each of `FIELDS`, and the variance that is left in gz."""
        offsets, trend = self._places[:, :2] - at[:, None, :2], self._trend(at)
        fields = np.zeros((len(FIELDS), len(at)))
        for depth, strength in zip(self._depths, self._strengths, strict=True):
            fields += strength * _kernel_fields(offsets, self._below(at), depth) @ self._weights
        fields[-1] += trend @ self._weights
        shared = np.tensordot(self._strengths, self._kernels(at), 1) + trend
        own = _kernel(
            np.zeros((len(at), 1)), 2 * at[:, 2:].clip(-self._depths[0] / 4), self._depths
        )
        prior = own @ self._strengths + _UNKNOWN * (1 + (at[:, :2] ** 2).sum(1) / self._extent**2)
        variance = prior - (shared * linalg.cho_solve(self._factor, shared.T).T).sum(1)
        return np.c_[fields.T, np.maximum(variance, 0)]


def _slope(points: Array, theirs: Array, ours: Array) -> float:
    """Between neighbouring blocks, where the gradiometer is at its best."""
    other = KDTree(points).query(points, 5)[1][:, 1:]
    a, b = (values - values[other].mean(1) for values in (theirs, ours))
    return float(a @ b / (b @ b + 1e-30))


def _on_the_map(
    grids: xr.Dataset, terrain: Terrain, stations: Stations, height: float | None
) -> Stations:
    """Those that lie on the grids, each with a height."""
    nodes = nodes_of(grids)
    known = np.flatnonzero(np.isfinite(stations.points.sum(1) + stations.gravity))
    away, node = KDTree(np.column_stack(nodes.points)).query(stations.points[known])
    near = away < nodes.cell
    points, given, gravity, sigma = (values[known[near]] for values in stations[:4])
    usual = grids["height"].values[nodes.near][node[near]] - _CLEARANCE
    if height is not None:
        usual[:] = height
    elif terrain.ground and len(points):
        usual = terrain.heights(points, _CLEARANCE)
    return Stations(points, np.where(np.isnan(given), usual, given), gravity, sigma, *stations[4:])


def _tied(
    change: Callable[[Array], Array], levels: Array, spacing: float, kind: str, grids: xr.Dataset
) -> xr.Dataset:
    nodes, tied = nodes_of(grids), grids.copy(deep=True)
    *changes, left = change(np.column_stack(nodes.points[::-1])).T
    for name, values, level in zip(FIELDS, changes, levels, strict=True):
        tied[name].values[nodes.near] += values + level
    # What is finer than a block is as unsure as it was: Tzz's error, over about a line spacing.
    fine = 1e-4 * spacing / 2 * grids.tzz_sigma.values[nodes.near]
    tied.gz_sigma.values[nodes.near] = np.sqrt(left + fine**2)
    tied.gz.attrs["long_name"] = f"vertical gravity gz, {kind.replace('b', 'B')} anomaly"
    return tied


def tie_to_regional(
    grids: xr.Dataset,
    potential: Fitted,
    terrain: Terrain,
    stations: Stations,
    *,
    density: float = 2.67,
    sigma: float | None = None,
    height: float | None = None,
) -> tuple[Callable[[xr.Dataset], xr.Dataset], Tie]:
    """What gives any part of the final grids its true gz. `density` is that of a Bouguer anomaly.

    `grids` may have only some of the nodes.
    """
    added, warnings = _conversion(grids, terrain, density if stations.kind == "bouguer" else 0.0)
    points, z, gravity, errors, kind, gridded = _on_the_map(grids, terrain, stations, height)
    block = block_size(grids, potential.spacing)
    if len(np.unique(points // block, axis=0)) < _FEWEST:
        raise InputError("too little of the regional gravity lies on the survey; check its CRS")
    if added:
        gravity = gravity + added * terrain.bouguer(points, z)
        kind = "bouguer" if _density_of(grids)[1] else "free-air"
    z = np.maximum(z, potential.lowest)
    variance = np.nan_to_num(errors, nan=sigma or 0.0) ** 2
    ours = potential.fields(points, z)[:, -1]
    table = np.c_[z, variance, gravity, ours, potential.simulated_gz(points, z)]
    centres, means, count = block_means(points, table, np.ones(len(z)), block)
    origin = np.r_[centres.mean(0), means[:, 0].mean()]
    residual, floor = means[:, 2] - means[:, 3], means[:, 1] / (1 if gridded else count)
    places, level = np.c_[centres, means[:, 0]] - origin, residual.mean()
    model = _Collocation(places, residual - level, means[:, 4:], floor, block)

    nodes = nodes_of(grids)
    at, heights = np.column_stack(nodes.points), grids["height"].values[nodes.near]
    axes = [np.arange(a[0] - block, a[-1] + 2 * block, block / 2) for a in nodes[:2]]
    coarse = lattice(*axes)
    away, node = KDTree(at).query(coarse, distance_upper_bound=2 * block)
    near, found = np.isfinite(away), np.zeros((len(coarse), len(FIELDS) + 1))
    parts = np.array_split(np.c_[coarse[near], heights[node[near]]] - origin, near.sum() // 500 + 1)
    found[near] = np.vstack([model.at(part) for part in parts])
    change = RegularGridInterpolator(axes[::-1], found.reshape(len(axes[1]), len(axes[0]), -1))
    means_of = change(at[:, ::-1]).mean(0)
    # The grids' gz may have lost its level, or have the terrain at another density.
    some = slice(None, None, len(at) // _LEVELLING + 1)
    lost = potential.fields(at[some], heights[some])[:, -1] - grids.gz.values[nodes.near][some]
    levels = np.r_[-means_of[:6], level + np.nanmean(lost)]
    apply = partial(_tied, change, levels, potential.spacing, kind)
    tied = apply(grids)
    slope = _slope(centres, means[:, 2], means[:, 3])
    if not 0.3 < slope < 3:
        warnings.append(
            f"the regional gravity changes {slope:.2g} times as much as the survey's; check "
            "regional.unit, and the signs of both"
        )
    return apply, Tie(
        stations=len(points),
        kind=kind,
        converted=added,
        misfit_before=residual.std(),
        misfit_after=rms(model.left),
        station_error=np.sqrt(model.noise.mean()),
        gz_sigma_before=float(grids.gz_sigma.median()),
        gz_sigma_after=float(tied.gz_sigma.median()),
        slope=slope,
        warnings=warnings,
    )
