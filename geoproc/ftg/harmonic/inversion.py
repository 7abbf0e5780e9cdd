"""Solving for the potential.

The prior is white noise, times a map of local activity, through the sources' spectrum.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy import ndimage

from ..._arrays import Array, quantiles
from ...models.processes import centre_of
from ..lines.survey import Layout
from ..noise.model import Noise
from ..tensor import channels_of, measured_channels
from .field import Frame
from .line_errors import LineErrors
from .sampler import Sampler, for_simulations

# Tolerances of a solve: for tuning, for a draw of the errors, and for the result itself.
ROUGH, FAIR, FINE = 0.03, 0.01, 0.0003
_RECENT, _MOST_STEPS = 10, 1000  # steps over which progress is judged, and in a whole solve
_SHARE = (1, 1 / 8, 1 / 8, 1 / 2, 1 / 2)  # of Tzz's power that each channel has
_ACTIVITY = 1.5  # line spacings, over which the sources' power is averaged
_CALM = 0.5  # of the cover: the prior's vote, which keeps quiet ground from being frozen


class Solution(NamedTuple):
    white: Array  # the prior's white noise, on the plane
    transform: Array  # of Tzz
    residuals: Array


class Inversion:
    """Its data are (sample, 5) channels less their `level`, in the order of the layout's lines.

    `scales` of the errors and `variances` of the layers are guessed, unless they are given.
    """

    def __init__(
        self,
        survey: xr.Dataset,
        noise: Noise,
        frame: Frame | None = None,
        scales: Array | None = None,
        variances: Array | None = None,
    ) -> None:
        self.layout = layout = Layout(survey)
        frame = frame or Frame.of(layout, survey.height.values)
        self.plane = plane = frame.about(layout.points[layout.rows])
        height = survey.height.values[layout.rows]
        channels = channels_of(survey, noise.cleaned(survey))[layout.rows]
        self.above, self.places = height - plane.base, plane.places(layout.points[layout.rows])
        self.sampler = Sampler(plane, self.places, height)
        self._measured = measured_channels(survey)
        self.missing, self.level = np.isnan(channels), centre_of(channels)
        self.data = np.nan_to_num(channels - self.level)
        merged = survey.merged.values if "merged" in survey else None
        self.errors = LineErrors(layout, noise, self.missing, merged)
        self._counts = np.array([len(line.rows) for line in layout.lines])
        sampled = plane.binned(self.places, np.ones(len(height))) > 0
        self.covered = ndimage.binary_dilation(sampled, _disc(0.7 * plane.spacing / plane.cell))
        self.gain = np.ones(plane.shape, np.float32)
        self.errors.rescale(self.first_scales() if scales is None else scales)
        # Begin with the line model's power, in the layers near its correlation length.
        closeness = np.exp(-(np.log(plane.depths / (0.6 * noise.length[0])) ** 2) / 1.5) + 1e-3
        first = self._measured.argmax()
        guess = noise.signal[first] / _SHARE[first] * closeness / closeness.sum()
        self.set_layers(guess if variances is None else variances)

    def first_scales(self) -> Array:
        """Generous: all the difference between the lines' means might be offset."""
        starts = np.cumsum(self._counts) - self._counts
        means = np.add.reduceat(self.data, starts) / self._counts[:, None]
        offset = means.var(0) / self.errors.typical + 0.01
        return np.array([np.ones(5), 0.02 + 0.02 * offset, offset, offset / 2])

    def set_level(self, level: Array) -> None:
        self.data = np.where(self.missing, 0, self.data + self.level - level)
        self.level = level[None]

    def set_data(self, channels: Array, noise: Noise) -> None:
        """Other values at the same places, with NaN for those that are missing."""
        self.data, missing = np.nan_to_num(channels - self.level), np.isnan(channels)
        if (missing != self.missing).any():
            scales, self.missing = self.errors.scales, missing
            self.errors = LineErrors(self.layout, noise, missing)
            self.errors.rescale(scales)

    def weights(self) -> Array:
        """Each sample's share of information about long wavelengths."""
        each = np.repeat(self.errors.typical / self.errors.variance, self._counts, axis=0)
        return (each * ~self.missing / self.errors.turbulence**2).mean(1)

    def _information(self) -> Array:
        """The normal equations' diagonal in wavenumber, were the survey the same everywhere."""
        plane, layout = self.plane, self.layout
        each = plane.multipliers(5)
        total, power = np.zeros(plane.k.shape), (each.real**2 + each.imag**2) * self._measured
        headings = np.array(
            [round((line.azimuth - layout.azimuth) / 15) % 12 for line in layout.lines]
        )
        for heading in np.unique(headings):
            angle = np.radians(layout.azimuth + 15 * heading)
            frequency = (
                (plane.east * np.sin(angle) + plane.north * np.cos(angle)) * layout.step / 2 / np.pi
            )
            density = self._counts[headings == heading].sum() / self.covered.sum()
            total += density * np.einsum("...c,...c", power, 1 / self.errors.spectrum(frequency))
        k = np.linspace(0, plane.k.max(), 200)
        heights = quantiles(self.above, np.linspace(0.02, 0.98, 25))
        return total * np.interp(plane.k, k, np.exp(-2 * np.outer(k, heights)).mean(1))

    def set_layers(self, variances: Array) -> None:
        self.variances, self.diagonal = variances, self._information()
        k = np.linspace(0, np.sqrt(self.plane.k.max()), 4000) ** 2
        self.spectrum = np.interp(self.plane.k, k, self.plane.layers(k) @ variances) * (
            self.plane.passed > 0
        )
        self._amplitude = np.sqrt(self.spectrum).astype(np.float32)
        self._inverse = (1 / (1 + 0.5 * self.spectrum * self.diagonal)).astype(np.float32)

    def _coloured(self, white: Array) -> Array:
        return self._amplitude * self.plane.forward(self.gain * white)

    def _pulled_back(self, residuals: Array, sampler: Sampler) -> Array:
        transform = sampler.transpose(self.errors.weigh(residuals))
        return self.gain * self.plane.inverse(self._amplitude * transform)

    def times_prior(self, transform: Array) -> Array:
        """A transform, times the prior's covariance."""
        return self._coloured(self.gain * self.plane.inverse(self._amplitude * transform))

    def product(self, a: Solution, b: Solution) -> float:
        """Of two sets of data, through the inverse of their whole covariance. Its error is of
        second order in that of the solutions."""
        return _dot(a.residuals, self.errors.weigh(b.residuals)) + _dot(a.white, b.white)

    def _preconditioned(self, white: Array) -> Array:
        scale = 1 / np.sqrt(self.gain)
        return scale * self.plane.inverse(self._inverse * self.plane.forward(scale * white))

    def solve(self, data: Array, tolerance: float, start: Array | None = None) -> Solution:
        return self._solve(self.sampler, data, tolerance, start)

    def _solve(
        self, sampler: Sampler, data: Array, tolerance: float, start: Array | None = None
    ) -> Solution:
        """Preconditioned conjugate gradients, until the cost stops falling.

        The posterior's own spread is one unit of cost for each degree of freedom, so it ends when
        recent steps gained less than `tolerance` of that.
        """
        white, misfit = np.zeros(self.plane.shape, np.float32), data.astype(float)
        if start is not None:
            white = start.astype(np.float32)
            misfit -= sampler.sample(self._coloured(white))
        residual = self._pulled_back(misfit, sampler) - white
        direction = self._preconditioned(residual)
        size, gains = _dot(residual, direction), list[float]()
        snr = self.spectrum * self.diagonal
        freedom = 2 * np.sum(snr / (1 + snr)) * self.covered.mean()
        while size > 0 and not _settled(gains, tolerance, freedom):
            sampled = sampler.sample(self._coloured(direction))
            image = direction + self._pulled_back(sampled, sampler)
            step = size / _dot(direction, image)
            white += step * direction
            residual -= step * image
            misfit -= step * sampled
            gains.append(step * size)
            smoothed = self._preconditioned(residual)
            size, previous = _dot(residual, smoothed), size
            direction = smoothed + size / previous * direction
        return Solution(white, self._coloured(white), misfit)

    @cached_property
    def _simulator(self) -> Sampler:
        height = for_simulations(self.plane, self.above + self.plane.base)
        return Sampler(self.plane, self.places, height) if np.ptp(height) == 0 else self.sampler

    def realisation(self, seed: int, tolerance: float) -> tuple[Array, Solution]:
        """The transform of a field drawn from the prior, and the solution from its survey."""
        rng = np.random.default_rng(seed)
        truth = self._coloured(rng.standard_normal(self.plane.shape, np.float32))
        data = self._simulator.sample(truth) + self.errors.draw(rng)
        return truth, self._solve(self._simulator, data - data.mean(0), tolerance)

    def refit_gain(self, white: Array, usual: float) -> Array:
        """Sources are stronger where the solution needed more of them than the `usual` power.

        Returns the white noise that now makes the same sources, as a start for `solve`.
        """
        sources = self.gain * white
        self.set_gain(sources**2 / usual, self.covered)
        return sources / self.gain

    def set_gain(self, power: Array, covered: Array) -> None:
        """From the sources' power over the usual one, on the ground that is covered."""
        width = _ACTIVITY * (self.layout.spacing or self.plane.spacing) / self.plane.cell
        local, cover = (ndimage.gaussian_filter(a * covered, width) for a in (power, 1.0))
        self.gain = np.sqrt((local + _CALM) / (cover + _CALM)).astype(np.float32)


def _disc(radius: float) -> Array:
    offsets = np.arange(-int(radius), int(radius) + 1)
    return np.hypot(offsets, offsets[:, None]) <= radius


def _settled(gains: list[float], tolerance: float, freedom: float) -> bool:
    """A solve that has come far in few steps is judged on few. The result's own always gets the
    full count, as the longest wavelengths come last and weigh little in the cost."""
    steps = _RECENT if tolerance <= FINE else min(max(len(gains) // 2, 2), _RECENT)
    slow = sum(gains[-steps:]) <= tolerance * freedom * steps / _RECENT
    return len(gains) >= _MOST_STEPS or (len(gains) >= steps and slow)


def _dot(a: Array, b: Array) -> float:
    return float(np.sum(a * b, dtype=np.float64))
