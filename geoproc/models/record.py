"""An earthquake record: a signal whose strength follows the shaking, in steady noise."""

from dataclasses import dataclass, field

import numpy as np
from scipy import ndimage

from .._arrays import Array
from ..kalman import smooth
from ..wavelets.shrinkage import bridged
from . import processes, spectra
from .resonances import Resonances, fit_resonances

_BLOCK = 128  # samples over which power is measured


@dataclass(frozen=True)
class RecordModel:
    signal: Resonances  # on average over the record
    noise: float
    offset: float
    quiet: int  # samples before the event; 0 if the record does not begin quietly
    mixing: Array = field(default_factory=lambda: np.eye(1))

    def spectra(self, frequency: Array) -> tuple[Array, Array]:
        signal = self.signal.spectrum(frequency)[:, None]
        return signal, np.full_like(signal, self.noise)

    @property
    def _before(self) -> int:
        """Samples that are surely noise, with room left for an onset that emerges slowly."""
        return max(self.quiet - 2 * _BLOCK, 0)

    def _activity(self, centred: Array) -> Array:
        """Local power in the signal's band, above what noise puts there, relative to its mean."""
        model = processes.summed(self.signal.parts(1.0), self.noise)
        passed = smooth(model, centred).combination(model.observation[0])[0]
        power = np.maximum(processes.local_mean(passed**2, _BLOCK / 4), 0)
        signal, noise = self.spectra(np.linspace(0, 0.5, 4000))
        leak = np.mean(noise * (signal / (signal + noise)) ** 2)
        if self.quiet:
            leak = np.mean(passed[: self.quiet] ** 2) + 1e-3 * leak
        excess = np.maximum(power - 1.5 * leak, 0.01 * leak)
        excess[: self._before] = 0.01 * leak
        # The process noise must be up before an onset, or the smoother would round it off.
        return ndimage.maximum_filter1d(excess, 9) / excess.mean()

    def smooth(self, values: Array, position: Array, constraint: str) -> tuple[Array, Array]:
        centred = values - self.offset
        activity = self._activity(centred)
        steady = processes.summed(self.signal.parts(1.0), self.noise)
        model = steady.replace(
            process_noise=steady.process_noise * activity[:, None, None],
            initial_covariance=steady.initial_covariance * activity[0],
        )
        mean, variance = smooth(model, centred).combination(model.observation[0])
        # A burst outside the signal's usual band is signal too, if the noise cannot explain it.
        left = np.nan_to_num(centred[:, 0] - mean)
        burst = np.maximum(processes.local_mean(left**2, 4) - 3 * self.noise, 0)
        burst[: self._before] = 0
        kept = burst / (burst + self.noise)
        variance = (1 - kept) ** 2 * variance + kept * self.noise
        return (mean + kept * left)[:, None] + self.offset, variance[:, None]


def _quiet_blocks(power: Array) -> int:
    """How many blocks hold only the noise before an event.

    They must be as quiet as any later stretch: a triggered record begins with P waves instead.
    """
    before = np.cumsum(power) / np.arange(1, len(power) + 1)
    # A bump in the noise is no onset: an event stays loud, or is very loud.
    lasting = np.minimum(power[4:], np.append(power[6:], [0, 0])[: len(power[4:])])
    onsets = np.flatnonzero((lasting > 6 * before[3:-1]) | (power[4:] > 50 * before[3:-1]))
    if not len(onsets):
        return 0
    count = int(onsets[0]) + 3
    later = ndimage.uniform_filter1d(power[count:], 8, mode="reflect")
    quiet = power[:count].min() > 0 and before[count - 1] < min(3 * later.min(), later.max() / 10)
    return count if quiet else 0


def fit_record(values: Array) -> RecordModel:
    """The noise is all that precedes the event, or else the white floor of the quietest blocks."""
    series = bridged(values[:, 0])
    size = min(_BLOCK, len(series))
    blocks = series[: len(series) // size * size].reshape(-1, size)
    power = blocks.var(1)
    quiet = size * _quiet_blocks(power)
    offset, noise = series[: quiet or None].mean(), 0.0
    if quiet:
        noise = series[:quiet].var()
    elif size >= 16 and power.any():
        calm = blocks[(power > 0) & (power <= np.quantile(power[power > 0], 0.2))]
        periodogram = (np.abs(spectra.transform(calm.T)[1]) ** 2).mean(1)
        noise = np.median(periodogram)
    noise = max(noise, 1e-12 * series.var()) or 1e-20 * (offset**2 or 1.0)
    return RecordModel(fit_resonances(series, noise), float(noise), float(offset), quiet)
