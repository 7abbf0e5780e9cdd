"""The spectrum that a survey's lines share.

The lines' pooled spectra are fitted as a Matérn-3/2 signal plus low-passed noise. What tells the
two apart, beyond their shapes, is that geology makes Tzz and the along-line Txz coherent in
quadrature, and noise does not.
"""

from dataclasses import replace
from functools import cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import xarray as xr

from ..._arrays import Array
from ...models import processes, spectra
from ...models.line import Colour
from ...models.mixing import filled
from ..lines.survey import Layout, Line
from ..tensor import (
    CHANNELS,
    DIFFERENCES,
    from_channels,
    line_channels,
    measured_channels,
    stack,
    to_channels,
)
from .spikes import QUIET, SHORTEST, SPIKE_THRESHOLD, find_spikes

PARTNER = [0, 2, 1, 4, 3]  # the channel that each one mixes with when the axes turn
ANOMALY = 300.0  # m, the least width of an anomaly, over which the signal's activity is judged
_SLOWEST_NOISE = 2000.0  # m, in wavelength
# Of a channel's power. Weak geology looks like slow noise, and a model with none would smooth the
# lines flat and be sure of it.
_LEAST_GEOLOGY = 0.1
_LEAST_WHITE = 0.02  # without it the smoother would trust frequencies that were filtered away


def line_transforms(values: Array, line: Line) -> list[tuple[Array, Array]]:
    """The Fourier transform of each stretch of a line that has only short gaps."""
    present = np.isfinite(values).any(0)
    even = processes.evenly_spaced(values, processes.slots(line.position))
    seen = np.flatnonzero(np.isfinite(even).sum(1) >= max(present.sum() - 1, 1))
    runs = np.split(seen, np.flatnonzero(np.diff(seen) > 5) + 1)
    return [
        spectra.transform(filled(even[run[0] : run[-1] + 1], CHANNELS))
        for run in runs
        if len(run) >= SHORTEST
    ]


def _channel_power(transform: Array, line: Line) -> Array:
    """Periodograms of the six channels, then of Tzz plus and minus i times the along-line Txz."""
    z = transform @ np.linalg.inv(line_channels(line.azimuth)).T
    return np.abs(np.column_stack([z, z[:, 0] + 1j * z[:, 4], z[:, 0] - 1j * z[:, 4]])) ** 2


class _Spectra(NamedTuple):
    colour: Colour
    shape: Array  # of the noise, at the data's frequencies
    noise: Array  # each channel's variance
    signal: Array
    length: Array  # in samples


class _Parameters(NamedTuple):
    """Of the model of the spectra; frequencies are in cycles a sample, and lengths in samples."""

    noise: Array  # each channel's variance
    signal: Array
    length_ratio: Array  # each channel's correlation length, over the usual one
    length: float
    cutoff: float  # of the noise
    damping: float
    roll_off: float  # the frequency beyond which the contractor's filter passes nothing
    floor: float  # of white noise
    coherence: float  # of Tzz and the along-line Txz

    def packed(self) -> Array:
        """For the solver: all but the coherence are positive, and go as logarithms."""
        return np.r_[np.log(np.hstack(self[:-1])), self.coherence]

    @classmethod
    def of_sets(cls, vectors: Array) -> "_Parameters":
        """From rows of `packed` ones. Each is then (set, 1, channel), or broadcasts to that."""
        values = np.hstack([np.exp(vectors[:, :-1]), vectors[:, -1:]])[:, None]
        return cls._make(values[..., a:b] for a, b in pairwise([0, 5, 10, *range(15, 22)]))


def _limits(total: Array, step: float, told_apart: bool) -> tuple[_Parameters, _Parameters]:
    """`total` is each channel's power. With nothing but their spectra to tell signal from noise,
    what is shorter than any anomaly is noise, and some of the rest is geology."""
    shortest, weakest = (ANOMALY / 3, np.exp(-10)) if told_apart else (ANOMALY, _LEAST_GEOLOGY)
    slowest, ratio = min(step / 1000, 0.1), np.full(5, np.exp(1))
    least = total * np.exp(-25), total * weakest, 1 / ratio, max(shortest / step, 1)
    most = total * np.exp(1), total * np.exp(4), ratio, max(2e4 / step, 10)
    return (
        _Parameters(*least, slowest, damping=0.7, roll_off=slowest, floor=1e-7, coherence=-0.999),
        _Parameters(*most, cutoff=2.0, damping=3.0, roll_off=5.0, floor=0.1, coherence=0.999),
    )


