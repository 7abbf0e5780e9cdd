"""The fixed-interval smoother for channels of one state each, such as the thesis's random walk.

A scalar recursion waits on its own division. Stepping all channels together hides that wait, and
unmixing and mixing as it goes touches memory once. Once variances settle, they are neither
recomputed nor stored again.
"""

from collections.abc import Sequence

import numpy as np

from .._arrays import Array, compiled
from .._registers import Size, scratch
from .model import StateSpace

_UNKNOWN = 1e100  # times R: a start so vague that it is diffuse to the last digit


def _is_plain(model: StateSpace) -> bool:
    """It has one stable state, measured as it is, and only Q varies."""
    matrices = model.transition, model.observation, model.measurement_noise
    shared = *matrices, model.initial_covariance, model.diffuse
    if model.states > 1 or any(matrix.ndim > 2 for matrix in shared):
        return False
    if model.initial_mean.ndim > 1 or model.state_noise.ndim > 3:
        return False
    F, H, R = (matrix.item() for matrix in matrices)
    settles = F == 1 or (abs(F) <= 1 and not model.diffuse.any())
    return H == 1 and settles and 1 / _UNKNOWN < R < _UNKNOWN


def suits(models: Sequence[StateSpace], seen: Array) -> bool:
    """Whether the models are plain, and the series share their gaps."""
    alike = 1 < len(models) <= 8 and seen[0].any() and (seen == seen[0]).all()
    return bool(alike) and all(map(_is_plain, models))


@compiled
def _variances(
    size: Size,
    F: Array,
    Q: Array,
    R: Array,
    start: Array,
    seen: Array,
    mixing: Array,
    gains: Array,
    row: Array,
    variance: Array,
) -> None:
    """gains[row[t]] holds the filter's, the smoother's, and the variance given the next state."""
    k, n, m = len(size), len(seen), len(mixing)
    P, settled, g = scratch(size, k), False, -1
    for c in range(k):
        P[c] = start[c]
    for t in range(n):
        if settled and seen[t]:
            row[t] = g
            continue
        g = row[t] = g + 1
        settled = seen[t] and len(Q) == 1
        for c in range(k):
            gain = P[c] / (P[c] + R[c]) if seen[t] else 0.0
            after = gain * R[c] if seen[t] else P[c]
            q = Q[min(t, len(Q) - 1), c]
            ahead = F[c] * F[c] * after + q
            share = after / ahead if ahead > 0.0 else 0.0
            settled &= ahead == P[c]
            gains[g, 0, c], gains[g, 1, c], gains[g, 2, c] = gain, F[c] * share, q * share
            P[c] = ahead
    for t in range(n - 1, -1, -1):
        for c in range(k):
            P[c] = gains[row[t], 2, c] + gains[row[t], 1, c] ** 2 * P[c]
        for i in range(m):
            total = 0.0
            for c in range(k):
                total += mixing[i, c] ** 2 * P[c]
            variance[t, i] = total


@compiled
def _means(
    size: Size,
    measured: Size,
    F: Array,
    start: Array,
    unmix: Array,
    mixing: Array,
    gains: Array,
    row: Array,
    y: Array,
    mean: Array,
) -> None:
    k, m = len(size), len(measured)
    x = scratch(size, k)
    for b in range(len(y)):
        for c in range(k):
            x[c] = start[c]
        for t in range(y.shape[1]):
            for c in range(k):
                z = 0.0
                for i in range(m):
                    z += unmix[c, i] * y[b, t, i]
                after = x[c] if np.isnan(z) else x[c] + gains[row[t], 0, c] * (z - x[c])
                mean[b, t, c], x[c] = after, F[c] * after
        for t in range(y.shape[1] - 1, -1, -1):
            for c in range(k):
                x[c] = mean[b, t, c] + gains[row[t], 1, c] * (x[c] - F[c] * mean[b, t, c])
            for i in range(m):
                total = 0.0
                for c in range(k):
                    total += mixing[i, c] * x[c]
                mean[b, t, i] = total


def smooth_scalars(
    models: Sequence[StateSpace], unmix: Array, mixing: Array, y: Array, seen: Array
) -> tuple[Array, Array]:
    """`y` is (series, n, m), and every series has the samples `seen`, of which there are some."""
    F, R, mean, P = (
        np.array([getattr(model, name).item() for model in models])
        for name in ("transition", "measurement_noise", "initial_mean", "initial_covariance")
    )
    P = np.where([model.diffuse.any() for model in models], _UNKNOWN * R, P)
    Q = np.column_stack(np.broadcast_arrays(*(model.state_noise.ravel() for model in models)))
    size, mixing = (0,) * len(models), np.ascontiguousarray(mixing)
    gains, row = np.empty((len(seen), 3, len(models))), np.empty(len(seen), np.uint32)
    means, variance = np.empty_like(y), np.empty(y.shape[1:])
    _variances(size, F, Q, R, P, seen, mixing, gains, row, variance)
    _means(size, (0,) * len(mixing), F, mean, unmix, mixing, gains, row, y, means)
    return means, variance
