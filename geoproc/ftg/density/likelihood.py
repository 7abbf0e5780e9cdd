"""How well a body explains the samples about it, when other geology is part of the noise.

In a window, any field is a sum of about a thousand plane waves. The samples are weighted by their
own error model and reduced to what they say of those waves, once. A body is then judged by its
Fourier transform alone, which is a sum around the edges of its slices.
"""

from copy import copy
from typing import NamedTuple

import numpy as np
from scipy import linalg, optimize

from ..._arrays import Array, compiled_in_place
from ..grids.transforms import multipliers
from ..interpret.window import Window
from ..terrain.relief import G
from .shape import Shapes

_PERIOD = 2.7  # radii of the window; the margin keeps its opposite edges apart
_SHORTEST = 20  # the number of the shortest wave, in one period
SHORTEST_WAVE = _PERIOD / _SHORTEST  # in radii
_LAYERS = 6  # of other geology
_UNSEEN = 1e-7  # of the strongest combination of waves; the samples say nothing of weaker ones


def _numbers() -> Array:
    """(2, wave): its cycles in a period, eastward and northward; one of each opposite pair."""
    east, north = numbers = np.mgrid[0 : _SHORTEST + 1, -_SHORTEST : _SHORTEST + 1].reshape(2, -1)
    return numbers[:, (np.hypot(east, north) <= _SHORTEST) & ((east > 0) | (north > 0))]


_NUMBERS = _numbers()


@compiled_in_place
def _products(east: Array, north: Array, numbers: Array, sizes: Array, out: Array) -> None:
    count = out.shape[3]
    for wave in range(len(out)):
        x, y = east[numbers[0, wave]], north[abs(numbers[1, wave])]
        sign = np.float32(-1 if numbers[1, wave] < 0 else 1)  # a southward wave is the conjugate
        for group in range(out.shape[2]):
            size = sizes[wave, group]
            for n in range(count):
                a, b, c, d = x[0, group, n], x[1, group, n], y[0, group, n], sign * y[1, group, n]
                out[wave, 0, group, n] = size * (a * c - b * d)
                out[wave, 1, group, n] = size * (a * d + b * c)


def _waves_at(places: Array, period: float, sizes: Array) -> Array:
    """(wave, real and imaginary, group, place): exp(i k.x), times each (wave, group) size.

    `places` are complex. A wave is the product of its two axes' factors.
    """
    cycles = np.arange(_SHORTEST + 1, dtype=np.float32)[:, None, None]
    angles = (2 * np.pi / period * np.array([places.real, places.imag])).astype(np.float32)
    east, north = (np.stack([np.cos(cycles * a), np.sin(cycles * a)], axis=1) for a in angles)
    out = np.empty((len(sizes), 2, *places.shape), np.float32)
    _products(east, north, _NUMBERS, sizes.astype(np.float32), out)
    return out


def _complex(parts: Array) -> Array:
    """From rows in which real and imaginary parts alternate."""
    return np.ascontiguousarray(parts).view(np.complex64)


class Geology(NamedTuple):
    """Layers of random masses, from the ground down."""

    deepest: float  # in radii of the window
    growth: float  # each one's variance of Tzz goes as its depth to this power

    def amplitudes(self, k: Array, radius: float, clearance: float) -> Array:
        """Of its waves, of which the strongest has 1."""
        depths = np.geomspace(clearance, max(self.deepest * radius, 2 * clearance), _LAYERS)
        layers = depths ** (3 + self.growth) * k[:, None] * np.exp(-2 * np.outer(k, depths))
        return np.maximum(np.sqrt(layers.sum(1) / layers.sum(1).max()), 1e-3)


# It may be as strong at every depth, or lie mostly near the ground, or mostly far below.
EVEN, SHALLOW, DEEP = Geology(1 / 3, 0), Geology(1 / 3, -1), Geology(2 / 3, 1)


class Weights(NamedTuple):
    """For noise and geology of the strengths that some residuals show."""

    each: Array  # 1 / sigma, of each reduced value
    cost: float  # twice the negative log-likelihood of those residuals


