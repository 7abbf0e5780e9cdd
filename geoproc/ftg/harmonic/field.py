"""A harmonic field held as the Fourier transform of Tzz on a padded plane.

Each channel is that transform times a multiplier, and continuing it upward by z multiplies it by
exp(-|k| z). So whatever is built here obeys Laplace's equation exactly.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal

import numpy as np
from scipy import fft

from ..._arrays import Array, compiled
from ...results import Record
from ..grids.nodes import check_nodes, require_spacing
from ..grids.splines import spline_weights
from ..grids.transforms import multipliers
from ..lines.survey import Layout, rotated

LEAST_PADDING = 14  # line spacings
_TAPER = 3.0  # the ratio of the wavelengths between which the long band's share rises to 1
# Line spacings rms. Heights that vary less change a wave four spacings long by under a tenth, and
# so what the samples say of it by about 2% at most.
_NEARLY_LEVEL = 0.06


@compiled
def _gather(grids: Array, places: Array, blend: Array, values: Array) -> None:
    """Interpolate (rows, columns, levels * fields) grids to points.

    A row's four nodes lie side by side in memory, and are taken as one run, which vectorises.
    """
    levels, fields, width = blend.shape[1], values.shape[1], grids.shape[2]
    wx, wy, run = np.empty(4, np.float32), np.empty(4, np.float32), np.empty(4 * width, np.float32)
    flat, down = grids.reshape(-1), np.uint64(grids.shape[1] * width)
    for p in range(len(places)):
        row, column = spline_weights(places[p, 0], wx), spline_weights(places[p, 1], wy)
        first = np.uint64((row * grids.shape[1] + column) * width)
        a, b, c, d = wx[0], wx[1], wx[2], wx[3]
        for n in range(len(run)):
            at = first + np.uint64(n)
            lower = at + down + down
            run[n] = a * flat[at] + b * flat[at + down] + c * flat[lower] + d * flat[lower + down]
        for n in range(width):
            near = wy[0] * run[n] + wy[1] * run[np.uint64(n + width)]
            far = wy[2] * run[np.uint64(n + 2 * width)] + wy[3] * run[np.uint64(n + 3 * width)]
            run[n] = near + far
        for field in range(fields):
            total = np.float32(0)
            for level in range(levels):
                total += blend[p, level] * run[np.uint64(level * fields + field)]
            values[p, field] = total


@compiled
def _scatter(grids: Array, places: Array, blend: Array, values: Array) -> None:
    """The transpose of `_gather`, added to the grids."""
    levels, fields, width = blend.shape[1], values.shape[1], grids.shape[2]
    wx, wy, run = np.empty(4, np.float32), np.empty(4, np.float32), np.empty(4 * width, np.float32)
    flat = grids.reshape(-1)
    for p in range(len(places)):
        row, column = spline_weights(places[p, 0], wx), spline_weights(places[p, 1], wy)
        for level in range(levels):
            for field in range(fields):
                value = blend[p, level] * np.float32(values[p, field])
                for j in range(4):
                    run[np.uint64(j * width + level * fields + field)] = wy[j] * value
        for i in range(4):
            first, weight = np.uint64(((row + i) * grids.shape[1] + column) * width), wx[i]
            for n in range(len(run)):
                flat[first + np.uint64(n)] += weight * run[n]


def _longer_than(wavelength: float, k: Array) -> Array:
    """A share of the power at each wavenumber. It falls gently, so that neither band rings."""
    ramp = np.clip(np.log(2 * np.pi / wavelength / (k + 1e-30)) / np.log(_TAPER), 0, 1)
    return np.sin(np.pi / 2 * ramp) ** 2


class Frame(Record):
    """What the planes of one fit share; in metres and degrees."""

    azimuth: float
    spacing: float
    cell: float
    base: float  # the height of the lowest sample
    shallowest: float  # of the sources below it
    deepest: float
    padding: tuple[float, float]  # across and along
    band: Literal["all", "long", "short"] = "all"
    split: float = 0.0  # the shortest wavelength that the long band has a share in
    solved: float = 0.0  # and the shortest that is solved for with it
    block: float = 0.0  # the length of line over which the long band's data are averaged
    finest: float = 0.0  # the shortest wavelength in the data, if they are blocks

    @classmethod
    def of(cls, layout: Layout, height: Array, detailed: bool = True) -> "Frame":
        spacing = require_spacing(layout)
        extent = np.ptp(layout.rotated(layout.points[layout.rows]), axis=0)
        # Opposite edges meet in a transform, so they are kept far apart for the deep sources.
        apart = np.clip(0.5 * extent, LEAST_PADDING * spacing, 60 * spacing)
        # Twice as fine would gain 3% more over infill lines, at over twice the cost.
        cells = 4 if detailed and layout.infilled else 3
        return cls(
            azimuth=layout.azimuth,
            spacing=spacing,
            cell=max(spacing / cells, min(layout.step, spacing) / 2),
            base=height[layout.rows].min(),
            shallowest=0.2 * spacing,
            deepest=max(extent.max() / 6, spacing),
            padding=np.maximum(apart, 0.2 * extent).tolist(),
        )

    def coarsened(self) -> "Frame":
        """For the long band, whose samples are blocks."""
        own = {"spacing": 2 * self.block, "cell": self.block, "band": "long", "finest": 0.0}
        return self.model_copy(update=own | {"split": self.solved})

    def long_part(self, k: Array) -> Array:
        """Of the amplitude of each wave in the prior of the solve on blocks."""
        return np.sqrt(_longer_than(self.split, k) / (_longer_than(self.solved, k) + 1e-30))

    def short_part(self, k: Array) -> Array:
        """Of each wave's amplitude. What is left then has the power that the long band expects."""
        return 1 - np.sqrt(_longer_than(self.split, k))

    def share(self, k: Array) -> Array:
        """The band's, of the power at each wavenumber."""
        held = _longer_than(self.finest, k) if self.finest else np.ones_like(k)
        if self.band == "all":
            return held
        long = _longer_than(self.split, k)
        return held * (long if self.band == "long" else 1 - long)

    @property
    def longest_tuned(self) -> float:
        """The wavelength beyond which a plane says too little to tell wavelengths apart."""
        is_a_tile = self.split and self.band == "all"
        return _TAPER * self.split if is_a_tile else np.inf

    def about(self, points: Array) -> "Plane":
        turned = rotated(points, self.azimuth)
        return Plane(self, np.array([turned.min(0), turned.max(0)]))


