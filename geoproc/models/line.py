"""A survey line: Matérn-3/2 signals that quicken over anomalies, in low-passed noise."""

from dataclasses import dataclass

import numpy as np

from .._arrays import Array
from ..kalman import Channels, StateSpace, smooth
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

    def channels(self, position: Array, activity: Array, keep_last: bool = False) -> Channels:
        """The state-space model, with the signal's process noise raised by `activity`.

        The signal is stretched in amplitude and squeezed in length, rather than Q alone being
        scaled, because that is the same model in either direction of flight.
        """
        steps = processes.steps_of(position)
        pace, size = activity**_SQUEEZE, activity**_STRETCH
        after = np.append(size[1:], size[-1])[:, None, None]
        warped = steps * (pace + np.append(pace[1:], 1)) / 2
        noise, white = self.colour.process(processes.ticks(steps)), self.colour.white
        models, signals = [], []
        for j, variance in enumerate(self.noise):
            parts = []
            has_signal = keep_last or j < len(self.noise) - 1
            if has_signal:
                F, Q = processes.matern(warped, self.length[j])
                grown = F * (after / size[:, None, None]), Q * (after / size[0]) ** 2
                parts.append((grown, self.signal[j] * size[0] ** 2))
            if white < 1 or not has_signal:
                parts.append((noise, variance * (1 - white)))
            model = processes.summed(parts, variance * white)
            signals.append(np.eye(2 * len(parts))[0] * has_signal)
            if self.turbulence is not None:
                model = in_turbulence(model, self.turbulence, signals[-1] == 0)
            models.append(model)
        return Channels(models, self.mixing, signals)

    def activity(self, values: Array, position: Array) -> Array:
        """The signal's local power relative to the survey's, judged from all channels together.

        Twice, the power found in the smoothed signal is compared with what the model expects there.
        """
        activity, z = np.ones(len(values)), unmixed(values, self.mixing)
        for _ in range(2):
            found, expected = np.zeros((2, len(values)))
            for j, model in enumerate(self.channels(position, activity).models[:-1]):
                state, prior = smooth(model, z[:, j]), self.signal[j] * activity ** (2 * _STRETCH)
                found += state.mean[:, :2] ** 2 @ _LEVEL_AND_SLOPE / prior
                expected += np.maximum(1 - state.variance[:, :2] @ _LEVEL_AND_SLOPE / prior, 0)
            found, expected = processes.local_mean(np.c_[found * activity, expected], self.reach).T
            activity = np.clip(
                (found + 1) / (expected + 1), 0.1, 1e4
            )  # the 1s are the prior's vote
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
