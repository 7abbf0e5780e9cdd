"""A survey line: Matérn-3/2 signals that quicken over anomalies, in low-passed noise."""

from dataclasses import dataclass

import numpy as np

from .._arrays import Array
from ..kalman import Channels, StateSpace, smooth
from ..kalman.channels import block_diagonal
from ..kalman.model import of_series
from . import processes
from .mixing import constrained, filled, unmixed
from .processes import Process

_STRETCH = 0.35
_SQUEEZE = 0.15  # powers of the activity; they sum to 1/2, so slopes' power is linear
_LEVEL_AND_SLOPE = np.array([0.25, 0.75])


@dataclass(frozen=True)
class Colour:
    """The shape of the noise's spectrum along a line."""

    cutoff: float  # cycles per sample
    damping: float
    white: float  # the share of the variance that is white

    def process(self, steps: Array | float) -> Process:
        return processes.oscillator(steps, self.cutoff, self.damping)

    def spectrum(self, frequency: Array) -> Array:
        return self.white + (1 - self.white) * processes.spectrum(self.process(1.0), frequency)


WHITE = Colour(1.0, 1.0, 1.0)


def in_turbulence(model: StateSpace, turbulence: Array, noisy: Array) -> StateSpace:
    """With the `noisy` states and the white noise measured (..., sample) times as strongly."""
    if (turbulence == 1).all():
        return model
    gain = turbulence[..., None, None]
    return model.replace(
        observation=model.observation * np.where(noisy, gain, 1.0),
        measurement_noise=model.measurement_noise * gain**2,
    )


@dataclass(frozen=True)
class LineModel:
    """Measurements are `mixing` times independent channels, the last of which should vanish."""

    mixing: Array
    signal: Array  # each channel's variance
    length: Array  # and its correlation length, in samples
    noise: Array  # each channel's noise variance
    colour: Colour
    reach: float  # samples over which the signal's activity is averaged
    turbulence: Array | None = (
        None  # at each sample, the noise's amplitude as a multiple of the usual
    )

    @property
    def vanishing(self) -> Array:
        return np.linalg.inv(self.mixing)[-1]

    def spectra(self, frequency: Array) -> tuple[Array, Array]:
        shapes = [processes.spectrum(processes.matern(1.0, n), frequency) for n in self.length]
        return self.signal * np.transpose(shapes), np.outer(
            self.colour.spectrum(frequency), self.noise
        )

    def _noise_process(self, position: Array) -> Process:
        ticks, index = np.unique(processes.ticks(processes.steps_of(position)), return_inverse=True)
        F, Q = self.colour.process(ticks)
        return (F[index], Q[index]) if len(ticks) > 1 else (F[0], Q[0])

    def _batch(self, position: Array, activity: Array, noise: Process, count: int) -> StateSpace:
        """The first `count` channels, one to a series. The signal is the first state.

        The signal is stretched in amplitude and squeezed in length, rather than Q alone being
        scaled, because that is the same model in either direction of flight.
        """
        pace, size = activity**_SQUEEZE, activity[:, None, None] ** _STRETCH
        after, white = np.concatenate([size[1:], size[-1:]]), self.colour.white
        warped = processes.steps_of(position) * (pace + np.append(pace[1:], 1)) / 2
        signal, variance = (
            self.signal[:count, None, None, None],
            self.noise[:count, None, None, None],
        )
        F, Q = processes.matern(warped, self.length[:count, None])
        parts = [(F * (after / size), Q * (signal * after**2), signal * size[0] ** 2)]
        if white < 1:
            parts.append((noise[0], noise[1] * variance * (1 - white), variance * (1 - white)))
        transitions, shocks, starts = zip(*parts, strict=True)
        model = StateSpace(
            block_diagonal(transitions),
            np.tile([1.0, 0.0], len(parts)),
            block_diagonal(shocks),
            variance * white,
            initial_covariance=block_diagonal([start[:, 0] * np.eye(2) for start in starts]),
        )
        return self._in_turbulence(model, np.arange(model.states) > 0)

    def _in_turbulence(self, model: StateSpace, noisy: Array) -> StateSpace:
        return model if self.turbulence is None else in_turbulence(model, self.turbulence, noisy)

    def channels(self, position: Array, activity: Array, keep_last: bool = False) -> Channels:
        """The state-space model, with the signal's process noise raised by `activity`."""
        noise, count = self._noise_process(position), len(self.noise) - (not keep_last)
        batch = self._batch(position, activity, noise, count)
        models = [of_series(batch, j) for j in range(count)]
        signals = [np.eye(batch.states)[0]] * count
        if not keep_last:
            white, variance = self.colour.white, self.noise[-1]
            alone = processes.summed([(noise, variance * (1 - white))], variance * white)
            models.append(self._in_turbulence(alone, np.ones(2, bool)))
            signals.append(np.zeros(2))
        return Channels(models, self.mixing, signals)

    def activity(self, values: Array, position: Array) -> Array:
        """The signal's local power relative to the survey's, judged from all channels together.

        Twice, the power found in the smoothed signal is compared with what the model expects there.
        """
        z, noise = unmixed(values, self.mixing).T[:-1, :, None], self._noise_process(position)
        activity = np.ones(len(values))
        for _ in range(2):
            state = smooth(self._batch(position, activity, noise, len(z)), z)
            prior = self.signal[: len(z), None] * activity ** (2 * _STRETCH)
            found = (state.mean[..., :2] ** 2 @ _LEVEL_AND_SLOPE / prior).sum(0)
            left = state.variance[..., :2] @ _LEVEL_AND_SLOPE / prior
            expected = np.maximum(1 - left, 0).sum(0)
            found, expected = processes.local_mean(np.c_[found * activity, expected], self.reach).T
            activity = np.clip((found + 1) / (expected + 1), 0.1, 1e4)  # 1 is the prior's vote
        return activity

    def smooth(self, values: Array, position: Array, constraint: str) -> tuple[Array, Array]:
        level = filled(values, self.mixing).mean(0)
        centred = values - level
        channels = self.channels(
            position, self.activity(centred, position), constraint != "reduction"
        )
        vanishing = self.vanishing if constraint == "perfect" else None
        mean, variance = channels.run(centred, vanishing=vanishing)
        return mean + (level if constraint == "none" else constrained(level, self.mixing)), variance
