"""How the noise's level changes along the lines.

The power at short wavelengths, where there is little geology, is measured in blocks. Its logarithm
is smoothed by a Kalman smoother, whose fitted variance says whether there is turbulence noise.
"""

import numpy as np
import xarray as xr
from scipy import ndimage, optimize

from ..._arrays import Array
from ...kalman import StateSpace, kalman_filter, smooth
from ...models import processes
from ...results import Record
from ..lines.partitions import Partitions
from ..lines.survey import Layout
from ..noise.model import Noise
from ..noise.spectrum import complement_noise
from ..noise.spikes import find_spikes
from ..tensor import channels_of, stack
from .findings import Estimate, Turbulence
from .whitening import Strung, convolved, whitening

_FLOOR = 0.02  # of the whitening; what a contractor's filter has removed must not be raised
_BLOCK, _LEAST_BLOCK = 200.0, 4  # m, and samples
_FEWEST = 60  # blocks
_FITTED = 20_000  # blocks that fix the model
_MATERIAL = 0.2  # of the spread; less costs a fit little, and strong geology alone gives 0.15
_REFLY = 2.0  # times the survey's usual noise, at which a sample is worth a quarter of another
_STRONGEST = 10.0  # times a line's usual level, and as much below it


def short_wave_power(survey: xr.Dataset, layout: Layout) -> Array:
    """At each usable sample in line order: the mean over the channels, each scaled to 1."""
    values, strung = complement_noise(survey), Strung(layout)
    values = stack(survey) if values is None else values
    values[find_spikes(layout, values)] = np.nan
    series = strung(channels_of(survey, values)[layout.rows])
    del values  # a large survey has no room for it beside what follows
    taps = whitening(series, _FLOOR)
    power = convolved(series, taps)[strung.places] ** 2
    power /= processes.centre_of(power) + 1e-30
    return np.where(np.isnan(power).all(1), np.nan, processes.centre_of(power, axis=1)[:, 0])


def _model(variance: float, length: float, scatter: float) -> StateSpace:
    return processes.summed([(processes.matern(1.0, length), variance)], scatter)


def _fitted(logs: Array) -> tuple[Array, float]:
    """The parameters of `_model`, and by how many sigmas they fit better than steady noise."""
    logs = logs[:: logs.size // _FITTED + 1]
    total, count = np.nanmean(logs**2) + 1e-9, np.isfinite(logs).sum()

    def cost(p: Array) -> float:
        return -kalman_filter(_model(*np.exp(p)), logs[..., None]).log_likelihood.sum() / count

    bounds = np.log([(1e-4 * total, 3 * total), (3, 50), (0.01 * total, 2 * total)])
    best = optimize.minimize(cost, np.log([total / 2, 5, total / 2]), bounds=bounds, tol=1e-6)
    calm = (np.log(2 * np.pi * total) + 1) / 2
    return np.exp(best.x), np.sqrt(2 * count * max(calm - best.fun, 1e-9))


def _block_size(layout: Layout) -> float:
    return max(_BLOCK, _LEAST_BLOCK * layout.step)


def _log_levels(survey: xr.Dataset, layout: Layout) -> Array:
    """(line, block), each about its line's usual one. A block with too few samples has NaN."""
    size, power = _block_size(layout), short_wave_power(survey, layout)
    seen = np.isfinite(power)
    line = np.repeat(np.arange(len(layout.lines)), [len(line.rows) for line in layout.lines])
    block = (survey.distance.values[layout.rows] // size).astype(int)
    total, count = np.zeros((2, len(layout.lines), block.max() + 1))
    np.add.at(total, (line[seen], block[seen]), power[seen])
    np.add.at(count, (line[seen], block[seen]), 1)
    full = (count >= 0.6 * size / layout.step) & (total > 0)
    logs = np.log(np.where(full, total, np.nan) / np.maximum(count, 1)) / 2
    return logs - processes.centre_of(logs, axis=1)


def find_turbulence(survey: xr.Dataset) -> Turbulence | None:
    layout = Layout(survey)
    logs = _log_levels(survey, layout)
    if np.isfinite(logs).sum() < _FEWEST:
        return None
    (variance, length, scatter), sigmas = _fitted(logs)
    spread = Estimate(value=np.sqrt(variance), sigma=min(np.sqrt(variance) / sigmas, 1))
    length, followed = length * _block_size(layout), spread.differs_from(by=_MATERIAL)
    return Turbulence(spread=spread, length=length, followed=followed, scatter=scatter)


def noise_levels(survey: xr.Dataset, found: Turbulence) -> Array:
    """Each sample's, as a multiple of its line's usual one. Any lines of the survey will do."""
    layout, gusts = Layout(survey), np.ones(survey.sizes["sample"])
    logs, size = _log_levels(survey, layout), _block_size(layout)
    model = _model(found.spread.value**2, found.length / size, found.scatter)
    middles = size * (np.arange(logs.shape[1]) + 0.5)
    for line, levels in zip(layout.lines, smooth(model, logs[..., None]).mean[..., 0], strict=True):
        gusts[line.rows] = np.exp(np.interp(line.distance, middles, levels))
    return np.clip(gusts, 1 / _STRONGEST, _STRONGEST)


class Stretch(Record):
    line: str
    from_km: float
    to_km: float
    noise: float  # Eötvös rms


def noise_along(lines: xr.Dataset, noise: Noise) -> Array:
    """Each sample's noise, in Eötvös rms over the components. `noise` is the whole survey's."""
    levels = np.full(lines.sizes["sample"], np.nan)
    every = lines.gusts.values if "gusts" in lines else np.ones(len(levels))
    for line in Layout(lines).lines:
        gusts, sigma = every[line.rows], noise.sigma[noise.tracks.searchsorted(line.track)]
        levels[line.rows] = gusts * np.sqrt(np.nanmean(sigma**2) / np.mean(gusts**2))
    return levels


def to_refly(survey: Partitions, noise: Noise) -> list[Stretch]:
    """Stretches that are far noisier than the survey, the worst first."""
    limit, found = _REFLY * np.nanmedian(noise_along(survey.decimated, noise)), []
    for partition in survey:
        levels = noise_along(partition, noise)
        for line in Layout(partition).lines:
            along, km = levels[line.rows], line.distance / 1000
            for (run,) in ndimage.find_objects(ndimage.label(along > limit)[0]):
                start, end, level = km[run][0], km[run][-1], np.sqrt(np.mean(along[run] ** 2))
                found.append(Stretch(line=line.label, from_km=start, to_km=end, noise=level))
    long = [each for each in found if each.to_km - each.from_km >= _BLOCK / 1000]
    return sorted(long, key=lambda each: (each.from_km - each.to_km) * each.noise**2)
