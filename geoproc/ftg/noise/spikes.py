"""Spikes: single faults of the instrument, which later stages treat as missing."""

import numpy as np
from scipy import ndimage

from ..._arrays import Array, quantiles
from ..lines.survey import Layout

SPIKE_THRESHOLD = 6.0  # standard deviations
QUIET = 1e-6  # E^2: the least variance, so that data without noise still make a proper model
SHORTEST = 12  # samples that a stretch needs to give a spectrum
_UNCORRELATED = 200.0  # m, beyond any contractor's filter


def _line_spikes(values: Array, threshold: float, step: float) -> Array:
    """Runs of up to three samples that stand out from both the noise and the local slopes."""
    spikes = np.zeros(values.shape, bool)
    lag = max(round(_UNCORRELATED / step), 2)
    for column, flags in zip(values.T, spikes.T, strict=True):
        seen = np.flatnonzero(~np.isnan(column))
        if len(seen) < max(SHORTEST, 2 * lag):
            continue
        x = column[seen]
        curvature = np.abs(x[2 * lag :] - 2 * x[lag:-lag] + x[: -2 * lag])
        sigma = float(quantiles(curvature, 0.5)) / (0.6745 * np.sqrt(6)) if len(curvature) else 0.0
        limit = threshold * max(sigma, np.sqrt(QUIET))
        # A sample that far from the median of seven is as far from one of its nearest four.
        if max(np.abs(x[n:] - x[:-n]).max() for n in (1, 2)) <= limit:
            continue
        apart = np.abs(x - ndimage.median_filter(x, 7, mode="mirror"))
        stands_out = apart > limit
        if stands_out.any():
            slope = ndimage.median_filter(np.abs(np.diff(x, append=x[-2])), 9, mode="mirror")
            flags[seen] = stands_out & (apart > threshold * slope)
    return spikes


def find_spikes(layout: Layout, values: Array, threshold: float = SPIKE_THRESHOLD) -> Array:
    spikes = np.zeros(values.shape, bool)
    for line in layout.lines:
        spikes[line.rows] = _line_spikes(values[line.rows], threshold, line.step)
    return spikes
