"""Wavelet shrinkage (Donoho and Johnstone, 1994)."""

from typing import Literal

import numpy as np
import pywt
from numpy.typing import ArrayLike

from .._arrays import Array
from ..kalman._engine import whole_number
from ..kalman.model import numbers

Mode = Literal["hard", "soft"]


def orthogonal(wavelet: str) -> pywt.Wavelet:
    if wavelet not in pywt.wavelist(kind="discrete") or not pywt.Wavelet(wavelet).orthogonal:
        raise ValueError(f"wavelet must be orthogonal (haar, dbN, symN, coifN), not {wavelet!r}")
    return pywt.Wavelet(wavelet)


def one_series(signal: ArrayLike) -> Array:
    values = numbers("signal", signal)
    if values.ndim != 1 or not values.size or np.isinf(values).any():
        raise ValueError("signal must be one series, not empty, with NaN for missing values")
    return values


def bridged(values: Array) -> Array:
    """Gaps filled by straight lines, so that a convolution does not spread them."""
    seen = np.flatnonzero(~np.isnan(values))
    if not len(seen):
        return np.zeros_like(values)
    return np.interp(np.arange(len(values)), seen, values[seen])


def threshold(coefficients: Array, limit: ArrayLike, mode: Mode) -> Array:
    if mode not in ("hard", "soft"):
        raise ValueError(f"mode must be 'hard' or 'soft', not {mode!r}")
    excess = np.maximum(np.abs(coefficients) - np.asarray(limit), 0.0)
    return np.sign(coefficients) * excess if mode == "soft" else coefficients * (excess > 0)


def mad_sigma(details: Array) -> Array:
    """The standard deviation of Gaussian noise from the median size along the last axis."""
    return np.median(np.abs(details), axis=-1) / 0.6745


def universal_threshold(sigma: ArrayLike, samples: int) -> Array:
    """The size that white noise is unlikely to pass anywhere: sigma √(2 ln samples).

    Args:
        sigma: The noise's standard deviation.
        samples: The length of the series.

    Returns:
        The threshold, in the unit of `sigma`.

    Examples:
        >>> threshold = wavelets.universal_threshold(0.3, len(y))
    """
    return np.asarray(sigma) * np.sqrt(2 * np.log(samples))


def noise_sigma(signal: ArrayLike, wavelet: str = "db2") -> float:
    """The level of white noise, from the finest details that touch no gap and no muted stretch.

    Args:
        signal: One evenly sampled series; NaN is missing.
        wavelet: The name of a PyWavelets wavelet.

    Returns:
        Its standard deviation, in the signal's unit.

    Examples:
        >>> sigma = wavelets.noise_sigma(y)
    """
    basis = orthogonal(wavelet)
    values = one_series(signal)
    if len(values) < basis.dec_len:
        return 0.0
    details = np.convolve(values, basis.dec_hi, "valid")
    details = details[~np.isnan(details) & (details != 0)]
    return float(mad_sigma(details)) if len(details) else 0.0


def shrink(
    signal: ArrayLike,
    *,
    wavelet: str = "sym4",
    level: int | None = None,
    mode: Mode = "hard",
    sigma: ArrayLike | None = None,
) -> Array:
    """Threshold the details of one series at the universal threshold.

    `sigma` is the noise's standard deviation, by default from `noise_sigma`. For coloured noise
    give one for each level, finest first. The result has the length and the NaNs of the input.

    Args:
        signal: One evenly sampled series; NaN is missing.
        wavelet: The name of a PyWavelets wavelet.
        level: The number of times that the band is halved.
        mode: The kind of threshold, "hard" or "soft".
        sigma: The noise's standard deviation, in the signal's unit. By default it is estimated.

    Returns:
        The series with less noise.

    Examples:
        >>> clean = wavelets.shrink(y, mode="soft")
    """
    values, basis = one_series(signal), orthogonal(wavelet)
    deepest = pywt.dwt_max_level(len(values), basis.dec_len)
    level = min(6 if level is None else whole_number("level", level, 1), deepest)
    sigmas = np.atleast_1d(
        noise_sigma(values, wavelet) if sigma is None else numbers("sigma", sigma)
    )
    if not (sigmas >= 0).all():
        raise ValueError("sigma must not be negative")
    bands = pywt.wavedec(bridged(values), basis, "symmetric", level)
    for finest in range(level):
        limit = universal_threshold(sigmas[min(finest, len(sigmas) - 1)], len(values))
        bands[-1 - finest] = threshold(bands[-1 - finest], limit, mode)
    smooth = pywt.waverec(bands, basis, "symmetric")[: len(values)]
    return np.where(np.isnan(values), np.nan, smooth)
