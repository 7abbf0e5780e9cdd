"""A smooth signal of any ordinary spectrum, as the sum of two damped oscillators."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from .._arrays import Array
from . import processes, spectra
from .processes import Process


class Resonances(NamedTuple):
    variance: Array  # (2,)
    frequency: Array  # cycles per sample
    damping: Array

    def parts(self, steps: Array | float) -> list[tuple[Process, float]]:
        return [(processes.oscillator(steps, f, d), v) for v, f, d in zip(*self, strict=True)]

    def spectrum(self, frequency: Array) -> Array:
        return np.sum([v * processes.spectrum(p, frequency) for p, v in self.parts(1.0)], axis=0)


def fit_resonances(series: Array, noise: float, start: Resonances | None = None) -> Resonances:
    """The best fit to one evenly spaced series without gaps, in white noise of known variance."""
    total = max(float(series.var()), noise)
    if len(series) < 16:
        return Resonances(np.full(2, total / 2), np.full(2, 0.1), np.full(2, 2.0))
    frequency, transform = spectra.transform(series[:, None])
    data = spectra.pooled([(frequency, np.abs(transform) ** 2)], bands=120)
    # Where the data were filtered to below the noise already, they say nothing of the signal.
    power, count = np.maximum(data.power[:, 0], 0.3 * noise), np.minimum(data.count, 200)

    def unpacked(logs: Array) -> Resonances:
        return Resonances(*np.exp(logs).reshape(3, 2))

    @lru_cache(8)  # a step for a slope changes one oscillator at most
    def shape(frequency: float, damping: float) -> Array:
        return processes.spectrum(processes.oscillator(1.0, frequency, damping), data.frequency)

    def residuals(logs: Array) -> Array:
        first, second = (v * shape(f, d) for v, f, d in zip(*unpacked(logs), strict=True))
        return spectra.deviance(power, first + second + noise, count)

    excess = np.cumsum(np.maximum(power - 1.5 * noise, 1e-9 * noise) * data.count)
    corners = data.frequency[np.searchsorted(excess, excess[-1] * np.array([0.3, 0.9]))]
    guesses = [Resonances(total * np.array([0.6, 0.3]), corners, np.full(2, d)) for d in (0.4, 2)]
    low = np.log(np.repeat([1e-5 * noise, 0.5 / len(series), 0.08], 2))
    high = np.log(np.repeat([10 * total, 0.5, 10.0], 2))
    starts = [np.log(guess).ravel() for guess in (guesses if start is None else [start])]
    return unpacked(spectra.best_fit(residuals, starts, low, high)[0])
