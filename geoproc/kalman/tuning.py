"""Finding Q and R: by likelihood, or from a sliding window of innovations."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import optimize

from .._arrays import Array, compiled
from ._algebra import dot, joseph, sandwich, tidy, times
from ._engine import as_series, drive, whole_number
from .filtering import forecast, kalman_filter
from .model import Estimate, StateSpace, numbers


class Fit(NamedTuple):
    model: StateSpace
    parameters: Array
    log_likelihood: float


def fit_likelihood(
    build: Callable[..., StateSpace],
    measurements: ArrayLike,
    guess: ArrayLike,
    *,
    controls: ArrayLike | None = None,
) -> Fit:
    """The positive parameters for which `build(*parameters)` makes the measurements most likely.

    Each is sought within a factor of 1e8 of its guess. Series in a batch share them.

    Args:
        build: A function from the parameters to a `StateSpace`.
        measurements: Of shape (samples,), (samples, m) or (series, samples, m); NaN is missing.
        guess: A first value for each parameter.
        controls: The known inputs u, if the model has a `control_input`.

    Returns:
        The best `model`, with its parameters.

    Examples:
        >>> best = kalman.fit_likelihood(
        ...     lambda q, r: kalman.StateSpace(1, 1, q, r), y, guess=[1, 1]
        ... )
    """
    start = np.atleast_1d(numbers("guess", guess))
    if start.ndim != 1 or not (np.isfinite(start) & (start > 0)).all():
        raise ValueError("guess must be a list of positive numbers")
    y = as_series(build(*start).measured, measurements)
    count = max(int((~np.isnan(y)).sum()), 1)

    def likelihood(logs: Array) -> float:
        model = build(*start * np.exp(logs))
        return float(kalman_filter(model, y, controls=controls).log_likelihood.sum())

    origin = np.zeros(len(start))
    first = likelihood(origin)
    best = optimize.minimize(
        # Compressed, since a guess that is far off makes slopes that fling the search to a bound.
        lambda logs: np.arcsinh((first - likelihood(logs)) / count),
        _coarse_search(likelihood, origin),
        method="L-BFGS-B",
        jac="3-point",
        bounds=[(-18.4, 18.4)] * len(start),
        options={"ftol": 1e-14, "gtol": 1e-10},
    )
    parameters = start * np.exp(best.x)
    return Fit(build(*parameters), parameters, likelihood(best.x))


def _coarse_search(likelihood: Callable[[Array], float], logs: Array) -> Array:
    """The likelihood is flat where a variance is far too small, so look about before descending."""
    for direction in (np.ones(len(logs)), *np.eye(len(logs))):
        trials = [np.clip(logs + step * direction, -18, 18) for step in (0, -2, 2, -5, 5, -10, 10)]
        logs = max(trials, key=likelihood)
    return logs


class Adapted(NamedTuple):
    state: Estimate
    process_noise: Array  # (n, k, k), as it enters the state after each sample
    measurement_noise: Array  # (n, m), the variances used at each sample
    model: StateSpace  # the model with its latest Q and R, starting at the last state

    def forecast(self, steps: int) -> Estimate:
        """The `steps` states after the last sample, if Q stays as it is."""
        return forecast(self.model, np.full((1, self.model.measured), np.nan), steps)


@compiled
def _adapt(
    F: Array,
    H: Array,
    push: Array,
    y: Array,
    x: Array,
    P: Array,
    Q: Array,
    R: Array,
    window: int,
    most: float,
) -> tuple[Array, Array, Array, Array]:
    """Unlike the filter proper, the covariances here depend on the values measured."""
    (n, m), k = y.shape, len(x)
    means, covariances = np.empty((n, k)), np.empty((n, k, k))
    process, noise = np.empty((n, k, k)), np.empty((n, m))
    squares, changes = np.zeros((m, window)), np.zeros((m, window))
    counts, previous = np.zeros(m, np.int64), np.zeros(m)
    Ph, gain, moved, work = np.empty(k), np.empty(k), np.empty((k, k)), np.empty((k, k))
    for t in range(n):
        learned, adapted = np.zeros((k, k)), False
        for c in range(m):
            if np.isnan(y[t, c]):
                continue
            h = H[t, c]
            times((), P, h, Ph)
            v, explained = y[t, c] - dot((), h, x), dot((), h, Ph)
            squares[c, counts[c] % window] = v * v
            changes[c, counts[c] % window] = (y[t, c] - previous[c]) ** 2 if counts[c] else v * v
            counts[c], previous[c] = counts[c] + 1, y[t, c]
            power = squares[c].sum() / window
            full = counts[c] >= window and power > 0
            if full:
                ceiling = changes[c].sum() / window / 2
                R[c], adapted = min(max(min(power - explained, ceiling), 1e-3 * power), most), True
            if explained + R[c] > 0:
                for i in range(k):
                    gain[i] = Ph[i] / (explained + R[c])
                    x[i] += gain[i] * v
                joseph((), P, h, R[c], Ph, gain)
                for i in range(k):
                    for j in range(k):
                        learned[i, j] += gain[i] * gain[j] * power * full
        tidy((), P, x, False)
        Q = learned if adapted else Q
        sandwich((), F[t], P, moved, work)
        times((), F[t], x, Ph)
        for i in range(k):
            means[t, i], x[i] = x[i], Ph[i] + push[t, i]
            for j in range(k):
                covariances[t, i, j], process[t, i, j] = P[i, j], Q[i, j]
                P[i, j] = moved[i, j] + Q[i, j]
        for c in range(m):
            noise[t, c] = R[c]
    return means, covariances, process, noise


def adaptive_filter(
    model: StateSpace,
    measurements: ArrayLike,
    *,
    window: int = 30,
    most_noise: float = np.inf,
    controls: ArrayLike | None = None,
) -> Adapted:
    """Filter one series while estimating Q and a diagonal R (Dyshin et al., 2023, equation 10).

    The model's own Q and R serve until `window` innovations have been seen. R is kept above a
    thousandth of the innovations' power, and below half the power of the measurements' steps,
    which white noise cannot exceed. Without that ceiling the filter takes its own lag behind a
    trend for noise, and its gain falls to zero. `most_noise` is a further ceiling, if one is known.

    Args:
        model: The `StateSpace` of the series.
        measurements: Of shape (samples,) or (samples, m); NaN is missing.
        window: The number of innovations from which Q and R are estimated.
        most_noise: The greatest R, in the square of the measurements' unit.
        controls: The known inputs u, if the model has a `control_input`.

    Returns:
        The estimated `state`, and the `process_noise` and `measurement_noise` at each sample.

    Examples:
        >>> mean = kalman.adaptive_filter(walk, y, window=30).state.mean
    """
    y = as_series(model.measured, measurements)
    if y.ndim != 2:
        raise ValueError("measurements must be one series: the adaptive filter takes no batch")
    (n, m), k = y.shape, model.states
    plain = kalman_filter(model, y, controls=controls)
    # The plain filter carries a diffuse start, up to and including the first sample that ends it.
    known = min(int(plain._pass.gains.diffuse[0]) + 1, n)
    W = np.broadcast_to(model.state_noise, (n, k, k))
    R = np.broadcast_to(np.diagonal(model.measurement_noise, axis1=-2, axis2=-1), (n, m))
    F = np.broadcast_to(model.transition, (n, k, k))
    H = np.broadcast_to(model.observation, (n, m, k))
    push = np.broadcast_to(drive(model, controls, 1, n)[0], (n, k))
    last = known - 1
    rest = _adapt(
        F[known:].copy(),
        H[known:].copy(),
        push[known:].copy(),
        y[known:].copy(),
        F[last] @ plain.mean[last] + push[last],
        F[last] @ plain._finite[last] @ F[last].T + W[last],
        W[last].copy(),
        R[last].copy(),
        whole_number("window", window, 2),
        float(most_noise),
    )
    mean, covariance, process, noise = (
        np.concatenate([head[:known], tail])
        for head, tail in zip((plain.mean, plain._finite, W, R), rest, strict=True)
    )
    state = Estimate(mean, covariance, plain._unknown)
    end = state.select(-1)
    latest = StateSpace(
        F[-1],
        H[-1],
        process[-1],
        noise[-1],
        initial_mean=end.mean,
        initial_covariance=end._finite,
        diffuse=False if end._unknown is None else end._unknown,
    )
    return Adapted(state, process, noise, latest)
