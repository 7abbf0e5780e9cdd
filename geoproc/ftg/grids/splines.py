"""Cubic B-splines on a lattice."""

import numpy as np

from ..._arrays import Array, compiled


@compiled
def spline_weights(x: float) -> tuple[int, tuple[float, ...]]:
    """The first of the four nodes about x, and their weights."""
    node = int(x)
    t = x - node
    first, last = (1 - t) ** 3 * (1 / 6), t**3 * (1 / 6)
    second = 2 / 3 - t * t + 3 * last
    return node - 1, (first, second, 1 - first - second - last, last)


@compiled
def interpolate(padded: Array, points: Array, corner: Array, cell: float) -> Array:
    """At (easting, northing) points; beyond the lattice's edge, as at the edge.

    The coefficients are `padded` by two nodes. scipy's general interpolation is slower.
    """
    out = np.full(len(points), np.nan)
    for p in range(len(points)):
        x, y = (points[p, 0] - corner[0]) / cell, (points[p, 1] - corner[1]) / cell
        if np.isfinite(x + y):
            column, across = spline_weights(min(max(x, 0.0), padded.shape[1] - 5) + 2)
            row, up = spline_weights(min(max(y, 0.0), padded.shape[0] - 5) + 2)
            total = 0.0
            for i in range(4):
                for j in range(4):
                    total += up[i] * across[j] * padded[np.uint64(row + i), np.uint64(column + j)]
            out[p] = total
    return out
