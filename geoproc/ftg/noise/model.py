"""What the noise is like: its colour, and its level on each line and component."""

from dataclasses import asdict, dataclass, fields, replace
from typing import Any

import numpy as np
import xarray as xr

from ..._arrays import ROUNDING, Array
from ...models import processes
from ...models.line import WHITE, Colour, LineModel
from ...parallel import each, once
from ..lines.partitions import Partitions
from ..lines.survey import Layout, Line
from ..tensor import CHANNELS, line_channels, measured_channels, stack
from .spectrum import ANOMALY, PARTNER, Spectrum, fit_spectrum, periodograms, spectrum_of
from .spikes import QUIET, SPIKE_THRESHOLD

_POOLED = 100  # periodogram values' worth of weight for the survey's pattern in a line's covariance


@dataclass(frozen=True)
class Noise:
    colour: Colour
    covariance: Array  # (line, 6, 6), E^2, as the model of that colour has it
    sigma: Array  # (line, 6), E rms, as measured
    signal: Array  # (6,), the variance of each channel on a line's own axes
    length: Array  # (6,), and its correlation length in metres
    spikes: Array  # (sample, 6)
    gusts: Array  # (sample,), the noise's amplitude as a multiple of that in `covariance`
    tracks: Array  # the number of each line

    def variances(self, number: int, mixing: Array) -> Array:
        """The noise variance of each channel of `mixing` on one line."""
        unmix = np.linalg.inv(mixing)
        return np.maximum(np.einsum("ij,jk,ik->i", unmix, self.covariance[number], unmix), QUIET)

    def line_model(self, number: int, line: Line) -> LineModel:
        mixing, length = line_channels(line.azimuth), self.length / line.step
        reach = max(ANOMALY / line.step, 2.0)
        variances, gusts = self.variances(number, mixing), self.gusts[line.rows]
        return LineModel(mixing, self.signal, length, variances, self.colour, reach, gusts)

    def cleaned(self, survey: xr.Dataset) -> Array:
        """The survey's tensor, with spikes as missing values."""
        return np.where(self.spikes, np.nan, stack(survey))

    def of(self, survey: xr.Dataset, keep: Array) -> "Noise":
        """For the `subset` of these rows."""
        lines = self.tracks.searchsorted(np.unique(survey.track.values[keep]))
        own = replace(self, covariance=self.covariance[lines], sigma=self.sigma[lines])
        own = replace(own, spikes=self.spikes[keep], gusts=self.gusts[keep])
        return replace(own, tracks=np.arange(len(lines)))

    def on(self, lines: xr.Dataset) -> "Noise":
        """For the `subset` of some usable rows that carry their own `spikes` and `gusts`."""
        own = replace(self, spikes=lines.spikes.values, gusts=lines.gusts.values)
        return own.of(lines, np.arange(lines.sizes["sample"]))

    def to_dataset(self) -> xr.Dataset:
        return xr.Dataset(
            {
                "covariance": (("track", "component", "other"), self.covariance),
                "sigma": (("track", "component"), self.sigma),
                "signal": ("channel", self.signal),
                "length": ("channel", self.length),
                "spikes": (("sample", "component"), self.spikes),
                "gusts": ("sample", self.gusts),
            },
            {"track": self.tracks},
            asdict(self.colour),
        )

    @classmethod
    def from_dataset(cls, data: xr.Dataset) -> "Noise":
        colour = Colour(*(float(data.attrs[field.name]) for field in fields(Colour)))
        arrays: dict[str, Any] = {str(name): data[name].values for name in data.data_vars}
        return cls(colour, **arrays, tracks=data.track.values)


def _line_covariances(
    transforms: list[list[tuple[Array, Array]]], f: Array, shape: Array, weight: Array
) -> Array:
    """Each line's noise covariance from the frequencies that noise rules, steadied by the rest."""
    sums, counts = np.zeros((len(transforms), 6, 6)), np.zeros(len(transforms))
    for number, stretches in enumerate(transforms):
        for frequency, transform in stretches:
            w = np.interp(frequency, f, weight)
            sums[number] += (
                (transform.T * w / np.interp(frequency, f, shape)) @ transform.conj()
            ).real
            counts[number] += w.sum()
    traces = np.trace(sums, axis1=1, axis2=2) + 6 * QUIET * counts
    typical = np.median(traces[counts > 0] / counts[counts > 0])
    scale = ((traces + 2 * typical) / (counts + 2))[:, None, None]
    pattern = (sums / scale).sum(0) / counts.sum()
    return (sums + _POOLED * scale * pattern) / (counts + _POOLED)[:, None, None]