class Likelihood:
    """`data` and `predict` are reduced values, in which the noise is white and of unit variance."""

    def __init__(self, window: Window, centre: complex, radius: float, clearance: float) -> None:
        self._window, self._centre, self._period = window, centre, _PERIOD * radius
        self._waves = waves = 2 * np.pi / self._period * ([1, 1j] @ _NUMBERS)
        self._k, self._level = np.abs(waves), window.at[:, 2].min()
        self._sizes = radius, clearance
        # Waves of their usual amplitudes keep the products within single precision.
        self._usual = EVEN.amplitudes(self._k, *self._sizes)
        places = window.at[None, :, :2] @ [1, 1j] - centre
        seen = _complex(
            _waves_at(places, self._period, self._usual[:, None]).reshape(-1, places.size).T
        )
        seen *= np.exp(-np.outer(window.at[:, 2] - self._level, self._k))
        channels = multipliers(waves.real, waves.imag)[:, :5].T.astype(np.complex64)
        fields = np.multiply(seen[:, None], 2 * channels, order="C").conj().view(np.float32)
        self._design = window.white(fields - fields.mean(0))
        self._products = self._design.T @ self._design
        self._diagonalise(EVEN)

    def _diagonalise(self, geology: Geology) -> None:
        """Find the combinations of waves in which both it and the noise are independent."""
        amplitudes = np.repeat(geology.amplitudes(self._k, *self._sizes), 2)
        ratio = (amplitudes / np.repeat(self._usual, 2)).astype(np.float32)
        powers, axes = linalg.eigh(ratio[:, None] * self._products * ratio, driver="evd")
        kept = powers > _UNSEEN * powers[-1]
        self._powers, axes = powers[kept].astype(float), axes[:, kept]
        self._reducing = (axes / np.sqrt(powers[kept])).T * ratio
        self._predicting = np.ascontiguousarray((axes * np.sqrt(powers[kept])).T / amplitudes, "f4")

    def amid(self, geology: Geology) -> "Likelihood":
        """Of the same observations."""
        other = copy(self)
        other._diagonalise(geology)
        other._reduce()
        return other

    def _reduced(self, white: Array) -> Array:
        return (self._reducing @ (white @ self._design)).astype(float)

    def noise(self, rng: np.random.Generator) -> Array:
        """Reduced values of unit variance. They are drawn at the samples, since the signs and the
        number of the reduced axes differ from one processor to another."""
        return self._reduced(rng.standard_normal(len(self._design), np.float32))

    def observe(self, channels: Array) -> None:
        """Of the whole survey's samples."""
        self._white = self._window.data(channels)
        self._reduce()

    def _reduce(self) -> None:
        self.data = self._reduced(self._white)
        # What no wave explains is noise, with any geology that is finer than the waves.
        left = float(np.sum(self._white**2, dtype=float) - self.data @ self.data)
        count = max(self._window.count - len(self.data), 1)
        self._roughness = max(left / count, 1.0)
        self._cost_of_the_rest = left / self._roughness + count * np.log(self._roughness)

    def weights(self, residuals: Array) -> Weights:
        def variances(log: float) -> Array:
            return self._roughness + np.exp(log) * self._powers / self._powers[-1]

        def cost(log: float) -> float:
            return float(np.sum(np.log(variances(log)) + residuals**2 / variances(log)))

        best = optimize.minimize_scalar(cost, bounds=(-3, 25), options={"xatol": 0.02})
        return Weights(variances(best.x) ** -0.5, best.fun + self._cost_of_the_rest)

    def transforms(self, shapes: Shapes) -> Array:
        """(body, wave): of the first body; and how each of the others, all near it, differs."""
        cut, k, waves = shapes.slices(), self._k[:, None], self._waves[:, None]
        vertices, tangents, elevation = cut.vertices[0], cut.tangents[0], cut.elevation[..., 0]
        sheets = (shapes.contrast * cut.thickness)[..., 0]  # (body, slice): mass in a square metre
        fading = 2e12 * np.pi * G / self._period**2 * k * np.exp(-k * (self._level - elevation[0]))
        faded = _waves_at(self._centre - vertices, self._period, fading)
        # An area's transform is a sum around its edge, and so is the change when that edge moves.
        normals = np.dstack([tangents.imag, -tangents.real]).astype(np.float32)
        sums = np.matmul(faded.reshape(-1, *vertices.shape).swapaxes(0, 1), normals)
        outward = (waves / k**2).repeat(2, axis=0).T.astype(np.complex64)
        areas = 1j * _complex(sums[..., 0] * outward.real + sums[..., 1] * outward.imag)
        pushed = sheets[0, :, None] * ((cut.vertices - vertices).conj() * tangents).imag
        moved = faded.reshape(2 * len(k), -1) @ pushed.reshape(len(sheets), -1).astype(np.float32).T
        added = np.vstack([sheets[0], sheets[1:] - sheets[0]]).astype(np.complex64)
        raised = ((elevation - elevation[0]) * sheets[0]).astype(np.complex64)
        return added @ areas + raised @ (k.T.astype(np.float32) * areas) + _complex(moved.T)

    def predict(self, transforms: Array) -> Array:
        """(..., value) from (..., wave). Many at once cost half as much for each."""
        parts = transforms.view(np.float32)
        values = parts.reshape(-1, parts.shape[-1]) @ self._predicting.T
        return values.reshape(*parts.shape[:-1], -1)
