"""The noise that a line has all along it.

A step, or a shallow body, raises the noise that a line's spectrum gives. It would then be blamed on
the instrument, and would hide itself from the test against the neighbours.
"""

import numpy as np
import xarray as xr

from ..auditing.turbulence import short_wave_power
from ..lines.survey import Layout

_SLACK = 1.4  # in variance, by which the two estimates of a sound line differ


def steady(lines: xr.Dataset, noise: xr.Dataset) -> xr.Dataset:
    """A partition's noise model, with no line noisier than its median power allows."""
    layout = Layout(lines)
    power = np.full(lines.sizes["sample"], np.nan)
    power[layout.rows] = short_wave_power(lines, layout) / noise.gusts.values[layout.rows] ** 2
    known = [power[line.rows][np.isfinite(power[line.rows])] for line in layout.lines]
    medians = np.array([np.median(own) if len(own) else np.nan for own in known])
    ratios = medians / np.trace(noise.covariance.values, axis1=1, axis2=2)
    if not (ratios > 0).any():
        return noise
    share = np.where(ratios > 0, np.minimum(_SLACK * ratios / np.median(ratios[ratios > 0]), 1), 1)
    kept = xr.DataArray(share, dims="track")
    return noise.assign(covariance=noise.covariance * kept, sigma=noise.sigma * kept**0.5)