def _from_differences(values: Array, layout: Layout, spikes: Array) -> Noise:
    """For lines too short to give a spectrum: white noise, as large as the steps allow."""
    steps = np.vstack([np.diff(values[line.rows], axis=0) for line in layout.lines])
    variance = np.tile(processes.centre_of(steps**2) / 2 + QUIET, (len(layout.lines), 1))
    signal = np.full(6, processes.centre_of(values**2).mean() + QUIET)
    covariance, length = variance[..., None] * np.eye(6), np.full(6, 10 * layout.step)
    white, calm = WHITE, np.ones(len(values))
    return Noise(white, covariance, np.sqrt(variance), signal, length, spikes, calm, layout.numbers)


def _measured_part(noise: Noise, measured: Array) -> Noise:
    """With no signal where no line's axes have any, and no sigma where there is no component."""
    if measured.all():
        return noise
    kept = CHANNELS @ np.diag(np.append(measured, 0.0)) @ np.linalg.inv(CHANNELS)
    whole = np.diagonal(noise.covariance, axis1=1, axis2=2)
    share = np.einsum("ij,ljk,ik->li", kept, noise.covariance, kept) / whole
    sigma = np.where(np.abs(kept).sum(1) > ROUNDING, noise.sigma * np.sqrt(np.abs(share)), np.nan)
    signal = np.where(np.append(measured | measured[PARTNER], True), noise.signal, QUIET)
    return replace(noise, sigma=sigma, signal=signal)


def estimate_noise(
    survey: xr.Dataset, *, spike_threshold: float = SPIKE_THRESHOLD, shared: Spectrum | None = None
) -> Noise:
    """Flag spikes, and fit the signal and noise model that every later stage uses.

    It follows the variable `gusts`, which the audit adds where the noise changes along the lines.
    The partitions of a large survey are given the spectrum that they share.
    """
    transforms, recorded = periodograms(survey, spike_threshold), measured_channels(survey)
    layout = transforms.layout
    spikes = transforms.spikes
    found = shared or spectrum_of(transforms, recorded)
    if not (found and any(transforms.data)):
        values = np.where(spikes, np.nan, stack(survey))
        return _measured_part(_from_differences(values, layout, spikes), recorded)
    measured = _line_covariances(transforms.noisy, found.frequency, found.shape, found.weight)
    covariance = measured * found.scale
    sigma = np.sqrt(np.diagonal(covariance, axis1=1, axis2=2) * found.spread)
    gusts = survey.gusts.values if "gusts" in survey else np.ones(len(spikes))
    for of_line, line in zip(covariance, layout.lines, strict=True):
        of_line /= np.mean(gusts[line.rows] ** 2)
    noise = Noise(
        found.colour, covariance, sigma, found.signal, found.length, spikes, gusts, layout.numbers
    )
    return _measured_part(noise, recorded)


def estimate_in_partitions(survey: Partitions, threshold: float = SPIKE_THRESHOLD) -> Partitions:
    """Each partition's `Noise`, as a Dataset."""
    shared = None
    if not survey.in_one:
        shared = once("fit the spectrum", lambda: fit_spectrum(survey.some_lines(), threshold))[0]

    def of_partition(number: int) -> xr.Dataset:
        return estimate_noise(survey[number], spike_threshold=threshold, shared=shared).to_dataset()

    return Partitions(each("estimate noise", of_partition, len(survey)))


def by_track(noise: Partitions) -> Noise:
    """The whole survey's, without its samples."""
    return replace(
        Noise.from_dataset(noise[0]),
        covariance=np.concatenate([part.covariance.values for part in noise]),
        sigma=np.concatenate([part.sigma.values for part in noise]),
        spikes=np.zeros((0, 6), bool),
        gusts=np.ones(0),
        tracks=np.concatenate([part.track.values for part in noise]),
    )


def with_noise(survey: Partitions, noise: Partitions) -> Partitions:
    """With each sample's `spikes` and `gusts`, so that any part of it can be given its noise."""
    return survey.map(lambda lines, own: lines.assign(own[["spikes", "gusts"]]), noise)
