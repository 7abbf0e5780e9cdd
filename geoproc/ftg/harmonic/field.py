"""A harmonic field held as the Fourier transform of Tzz on a padded plane.

Each channel is that transform times a multiplier, and continuing it upward by z multiplies it by
exp(-|k| z). So whatever is built here obeys Laplace's equation exactly.
"""

import numpy as np
from scipy import fft

from ..._arrays import Array, compiled
from ..gridding import check_nodes, require_spacing
from ..survey import Layout
from ..transforms import multipliers


@compiled
def _spline_weights(x: float, out: Array) -> int:
    """Cubic B-spline weights of the four nodes about x; returns the first node."""
    node = int(x)
    t = x - node
    out[0], out[3] = (1 - t) ** 3 / 6, t**3 / 6
    out[1] = 2 / 3 - t * t * (1 - t / 2)
    out[2] = 1 - out[0] - out[1] - out[3]
    return node - 1


@compiled
def _exchange(grids: Array, places: Array, blend: Array, values: Array, scatter: bool) -> None:
    """Interpolate (rows, columns, levels * fields) grids to points, or do the transpose."""
    levels, fields = blend.shape[1], values.shape[1]
    wx, wy = np.empty(4, np.float32), np.empty(4, np.float32)
    here = np.empty(levels * fields, np.float32)
    for p in range(len(places)):
        row, column = _spline_weights(places[p, 0], wx), _spline_weights(places[p, 1], wy)
        for level in range(levels):
            for c in range(fields):
                here[level * fields + c] = blend[p, level] * values[p, c] if scatter else 0.0
        for i in range(4):
            for j in range(4):
                weight = wx[i] * wy[j]
                if scatter:
                    for c in range(len(here)):
                        grids[row + i, column + j, c] += weight * here[c]
                else:
                    for c in range(len(here)):
                        here[c] += weight * grids[row + i, column + j, c]
        if not scatter:
            for c in range(fields):
                total = 0.0
                for level in range(levels):
                    total += blend[p, level] * here[level * fields + c]
                values[p, c] = total


class Plane:
    """The padded grid, across and along the lines, at the height of the lowest sample."""

    def __init__(self, layout: Layout, height: Array) -> None:
        used = layout.track >= 0
        self.spacing, self.base = require_spacing(layout), float(height[used].min())
        self.cell = max(self.spacing / 3, min(layout.step, self.spacing) / 2)
        self._turn = layout.rotated(np.eye(2))
        turned = layout.points[used] @ self._turn
        extent = np.ptp(turned, axis=0)
        # Opposite edges meet in a transform, so they are kept far apart for the deep sources.
        padded = extent + np.maximum(
            np.clip(0.5 * extent, 14 * self.spacing, 60 * self.spacing), 0.2 * extent
        )
        check_nodes(
            5 * np.prod(padded / self.cell),
            "process distant blocks apart, or set harmonic.enabled=false",
        )
        self.shape = tuple(fft.next_fast_len(int(n) + 1, real=True) for n in padded / self.cell)
        self._origin = turned.min(0) - (self.cell * np.array(self.shape) - extent) / 2
        across = 2 * np.pi * fft.fftfreq(self.shape[0], self.cell)[:, None]
        along = 2 * np.pi * fft.rfftfreq(self.shape[1], self.cell)
        self.east, self.north = (across * a + along * b for a, b in self._turn)
        self.k = np.hypot(across, along)
        # Dividing by the spline's own transform makes its interpolation exact for smooth fields.
        spline = (
            np.sinc(across * self.cell / 2 / np.pi) * np.sinc(along * self.cell / 2 / np.pi)
        ) ** 4
        self.passed = ((self.k > 0) & (self.k < 0.98 * np.pi / self.cell)) / spline
        # Sources at these depths below the plane, each filling the half-space beneath.
        self.depths = np.geomspace(0.2 * self.spacing, max(extent.max() / 6, self.spacing), 9)

    def multipliers(self, fields: int) -> Array:
        """Of Tzz, (Txx - Tyy) / 2, Txy, Txz and Tyz, and then of gz in mGal."""
        return multipliers(self.east, self.north)[..., :fields]

    def layers(self, k: Array) -> Array:
        """The Tzz spectrum of each depth's sources, at unit variance."""
        mode = (2 * np.pi / self.cell) ** 2
        return (
            mode
            * 2
            / np.pi
            * self.depths**3
            * k[..., None]
            * np.exp(-2 * k[..., None] * self.depths)
        )

    def places(self, points: Array) -> Array:
        return (points @ self._turn - self._origin) / self.cell

    def holds(self, places: Array) -> Array:
        return ((places >= 1) & (places < np.array(self.shape) - 2)).all(1)

    def binned(self, places: Array, weights: Array) -> Array:
        cells = np.ravel_multi_index(np.round(places).astype(int).T, self.shape)
        return np.bincount(cells, weights, np.prod(self.shape)).reshape(self.shape)

    def forward(self, grid: Array) -> Array:
        return fft.rfft2(grid, axes=(0, 1), norm="ortho")

    def inverse(self, transform: Array) -> Array:
        """It overwrites the transform. irfft2 would hold a copy, of the largest array there is."""
        across = fft.ifft(transform, axis=0, norm="ortho", overwrite_x=True)
        return fft.irfft(across, self.shape[1], axis=1, norm="ortho")


