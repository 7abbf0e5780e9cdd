"""The one table of named filters that every flow chooses from.

Each kind of data brings a fitted model of its signal and noise. `smoother` is that model's own
smoother. The other methods take from it whichever of their parameters are not given.
"""

import inspect
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple, Protocol

import numpy as np
from scipy import ndimage, signal

from . import kalman, wavelets
from ._arrays import Array
from .errors import InputError
from .models import processes, response
from .models.mixing import filled
from .wavelets.shrinkage import Mode, bridged


class Model(Protocol):
    """Measurements are `mixing` times independent channels. Of several, the last should vanish."""

    @property
    def mixing(self) -> Array: ...

    def spectra(self, frequency: Array) -> tuple[Array, Array]:
        """Of each channel's signal, and of its noise: (frequency, channel)."""

    def smooth(self, values: Array, position: Array, constraint: str) -> tuple[Array, Array]:
        """The signal's mean and variance."""


class Series(NamedTuple):
    values: Array  # (samples, measurements), or a stack of them; NaN is missing
    position: Array  # (samples,), in sampling intervals
    model: Model


class Result(NamedTuple):
    values: Array
    sigma: Array | None  # where the method states one


_Moments = tuple[Array, Array | None]
_GAINS = 1 / (1 + np.geomspace(1e-3, 1e3, 120))


class _Walk(NamedTuple):
    """A random walk for each channel."""

    mixing: Array
    q: Array
    r: Array

    @property
    def gain(self) -> Array:
        return np.asarray(2 / (1 + np.sqrt(1 + 4 * self.r / (self.q + 1e-300))))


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
) -> _Moments:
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


def _by_channel(
    series: Series, constraint: str, mixing: Array, one: Callable[[int, Array], _Moments]
) -> _Moments:
    """Give `one` each channel's number and its samples, evenly spaced and without gaps."""
    places, unmix = processes.slots(series.position), np.linalg.inv(mixing)
    stack = series.values.reshape(-1, *series.values.shape[-2:])
    mean, variance, stated = np.zeros_like(stack), np.zeros_like(stack), False
    for i, values in enumerate(stack):
        channels = processes.evenly_spaced(filled(values, mixing) @ unmix.T, places)
        for j in range(len(mixing) - (constraint != "none")):
            out, spread = one(j, bridged(channels[:, j]))
            mean[i, :, j] = out[places]
            if spread is not None:
                variance[i, :, j], stated = spread[places], True
    shape = series.values.shape
    return (mean @ mixing.T).reshape(shape), (variance @ mixing.T**2).reshape(
        shape
    ) if stated else None


def _smoother(
    series: Series, constraint: str, *, q: float | None = None, r: float | None = None
) -> _Moments:
    if q is None and r is None:
        return series.model.smooth(series.values, series.position, constraint)
    return _run_walk(series, constraint, _walk(series, response.walk_smoother, q, r), kalman.smooth)


def _kalman(
    series: Series, constraint: str, *, q: float | None = None, r: float | None = None
) -> _Moments:
    walk = _walk(series, response.walk_filter, q, r)
    return _run_walk(series, constraint, walk, kalman.kalman_filter)


def _fading(
    series: Series,
    constraint: str,
    *,
    q: float | None = None,
    r: float | None = None,
    alpha: float | None = None,
) -> _Moments:
    """With Q = 0, the gain settles at 1 - 1 / alpha**2."""
    walk = _walk(series, response.walk_filter, None, r)
    alpha = alpha or float(1 - np.median(walk.gain[:5])) ** -0.5
    # An unmeasured variance grows by alpha**2 at every sample, so gaps are bridged.
    stack = series.values.reshape(-1, *series.values.shape[-2:])
    whole = np.reshape([filled(values, walk.mixing) for values in stack], series.values.shape)
    walk = walk._replace(q=np.full(len(walk.r), q or 0.0))
    return _run_walk(
        series._replace(values=whole), constraint, walk, kalman.kalman_filter, fading=alpha
    )


def _fixed_lag(
    series: Series,
    constraint: str,
    *,
    q: float | None = None,
    r: float | None = None,
    lag: int | None = None,
) -> _Moments:
    walk = _walk(series, partial(response.walk_smoother, lag=lag), q, r)
    if lag is None:  # long enough that later samples would add under 1%
        lag = int(min(np.ceil(2.3 / (np.median(walk.gain[:5]) + 1e-9)), 200))
    return _run_walk(series, constraint, walk, kalman.smooth, lag=lag)


def _two_pass_mean(
    series: Series, constraint: str, *, q: float | None = None, r: float | None = None
) -> _Moments:
    walk = _walk(series, response.walk_two_pass, q, r)
    return _run_walk(series, constraint, walk, kalman.two_pass_mean)


def _wavelet_kalman(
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
) -> _Moments:
    walk = _walk(series, response.walk_smoother, q, r)
    if level is None:  # exact blocks are best long; averaged ones must not outlast the signal
        memory = np.log2(1 / (np.median(walk.gain[:5]) + 1e-9))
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
    return _by_channel(series, constraint, walk.mixing, lambda j, z: each[j].filter(z))


def _noise_levels(series: Series, edges: Array) -> list[list[float]]:
    """Each channel's noise sigma in the bands between `edges`."""
    noise = series.model.spectra(response.FREQUENCY)[1]
    bands = np.column_stack([edges[:-1], edges[1:]])
    return [[response.band_sigma(column, *band) for band in bands] for column in noise.T]