@dataclass(eq=False)
class Plane:
    """The padded grid between two corners, across and along the lines, at the frame's base."""

    frame: Frame
    corners: Array

    def __post_init__(self) -> None:
        frame, corners, extent = self.frame, self.corners, self.corners[1] - self.corners[0]
        self.spacing, self.cell, self.base = frame.spacing, frame.cell, frame.base
        self._turn = rotated(np.eye(2), frame.azimuth)
        padded = extent + frame.padding
        check_nodes(
            5 * np.prod(padded / self.cell),
            "process distant blocks apart, or set harmonic.enabled=false",
        )
        self.shape = tuple(fft.next_fast_len(int(n) + 1, real=True) for n in padded / self.cell)
        self._origin = corners[0] - (self.cell * np.array(self.shape) - extent) / 2
        across = 2 * np.pi * fft.fftfreq(self.shape[0], self.cell)[:, None]
        along = 2 * np.pi * fft.rfftfreq(self.shape[1], self.cell)
        self.east, self.north = (across * a + along * b for a, b in self._turn)
        self.k = np.sqrt(across**2 + along**2)
        # Dividing by the spline's own transform makes its interpolation exact for smooth fields.
        spline = np.sinc(across * self.cell / 2 / np.pi) ** 4
        spline = spline * np.sinc(along * self.cell / 2 / np.pi) ** 4
        self.passed = ((self.k > 0) & (self.k < 0.98 * np.pi / self.cell)) / spline
        # Sources at these depths below the plane, each filling the half-space beneath.
        self.depths = np.geomspace(frame.shallowest, frame.deepest, 9)

    @cached_property
    def _multipliers(self) -> Array:
        return multipliers(self.east.astype(np.float32), self.north.astype(np.float32))

    def multipliers(self, fields: int) -> Array:
        """Of Tzz, (Txx - Tyy) / 2, Txy, Txz and Tyz, and then of gz in mGal."""
        return np.ascontiguousarray(self._multipliers[..., :fields], np.complex64)

    def layers(self, k: Array) -> Array:
        """The Tzz spectrum of each depth's sources, at unit variance."""
        mode = (2 * np.pi / self.cell) ** 2 * self.frame.share(k)
        return (
            2
            / np.pi
            * self.depths**3
            * (mode * k)[..., None]
            * np.exp(-2 * k[..., None] * self.depths)
        )

    def places(self, points: Array) -> Array:
        return (points @ self._turn - self._origin) / self.cell

    def points(self) -> Array:
        """The easting and northing of each node, row by row."""
        return (self._origin + self.cell * np.indices(self.shape).reshape(2, -1).T) @ self._turn.T

    def holds(self, places: Array) -> Array:
        (row, column), (rows, columns) = places.T, self.shape
        return (row >= 1) & (row < rows - 2) & (column >= 1) & (column < columns - 2)

    def binned(self, places: Array, weights: Array) -> Array:
        cells = np.ravel_multi_index(np.round(places).astype(int).T, self.shape)
        return np.bincount(cells, weights, np.prod(self.shape)).reshape(self.shape)

    def forward(self, grid: Array, rows: slice = slice(None)) -> Array:
        """Of a grid that is zero but for these rows."""
        along = fft.rfft(grid, axis=1, norm="ortho")
        if len(along) < self.shape[0]:
            along, some = np.zeros((self.shape[0], *along.shape[1:]), along.dtype), along
            along[rows] = some
        return fft.fft(along, axis=0, norm="ortho", overwrite_x=True)

    def inverse(self, transform: Array, rows: slice = slice(None)) -> Array:
        """It overwrites the transform. irfft2 would hold a copy, of the largest array there is."""
        across = fft.ifft(transform, axis=0, norm="ortho", overwrite_x=True)
        return fft.irfft(across[rows], self.shape[1], axis=1, norm="ortho")


