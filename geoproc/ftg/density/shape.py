"""A body of natural shape and of one density: a stack of level slices with one lobed outline.

The slices shrink towards its top and its base, and shift sideways with depth. So it can be a plate,
a dome, a lens, a pipe or a dipping slab. Places on the map are complex: easting + i northing.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from ..._arrays import Array
from .mesh import Mesh

LOBES = np.array([3, 4, 5])  # around the outline; two are its ellipse
VERTICES, _SLICES = 36, 12
_ANGLES = 2 * np.pi * np.arange(VERTICES) / VERTICES
_WAVES = np.exp(1j * LOBES * _ANGLES[:, None])  # (vertex, lobe)
# Gauss's points, crowded towards the top, whose short wavelengths the survey sees.
_NODES, _WEIGHTS = (each / 2 for each in special.roots_legendre(_SLICES))
_DOWN, _SHARES = (_NODES + 0.5) ** 1.4, 1.4 * _WEIGHTS * (_NODES + 0.5) ** 0.4


class Slices(NamedTuple):
    """Each array is (body, slice, vertex), or broadcasts to that."""

    vertices: Array
    tangents: Array  # the step from each vertex to the next, anticlockwise
    elevation: Array
    thickness: Array

    @property
    def volumes(self) -> Array:
        area = (self.vertices.conj() * self.tangents).imag.sum(-1, keepdims=True) / 2
        return area * self.thickness


class Shapes(NamedTuple):
    """Several bodies. Each array is (body, 1, 1), and `lobes` is (body, 1, 1, lobe)."""

    centre: Array  # of the top slice
    top: Array  # its elevation
    thickness: Array
    radius: Array  # of the widest slice
    ellipse: Array  # complex: its size gives the elongation, and half its angle the direction
    shear: Array  # complex: how far slices shift for each metre down
    rounded_top: Array  # the share of the widest slice's area that the top lacks
    rounded_base: Array
    widest: Array  # how far down that slice is, from 0 to 1
    lobes: Array  # complex: the size and the phase of each
    contrast: Array  # g/cm3

    @property
    def size(self) -> int:
        return len(self.top)

    def one(self, number: int) -> "Shapes":
        return Shapes(*(values[number : number + 1] for values in self))

    def split(self, parts: int) -> list["Shapes"]:
        """Into runs of equal length."""
        runs = (values.reshape(parts, -1, *values.shape[1:]) for values in self)
        return [Shapes(*run) for run in zip(*runs, strict=True)]

    def _scale(self, down: Array) -> Array:
        """Of the slice that far down, from 0 to 1."""
        upper = self.rounded_top * np.maximum(1 - down / self.widest, 0) ** 2
        lower = self.rounded_base * np.maximum((down - self.widest) / (1 - self.widest), 0) ** 2
        return self.radius * np.sqrt(np.maximum(1 - upper - lower, 1e-4))

    def _stretched(self, points: Array, way: int = 1) -> Array:
        """Onto the ellipse, or with `way` -1 back from it. Areas are kept."""
        return np.hypot(1, np.abs(self.ellipse)) * points + way * self.ellipse * points.conj()

    def slices(self, down: Array = _DOWN) -> Slices:
        down, waves = down[:, None], self.lobes * _WAVES
        unit = np.exp(waves.real.sum(-1) + 1j * _ANGLES)
        turning = unit * (1j - (LOBES * waves.imag).sum(-1)) * 2 * np.pi / VERTICES
        depth, scale = down * self.thickness, self._scale(down)
        vertices = self.centre + self.shear * depth + scale * self._stretched(unit)
        thickness = _SHARES[:, None] * self.thickness
        return Slices(vertices, scale * self._stretched(turning), self.top - depth, thickness)

    def _sideways(self, places: Array, elevation: Array | float) -> Array:
        down = np.clip((self.top - elevation) / self.thickness, 0, 1)
        offset = places - self.centre - self.shear * down * self.thickness + 1e-6
        unit = self._stretched(offset, -1)
        reach = np.abs(unit)
        direction = unit / reach
        bulge = sum((self.lobes[..., n] * direction**count).real for n, count in enumerate(LOBES))
        return (1 - self._scale(down) * np.exp(bulge) / reach) * np.abs(offset)

    def outside(self, places: Array, elevation: Array) -> Array:
        """About how many metres points lie outside each body; negative within it.

        The two broadcast to (m, n), and the result is (body, m, n).
        """
        above, below = elevation - self.top, self.top - self.thickness - elevation
        return np.maximum(self._sideways(places, elevation), np.maximum(above, below))

    def masses(self) -> Array:
        """In tonnes."""
        return self.contrast.ravel() * self.slices().volumes.sum((1, 2))

    def centres(self) -> tuple[Array, Array]:
        """Of mass: places and elevations."""
        cut = self.slices()
        weights = cut.volumes / cut.volumes.sum(1, keepdims=True)
        fans = ((cut.vertices - self.centre).conj() * cut.tangents).imag
        middles = (
            2
            / 3
            * ((cut.vertices - self.centre) * fans).sum(-1, keepdims=True)
            / fans.sum(-1, keepdims=True)
        )
        return (weights * (self.centre + middles)).sum((1, 2)), (weights * cut.elevation).sum(
            (1, 2)
        )

    def box(self) -> Array:
        """(2, 3): the least and the greatest elevation, northing and easting of them all."""
        rim = self.slices().vertices
        spans = np.r_[self.top - self.thickness, self.top], rim.imag, rim.real
        return np.array([(values.min(), values.max()) for values in spans]).T

    def filling(self, mesh: Mesh) -> tuple[tuple[slice, ...], Array]:
        """Of one body: a box of cells, and the share of each that it fills."""
        (low, high), cell = self.box(), mesh.cell
        box = tuple(
            slice(*axis.searchsorted([a - side, b + side]))
            for axis, a, b, side in zip(mesh, low, high, cell, strict=True)
        )
        levels, places = mesh.elevation[box[0]], mesh.places[box[1:]]
        tops = np.minimum(levels + cell[0] / 2, self.top.item())
        bases = np.maximum(levels - cell[0] / 2, (self.top - self.thickness).item())
        filled = np.zeros((len(levels), *places.shape), np.float32)
        for number in np.flatnonzero(tops > bases):
            aside = self._sideways(places, (tops[number] + bases[number]) / 2)[0]
            filled[number] = np.clip(0.5 - aside / cell[1], 0, 1) * (tops - bases)[number] / cell[0]
        return box, filled
