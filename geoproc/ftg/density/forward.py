"""The field of a mesh of cells at any points, with no matrix of points by cells.

A cell is eight point masses, at its Gauss points. Eight neighbouring cells are merged into one
with the same moments, and so on upward. A point sees large cells far away and small ones near by,
as in Barnes and Hut (1986).
"""

from functools import partial

import numpy as np

from ..._arrays import Array, compiled
from ..._cores import side_by_side
from ..terrain.relief import G
from .mesh import Mesh

_GAUSS = 0.5 / np.sqrt(3)  # of a cell's side, from its centre
# A cell's sides away, from which its points will do; a uniform one is right to a higher order.
_MERGED, _UNIFORM = 2.6, 1.5
_FINEST = -3  # the level to which a cell is split, for a point that is very near
# From the four Gauss points of two cells to the two of the merged one, by linear interpolation.
_CHILDREN = np.array([-0.5 - _GAUSS, -0.5 + _GAUSS, 0.5 - _GAUSS, 0.5 + _GAUSS]) / 2
_MERGING = 0.5 + np.outer(_CHILDREN, [-0.5, 0.5]) / _GAUSS


def _merged(masses: Array) -> Array:
    """(z, y, x, 2, 2, 2) masses of cells twice as large."""
    padded = np.pad(masses, [(0, n % 2) for n in masses.shape[:3]] + [(0, 0)] * 3)
    z, y, x = np.array(padded.shape[:3]) // 2
    merging = _MERGING.reshape(2, 2, 2).astype(np.float32)
    pairs = padded.reshape(z, 2, y, 2, x, 2, 2, 2, 2)
    return np.einsum(
        "zaybxcijk,ail,bjm,ckn->zyxlmn", pairs, merging, merging, merging, optimize=True
    )


def _pyramid(density: Array) -> tuple[Array, Array]:
    """The merged cells' masses, end to end; and each level's first cell and its shape."""
    pairs = np.pad(density, [(0, n % 2) for n in density.shape])
    z, y, x = np.array(pairs.shape) // 2
    uniform = _MERGING.reshape(2, 2, 2).mean(1).astype(np.float32)
    pairs = pairs.reshape(z, 2, y, 2, x, 2)
    levels = [np.einsum("zaybxc,al,bm,cn->zyxlmn", pairs, uniform, uniform, uniform, optimize=True)]
    while max(levels[-1].shape[:3]) > 1:
        levels.append(_merged(levels[-1]))
    firsts = np.cumsum([0, *(level.size // 8 for level in levels)])
    table = [
        (0, *density.shape),
        *((f, *v.shape[:3]) for f, v in zip(firsts, levels, strict=False)),
    ]
    return np.concatenate([level.reshape(-1, 8) for level in levels]), np.array(table)


@compiled
def _add_cell(masses: Array, up: float, north: float, east: float, size: Array, out: Array) -> None:
    """Its centre lies that far from the point, and `size` is its Gauss points' offsets."""
    for n in range(8):
        z = -(up + size[0] * (2 * (n >> 2) - 1))
        y, x = north + size[1] * (2 * (n >> 1 & 1) - 1), east + size[2] * (2 * (n & 1) - 1)
        square = x * x + y * y + z * z
        third = masses[n] / (square * np.sqrt(square))
        fifth = 3 * third / square
        out[0] += fifth * x * x - third
        out[1] += fifth * y * y - third
        out[3] += fifth * x * y
        out[4] += fifth * x * z
        out[5] += fifth * y * z
        out[6] += third * z


@compiled
def _sum_cells(
    density: Array, merged: Array, levels: Array, cell: Array, points: Array, out: Array
) -> None:
    """Points are up, north and east of the mesh's lowest corner. Level 0 is the mesh's own."""
    waiting, masses, size = (
        np.empty((8 * (len(levels) - _FINEST), 4), np.int64),
        np.empty(8),
        np.empty(3),
    )
    longest = max(cell[0], cell[1], cell[2])
    for p in range(len(points)):
        waiting[0, 0], waiting[0, 1], waiting[0, 2], waiting[0, 3], count = (
            len(levels) - 1,
            0,
            0,
            0,
            1,
        )
        while count:
            count -= 1
            level, i, j, k = (
                waiting[count, 0],
                waiting[count, 1],
                waiting[count, 2],
                waiting[count, 3],
            )
            if level >= 0 and (
                i >= levels[level, 1] or j >= levels[level, 2] or k >= levels[level, 3]
            ):
                continue
            scale, held = (1 << (level - _FINEST)) / (1 << -_FINEST), 0.0
            for n in range(8):
                if level > 0:
                    masses[n] = merged[
                        levels[level, 0] + (i * levels[level, 2] + j) * levels[level, 3] + k, n
                    ]
                else:
                    masses[n] = density[i >> -level, j >> -level, k >> -level] * scale**3 / 8
                held += abs(masses[n])
            up = (i + 0.5) * scale * cell[0] - points[p, 0]
            north = (j + 0.5) * scale * cell[1] - points[p, 1]
            east = (k + 0.5) * scale * cell[2] - points[p, 2]
            enough = (_MERGED if level > 0 else _UNIFORM) * scale * longest
            if held and (
                level == _FINEST or up * up + north * north + east * east > enough * enough
            ):
                for axis in range(3):
                    size[axis] = _GAUSS * scale * cell[axis]
                _add_cell(masses, up, north, east, size, out[p])
            elif held:
                for n in range(8):
                    waiting[count, 0], waiting[count, 1] = level - 1, 2 * i + (n >> 2)
                    waiting[count, 2], waiting[count, 3] = 2 * j + (n >> 1 & 1), 2 * k + (n & 1)
                    count += 1


def field_of(density: Array, mesh: Mesh, places: Array) -> Array:
    """(n, 7) `FIELDS` at (n, 3) eastings, northings and heights, of a density in g/cm3."""
    cells = np.nan_to_num(density).astype(np.float32)
    corner, (merged, levels) = [axis[0] for axis in mesh] - mesh.cell / 2, _pyramid(cells)
    known = np.isfinite(places).all(1)
    points, out = np.ascontiguousarray(places[known, ::-1] - corner), np.zeros((known.sum(), 7))
    halves = slice(len(points) // 2), slice(len(points) // 2, None)
    side_by_side(
        partial(_sum_cells, cells, merged, levels, mesh.cell, points[h], out[h]) for h in halves
    )
    out[:, 2] = -out[:, 0] - out[:, 1]
    fields = np.full((len(places), 7), np.nan)
    fields[known] = 1e12 * G * mesh.cell.prod() * out * [1, 1, 1, 1, 1, 1, 1e-4]
    return fields
