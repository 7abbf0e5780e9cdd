"""Cubic B-splines on a lattice."""

import numpy as np

from ..._arrays import Array, compiled


@compiled
def spline_weights(x: float, out: Array) -> int:
    """Of the four nodes about x; returns the first node."""
    node = int(x)
    t = x - node
    out[0], out[3] = (1 - t) ** 3 / 6, t**3 / 6
    out[1] = 2 / 3 - t * t * (1 - t / 2)
    out[2] = 1 - out[0] - out[1] - out[3]
    return node - 1


@compiled
def interpolate(padded: Array, points: Array, corner: Array, cell: float) -> Array:
    """At (easting, northing) points; beyond the lattice's edge, as at the edge.

    The coefficients are `padded` by two nodes. scipy's general interpolation is slower.
    """
    out, across, up = np.full(len(points), np.nan), np.empty(4), np.empty(4)
    for p in range(len(points)):
        x, y = (points[p, 0] - corner[0]) / cell, (points[p, 1] - corner[1]) / cell
        if np.isfinite(x + y):
            column = spline_weights(min(max(x, 0.0), padded.shape[1] - 5) + 2, across)
            row = spline_weights(min(max(y, 0.0), padded.shape[0] - 5) + 2, up)
            total = 0.0
            for i in range(4):
                for j in range(4):
                    total += up[i] * across[j] * padded[np.uint64(row + i), np.uint64(column + j)]
            out[p] = total
    return out
