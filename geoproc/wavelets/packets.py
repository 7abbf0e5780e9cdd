"""Wavelet-packet denoising that feeds the adaptive Kalman filter (Dyshin et al., 2023)."""

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import Array
from ..kalman import StateSpace, adaptive_filter
from ..kalman._engine import whole_number
from ..kalman.tuning import Adapted
from . import boundary
from .shrinkage import Mode, bridged, noise_sigma, one_series, threshold, universal_threshold


def _best_basis(
    node: Array, levels: int, sigmas: Array, factor: float, mode: Mode, lowest: bool
) -> tuple[Array, float]:
    """The node thresholded in its cheapest basis (Coifman and Wickerhauser, 1992), and the cost.

    `sigmas` is the noise in equal bands across the node, rising in frequency. The lowest band
    holds the trend, and is kept whole.
    """
    limit = factor * np.sqrt(np.mean(sigmas**2))
    cost = float(np.minimum(node**2, limit**2).sum() / (limit**2 or 1.0))
    if not levels:
        return (node, 0.0) if lowest else (threshold(node, limit, mode), cost)
    low, high = boundary.split(node)
    below, above = np.split(sigmas, 2)
    low, low_cost = _best_basis(low, levels - 1, below, factor, mode, lowest)
    # Keeping every other sample of the upper half turns its spectrum over.
    high, high_cost = _best_basis(high, levels - 1, above[::-1], factor, mode, False)
    if lowest or low_cost + high_cost < cost:
        return boundary.merge(low, high), low_cost + high_cost
    return threshold(node, limit, mode), cost


def shrink_packets(
    signal: ArrayLike, *, level: int = 3, mode: Mode = "hard", sigma: ArrayLike | None = None
) -> Array:
    """Denoise one series in its best db2 packet basis, with boundary wavelets at both ends.

    `sigma` is the noise's standard deviation: one value, or one for each of several equal bands
    from zero to the Nyquist frequency. The result has the length and the NaNs of the input.

    Args:
        signal: One evenly sampled series; NaN is missing.
        level: The number of times that the band is halved.
        mode: The kind of threshold, "hard" or "soft".
        sigma: The noise's standard deviation, in the signal's unit. By default it is estimated.

    Returns:
        The series with less noise.

    Examples:
        >>> clean = wavelets.shrink_packets(y, level=3)
    """
    values = one_series(signal)
    n = len(values)
    level = min(whole_number("level", level, 1), (n // boundary.SHORTEST).bit_length())
    if not level:
        return values.copy()
    given = np.atleast_1d(noise_sigma(values) if sigma is None else np.asarray(sigma, float))
    if not (given >= 0).all():
        raise ValueError("sigma must not be negative")
    sigmas = np.sqrt(np.repeat(given**2, 2**level).reshape(2**level, -1).mean(1))
    filled, factor = bridged(values), float(universal_threshold(1.0, n))
    centre = np.median(filled)  # the tabled filters are exact to nine digits only
    # The transform takes a multiple of 2**level, so one window starts at each end.
    length = n - n % 2**level
    total, weight = np.zeros(n), np.zeros(n)
    for first, ramp in (0, np.arange(length, 0, -1)), (n - length, np.arange(1, length + 1)):
        part = slice(first, first + length)
        start = boundary.precondition(filled[part] - centre)
        clean, _ = _best_basis(start, level, sigmas, factor, mode, True)
        total[part] += ramp * boundary.precondition(clean, inverse=True)
        weight[part] += ramp
    return np.where(np.isnan(values), np.nan, centre + total / weight)


def packet_kalman(
    signal: ArrayLike,
    model: StateSpace | None = None,
    *,
    level: int = 3,
    mode: Mode = "hard",
    sigma: ArrayLike | None = None,
    window: int = 30,
) -> Adapted:
    """`shrink_packets`, then `adaptive_filter`; the result's `forecast` looks past the end.

    The default model is a random walk that starts with Q = R, as in the paper. R is held below the
    noise that shrinkage leaves, or the filter would lag behind a signal that oscillates.

    Args:
        signal: One evenly sampled series; NaN is missing.
        model: The `StateSpace` of the series.
        level: The number of times that the band is halved.
        mode: The kind of threshold, "hard" or "soft".
        sigma: The noise's standard deviation, in the signal's unit. By default it is estimated.
        window: The number of innovations from which Q and R are estimated.

    Returns:
        The adaptive filter's estimate.

    Examples:
        >>> beyond = wavelets.packet_kalman(y).forecast(5)
    """
    clean = shrink_packets(signal, level=level, mode=mode, sigma=sigma)
    # Shrinkage keeps the lowest band whole, and so that band's share of the noise. Little of
    # that is white, so a quarter of it bounds R.
    left = float(np.ravel(noise_sigma(signal) if sigma is None else sigma)[0]) ** 2 / 2**level / 4
    if model is None:
        steps = np.diff(bridged(clean))
        start = float(np.mean(steps**2)) if steps.any() else 1.0
        model = StateSpace(1.0, 1.0, start, min(start, left))
    return adaptive_filter(model, clean, window=window, most_noise=left)
