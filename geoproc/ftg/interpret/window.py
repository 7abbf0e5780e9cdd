"""The unsmoothed samples about a place, weighted for their noise and for the geology there."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
import xarray as xr
from scipy import optimize

from ..._arrays import Array, compiled_in_place
from ...models.processes import centre_of
from ..harmonic.line_errors import LineErrors
from ..lines.survey import Layout, subset
from ..noise.model import Noise
from ..terrain.relief import G, lattice

THIN = 4.0  # m: the half-size of a point, which is far too small to show


@compiled_in_place
def _corners(offset: Array, a: float, b: float, strike: float, scale: float, out: Array) -> None:
    """It sums on the rectangle's own axes, and turns the result back. Places are the last axis of
    both arrays, so that the loop vectorises."""
    cos, sin = np.cos(strike), np.sin(strike)
    cos2, sin2 = cos * cos - sin * sin, 2 * sin * cos
    for p in range(out.shape[1]):
        x, y = cos * offset[0, p] - sin * offset[1, p], sin * offset[0, p] + cos * offset[1, p]
        xx = yy = xy = xz = yz = 0.0
        for corner in range(4):
            i, j = 2.0 * (corner // 2) - 1, 2.0 * (corner % 2) - 1
            u, v, w = x + i * a, y + j * b, -offset[2, p]
            inverse = scale * i * j / np.sqrt(u * u + v * v + w * w)
            by_u, by_v = inverse / (u * u + w * w + 1e-6), inverse / (v * v + w * w + 1e-6)
            xx, yy, xy = xx - u * v * by_u, yy - u * v * by_v, xy + inverse
            xz, yz = xz - v * w * by_u, yz - u * w * by_v
        half = (xx - yy) / 2
        out[0, p], out[1, p], out[2, p] = -xx - yy, cos2 * half + sin2 * xy, cos2 * xy - sin2 * half
        out[3, p], out[4, p] = cos * xz + sin * yz, cos * yz - sin * xz


def sheet_field(at: Array, centre: Array, length: float, width: float, strike: float) -> Array:
    """(n, 5) channels at (n, 3) places, of one kilogram spread over a level rectangle.

    `length` and `width` are half-sizes, and `strike` is in degrees.
    """
    out, scale = np.empty((5, len(at))), 1e9 * G / (4 * length * width)
    offset = np.subtract(centre[:, None], at.T, order="C")
    _corners(offset, float(width), float(length), np.radians(strike), scale, out)
    return out.T


def stacked(fields: Sequence[Array]) -> Array:
    """(sample, 5, field), with the samples side by side in memory, as `Window.white` likes them."""
    return np.array([each.T for each in fields], np.float32).T


class Window:
    """Whitened, its noise is independent and of unit variance.

    The geology that is not the source is a layer of random masses, as strong as the data show.
    """

    def __init__(self, lines: xr.Dataset, noise: Noise, scales: Array, kept: Array, present: Array):
        layout = Layout(subset(lines, kept))
        self.rows = rows = kept[layout.rows]
        self.at = np.asfortranarray(np.c_[layout.points[layout.rows], lines.height.values[rows]])
        missing = ~present[rows]
        errors = LineErrors(layout, noise.of(lines, kept), missing)
        errors.rescale(scales)
        counts = np.array([len(line.rows) for line in layout.lines])
        along = np.concatenate([np.arange(count) for count in counts])
        # Lines and channels are independent, so one probe gives a row of each one's weights.
        probes = np.repeat(np.arange(counts.max())[:, None, None] == along[:, None], 5, axis=2)
        weights = errors.weigh(probes).transpose(2, 0, 1)
        lift = 1e-9 * weights.max()
        self._lines = [slice(*ends) for ends in pairwise(np.r_[0, counts.cumsum()])]
        self._roots = [
            np.linalg.cholesky(weights[:, :count, line] + lift * np.eye(count)).astype(np.float32)
            for line, count in zip(self._lines, counts, strict=True)
        ]
        self.count = int((~missing).sum())

    def white(self, channels: Array) -> Array:
        """From (sample, 5, ...) to (values, ...)."""
        given = np.ascontiguousarray(channels.reshape(len(channels), 5, -1).T, np.float32)
        out = np.empty_like(given)
        fields, white = given.swapaxes(0, 1), out.swapaxes(0, 1)
        for line, root in zip(self._lines, self._roots, strict=True):
            np.matmul(fields[..., line], root, out=white[..., line])
        return out.reshape(len(out), -1).T.reshape(-1, *channels.shape[2:])

    def surround(self, centre: Array, radius: float) -> None:
        """Lay the random masses about a centre, which is on the aircraft's path."""
        fields = []
        for nodes, depth in (4, 0.8 * radius), (8, 0.3 * radius):
            axis = np.linspace(-1, 1, nodes) * (radius + depth / 2)
            masses = centre + np.c_[lattice(axis, axis), np.full(nodes**2, -depth)]
            masses[:, 2] = np.minimum(masses[:, 2], self.at[:, 2].min() - depth / 2)
            fields += [
                1e3 * depth**3 * sheet_field(self.at, mass, THIN, THIN, 0) for mass in masses
            ]
        basis = self.white(stacked(fields)).astype(float)
        power, axes = np.linalg.eigh(basis.T @ basis)
        real = power > 1e-9 * power[-1]
        self._modes = ((axes / np.sqrt(np.abs(power)))[:, real].T @ basis.T).astype(np.float32).T
        self._power = power[real] / power[-1]

    def geology(self, residual: Array) -> tuple[Array, float]:
        """Each mode's likeliest variance, and twice the negative log-likelihood with it."""
        seen = (self._modes.T @ residual.astype(np.float32)).astype(float) ** 2

        def cost(log: float) -> float:
            variance = np.exp(log) * self._power
            return float(np.sum(np.log1p(variance) - seen * variance / (1 + variance)))

        best = optimize.minimize_scalar(cost, bounds=(-3, 25), options={"xatol": 0.05})
        return np.exp(best.x) * self._power, best.fun + np.sum(residual**2, dtype=float)

    def products(self, variances: Array, columns: Array) -> Array:
        """Of each two columns of white values, weighted for that geology too."""
        seen, exact = (columns.T @ self._modes).astype(float), columns.astype(float)
        return exact.T @ exact - (seen * variances / (1 + variances)) @ seen.T

    def data(self, channels: Array) -> Array:
        values = channels[self.rows]
        return self.white(np.nan_to_num(values - centre_of(values)))
