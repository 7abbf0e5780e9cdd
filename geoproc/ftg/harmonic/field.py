"""A harmonic field held as the Fourier transform of Tzz on a padded plane.

Each channel is that transform times a multiplier, and continuing it upward by z multiplies it by
exp(-|k| z). So whatever is built here obeys Laplace's equation exactly.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np
from scipy import fft

from ..._arrays import Array, corners
from ...results import Record
from ..grids.nodes import check_nodes, require_spacing
from ..grids.transforms import multipliers
from ..lines.survey import Layout, rotated

LEAST_PADDING = 14  # line spacings
_TAPER = 3.0  # the ratio of the wavelengths between which the long band's share rises to 1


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
        return Plane(self, corners(rotated(points, self.azimuth)))


@dataclass(eq=False)
class Plane:
    """The padded grid between two corners, across and along the lines, at the frame's base."""

    frame: Frame
    corners: Array

    def __post_init__(self) -> None:
        frame, extent = self.frame, self.corners[1] - self.corners[0]
        self.spacing, self.cell, self.base = frame.spacing, frame.cell, frame.base
        self._turn = rotated(np.eye(2), frame.azimuth)
        padded = extent + frame.padding
        check_nodes(
            5 * np.prod(padded / self.cell),
            "process distant blocks apart, or set harmonic.enabled=false",
        )
        self.shape = tuple(fft.next_fast_len(int(n) + 1, real=True) for n in padded / self.cell)
        self._origin = self.corners[0] - (self.cell * np.array(self.shape) - extent) / 2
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

    def forward(self, grid: Array) -> Array:
        return fft.fft(fft.rfft(grid, axis=1, norm="ortho"), axis=0, norm="ortho", overwrite_x=True)

    def inverse(self, transform: Array, rows: slice = slice(None)) -> Array:
        """It overwrites the transform. irfft2 would hold a copy, of the largest array there is."""
        across = fft.ifft(transform, axis=0, norm="ortho", overwrite_x=True)
        return fft.irfft(across[rows], self.shape[1], axis=1, norm="ortho")