def _depth(series: Series) -> int:
    """The deepest wavelet level whose details hold more noise than twice their signal."""
    power, noise = (part.sum(1) for part in series.model.spectra(response.FREQUENCY))
    octaves = [(0.25 / 2**n, 0.5 / 2**n) for n in range(8)]
    noisy = [response.band_sigma(power, *o) < 0.7 * response.band_sigma(noise, *o) for o in octaves]
    return max([*noisy, False].index(False), 1)


def _wavelet(
    series: Series,
    constraint: str,
    *,
    wavelet: str = "sym4",
    level: int | None = None,
    mode: Mode = "hard",
) -> _Moments:
    level = level or _depth(series)
    sigmas = _noise_levels(series, 0.5 / 2 ** np.arange(level + 1))
    shrink = partial(wavelets.shrink, wavelet=wavelet, level=level, mode=mode)
    return _by_channel(
        series, constraint, series.model.mixing, lambda j, z: (shrink(z, sigma=sigmas[j]), None)
    )


def _packet_kalman(
    series: Series,
    constraint: str,
    *,
    level: int | None = None,
    mode: Mode = "hard",
    window: int = 30,
) -> _Moments:
    """The adaptive filter sees denoised samples, so its variance is not the result's error."""
    level = level or _depth(series)
    sigmas = _noise_levels(series, np.linspace(0, 0.5, 2**level + 1))

    def one(j: int, z: Array) -> _Moments:
        found = wavelets.packet_kalman(
            z, level=level, mode=mode, sigma=sigmas[j], window=max(window, 2)
        )
        return found.state.mean[:, 0], None

    return _by_channel(series, constraint, series.model.mixing, one)


def _best(series: Series, form: response.Response, trials: Array, given: float | None) -> Array:
    trials = trials if given is None else np.array([given])
    return response.least_error(form, trials, *series.model.spectra(response.FREQUENCY))[0]


def _butterworth(
    series: Series, constraint: str, *, cutoff: float | None = None, order: int = 2
) -> _Moments:
    periods = _best(
        series,
        partial(response.butterworth, order=order),
        2 + np.geomspace(0.02, 2000, 120),
        cutoff,
    )
    sections = [signal.butter(order, 2 / period, output="sos") for period in periods]

    def one(j: int, z: Array) -> _Moments:
        pad = min(len(z) - 1, int(3 * periods[j]))
        return signal.sosfiltfilt(sections[j], z, padtype="even", padlen=pad), None

    return _by_channel(series, constraint, series.model.mixing, one)


def _moving_average(series: Series, constraint: str, *, window: int | None = None) -> _Moments:
    windows = _best(series, response.moving_average, np.arange(1, 402, 2), window)

    def one(j: int, z: Array) -> _Moments:
        # An even window has no middle sample, so it is averaged with its mirror image.
        both = [
            ndimage.uniform_filter1d(z[::way], windows[j], mode="mirror")[::way] for way in (1, -1)
        ]
        return np.mean(both, axis=0), None

    return _by_channel(series, constraint, series.model.mixing, one)


METHODS: dict[str, Callable[..., _Moments]] = {
    "smoother": _smoother,
    "kalman": _kalman,
    "fading": _fading,
    "fixed-lag": _fixed_lag,
    "two-pass-mean": _two_pass_mean,
    "wavelet-kalman": _wavelet_kalman,
    "packet-kalman": _packet_kalman,
    "wavelet": _wavelet,
    "butterworth": _butterworth,
    "moving-average": _moving_average,
}


def parameters_of(method: str) -> list[str]:
    if method not in METHODS:
        raise InputError(f"method must be one of {', '.join(METHODS)}, not {method!r}")
    return list(inspect.signature(METHODS[method]).parameters)[2:]


def _unknowable(series: Series, constraint: str) -> Array:
    """Measurements that the series never holds, nor implies by its constraint."""
    absent = np.isnan(series.values).all(-2, keepdims=True)
    if constraint != "none":
        tied = np.abs(np.linalg.inv(series.model.mixing)[-1]) > 1e-12
        absent = absent & ~(tied & ((absent & tied).sum(-1, keepdims=True) == 1))
    return np.asarray(absent)


def apply(
    series: Series,
    method: str = "smoother",
    *,
    constraint: str = "reduction",
    passes: int = 1,
    **parameters: Any,
) -> Result:
    """Filter by a named method. Its `parameters_of` that are not given come from the model.

    Missing values are estimated too. Later passes add no information, so sigma is the first's,
    widened by how far they moved.
    """
    taken = parameters_of(method)
    for name in parameters:
        if name not in taken:
            raise InputError(f"{method} has no parameter {name}; it takes {', '.join(taken)}")
    if constraint not in ("reduction", "perfect", "none") or passes < 1:
        raise InputError("constraint must be reduction, perfect or none, and passes 1 or more")
    constraint = constraint if len(series.model.mixing) > 1 else "none"
    unknown, missing = _unknowable(series, constraint), np.isnan(series.values)
    if unknown.all():
        return Result(series.values.copy(), None)
    first, variance = METHODS[method](series, constraint, **parameters)
    last = first
    for _ in range(passes - 1):
        again = series._replace(values=np.where(missing, np.nan, last))
        last = METHODS[method](again, constraint, **parameters)[0]
    if variance is None:
        return Result(np.where(unknown, np.nan, last), None)
    unknown = unknown | np.isinf(variance)
    sigma = np.sqrt(variance + (last - first) ** 2)
    return Result(np.where(unknown, np.nan, last), np.where(unknown, np.nan, sigma))