def _fit(data: spectra.Pooled, alone: Array | None, step: float, paired: bool) -> _Spectra:
    """`alone` is the power of the noise by itself. `paired`: Tzz, Txz and Tyz were all measured."""
    f, power = data.frequency, data.power[:, [0, 1, 2, 3, 4, 6, 7]] + QUIET
    count = np.minimum(data.count, 200)[:, None]  # no model is right to better than a few percent
    total = np.average(power[:, :5], axis=0, weights=data.count)

    # Rounding and filled gaps leave floors that differ by channel, and must not steer the fit.
    top = power[f > 0.8 * f[-1]].mean(0)
    faint = 10 * max(top[:5].max() - 3 * top[:5].min(), 0)

    @cache  # a step for a slope changes one length at most
    def matern(length: float) -> Array:
        return processes.spectrum(processes.matern(1.0, length), f)

    @cache  # and most steps change neither of these
    def oscillator(cutoff: float, damping: float) -> Array:
        return processes.spectrum(processes.oscillator(1.0, cutoff, damping), f)

    def parts(p: _Parameters) -> tuple[Array, Array]:
        """(set, frequency, ...): the signal's spectrum in each channel, and the noise's shape."""
        # Contractors' filters fall faster than two states can; only the fit needs to follow them.
        passed = np.exp(-((f[:, None] / p.roll_off) ** 4))
        lengths = (p.length_ratio * p.length)[:, 0].tolist()
        geology = np.swapaxes([[matern(length) for length in row] for row in lengths], 1, 2)
        colours = np.array([*map(oscillator, np.ravel(p.cutoff), np.ravel(p.damping))])[..., None]
        return p.signal * geology * passed, colours * passed + p.floor

    def residuals(vectors: Array) -> Array:
        p = _Parameters.of_sets(vectors)
        signal, shape = parts(p)
        noise = shape * p.noise
        both = signal + noise + QUIET
        coherent = 2 * p.coherence * np.sqrt(signal[..., :1] * signal[..., 4:])
        pair = both[..., :1] + both[..., 4:] + coherent * [1, -1]
        misfits = [spectra.deviance(power + faint, np.dstack([both, pair]) + faint, count)]
        if alone is not None:  # its slowest part is the lines' wander, which is not noise
            direct = spectra.deviance(alone + faint + QUIET, noise + faint + QUIET, count)
            misfits.append(direct[:, f > step / _SLOWEST_NOISE])
        # One instrument makes the channels' noise alike.
        # One potential makes the channels' lengths alike, and the pair nearly wholly coherent.
        misfits += np.diff(np.log(p.noise)) / 0.4, np.log(p.length_ratio) / 0.05
        misfits.append((np.abs(p.coherence) - (0.95 if paired else 0)) / 0.03)
        return np.hstack([each.reshape(len(vectors), -1) for each in misfits])

    low, high = _limits(total, step, paired or alone is not None)
    half, coherence = total * np.exp(-0.7), 0.9 if power[:, 5].sum() > power[:, 6].sum() else -0.9
    filtered = min(step / 400, 0.2), 0.8, min(step / 150, 0.5)
    coloured = _Parameters(half, half, np.ones(5), 600 / step, *filtered, 1e-3, coherence)
    finest = power[f >= np.median(f[f > f[-1] / 2]), :5].mean(0)
    starts = [coloured.packed(), coloured._replace(noise=finest, cutoff=1.5, roll_off=4.0).packed()]
    best, _ = spectra.best_fit(residuals, starts, low.packed(), high.packed(), in_rows=True)
    found = _Parameters.of_sets(best[None])
    p, shape = _Parameters._make(map(np.squeeze, found)), parts(found)[1].ravel()
    white = 1.0 if p.cutoff > 0.45 * p.damping / 0.7 else max(p.floor / (1 + p.floor), _LEAST_WHITE)
    colour = Colour(float(p.cutoff), float(p.damping), float(white))
    return _Spectra(colour, shape, p.noise, p.signal, p.length_ratio * p.length)


