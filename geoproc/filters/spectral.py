"""The wavelet methods and the baselines, tuned from the spectra of the fitted model."""

from functools import partial

import numpy as np
import scipy  # which imports its slow `signal` only when that is used
from scipy import ndimage

from .. import wavelets
from .._arrays import Array
from ..models import response
from ..wavelets.shrinkage import Mode
from .series import Moments, Series, by_channel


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


def shrinkage(
    series: Series,
    constraint: str,
    *,
    wavelet: str = "sym4",
    level: int | None = None,
    mode: Mode = "hard",
) -> Moments:
    level = level or _depth(series)
    sigmas = _noise_levels(series, 0.5 / 2 ** np.arange(level + 1))
    shrink = partial(wavelets.shrink, wavelet=wavelet, level=level, mode=mode)
    return by_channel(
        series, constraint, series.model.mixing, lambda j, z: (shrink(z, sigma=sigmas[j]), None)
    )


def packet_kalman(
    series: Series,
    constraint: str,
    *,
    level: int | None = None,
    mode: Mode = "hard",
    window: int = 30,
) -> Moments:
    """The adaptive filter sees denoised samples, so its variance is not the result's error."""
    level = level or _depth(series)
    sigmas = _noise_levels(series, np.linspace(0, 0.5, 2**level + 1))

    def one(j: int, z: Array) -> Moments:
        found = wavelets.packet_kalman(
            z, level=level, mode=mode, sigma=sigmas[j], window=max(window, 2)
        )
        return found.state.mean[:, 0], None

    return by_channel(series, constraint, series.model.mixing, one)


def _best(series: Series, form: response.Response, trials: Array, given: float | None) -> Array:
    trials = trials if given is None else np.array([given])
    return response.least_error(form, trials, *series.model.spectra(response.FREQUENCY))[0]


def butterworth(
    series: Series, constraint: str, *, cutoff: float | None = None, order: int = 2
) -> Moments:
    periods = _best(
        series,
        partial(response.butterworth, order=order),
        2 + np.geomspace(0.02, 2000, 120),
        cutoff,
    )
    sections = [scipy.signal.butter(order, 2 / period, output="sos") for period in periods]

    def one(j: int, z: Array) -> Moments:
        pad = min(len(z) - 1, int(3 * periods[j]))
        return scipy.signal.sosfiltfilt(sections[j], z, padtype="even", padlen=pad), None

    return by_channel(series, constraint, series.model.mixing, one)


def moving_average(series: Series, constraint: str, *, window: int | None = None) -> Moments:
    windows = _best(series, response.moving_average, np.arange(1, 402, 2), window)

    def one(j: int, z: Array) -> Moments:
        # An even window has no middle sample, so it is averaged with its mirror image.
        both = [
            ndimage.uniform_filter1d(z[::way], windows[j], mode="mirror")[::way] for way in (1, -1)
        ]
        return np.mean(both, axis=0), None

    return by_channel(series, constraint, series.model.mixing, one)
