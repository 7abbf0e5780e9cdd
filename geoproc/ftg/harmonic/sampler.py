"""From a plane's transform to the fields at points of any height, and back.

The field is continued to a few levels, which are interpolated by splines and then blended. The
kernels are compiled for each number of fields, so that a node's fields are one vector.
"""

from typing import Any

import numpy as np

from ..._arrays import Array, compiled
from ..._registers import Size, axpy, scratch, single
from ..grids.splines import spline_weights
from .field import Plane

# Line spacings rms. Heights that vary less change a wave four spacings long by under a tenth, and
# so what the samples say of it by about 2% at most.
_NEARLY_LEVEL = 0.06


def _continuation(plane: Plane, above: Array) -> tuple[Array, Array]:
    """exp(-k z) as a short sum of products: (points, levels) in z, and (..., levels) in k."""
    if np.ptp(above) < 1e-6:
        return np.ones((len(above), 1)), np.exp(-plane.k * above[0])[..., None]
    k = np.r_[0, np.geomspace(plane.k[plane.k > 0].min() / 2, np.pi / plane.cell, 255)]
    z = np.linspace(above.min(), above.max(), 128)
    weight = np.exp(-k * 0.5 * plane.spacing)  # short wavelengths are weak, and matter less
    kernel = np.exp(-np.outer(z, k))
    basis, strength, _ = np.linalg.svd((kernel * weight)[:, ::5], full_matrices=False)
    basis = basis[:, strength > 2e-3 * strength[0]]
    place = (above - z[0]) / (z[1] - z[0])  # np.interp would search for each, and in each column
    below = np.minimum(place.astype(int), len(z) - 2)
    blend = np.column_stack([b[below] + (place - below) * np.diff(b)[below] for b in basis.T])
    return blend, np.stack([np.interp(plane.k, k, row) for row in basis.T @ kernel], axis=-1)


def for_simulations(plane: Plane, height: Array) -> Array:
    """Heights that vary little are made level, which halves the transforms in a `Sampler`."""
    is_level = height.std() < _NEARLY_LEVEL * plane.spacing
    return np.full(len(height), height.mean()) if is_level else height


class Sampler:
    """From the transform to the fields at points of any height, and its transpose."""

    def __init__(self, plane: Plane, places: Array, height: Array, fields: int = 5) -> None:
        self._plane = plane
        # Only the rows that hold points are transformed back along their length.
        self._rows = slice(int(places[:, 0].min()) - 1, int(places[:, 0].max()) + 3)
        self._within = np.ascontiguousarray(places - [self._rows.start, 0])
        blend, decay = _continuation(plane, height - plane.base)
        self._blend = blend.astype(np.float32)
        self._decay = (decay * plane.passed[..., None]).astype(np.float32)
        self._multipliers = plane.multipliers(fields)
        self._fields, self._width = single(fields), single(fields * blend.shape[1])

    def sample(self, transform: Array) -> Array:
        spread = np.empty((*transform.shape, len(self._width)), np.complex64)
        transform = np.ascontiguousarray(transform, np.complex64)
        _spread(self._fields, transform, self._decay, self._multipliers, spread)
        values = np.empty((len(self._within), len(self._fields)))
        grids = self._plane.inverse(spread, self._rows)
        grids = grids.reshape(*grids.shape[:2], -1, len(self._fields))
        _gather(self._fields, grids, self._within, self._blend, values)
        return values

    def transpose(self, values: Array) -> Array:
        grids = np.zeros((*self._plane.shape, len(self._width)), np.float32)
        _scatter(self._fields, self._width, grids[self._rows], self._within, self._blend, values)
        transform = np.empty(self._plane.k.shape, np.complex64)
        spread = self._plane.forward(grids)
        _collect(self._fields, transform, self._decay, self._multipliers, spread)
        return transform


@compiled
def _gather(fields: Size, grids: Array, places: Array, blend: Array, values: Array) -> None:
    """Interpolate (rows, columns, levels, fields) grids to points."""
    total, of_row = scratch(fields, len(fields)), scratch(fields, len(fields))
    for p in range(len(places)):
        row, across = spline_weights(places[p, 0])
        column, along = spline_weights(places[p, 1])
        for c in range(len(fields)):
            total[c] = 0
        for level in range(blend.shape[1]):
            for i in range(4):
                for c in range(len(fields)):
                    of_row[c] = 0
                for j in range(4):
                    node = grids[np.uint64(row + i), np.uint64(column + j), level]
                    axpy(fields, of_row, along[j], node)
                axpy(fields, total, np.float32(across[i]) * blend[p, level], of_row)
        for c in range(len(fields)):
            values[p, c] = total[c]


@compiled
def _scatter(
    fields: Size, width: Size, grids: Array, places: Array, blend: Array, values: Array
) -> None:
    """The transpose of `_gather`, added to grids whose `width` holds every level's fields."""
    blended = scratch(width, len(width))
    for p in range(len(places)):
        row, across = spline_weights(places[p, 0])
        column, along = spline_weights(places[p, 1])
        for level in range(len(width) // len(fields)):
            for field in range(len(fields)):
                value = np.float32(values[p, field])
                blended[level * len(fields) + field] = blend[p, level] * value
        for i in range(4):
            for j in range(4):
                node = grids[np.uint64(row + i), np.uint64(column + j)]
                axpy(width, node, np.float32(across[i]) * np.float32(along[j]), blended)


@compiled
def _spread(
    fields: Size, transform: Array, decay: Array, multipliers: Array, spread: Array
) -> None:
    """spread = transform * decay * multipliers, for every level and field."""
    for i in range(transform.shape[0]):
        for j in range(transform.shape[1]):
            for level in range(decay.shape[2]):
                wave = _scaled(transform[i, j], decay[i, j, level])
                for c in range(len(fields)):
                    spread[i, j, np.uint64(level * len(fields) + c)] = multipliers[i, j, c] * wave


@compiled
def _collect(
    fields: Size, transform: Array, decay: Array, multipliers: Array, spread: Array
) -> None:
    """The transpose of `_spread`, which fills the transform."""
    for i in range(transform.shape[0]):
        for j in range(transform.shape[1]):
            total = np.complex64(0)
            for level in range(decay.shape[2]):
                wave = np.complex64(0)
                for c in range(len(fields)):
                    field = spread[i, j, np.uint64(level * len(fields) + c)]
                    wave += multipliers[i, j, c].conjugate() * field
                total += _scaled(wave, decay[i, j, level])
            transform[i, j] = total


@compiled
def _scaled(value: Any, factor: Any) -> Any:
    """Half the work of a product of complex numbers, which `*` would make of it."""
    return complex(value.real * factor, value.imag * factor)