def _continuation(plane: Plane, above: Array) -> tuple[Array, Array]:
    """exp(-k z) as a short sum of products: (points, levels) in z, and (..., levels) in k."""
    if np.ptp(above) < 1e-6:
        return np.ones((len(above), 1)), np.exp(-plane.k * above[0])[..., None]
    k = np.r_[0, np.geomspace(plane.k[plane.k > 0].min() / 2, np.pi / plane.cell, 255)]
    z = np.linspace(above.min(), above.max(), 128)
    weight = np.exp(-k * 0.5 * plane.spacing)  # short wavelengths are weak, and matter less
    kernel = np.exp(-np.outer(z, k))
    basis, strength, _ = np.linalg.svd(kernel * weight, full_matrices=False)
    basis = basis[:, strength > 2e-3 * strength[0]]
    blend = np.column_stack([np.interp(above, z, column) for column in basis.T])
    return blend, np.stack([np.interp(plane.k, k, row) for row in basis.T @ kernel], axis=-1)


def for_simulations(plane: Plane, height: Array) -> Array:
    """Heights that vary little are made level, which halves the transforms in a `Sampler`."""
    is_level = height.std() < _NEARLY_LEVEL * plane.spacing
    return np.full(len(height), height.mean()) if is_level else height


class Sampler:
    """From the transform to the fields at points of any height, and its transpose."""

    def __init__(self, plane: Plane, places: Array, height: Array, fields: int = 5) -> None:
        self._plane = plane
        # Only the rows that hold points are transformed along their length.
        self._rows = slice(int(places[:, 0].min()) - 1, int(places[:, 0].max()) + 3)
        self._within = np.ascontiguousarray(places - [self._rows.start, 0])
        blend, decay = _continuation(plane, height - plane.base)
        self._blend = blend.astype(np.float32)
        self._decay = (decay * plane.passed[..., None]).astype(np.float32)
        self._multipliers = plane.multipliers(fields)

    def sample(self, transform: Array) -> Array:
        spread = np.empty(
            (*transform.shape, self._decay.shape[-1] * self._multipliers.shape[-1]), np.complex64
        )
        _multiply(transform.astype(np.complex64), self._decay, self._multipliers, spread, False)
        values = np.empty((len(self._within), self._multipliers.shape[-1]))
        _gather(self._plane.inverse(spread, self._rows), self._within, self._blend, values)
        return values

    def transpose(self, values: Array) -> Array:
        shape = self._rows.stop - self._rows.start, self._plane.shape[1]
        grids = np.zeros((*shape, self._decay.shape[-1] * values.shape[1]), np.float32)
        _scatter(grids, self._within, self._blend, values)
        transform = np.empty(self._plane.k.shape, np.complex64)
        spread = self._plane.forward(grids, self._rows)
        _multiply(transform, self._decay, self._multipliers, spread, True)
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
            for c in range(fields):
                if back:
                    blended = np.complex64(0)
                    for level in range(levels):
                        blended += _scaled(spread[i, j, level * fields + c], decay[i, j, level])
                    total += multipliers[i, j, c].conjugate() * blended
                else:
                    field = multipliers[i, j, c] * transform[i, j]
                    for level in range(levels):
                        spread[i, j, level * fields + c] = _scaled(field, decay[i, j, level])
            if back:
                transform[i, j] = total


@compiled
def _scaled(value: Any, factor: Any) -> Any:
    """Half the work of a product of complex numbers, which `*` would make of it."""
    return complex(value.real * factor, value.imag * factor)
