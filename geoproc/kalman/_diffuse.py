"""The exact diffuse start (Koopman and Durbin, 2000).

The covariance is P + kappa A A' as kappa grows without bound. The columns of A are the directions
that no measurement has fixed yet. Gains and information are series in 1 / kappa, held by order.
"""

import numpy as np

from .._arrays import Array, compiled
from ._algebra import absorb, dot, sandwich, times


@compiled
def _multiply(left: Array, right: Array) -> Array:
    out = np.zeros((left.shape[0], right.shape[1]))
    for i in range(left.shape[0]):
        for n in range(left.shape[1]):
            for j in range(right.shape[1]):
                out[i, j] += left[i, n] * right[n, j]
    return out


@compiled
def _shrink(unknown: Array, removed: Array, tolerance: float) -> None:
    """unknown -= removed, with rows that have cancelled made exactly zero."""
    for i in range(len(unknown)):
        before = dot((), unknown[i], unknown[i])
        for j in range(unknown.shape[1]):
            unknown[i, j] -= removed[i, j]
        if dot((), unknown[i], unknown[i]) <= tolerance**2 * before:
            unknown[i] = 0.0


@compiled
def _drop(unknown: Array, seen: Array) -> None:
    """Reflect the combination `seen` of the columns into one column, and empty that.

    Subtracting it instead would leave rounding, which can pass for one more unknown direction.
    """
    column, length = 0, np.sqrt(dot((), seen, seen))
    for j in range(len(seen)):
        if abs(seen[j]) > abs(seen[column]):
            column = j
    normal = seen.copy()
    normal[column] += np.copysign(length, seen[column])
    removed = np.empty(unknown.shape)
    for i in range(len(unknown)):
        share = dot((), unknown[i], normal) / abs(length * normal[column])
        for j in range(len(seen)):
            removed[i, j] = unknown[i, j] if j == column else share * normal[j]
    _shrink(unknown, removed, 1e-11)


@compiled
def carry(F: Array, unknown: Array) -> None:
    """unknown = F unknown, with rows that have cancelled made exactly zero."""
    moved, scale = _multiply(F, unknown), np.zeros(len(F))
    for i in range(len(F)):
        for j in range(len(F)):
            scale[i] += F[i, j] ** 2 * dot((), unknown[j], unknown[j])
    for i in range(len(F)):
        cancelled = dot((), moved[i], moved[i]) <= 1e-22 * scale[i]
        for j in range(unknown.shape[1]):
            unknown[i, j] = 0.0 if cancelled else moved[i, j]


@compiled
def sharpest(unknown: Array, H: Array, noise: Array) -> float:
    """The most information on the unknown states that any of a sample's measurements has."""
    most = 0.0
    for c in range(len(H)):
        for i in range(len(unknown)):
            if noise[c] > 0.0:
                most = max(most, H[c, i] ** 2 * dot((), unknown[i], unknown[i]) / noise[c])
    return most


@compiled
def resolve(unknown: Array, h: Array, gain: Array, floor: float) -> float:
    """Remove the direction that `h` sees, and set its gain. Returns h A A' h', or 0 if none.

    A view below `floor` is rounding, as where correlated measurements cancel.
    """
    k, d = unknown.shape
    seen, scale = np.zeros(d), 0.0
    for i in range(k):
        scale += h[i] ** 2 * dot((), unknown[i], unknown[i])
        for j in range(d):
            seen[j] += h[i] * unknown[i, j]
    variance = dot((), seen, seen)
    if variance <= max(1e-20 * scale, floor):
        return 0.0
    for i in range(k):
        gain[i] = dot((), unknown[i], seen) / variance
    _drop(unknown, seen)
    return variance


@compiled
def measure_back(
    r: Array, N: Array, higher: Array, h: Array, gain: Array, terms: Array, innovation: float
) -> None:
    """Take orders 1 and 2 back through one measurement; `r` and `N` are order 0, not yet moved.

    `higher` stacks N1, N2 and then r1 as one row. `terms` is the gain of order 1, then the
    innovation's precision at orders 1 and 2.
    """
    k = len(h)
    N1, N2, r1, gain1 = higher[:k], higher[k : 2 * k], higher[2 * k], terms[:k]
    u0, u1, u2 = np.empty(k), np.empty(k), np.empty(k)
    for i in range(k):
        u0[i] = dot((), N[i], gain)
        u1[i] = dot((), N1[i], gain) + dot((), N[i], gain1)
        u2[i] = dot((), N2[i], gain) + dot((), N1[i], gain1)
    absorb((), N1, h, u1, dot((), gain, u1) + dot((), gain1, u0) + terms[k])
    absorb((), N2, h, u2, dot((), gain, u2) + dot((), gain1, u1) + terms[k + 1])
    weight = innovation * terms[k] - dot((), gain, r1) - dot((), gain1, r)
    for i in range(k):
        r1[i] += weight * h[i]


@compiled
def step_back(Ft: Array, higher: Array, work: Array) -> None:
    k = len(Ft)
    for block in (higher[:k], higher[k : 2 * k]):
        sandwich((), Ft, block, block, work)
    times((), Ft, higher[2 * k].copy(), higher[2 * k])


@compiled
def correct(higher: Array, P: Array, unknown: Array, mean: Array, covariance: Array) -> None:
    """Add the diffuse terms to a smoothed state, and leave in `unknown` what stays unknown."""
    k = len(P)
    infinite = _multiply(unknown, unknown.T.copy())
    left = _multiply(infinite, higher[:k])
    cross = _multiply(left, P)
    square = _multiply(_multiply(infinite, higher[k : 2 * k]), infinite)
    for i in range(k):
        mean[i] += dot((), infinite[i], higher[2 * k])
        for j in range(k):
            covariance[i, j] -= cross[i, j] + cross[j, i] + 0.5 * (square[i, j] + square[j, i])
    _shrink(unknown, _multiply(left, unknown), 1e-7)
