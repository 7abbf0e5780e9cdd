"""An elevation model with less detail, or with a random error."""

from functools import cache

import numpy as np
from scipy import fft, ndimage

from ..._arrays import Array
from .column import Surface
from .relief import Elevation, lattice

_SMOOTHING = 60.0  # m; the edges of woods and a radar's speckle show most in what is smaller
_PATCH = 300.0  # m, the correlation length of a model's error: the size of a wood or a field
_CELL, _NODES = 30.0, 512  # of the random surface, which repeats every 15 km


def smoothed(ground: Elevation) -> Elevation:
    def elevation(points: Array, cell: float) -> Array:
        step = max(cell, _CELL)
        low, high = points.min(0) - 5 * _SMOOTHING, points.max(0) + 5 * _SMOOTHING
        easting, northing = (np.arange(a, b + step, step) for a, b in np.c_[low, high])
        heights = ground(lattice(easting, northing), step).reshape(len(northing), -1)
        blurred = ndimage.gaussian_filter(heights, _SMOOTHING / step, mode="nearest")
        change = Surface(easting, northing, np.nan_to_num(blurred - heights))
        return ground(points, cell) + change.at(points)

    return elevation


@cache
def _random_surface(seed: int) -> Array:
    """Of unit variance, with an exponential covariance, as a public model would resolve it."""
    k = 2 * np.pi * np.hypot(fft.fftfreq(_NODES, _CELL)[:, None], fft.rfftfreq(_NODES, _CELL))
    white = np.random.default_rng(seed).standard_normal((_NODES, _NODES))
    amplitude = (1 + (k * _PATCH) ** 2) ** -0.75 * np.exp(-0.5 * (k * _CELL) ** 2)
    surface = fft.irfft2(fft.rfft2(white) * amplitude)
    return (surface - surface.mean()) / surface.std()


def roughened(ground: Elevation, size: float, seed: int) -> Elevation:
    """By `size` metres rms. The error depends on the place alone, so all partitions share it."""

    def elevation(points: Array, cell: float) -> Array:
        nodes = points.T / _CELL % _NODES
        error = ndimage.map_coordinates(_random_surface(seed), nodes, order=1, mode="grid-wrap")
        return ground(points, cell) + size * error

    return elevation
