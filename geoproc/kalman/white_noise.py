"""Estimators of the input and the measurement white noise (Deng and Xu, 2003)."""

from typing import Literal

import numpy as np
import scipy  # which imports its slow `signal` only when that is used
from numpy.typing import ArrayLike

from .._arrays import Array
from ._engine import as_series, run
from .model import Estimate, StateSpace, transposed
from .smoothing import noise_precision, smooth
from .steady import inverse_covariance, steady_state


def _unpredictable(covariance: Array, y: Array) -> Estimate:
    """No earlier sample says anything of white noise."""
    size = covariance.shape[-1]
    shape = (*y.shape[:-1], size)
    return Estimate(np.zeros(shape), np.broadcast_to(covariance, (*shape, size)))


def input_noise(
    model: StateSpace,
    measurements: ArrayLike,
    *,
    lag: int | None = None,
    controls: ArrayLike | None = None,
) -> Estimate:
    """w[t] given the samples up to t + lag, or all of them. It first shows in y[t + 1].

    Args:
        model: The `StateSpace` of the series.
        measurements: Of shape (samples,), (samples, m) or (series, samples, m); NaN is missing.
        lag: The later samples that each estimate may use. By default it uses all.
        controls: The known inputs u, if the model has a `control_input`.

    Returns:
        The `mean`, `variance` and `covariance` at each sample.

    Examples:
        >>> steps = kalman.input_noise(walk, y, lag=3).mean
    """
    done, Q = run(model, measurements, controls), model.process_noise
    if lag is not None and lag < 0:
        return _unpredictable(Q, done.shaped(done.y))
    out = done.back("score", "information", lag=lag)
    gain = Q if model.noise_input is None else Q @ transposed(model.noise_input)
    mean = (gain @ out.score[..., None])[..., 0]
    return Estimate(done.shaped(mean), done.shaped(Q - gain @ out.information @ transposed(gain)))


def measurement_noise(
    model: StateSpace,
    measurements: ArrayLike,
    *,
    lag: int | None = None,
    controls: ArrayLike | None = None,
) -> Estimate:
    """v[t] given the samples up to t + lag, or all of them.

    Args:
        model: The `StateSpace` of the series.
        measurements: Of shape (samples,), (samples, m) or (series, samples, m); NaN is missing.
        lag: The later samples that each estimate may use. By default it uses all.
        controls: The known inputs u, if the model has a `control_input`.

    Returns:
        The `mean`, `variance` and `covariance` at each sample.

    Examples:
        >>> errors = kalman.measurement_noise(walk, y).mean
    """
    y, R = as_series(model.measured, measurements), model.measurement_noise
    if lag is not None and lag < 0:
        return _unpredictable(R, y)
    clean = smooth(model, y, lag=lag, controls=controls).project(model.observation)
    # Where y is present, v is what the signal leaves; elsewhere it is its regression on that.
    regression = R @ noise_precision(model, y)
    mean = (regression @ np.nan_to_num(y - clean.mean)[..., None])[..., 0]
    return Estimate(mean, R - regression @ R + regression @ clean._finite @ transposed(regression))


def _convolved(taps: Array, series: Array) -> Array:
    """A matrix polynomial (delay, out, in) in the backward shift, applied to (..., n, in)."""
    n = series.shape[-2]
    out = np.zeros((*series.shape[:-1], taps.shape[1]))
    for delay, tap in enumerate(taps[:n]):
        out[..., delay:, :] += series[..., : n - delay, :] @ tap.T
    return out


class SteadyWhiteNoise:
    """The steady-state estimator of one noise at a fixed lag, in its two transfer-function forms.

    With q the backward shift, the estimate at t is `taps(q) innovation[t + lag]`, which is also
    `numerator(q) / denominator(q) y[t + lag]`. `covariance` is that of its error.

    Args:
        model: A `StateSpace` that does not vary in time.
        noise: Either "input" or "measurement".
        lag: The later samples that each estimate uses.

    Examples:
        >>> steps = kalman.SteadyWhiteNoise(walk, "input", lag=3).wiener_filter(y)
    """

    def __init__(self, model: StateSpace, noise: Literal["input", "measurement"], lag: int):
        if noise not in ("input", "measurement"):
            raise ValueError(f"noise must be 'input' or 'measurement', not {noise!r}")
        self._model, self._lag, self._steady = model, lag, steady_state(model)
        F, H, k = model.transition, model.observation, model.states
        Q, R = model.process_noise, model.measurement_noise
        predictor_gain = F @ self._steady.gain
        closed_loop = F - predictor_gain @ H
        precision = inverse_covariance(self._steady.innovation)
        if noise == "input":
            prior, gains = Q, [np.zeros((len(Q), model.measured))]
            reach = Q if model.noise_input is None else Q @ model.noise_input.T
        else:
            prior, gains, reach = R, [R @ precision], -R @ predictor_gain.T
        for _ in range(lag):
            gains.append(reach @ H.T @ precision)
            reach = reach @ closed_loop.T
        self.taps = np.array(gains[::-1]) * (lag >= 0)
        self.covariance = prior - sum(M @ self._steady.innovation @ M.T for M in self.taps)
        # The ARMA innovation model, with the adjugate by the recursion of Faddeev and LeVerrier.
        self.denominator = np.poly(closed_loop).real
        autoregression, adjugate = [np.eye(model.measured)], np.eye(k)
        for coefficient in self.denominator[1:]:
            autoregression.append(coefficient * autoregression[0] - H @ adjugate @ predictor_gain)
            adjugate = closed_loop @ adjugate + coefficient * np.eye(k)
        self.numerator = np.zeros((len(self.taps) + k, *self.taps.shape[1:]))
        for delay, tap in enumerate(self.taps):
            self.numerator[delay : delay + k + 1] += tap @ np.array(autoregression)

    def innovation_filter(self, measurements: ArrayLike) -> Array:
        """Row t estimates the noise at t, for each t that has `lag` samples after it."""
        y = self._complete(measurements)
        settled = self._model.replace(initial_mean=0.0, initial_covariance=self._steady.prior)
        done = run(settled, y)
        predicted = done.shaped(done.mean) @ (settled.observation @ settled.transition).T
        innovation = y.copy()
        innovation[..., 1:, :] -= predicted[..., :-1, :]
        return _convolved(self.taps, innovation)[..., max(self._lag, 0) :, :]

    def wiener_filter(self, measurements: ArrayLike) -> Array:
        """The same estimates, straight from the measurements."""
        moving = _convolved(self.numerator, self._complete(measurements))
        out = scipy.signal.lfilter([1.0], self.denominator, moving, axis=-2)
        return out[..., max(self._lag, 0) :, :]

    def _complete(self, measurements: ArrayLike) -> Array:
        y = as_series(self._model.measured, measurements)
        if np.isnan(y).any():
            raise ValueError("measurements has gaps, which leave the steady state")
        return y
