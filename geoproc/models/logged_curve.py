"""One curve of a well log.

It is a level that jumps at boundaries and drifts between them, seen through its tool's blur, in
noise that the tool has smoothed. Rock also varies within a bed, and that looks like noise. But
noise is there in the quietest stretches too, so what stands above their level is texture.
"""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy import linalg, optimize

from .._arrays import ROUNDING, Array
from ..kalman import StateSpace, kalman_filter, smooth
from ..kalman._engine import run
from . import processes

REACH = 3  # samples to either side that a tool's blur may span
TAPS, _POLES = 2 * REACH + 1, 4
_SLOPE, _STATES = TAPS, TAPS + 1 + _POLES  # the levels in a line of delays, then these
SHIFTS = np.arange(-3, 4)  # samples by which one curve may place a boundary from the others
_FITTED = 1800  # samples that fix a curve's parameters
SMALL = 0.04  # of the usual jump's variance: half of all jumps are taken to be this small
# White noise of this share of a curve's own is added before it is fitted. A tool leaves next to
# nothing at the shortest wavelengths, and the model's small errors there would decide the fit.
_DITHER = 0.3
_STRETCH = 15.0  # samples: the width of the Gaussian window in which power is measured
_QUIET = 0.25  # the share of a log that is taken to have no texture
_CHANCE = 2.5  # times the quiet power, which noise alone passes in one stretch of 30


class Tool(NamedTuple):
    """One curve's parameters, in samples and in its own standard deviation."""

    white: float  # variances
    coloured: float
    drift: float  # of the slope
    smoothing: float  # the width of the Gaussian that colours the noise
    memory: float  # of the slope
    blur: float


_LEAST, _MOST = np.log([Tool(1e-9, 1e-9, 1e-10, 0.5, 2, 0.3), Tool(2, 2, 1, 2.5, 300, 2)])


def _noise_process(smoothing: float) -> tuple[Array, Array, float]:
    """An autoregression of unit variance: its transition, covariance and input variance."""
    lagged = np.exp(-(np.arange(_POLES + 1) ** 2) / (4 * smoothing**2))
    lagged[0] += 1e-5  # which no four poles could do without
    weights = linalg.solve_toeplitz(lagged[:-1], lagged[1:])
    F = linalg.companion(np.r_[1, -weights])
    return F, linalg.toeplitz(lagged[:-1]), lagged[0] - weights @ lagged[1:]


def _taps(blur: float) -> Array:
    taps = np.exp(-0.5 * (np.arange(-REACH, REACH + 1) / blur) ** 2)
    return np.r_[taps / taps.sum(), np.zeros(_STATES - TAPS)]


def _system(tool: Tool, jumps: Array, loudness: Array) -> StateSpace:
    """`jumps` is the variance of the step after each sample, and `loudness` scales the noise's.
    A bed has a slope of its own."""
    noise, start, shock = _noise_process(tool.smoothing)
    F = np.repeat(linalg.block_diag(np.eye(TAPS, k=-1), 0, noise)[None], len(jumps), axis=0)
    decay = np.where(jumps > 0, 0.0, np.exp(-1 / tool.memory))
    F[:, 0, 0], F[:, 0, _SLOPE], F[:, _SLOPE, _SLOPE] = 1, 1, decay
    inputs = np.c_[jumps, tool.drift * (1 - decay**2), loudness * tool.coloured * shock]
    first = linalg.block_diag(100 + 1e-9 * np.eye(TAPS), tool.drift, tool.coloured * start)
    return StateSpace(
        F,
        _taps(tool.blur) + np.eye(_STATES)[_SLOPE + 1],
        inputs[:, None] * np.eye(3),
        tool.white * loudness[:, None, None],
        noise_input=np.eye(_STATES)[:, [0, _SLOPE, _SLOPE + 1]],
        initial_covariance=first,
    )


