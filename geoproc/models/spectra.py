"""Pooling periodograms, and fitting a model spectrum to them."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import optimize

from .._arrays import Array

_NUDGE = 1.5e-8  # of a parameter, for a slope: the root of the precision


@dataclass(frozen=True)
class Pooled:
    frequency: Array  # cycles per sample
    power: Array  # (frequency, channel); white noise gives its variance
    count: Array  # periodogram values in each band


def transform(values: Array) -> tuple[Array, Array]:
    """Frequencies above zero, and the tapered transform of (n, m) values less their trend."""
    n = len(values)
    ramp = np.linspace(-1, 1, n)
    level = values - values.mean(0) - np.outer(ramp, ramp @ values / (ramp @ ramp))
    taper = np.sin(np.pi * np.minimum((1 + 1 / n - np.abs(ramp)), 0.5)) ** 2
    scaled = level * (taper / np.linalg.norm(taper))[:, None]
    return np.fft.rfftfreq(n)[1:], np.fft.rfft(scaled, axis=0)[1:]


def pooled(periodograms: Iterable[tuple[Array, Array]], bands: int = 60) -> Pooled:
    """Mean power in bands that are narrow at low frequencies, where spectra change fastest."""
    frequency, power = (np.concatenate(parts) for parts in zip(*periodograms, strict=True))
    band = np.unique((bands * (2 * frequency) ** (1 / 3) - 1e-9).astype(int), return_inverse=True)[
        1
    ]
    count = np.bincount(band)
    mean = np.column_stack([np.bincount(band, column) / count for column in power.T])
    return Pooled(np.bincount(band, frequency) / count, mean, count)


def deviance(power: Array, model: Array, count: Array) -> Array:
    """Residuals whose squares sum to Whittle's (1953) deviance."""
    ratio = np.maximum(power / model, 1e-30)
    return np.sign(ratio - 1) * np.sqrt(2 * count * np.maximum(ratio - 1 - np.log(ratio), 0))


def best_fit(
    residuals: Callable[[Array], Array],
    starts: Sequence[Array],
    low: Array,
    high: Array,
    in_rows: bool = False,
) -> tuple[Array, float]:
    """The parameters of least deviance from several starts, and that deviance.

    If `residuals` takes and gives several sets `in_rows`, one call of it finds all the slopes.
    """

    def slopes(at: Array) -> Array:
        steps = _NUDGE * np.maximum(np.abs(at), 1)
        here, *nudged = residuals(np.vstack([at, at + np.diag(steps)]))
        return np.transpose(nudged - here) / steps

    margin = 1e-6 * (high - low)
    fits = [
        optimize.least_squares(
            (lambda at: residuals(at[None])[0]) if in_rows else residuals,
            np.clip(start, low + margin, high - margin),
            slopes if in_rows else "2-point",
            bounds=(low, high),
            max_nfev=80,
            ftol=1e-7,
        )
        for start in starts
    ]
    best = min(fits, key=lambda fit: fit.cost)
    return best.x, 2 * best.cost