def _continuation(plane: Plane, above: Array) -> tuple[Array, Array]:
    """exp(-k z) as a short sum of products: (points, levels) in z, and (..., levels) in k."""
    if np.ptp(above) < 1e-6:
        return np.ones((len(above), 1)), np.exp(-plane.k * above[0])[..., None]
    k = np.r_[0, np.geomspace(plane.k[plane.k > 0].min() / 2, np.pi / plane.cell, 255)]
    z = np.linspace(above.min(), above.max(), 256)
    weight = np.exp(-k * 0.5 * plane.spacing)  # short waves are weak, and matter less
    kernel = np.exp(-np.outer(z, k))
    basis, strength, _ = np.linalg.svd(kernel * weight, full_matrices=False)
    basis = basis[:, strength > 2e-3 * strength[0]]
    blend = np.column_stack([np.interp(above, z, column) for column in basis.T])
    return blend, np.stack([np.interp(plane.k, k, row) for row in basis.T @ kernel], axis=-1)


class Sampler:
    """From the transform to the fields at points of any height, and its transpose."""

    def __init__(self, plane: Plane, places: Array, height: Array, fields: int = 5) -> None:
        self._plane, self._places = plane, np.ascontiguousarray(places)
        blend, decay = _continuation(plane, height - plane.base)
        self._blend = blend.astype(np.float32)
        self._decay = (decay * plane.passed[..., None]).astype(np.float32)
        self._multipliers = plane.multipliers(fields).astype(np.complex64)

    def sample(self, transform: Array) -> Array:
        spread = np.empty(
            (*transform.shape, self._decay.shape[-1] * self._multipliers.shape[-1]), np.complex64
        )
        _multiply(transform.astype(np.complex64), self._decay, self._multipliers, spread, False)
        values = np.empty((len(self._places), self._multipliers.shape[-1]))
        _exchange(self._plane.inverse(spread), self._places, self._blend, values, False)
        return values

    def transpose(self, values: Array) -> Array:
        grids = np.zeros((*self._plane.shape, self._decay.shape[-1] * values.shape[1]), np.float32)
        _exchange(grids, self._places, self._blend, values, True)
        transform = np.empty(self._plane.k.shape, np.complex64)
        _multiply(transform, self._decay, self._multipliers, self._plane.forward(grids), True)
        return transform


@compiled
def _multiply(
    transform: Array, decay: Array, multipliers: Array, spread: Array, back: bool
) -> None:
    """spread = transform * decay * multipliers for every level and field, or the transpose."""
    levels, fields = decay.shape[2], multipliers.shape[2]
    for i in range(transform.shape[0]):
        for j in range(transform.shape[1]):
            total = np.complex64(0)
            for level in range(levels):
                for c in range(fields):
                    factor = decay[i, j, level] * multipliers[i, j, c]
                    if back:
                        total += factor.conjugate() * spread[i, j, level * fields + c]
                    else:
                        spread[i, j, level * fields + c] = factor * transform[i, j]
            if back:
                transform[i, j] = total