@dataclass
class LoggedCurve:
    """Samples are delayed by `REACH`, so that a step at t lies between samples t and t + 1."""

    values: Array
    forced: Array  # the variance of steps in long gaps
    tool: Tool
    jumps: Array
    loudness: Array  # of noise and texture together, in the noise's variance
    scatter: float  # the standard deviation of the noise
    size: float = 1.0  # the variance of its usual jump
    joins: float = 0.7  # the share of the boundaries that it shows
    shifts: Array = field(default_factory=lambda: np.exp(-1.5 * np.abs(SHIFTS)))
    doubt: Array = field(default_factory=lambda: np.zeros(1))  # variance of a boundary's place

    def system(self) -> StateSpace:
        return _system(self.tool, self.jumps + self.forced, self.loudness)

    def bedded(self) -> tuple[Array, Array]:
        """The beds as the tool would see them without noise or texture, and their variance."""
        return smooth(self.system(), self.values).combination(_taps(self.tool.blur))

    def steps(self) -> Array:
        """The size of the jump after each sample."""
        return self.jumps * run(self.system(), self.values).back("score").score[0, :, 0]

    def periodograms(self) -> None:
        """Find where there is texture, beside which a boundary must be plainer to count."""
        residual = self.values - self.bedded()[0]
        seen, power = np.isfinite(residual), np.zeros(len(residual))
        power[seen] = processes.local_mean(residual[seen] ** 2, _STRETCH)
        quiet = np.quantile(power[seen], _QUIET) + ROUNDING
        self.loudness, self.scatter = np.maximum(power / (_CHANCE * quiet), 1), np.sqrt(quiet)

    def refit(self) -> None:
        seen = np.flatnonzero(np.isfinite(self.values))
        first = seen[max(len(seen) - _FITTED, 0) // 2]
        span = slice(first, min(first + _FITTED, seen[-1] + 1))
        jumps, loudness = (self.jumps + self.forced)[span], self.loudness[span]
        dither = _DITHER * self.scatter * np.sqrt(loudness)
        values = np.random.default_rng(0).normal(self.values[span], dither)

        def cost(logs: Array) -> float:
            model = _system(Tool(*np.exp(logs)), jumps, loudness)
            return -float(kalman_filter(model, values).log_likelihood) / 100

        bounds, options = list(zip(_LEAST, _MOST, strict=True)), {"maxfun": 56, "eps": 1e-4}
        start = np.clip(np.log(self.tool), _LEAST, _MOST)
        self.tool = Tool(
            *np.exp(optimize.minimize(cost, start, bounds=bounds, tol=1e-4, options=options).x)
        )

    def evidence(self) -> tuple[Array, Array]:
        """For a further jump at each sample: the log of its Bayes factor, and its size."""
        done = run(self.system(), self.values).back("score", "information")
        score, information = done.score[0, :, 0], np.maximum(done.information[0, :, 0, 0], 0)
        slabs = 1 / (1 / (self.size * np.array([[1], [SMALL]])) + information)
        logs = (np.log(slabs / self.size / [[1], [SMALL]]) + score**2 * slabs) / 2
        return np.logaddexp(*logs) - np.log(2), score * slabs[0]


def first_guess(values: Array, longest_gap: int) -> LoggedCurve:
    """With a first guess at the noise, from the steps that are not jumps."""
    values = np.r_[np.full(REACH, np.nan), values]
    seen = np.flatnonzero(np.isfinite(values))
    near, far = (
        np.median(np.abs(values[seen[n:]] - values[seen[:-n]])) ** 2 + 1e-8 for n in (1, 4)
    )
    forced = np.zeros(len(values))
    forced[seen[:-1][np.diff(seen) > longest_gap + 1]] = 100
    tool = Tool(0.1 * far if far > 2 * near else near, far, 0.01 * far, 1.3, 40, 1)
    return LoggedCurve(
        values, forced, tool, np.zeros(len(values)), np.ones(len(values)), np.sqrt(far)
    )
