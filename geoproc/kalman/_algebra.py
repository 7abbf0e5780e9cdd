"""Small-matrix steps of the compiled kernels."""

import numpy as np

from .._arrays import ROUNDING, Array, compiled, compiled_in_place, compiled_sum
from .._registers import Size, axpy, combine
from . import _blocks

VANISHED = 1e-13  # a variance that falls by more than this in one exact update has vanished


@compiled_in_place
def load(size: Size, source: Array, b: int, t: int, out: Array) -> None:
    k = len(size) or len(out)
    if len(size) > _blocks.SIDE:
        _blocks.copy(size, source[b, t], out)
        return
    for i in range(k):
        for j in range(k):
            out[i, j] = source[b, t, i, j]


@compiled_in_place
def store(size: Size, matrix: Array, target: Array, b: int, t: int) -> None:
    k = len(size) or len(matrix)
    if len(size) > _blocks.SIDE:
        _blocks.copy(size, matrix, target[b, t])
        return
    for i in range(k):
        for j in range(k):
            target[b, t, i, j] = matrix[i, j]


@compiled_in_place
def add(size: Size, source: Array, b: int, t: int, factor: float, out: Array) -> None:
    """out = source[b, t] + factor out."""
    k = len(size) or len(out)
    if len(size) > _blocks.SIDE:
        _blocks.add(size, source[b, t], factor, out)
        return
    for i in range(k):
        for j in range(k):
            out[i, j] = source[b, t, i, j] + factor * out[i, j]


@compiled_in_place
def product(size: Size, left: Array, right: Array, out: Array) -> None:
    k = len(size) or len(out)
    for i in range(k):
        combine(size, left[i], right, out[i])


@compiled_in_place
def sandwich(size: Size, outer: Array, inner: Array, out: Array, work: Array) -> None:
    """out = outer inner outer', for a symmetric `inner`, which may be `out` itself."""
    k = len(size) or len(out)
    if len(size) > _blocks.SIDE:
        _blocks.sandwich(size, outer, inner, out, work)
        return
    product(size, outer, inner, work)
    for i in range(k):
        for j in range(i):
            work[i, j], work[j, i] = work[j, i], work[i, j]
    product(size, outer, work, out)
    for i in range(k):
        for j in range(i):
            out[j, i] = out[i, j]


@compiled_sum
def times(size: Size, matrix: Array, vector: Array, out: Array) -> None:
    k = len(size) or len(out)
    if len(size) > _blocks.SIDE:
        _blocks.times(size, matrix, vector, out)
        return
    for i in range(k):
        total = 0.0
        for j in range(k):
            total += matrix[i, j] * vector[j]
        out[i] = total


@compiled_sum
def dot(size: Size, left: Array, right: Array) -> float:
    total = 0.0
    for i in range(len(size) or len(left)):
        total += left[i] * right[i]
    return total


@compiled_in_place
def joseph(size: Size, P: Array, h: Array, r: float, Ph: Array, gain: Array) -> None:
    """P = (I - gain h) P (I - gain h)' + r gain gain', which survives any ratio of P to r.

    `Ph` is used up.
    """
    k = len(size) or len(h)
    for i in range(k):
        axpy(size, P[i], -gain[i], Ph)
    times(size, P, h, Ph)
    for i in range(k):
        axpy(size, P[i], r * gain[i] - Ph[i], gain)


@compiled_in_place
def tidy(size: Size, P: Array, prior: Array, exact: bool) -> None:
    """Restore symmetry, and clear the rounding left where a state has become known exactly."""
    k = len(size) or len(prior)
    if len(size) > _blocks.SIDE:
        _blocks.symmetrise(size, P)
    else:
        for i in range(k):
            for j in range(i):
                P[i, j] = P[j, i] = 0.5 * (P[i, j] + P[j, i])
    for i in range(k):
        if P[i, i] < 0.0 or (exact and P[i, i] <= VANISHED * prior[i]):
            for j in range(k):
                P[i, j] = P[j, i] = 0.0


