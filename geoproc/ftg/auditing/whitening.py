"""All lines as one series, filtered so that neighbouring samples are independent."""

import numpy as np
from scipy import linalg, signal

from ..._arrays import Array
from ...models import processes
from ..lines.survey import Layout

_ORDER = 4  # enough for a contractor's low-pass filter, and short enough to lose few samples


class Strung:
    """The lines end to end, with NaN in their gaps and between them."""

    def __init__(self, layout: Layout) -> None:
        slots = [processes.slots(line.position) for line in layout.lines]
        starts = np.cumsum([0] + [places[-1] + 2 for places in slots])
        self.places = np.concatenate([p + s for p, s in zip(slots, starts, strict=False)])

    def __call__(self, values: Array) -> Array:
        """From (sample, m) values in the order of the layout's lines."""
        return processes.evenly_spaced(values, self.places)


def convolved(series: Array, taps: Array) -> Array:
    """Along the first axis, and centred; NaN wherever the taps touch a gap."""
    padded = np.concatenate([series, np.full((len(taps), *series.shape[1:]), np.nan)])
    out = signal.lfilter(taps, [1.0], padded, axis=0)
    out[: len(taps) - 1] = np.nan
    return out[len(taps) // 2 :][: len(series)]


def whitening(series: Array, floor: float) -> Array:
    """Taps that whiten (n, m) series, and then take differences, to leave the short wavelengths.

    Neighbouring lines repeat the long wavelengths of the geology, so those say less than they seem.
    Frequencies with under `floor` of the mean power are raised no more than if they had it.
    """
    steps = convolved(series, np.array([1.0, -1.0]))
    steps = np.nan_to_num(steps / np.sqrt(processes.centre_of(steps**2) + 1e-30))
    steps = np.clip(steps, -4, 4)  # a few anomalies or spikes must not set the spectrum
    lagged = [np.vdot(steps[lag:], steps[: len(steps[lag:])]) for lag in range(_ORDER + 1)]
    loaded = np.r_[lagged[0] * (1 + floor) + 1e-30, lagged[1:-1]]
    unpredicted = np.r_[1, -linalg.solve_toeplitz(loaded, lagged[1:])]
    return np.convolve([1.0, -2.0, 1.0], unpredicted)
