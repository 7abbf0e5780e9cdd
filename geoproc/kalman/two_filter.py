"""The two-filter smoother (Fraser and Potter, 1969).

The backward filter is kept in square-root information form: what later samples say of a state is
a few rows `C x = z`, each with unit noise or none. So R may be singular, and F too.
"""

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import Array
from ._algebra import decorrelate
from ._engine import run
from .filtering import kalman_filter
from .model import Estimate, StateSpace


def _condensed(rows: Array, values: Array, covariance: Array) -> tuple[Array, Array]:
    """At most k noisy and k exact rows [C | z] that say all that the given ones do."""
    k = rows.shape[1]
    if not len(rows):
        return np.empty((0, k + 1)), np.empty((0, k + 1))
    C, variance, z = decorrelate(rows[None, None], covariance[None, None], values[None, None])
    table, sigma = np.column_stack([C[0, 0], z[0, 0]]), np.sqrt(variance[0, 0])
    noisy = np.linalg.qr(table[sigma > 0] / sigma[sigma > 0, None], mode="r")[:k]
    size = np.linalg.norm(table[:, :k], axis=1)
    kept = (sigma == 0) & (size > 1e-9 * np.linalg.norm(rows, axis=1))
    exact = table[kept] / size[kept, None]
    basis, strength, _ = np.linalg.svd(exact[:, :k], full_matrices=False)
    exact = basis[:, strength > 1e-9].T @ exact
    # Rounding in an exact row would be measured as exactly as the rest of it.
    exact[:, :k] *= np.abs(exact[:, :k]) > 1e-13
    return np.asarray(noisy), exact


def _backward_filter(
    F: Array, W: Array, H: Array, R: Array, push: Array, y: Array
) -> tuple[Array, Array]:
    """For each sample, the rows [C | z] that stand for all later samples, and their variances."""
    n, k = len(y), F.shape[-1]
    table, variances = np.zeros((n, 2 * k, k + 1)), np.zeros((n, 2 * k))
    table[..., k] = np.nan
    rows, noise = np.empty((0, k + 1)), np.empty(0)
    for t in range(n - 2, -1, -1):
        seen = ~np.isnan(y[t + 1])
        rows = np.vstack([rows, np.column_stack([H[t + 1], y[t + 1]])[seen]])
        C, noise = rows[:, :k], np.r_[noise, R[t + 1, seen]]
        covariance = C @ W[t] @ C.T
        # Rounding must not pass for process noise along a row that has none.
        silent = np.diag(covariance) <= 1e-13 * (C**2 @ np.diag(W[t]))
        covariance[silent] = covariance[:, silent] = 0.0
        noisy, exact = _condensed(C @ F[t], rows[:, k] - C @ push[t], covariance + np.diag(noise))
        rows, noise = np.vstack([exact, noisy]), np.r_[np.zeros(len(exact)), np.ones(len(noisy))]
        table[t, : len(rows)], variances[t, : len(rows)] = rows, noise
    return table, variances


def smooth_two_filter(
    model: StateSpace, measurements: ArrayLike, *, controls: ArrayLike | None = None
) -> Estimate:
    """`smooth`, computed by weighting a forward and a backward filter. Equal to it, and slower.

    Args:
        model: The `StateSpace` of the series.
        measurements: Of shape (samples,), (samples, m) or (series, samples, m); NaN is missing.
        controls: The known inputs u, if the model has a `control_input`.

    Returns:
        The `mean`, `variance` and `covariance` at each sample.

    Examples:
        >>> mean = kalman.smooth_two_filter(walk, y).mean
    """
    ahead = run(model, measurements, controls)
    series, n, k = ahead.mean.shape

    def each(array: Array) -> Array:
        return np.broadcast_to(array, (series, n, *array.shape[2:]))

    def flat(array: Array) -> Array:
        return each(array).reshape(series * n, *array.shape[2:])

    later = [
        _backward_filter(*one) for one in zip(*map(each, (*ahead.system, ahead.y)), strict=True)
    ]
    table, variances = (np.concatenate(parts)[:, None] for parts in zip(*later, strict=True))
    # Every sample is now one update of the forward estimate by the backward one.
    fusion = StateSpace(
        np.eye(k),
        table[..., :k],
        0.0,
        variances[..., None] * np.eye(2 * k),
        initial_mean=flat(ahead.mean),
        initial_covariance=flat(ahead.gains.covariance),
        diffuse=flat(ahead.gains.unknown),
    )
    fused = kalman_filter(fusion, table[..., k])._pass
    mean, covariance, unknown = (
        ahead.shaped(a.reshape(series, n, *a.shape[2:]))
        for a in (fused.mean, fused.gains.covariance, fused.gains.unknown)
    )
    return Estimate(mean, covariance, unknown if unknown.any() else None)
