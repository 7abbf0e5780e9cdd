"""The spectrum of a seismic section, pooled over its traces."""

import numpy as np
from scipy import ndimage

from .._arrays import Array
from . import spectra


def _unshared(frequency: Array, transform: Array) -> float:
    """The level of noise within the signal's band, if neighbouring traces share their signal.

    A stack is band-limited, noise and all, so its spectrum shows no floor. What neighbours do not
    share is noise or structure, and it is taken where it is least.
    """
    if transform.shape[1] < 10:
        return 0.0
    cross = (transform[:, 1:] * transform[:, :-1].conj()).mean(1)
    both = np.column_stack([(np.abs(transform) ** 2).mean(1), np.abs(cross)])
    power, shared = spectra.pooled([(frequency, both)]).power.T
    band = power > 0.03 * power.max()
    return (
        float(np.quantile((power - shared)[band], 0.1)) if shared.sum() > 0.6 * power.sum() else 0.0
    )


def pooled_spectrum(traces: Array) -> tuple[spectra.Pooled, float]:
    """Of live traces of unit rms; and the least that their white noise can be.

    A floor of noise that ends at an anti-alias filter is used only up to there.
    """
    frequency, transform = spectra.transform(traces.T)
    power = (np.abs(transform) ** 2).mean(1, keepdims=True) / np.mean(traces != 0)
    data = spectra.pooled([(frequency, power + 1e-12)], bands=200)
    # Neighbouring traces see the same reflectors. How rough the mean is tells how many differ.
    rough = np.log((power[3:] + 1e-12) / (power[:-3] + 1e-12))
    independent = np.clip(2 / (np.mean(rough**2) + 1e-9), 1, len(traces))
    keep = np.ones(len(data.frequency), bool)
    level = ndimage.median_filter(10 * np.log10(data.power[:, 0]), 5, mode="nearest")
    for edge in data.frequency[data.frequency > 0.2][::-1]:
        before = level[(data.frequency <= edge) & (data.frequency > edge - 0.08)]
        flat = len(before) > 2 and np.ptp(before) < 3 and before.max() < level.max() - 6
        if (
            flat
            and level[-1] < before.min() - 10
            and level[data.frequency >= edge].max() <= before.max()
        ):
            keep = data.frequency <= edge
            break
    count = data.count[keep] * independent
    least = _unshared(frequency, transform) / np.mean(traces != 0) + 1e-12
    return spectra.Pooled(data.frequency[keep], data.power[keep, 0], count), float(least)
