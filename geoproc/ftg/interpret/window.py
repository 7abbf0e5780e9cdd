"""The unsmoothed samples about a place, weighted for their noise and for the geology there."""

import numpy as np
import xarray as xr
from scipy import optimize

from ..._arrays import Array, compiled
from ...models.processes import centre_of
from ..harmonic.line_errors import LineErrors
from ..noise import Noise
from ..survey import Layout, subset
from ..tensor import turned
from ..terrain.relief import G, lattice

THIN = 4.0  # m: the half-size of a point, which is far too small to show


@compiled
def _corners(x: Array, y: Array, z: Array, a: float, b: float, out: Array) -> None:
    for p in range(len(x)):
        xx = yy = xy = xz = yz = 0.0
        for i in (-1.0, 1.0):
            for j in (-1.0, 1.0):
                u, v, w = x[p] + i * a, y[p] + j * b, z[p]
                inverse = i * j / np.sqrt(u * u + v * v + w * w)
                by_u, by_v = inverse / (u * u + w * w + 1e-6), inverse / (v * v + w * w + 1e-6)
                xx, yy, xy = xx - u * v * by_u, yy - u * v * by_v, xy + inverse
                xz, yz = xz - v * w * by_u, yz - u * w * by_v
        out[p] = -xx - yy, (xx - yy) / 2, xy, xz, yz


def sheet_field(at: Array, centre: Array, length: float, width: float, strike: float) -> Array:
    """(n, 5) channels at (n, 3) places, of one kilogram spread over a level rectangle.

    `length` and `width` are half-sizes, and `strike` is in degrees.
    """
    offset, out = centre - at, np.empty((len(at), 5))
    turned_offset = (offset[:, 0] + 1j * offset[:, 1]) * np.exp(1j * np.radians(strike))
    across, along = turned_offset.real.copy(), turned_offset.imag.copy()
    _corners(across, along, -offset[:, 2], width, length, out)
    return out @ turned(np.eye(5), -strike) * (1e9 * G / (4 * length * width))


class Window:
    """Whitened, its noise is independent and of unit variance.

    The geology that is not the source is a layer of random masses, as strong as the data show.
    """

    def __init__(self, lines: xr.Dataset, noise: Noise, scales: Array, kept: Array, present: Array):
        layout = Layout(subset(lines, kept))
        self.rows = rows = kept[layout.rows]
        self.at, missing = (
            np.c_[layout.points[layout.rows], lines.height.values[rows]],
            ~present[rows],
        )
        errors = LineErrors(layout, noise.of(lines, kept), missing)
        errors.rescale(scales)
        counts = np.array([len(line.rows) for line in layout.lines])
        self._line = np.repeat(np.arange(len(counts)), counts)
        self._place = np.concatenate([np.arange(count) for count in counts])
        # Lines and channels are independent, so one probe gives a column of each one's weights.
        weights = np.zeros((len(counts), 5, counts.max(), counts.max()))
        for place in range(counts.max()):
            probe = np.outer(self._place == place, np.ones(5))
            weights[self._line, :, self._place, place] = errors.weigh(probe) * ~missing
        lift = 1e-9 * np.abs(weights).max() * np.eye(counts.max())
        self._root = np.linalg.cholesky((weights + weights.swapaxes(2, 3)) / 2 + lift).swapaxes(
            2, 3
        )
        self._root = self._root.astype(np.float32, order="C")
        self.count = int((~missing).sum())

    def white(self, channels: Array) -> Array:
        """From (sample, 5, ...) to (values, ...)."""
        padded = np.zeros((*self._root.shape[:3], channels[0, 0].size), np.float32)
        padded[self._line, :, self._place] = channels.reshape(len(channels), 5, -1)
        return (self._root @ padded)[self._line, :, self._place].reshape(-1, *channels.shape[2:])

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
        basis = self.white(np.stack(fields, axis=-1)).astype(float)
        power, axes = np.linalg.eigh(basis.T @ basis)
        real = power > 1e-9 * power[-1]
        self._modes, self._power = (
            basis @ (axes / np.sqrt(np.abs(power)))[:, real],
            power[real] / power[-1],
        )
        self._modes = self._modes.astype(np.float32)

    def geology(self, residual: Array) -> tuple[Array, float]:
        """Each mode's likeliest variance, and twice the negative log-likelihood with it."""
        seen = (self._modes.T @ residual.astype(np.float32)).astype(float) ** 2

        def cost(log: float) -> float:
            variance = np.exp(log) * self._power
            return float(np.sum(np.log1p(variance) - seen * variance / (1 + variance)))

        best = optimize.minimize_scalar(cost, bounds=(-3, 25), options={"xatol": 0.05})
        return np.exp(best.x) * self._power, best.fun + np.sum(residual**2, dtype=float)

    def without(self, variances: Array, values: Array) -> Array:
        """White values, whitened for that geology too."""
        shrunk = (1 - (1 + variances) ** -0.5) * (values.T.astype(np.float32) @ self._modes)
        return values.astype(float) - self._modes @ shrunk.T.astype(np.float32)

    def data(self, channels: Array) -> Array:
        values = channels[self.rows]
        return self.white(np.nan_to_num(values - centre_of(values)))
