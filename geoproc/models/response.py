"""Choosing a plain filter's parameter: the one whose response best suits the fitted spectra."""

from collections.abc import Callable

import numpy as np

from .._arrays import Array

FREQUENCY = 0.5 * ((np.arange(400) + 0.5) / 400) ** 2  # cycles per sample, dense near zero
_WEIGHT = np.gradient(FREQUENCY) / np.gradient(FREQUENCY).sum()
_DELAY = np.exp(-2j * np.pi * FREQUENCY)

Response = Callable[[Array], Array]  # from (trial, 1) parameters to (trial, frequency) gains


def least_error(
    response: Response, trials: Array, signal: Array, noise: Array
) -> tuple[Array, Array]:
    """For each column of the spectra, the trial of least mean square error, and that error."""
    gain = response(trials[:, None])
    error = (np.abs(1 - gain) ** 2 * _WEIGHT) @ signal + (np.abs(gain) ** 2 * _WEIGHT) @ noise
    return trials[np.argmin(error, axis=0)], error.min(0)


def band_sigma(noise: Array, low: float, high: float) -> float:
    return float(np.sqrt(np.interp(np.linspace(low, high, 32), FREQUENCY, noise).mean()))


def walk_filter(gain: Array) -> Array:
    """A random walk's steady Kalman filter."""
    return gain / (1 - (1 - gain) * _DELAY)


def walk_smoother(gain: Array, lag: int | None = None) -> Array:
    now = walk_filter(gain)
    if lag is None:
        return np.abs(now) ** 2
    ahead = (1 - gain) / _DELAY
    return now + now * (1 - _DELAY) * ahead * (1 - ahead**lag) / (1 - ahead)


def walk_two_pass(gain: Array) -> Array:
    return walk_filter(gain).real


def walk_variance(response: Response, gain: Array) -> Array:
    """The error variance that the random walk itself would state, for R = 1."""
    passed, ratio = response(gain[:, None]), (gain**2 / (1 - gain))[:, None]
    error = ratio * np.abs((1 - passed) / (1 - _DELAY)) ** 2 + np.abs(passed) ** 2
    return error @ _WEIGHT


def butterworth(period: Array, order: int) -> Array:
    """Run forwards and backwards."""
    return 1 / (1 + (np.tan(np.pi * FREQUENCY) / np.tan(np.pi / period)) ** (2 * order))


def moving_average(window: Array) -> Array:
    return np.sinc(window * FREQUENCY) / np.sinc(FREQUENCY)