def complement_noise(survey: xr.Dataset) -> Array | None:
    """(sample, 6): half the difference of two complements, which is as noisy as their mean."""
    if DIFFERENCES[0] not in survey:
        return None
    ne, uv = (survey[name].values for name in DIFFERENCES)
    return from_channels(np.c_[0 * ne, -uv, ne, 0 * ne, 0 * ne])


def _transforms(layout: Layout, values: Array, measured: Array) -> list[list[tuple[Array, Array]]]:
    """Of each line. An unmeasured channel has a stand-in: a like one, run backwards."""
    if not measured.all():
        channels = to_channels(values)
        for j in np.flatnonzero(~measured):
            like = PARTNER[j] if measured[PARTNER[j]] else measured.argmax()
            for line in layout.lines:
                channels[line.rows, j] = channels[line.rows[::-1], like]
        lost = np.isnan(channels[:, measured]).any(1, keepdims=True)
        values = from_channels(np.where(lost, np.nan, np.nan_to_num(channels)))
    return [line_transforms(values[line.rows], line) for line in layout.lines]


def _pooled(layout: Layout, transforms: list[list[tuple[Array, Array]]]) -> spectra.Pooled:
    return spectra.pooled(
        (frequency, _channel_power(transform, line))
        for line, stretches in zip(layout.lines, transforms, strict=True)
        for frequency, transform in stretches
    )


class Periodograms(NamedTuple):
    """The transforms of each line's stretches: of the data, and of what shows their noise best."""

    layout: Layout
    spikes: Array
    data: list[list[tuple[Array, Array]]]
    noisy: list[list[tuple[Array, Array]]]


def periodograms(survey: xr.Dataset, spike_threshold: float) -> Periodograms:
    layout, values, recorded = Layout(survey), stack(survey), measured_channels(survey)
    spikes = find_spikes(layout, values, spike_threshold)
    data = _transforms(layout, np.where(spikes, np.nan, values), recorded)
    direct = complement_noise(survey)
    own = [] if direct is None else _transforms(layout, direct, recorded)
    return Periodograms(layout, spikes, data, own if any(own) else data)


class Spectrum(NamedTuple):
    """What all of a survey's lines share."""

    colour: Colour
    frequency: Array
    shape: Array  # of the noise at each
    weight: Array  # how far the noise rules there
    scale: float  # from the power that is measured there to the model's variance
    spread: float  # and from that to the variance of the samples
    signal: Array
    length: Array  # m


def spectrum_of(transforms: Periodograms, recorded: Array) -> Spectrum | None:
    if not any(transforms.data):
        return None
    layout, alone = transforms.layout, None
    data = noisy = _pooled(layout, transforms.data)
    if transforms.noisy is not transforms.data:
        noisy = _pooled(layout, transforms.noisy)
        power = [np.interp(data.frequency, noisy.frequency, c) for c in noisy.power.T]
        noisy = replace(data, power=np.transpose(power))
        alone = noisy.power[:, :5]
    paired = bool(recorded[[0, 3, 4]].all())
    colour, shape, noise, signal, length = _fit(data, alone, layout.step, paired)
    share = np.minimum(shape * noise.sum() / (noisy.power[:, :5].sum(1) + QUIET), 1)
    weight = share**4 * np.minimum(30 * shape / shape.max(), 1) + 1e-12
    seen = np.average(noisy.power[:, :5] / shape[:, None], axis=0, weights=weight * data.count)
    # The trace has no geology; a model of its slow part serves only `constraint = "none"`.
    slow = np.average(data.power[:, 5] * (data.frequency < 0.03), weights=data.count) + QUIET
    return Spectrum(
        colour,
        data.frequency,
        shape,
        weight,
        scale=np.median(noise / (seen + QUIET)),
        spread=np.average(shape, weights=data.count),
        signal=np.append(signal, slow),
        length=layout.step * np.append(length, length.mean()),
    )


def fit_spectrum(lines: xr.Dataset, spike_threshold: float = SPIKE_THRESHOLD) -> Spectrum | None:
    """None if the lines are too short."""
    return spectrum_of(periodograms(lines, spike_threshold), measured_channels(lines))