@compiled_in_place
def absorb(size: Size, N: Array, h: Array, u: Array, weight: float) -> None:
    """N += weight h'h - h'u - u'h: what one scalar measurement does to the information."""
    k = len(size) or len(h)
    for i in range(k):
        axpy(size, N[i], weight * h[i] - u[i], h)
        axpy(size, N[i], -h[i], u)


@compiled
def factorise(matrix: Array, used: Array, lower: Array, pivots: Array) -> bool:
    """L D L' of the used rows and columns, singular or not. False if it is no covariance."""
    m, valid = len(matrix), True
    for i in range(m):
        for j in range(i + 1):
            rest = matrix[i, j] if used[i] and used[j] else 0.0
            for n in range(j):
                rest -= lower[i, n] * lower[j, n] * pivots[n]
            if j == i:
                valid &= rest >= -1e-7 * abs(matrix[i, i])
                pivots[i] = rest if rest > 10 * VANISHED * matrix[i, i] else 0.0
                lower[i, i] = 1.0
                continue
            scale = matrix[i, i] * matrix[j, j]
            valid &= (matrix[i, j] - matrix[j, i]) ** 2 <= 1e-16 * scale
            valid &= pivots[j] > 0.0 or rest * rest <= 1e-10 * scale
            correlated = pivots[j] > 0.0 and rest * rest > 1e-28 * scale
            lower[i, j] = rest / pivots[j] if correlated else 0.0
    return valid


@compiled
def are_covariances(matrices: Array) -> bool:
    m = matrices.shape[-1]
    lower, pivots, used = np.zeros((m, m)), np.empty(m), np.ones(m, np.bool_)
    valid, lifted = True, np.empty((m, m))
    for b in range(len(matrices)):
        # Small pivots of a singular matrix would magnify its rounding into negative ones.
        for i in range(m):
            for j in range(m):
                lifted[i, j] = matrices[b, i, j] * (1.0 + 1e-10 * (i == j))
        valid &= factorise(lifted, used, lower, pivots)
    return valid


@compiled
def decorrelate(H: Array, R: Array, y: Array) -> tuple[Array, Array, Array]:
    """Equivalent measurements whose noises are independent: their H, their variances, and y."""
    series, n, m = y.shape
    k = H.shape[-1]
    # A sample that is wholly missing stays so under any rows, and needs none of its own.
    lost = np.isnan(y).sum(2)
    complete = not (lost % m).any()
    shape = (
        max(len(H), len(R)) if complete else series,
        max(H.shape[1], R.shape[1]) if complete else n,
    )
    rows, variances = np.empty((*shape, m, k)), np.empty((*shape, m))
    out = y.copy()
    lower, pivots, used = np.zeros((m, m)), np.empty(m), np.zeros(m, np.bool_)
    for b in range(series):
        for t in range(n):
            changed = t == 0 or R.shape[1] > 1
            for i in range(m):
                seen = lost[b, t] == m or not np.isnan(y[b, t, i])
                changed |= used[i] != seen
                used[i] = seen
            if changed:
                factorise(R[b % len(R), t % R.shape[1]], used, lower, pivots)
            for i in range(m):
                for j in range(i):
                    if used[j]:
                        out[b, t, i] -= lower[i, j] * out[b, t, j]
            if b >= shape[0] or t >= shape[1]:
                continue
            hb, ht = b % len(H), min(t, H.shape[1] - 1)
            for i in range(m):
                variances[b, t, i] = pivots[i]
                for s in range(k):
                    entry, scale = H[hb, ht, i, s], 0.0
                    for j in range(i):
                        term = lower[i, j] * rows[b, t, j, s]
                        entry, scale = entry - term, scale + abs(term)
                    # An exact row would measure its own rounding exactly too.
                    cancelled = pivots[i] == 0.0 and abs(entry) <= ROUNDING * scale
                    rows[b, t, i, s] = 0.0 if cancelled else entry
                if pivots[i] == 0.0:  # a repeat of earlier rows must not become an exact one
                    row, given = rows[b, t, i], H[hb, ht, i]
                    if dot((), row, row) <= 1e-20 * dot((), given, given):
                        row[:] = 0.0
    return rows, variances, out
