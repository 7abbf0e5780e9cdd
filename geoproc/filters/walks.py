"""The Kalman methods, on random walks that stand in for the fitted model."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .. import kalman, wavelets
from .._arrays import Array
from ..models import processes, response
from ..models.mixing import filled
from ..wavelets.shrinkage import Mode
from .series import Moments, Series, Shared, by_channel

_GAINS = 1 / (1 + np.geomspace(1e-3, 1e3, 120))


class _Walk(NamedTuple):
    """A random walk for each channel."""

    mixing: Array
    q: Array
    r: Array

    @property
    def gain(self) -> float:
        """The typical steady gain. A tensor's sixth channel is its trace, which has no signal."""
        gains = 2 / (1 + np.sqrt(1 + 4 * self.r / (self.q + 1e-300)))
        return float(np.median(gains[:5]))


def _walk(series: Series, form: response.Response, q: float | None, r: float | None) -> _Walk:
    """Q and R as given, or those that leave the least error and state that error truly."""
    mixing, (power, noise) = series.model.mixing, series.model.spectra(response.FREQUENCY)
    if q is not None or r is not None:  # these hold for every measurement alike
        weights = np.tile((mixing**2).mean(0)[:, None], len(mixing))
        mixing, power, noise = np.linalg.qr(mixing)[0], power @ weights, noise @ weights
    gains = _GAINS[min(2 / len(series.position), 0.5) <= _GAINS]  # no memory beyond the series
    gain, error = response.least_error(form, gains, power, noise)
    ratio, ones = gain**2 / (1 - gain), np.ones(len(gain))
    if r is not None:
        return _Walk(mixing, r * ratio if q is None else q * ones, r * ones)
    if q is not None:
        return _Walk(mixing, q * ones, q / ratio if q else error)
    level = error / response.walk_variance(form, gain)
    return _Walk(mixing, ratio * level, level)


def _run_walk(
    series: Series,
    constraint: str,
    walk: _Walk,
    estimator: Callable[..., kalman.Estimate],
    **options: Any,
) -> Moments:
    steps = processes.steps_of(series.position)[:, None, None]
    models = [
        kalman.StateSpace(1.0, 1.0, q * steps, r) for q, r in zip(walk.q, walk.r, strict=True)
    ]
    if constraint == "reduction":
        models[-1] = kalman.StateSpace(1.0, 0.0, 0.0, walk.r[-1], initial_covariance=0.0)
    vanishing = np.linalg.inv(walk.mixing)[-1] if constraint == "perfect" else None
    return kalman.Channels(models, walk.mixing).run(
        series.values, estimator, vanishing=vanishing, **options
    )


def smoother(
    series: Series, constraint: str, *, q: float | None = None, r: float | None = None
) -> Moments:
    if q is None and r is None:
        return series.model.smooth(series.values, series.position, constraint)
    return _run_walk(series, constraint, _walk(series, response.walk_smoother, q, r), kalman.smooth)


def neighbours(
    series: Series, constraint: str, *, q: float | None = None, r: float | None = None
) -> Moments:
    """What neighbouring series share, if the model knows of any; else the smoother."""
    if q is None and r is None and isinstance(series.model, Shared):
        return series.model.together(series.values), None
    return smoother(series, constraint, q=q, r=r)


def forward(
    series: Series, constraint: str, *, q: float | None = None, r: float | None = None
) -> Moments:
    walk = _walk(series, response.walk_filter, q, r)
    return _run_walk(series, constraint, walk, kalman.kalman_filter)


def fading(
    series: Series,
    constraint: str,
    *,
    q: float | None = None,
    r: float | None = None,
    alpha: float | None = None,
) -> Moments:
    """With Q = 0, the gain settles at 1 - 1 / alpha**2."""
    walk = _walk(series, response.walk_filter, None, r)
    alpha = alpha or (1 - walk.gain) ** -0.5
    # An unmeasured variance grows by alpha**2 at every sample, so gaps are bridged.
    stack = series.values.reshape(-1, *series.values.shape[-2:])
    whole = np.reshape([filled(values, walk.mixing) for values in stack], series.values.shape)
    walk = walk._replace(q=np.full(len(walk.r), q or 0.0))
    return _run_walk(
        series._replace(values=whole), constraint, walk, kalman.kalman_filter, fading=alpha
    )


def fixed_lag(
    series: Series,
    constraint: str,
    *,
    q: float | None = None,
    r: float | None = None,
    lag: int | None = None,
) -> Moments:
    walk = _walk(series, partial(response.walk_smoother, lag=lag), q, r)
    if lag is None:  # long enough that later samples would add under 1%
        lag = int(min(np.ceil(2.3 / (walk.gain + 1e-9)), 200))
    return _run_walk(series, constraint, walk, kalman.smooth, lag=lag)


def two_pass_mean(
    series: Series, constraint: str, *, q: float | None = None, r: float | None = None
) -> Moments:
    walk = _walk(series, response.walk_two_pass, q, r)
    return _run_walk(series, constraint, walk, kalman.two_pass_mean)


def wavelet_kalman(
    series: Series,
    constraint: str,
    *,
    q: float | None = None,
    r: float | None = None,
    wavelet: str = "haar",
    level: int | None = None,
    blocks: Any = "exact",
    threshold: Any = None,
    mode: Mode = "hard",
) -> Moments:
    walk = _walk(series, response.walk_smoother, q, r)
    if level is None:  # exact blocks are best long; averaged ones must not outlast the signal
        memory = np.log2(1 / (walk.gain + 1e-9))
        level = int(np.clip(memory + 4 * (blocks == "exact"), 1, 7))
    options = {
        "wavelet": wavelet,
        "level": level,
        "blocks": blocks,
        "threshold": threshold,
        "mode": mode,
    }
    each = [
        wavelets.WaveletKalman(kalman.StateSpace(1.0, 1.0, q, r), **options)
        for q, r in zip(walk.q, walk.r, strict=True)
    ]
    return by_channel(series, constraint, walk.mixing, lambda j, z: each[j].filter(z))
