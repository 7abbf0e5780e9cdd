"""Standard deviations, from the errors that the fit makes on simulated surveys.

A few simulations say little about one node, but much about all nodes that the lines cover alike.
So squared errors are regressed on the data's density at several scales, and on local activity.
"""

from itertools import combinations_with_replacement

import numpy as np
from scipy import linalg, ndimage

from ..._arrays import Array, compiled_in_place
from ..tensor import from_channels
from .field import Plane
from .sampler import Sampler

_TRIALS = 30_000
_SETTLED = 0.002  # in the logarithm of a variance
_AS_FIELDS = linalg.block_diag(from_channels(np.eye(5)), 1)


def as_fields(sampled: Array) -> Array:
    """The six components and gz, from the five channels and gz."""
    return sampled @ _AS_FIELDS


def coverage_maps(plane: Plane, places: Array, weights: Array, above: Array, gain: Array) -> Array:
    """(feature, rows, columns), each in logarithm."""
    maps = [gain]
    for width in plane.spacing * np.array([0.4, 1, 3]):
        seen = plane.binned(places, weights * np.exp(-above / width))  # high samples miss detail
        density = ndimage.gaussian_filter(seen, width / plane.cell, mode="wrap")
        maps.append(density / density[seen > 0].mean() + 0.03)
    return np.log(maps, dtype=np.float32)


@compiled_in_place
def _bilinear(maps: Array, places: Array, out: Array) -> None:
    """Three times as fast as scipy's, which takes one map at a time."""
    for p in range(len(places)):
        i, j = int(places[p, 0]), int(places[p, 1])
        down, right = places[p, 0] - i, places[p, 1] - j
        for n in range(len(maps)):
            upper = maps[n, i, j] + right * (maps[n, i, j + 1] - maps[n, i, j])
            lower = maps[n, i + 1, j] + right * (maps[n, i + 1, j + 1] - maps[n, i + 1, j])
            out[n, p] = upper + down * (lower - upper)


def _terms(maps: Array, places: Array, lift: Array | None) -> Array:
    """The products of each two features, at places that the plane holds."""
    features = np.ones((1 + len(maps) + (lift is not None), len(places)), np.float32)
    _bilinear(maps, places, features[1:])
    if lift is not None:
        features[-1] = lift
    pairs = list(combinations_with_replacement(features, 2))
    terms = np.empty((len(pairs), len(places)), np.float32)
    for (a, b), term in zip(pairs, terms, strict=True):
        np.multiply(a, b, out=term)
    return terms.T


def _gamma_regression(terms: Array, squares: Array) -> Array:
    """Coefficients of the log of the mean of each column of `squares`, by Fisher scoring."""
    exact = terms.T.astype(float)
    solver = np.linalg.inv(exact @ exact.T + 0.1 * np.eye(len(exact))) @ exact
    solver, squares = solver.astype(np.float32), squares.astype(np.float32)
    coefficients = solver @ np.log(squares + 0.1 * squares.mean(0))
    for _ in range(25):
        step = 0.7 * (solver @ np.minimum(squares * np.exp(terms @ -coefficients) - 1, 30))
        coefficients += step
        if np.abs(terms[::100] @ step).max() < _SETTLED:
            break
    return coefficients


def standard_deviations(
    plane: Plane, errors: Array, maps: Array, covered: Array, places: Array, height: Array
) -> Array:
    """(points, 7): the six components and gz, leaving out their means over the survey."""
    rng = np.random.default_rng(0)
    # Trials are drawn evenly from the covered ground, from its edge, and from the ground beyond.
    away = ndimage.distance_transform_edt(~covered) * plane.cell / plane.spacing
    zones = [
        np.argwhere(zone) for zone in (covered, (away > 0) & (away < 2), away >= 2) if zone.any()
    ]
    trials = np.vstack([rng.choice(zone, _TRIALS // 3) for zone in zones]).astype(float)
    trials = np.clip(trials + rng.uniform(-0.5, 0.5, trials.shape), 1, np.array(plane.shape) - 2.01)
    heights = rng.choice(height, len(trials))
    sampler, squares = Sampler(plane, trials, heights, fields=6), np.full((len(trials), 7), 1e-30)
    for error in errors:
        fields = as_fields(sampler.sample(error))
        squares += (fields - fields[: _TRIALS // 3].mean(0)) ** 2 / len(errors)

    def lift(z: Array) -> Array | None:
        return np.arcsinh((z - plane.base) / plane.spacing) if np.ptp(height) > 1e-6 else None

    scale = squares.mean(0)
    parts = np.array_split(np.arange(len(places)), len(places) // 100_000 + 1)

    def predicted(features: Array, squares: Array) -> Array:
        fitted = _gamma_regression(_terms(features, trials, lift(heights)), squares)
        return np.vstack([_terms(features, places[p], lift(height[p])) @ fitted for p in parts])

    # The error of gz lies in long wavelengths, so any likeness to the finer maps is chance.
    tensor, gz = np.split(squares / scale, [6], axis=1)
    logs = np.c_[predicted(maps, tensor), predicted(maps[-1:], gz)]
    return np.sqrt(scale) * np.exp(logs / 2)
