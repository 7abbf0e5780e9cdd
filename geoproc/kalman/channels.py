"""Many measurements that are mixtures of independent channels, such as a tensor's components.

Unmixed, one model of many states is several small ones, and costs a small part as much.
"""

import math
from collections.abc import Sequence
from itertools import accumulate
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg

from .._arrays import ROUNDING, Array
from . import _scalar
from ._engine import as_series, check_axes, leading, run
from .constraints import Constrained
from .model import Estimate, StateSpace, numbers
from .smoothing import Estimator, smooth


def block_diagonal(blocks: Sequence[Array]) -> Array:
    """Over the last two axes; leading axes broadcast."""
    rows, columns = ([0, *accumulate(block.shape[axis] for block in blocks)] for axis in (-2, -1))
    out = np.zeros((*np.broadcast_shapes(*(b.shape[:-2] for b in blocks)), rows[-1], columns[-1]))
    for i, block in enumerate(blocks):
        out[..., rows[i] : rows[i + 1], columns[i] : columns[i + 1]] = block
    return out


class Channels:
    """y = mixing @ z, where each z[j] is the single measurement of `models[j]`.

    The signal in channel j is `signals[j] @ x[j]`; by default, all that its model observes. A
    channel whose signal is all zeros is noise only, which is how a constraint reduces the model.

    Args:
        models: A `StateSpace` of one measurement for each channel.
        mixing: An invertible matrix, with a column for each channel.
        signals: For each channel, the weights of its states in its signal.

    Examples:
        >>> mean, variance = kalman.Channels([walk, walk], [[1, 1], [1, -1]]).run(np.c_[y, y])
    """

    def __init__(
        self,
        models: Sequence[StateSpace],
        mixing: ArrayLike,
        signals: Sequence[ArrayLike] | None = None,
    ) -> None:
        self.models, self.mixing = list(models), numbers("mixing", mixing)
        if self.mixing.shape != (len(models),) * 2 or not np.linalg.cond(self.mixing) < 1e12:
            raise ValueError("mixing must be invertible, with a column for each model")
        if any(m.measured != 1 or m.control_input is not None for m in models):
            raise ValueError("models must each have one measurement, and no control_input")
        self.signals = [numbers("signals", s).ravel() for s in signals or ()] or [
            model.observation.ravel() for model in models
        ]
        if [len(s) for s in self.signals] != [model.states for model in models]:
            raise ValueError("signals must hold one weight for each state of each model")
        self._active = [j for j, signal in enumerate(self.signals) if signal.any()]
        self._unmix = np.linalg.inv(self.mixing)[self._active]

    def joint(self) -> tuple[StateSpace, Array]:
        """The same thing as one dense model, and the matrix from its state to the signals."""

        def stacked(name: str) -> Array:
            return block_diagonal([getattr(model, name) for model in self.models])

        means = [model.initial_mean[..., None] for model in self.models]
        model = StateSpace(
            stacked("transition"),
            self.mixing @ stacked("observation"),
            stacked("state_noise"),
            self.mixing @ stacked("measurement_noise") @ self.mixing.T,
            initial_mean=block_diagonal(means).sum(-1),
            initial_covariance=stacked("initial_covariance"),
            diffuse=stacked("diffuse"),
        )
        return model, self.mixing @ linalg.block_diag(*self.signals)

    def run(
        self,
        measurements: ArrayLike,
        estimator: Estimator = smooth,
        *,
        vanishing: ArrayLike | None = None,
        **options: object,
    ) -> tuple[Array, Array]:
        """The mean and variance of each measurement's signal, in the measurements' shape.

        `vanishing` is a combination of the signals that is measured, perfectly, to be zero.
        """
        y = as_series(len(self.models), measurements)
        missing = np.isnan(y) if np.isnan(y.min()) else None
        # A sample with only some of its values missing couples the channels.
        if vanishing is not None or (missing is not None and (missing != missing[..., :1]).any()):
            estimate = self._run_jointly(y, estimator, vanishing, options)
            return estimate.mean, estimate.variance
        active, plain = self._active, estimator is smooth and not options
        models = [self.models[j] for j in active]
        mixing = self.mixing[:, active]
        stack = leading(y, 3)
        seen = np.ones((1, y.shape[-2]), bool) if missing is None else ~leading(missing, 3)[..., 0]
        if plain and _scalar.suits(models, seen):
            for model in models:
                check_axes(model, *stack.shape[:2])
            mixing = mixing * np.concatenate([self.signals[j] for j in active])
            mean, variance = _scalar.smooth_scalars(models, self._unmix, mixing, stack, seen[0])
            return mean.reshape(y.shape), _spread(variance, y.shape)
        z = (self._unmix @ y.reshape(-1, y.shape[-1]).T).reshape(-1, *y.shape[:-1], 1)
        means, variances = [], []
        for j, model, channel in zip(active, models, z, strict=True):
            if plain and not model.diffuse.size:
                out = run(model, channel).back("signal", "signal_variance", weights=self.signals[j])
                mean, variance = out.signal, out.signal_variance
            else:
                mean, variance = estimator(model, channel, **options).combination(self.signals[j])
            means.append(mean)
            variances.append(variance)
        return _mixed(mixing, means, y.shape), _mixed(mixing**2, variances, y.shape)

    def _run_jointly(
        self, y: Array, estimator: Estimator, vanishing: ArrayLike | None, options: dict[str, Any]
    ) -> Estimate:
        model, signal = self.joint()
        if vanishing is None:
            return estimator(model, y, **options).project(signal)
        # Rounding in the row would be measured as exactly as the rest of it.
        row, size = np.asarray(vanishing) @ signal, np.abs(vanishing).sum() * np.abs(signal).max(0)
        exact = Constrained(model, row * (np.abs(row) > ROUNDING * size), method="perfect")
        return exact.run(estimator, y, **options).project(signal)


def _spread(values: Array, shape: tuple[int, ...]) -> Array:
    """In the measurements' shape; what the series share is not copied."""
    return (
        values.reshape(shape) if values.size == math.prod(shape) else np.broadcast_to(values, shape)
    )


def _mixed(mixing: Array, channels: list[Array], shape: tuple[int, ...]) -> Array:
    stack = np.array(np.broadcast_arrays(*channels))
    flat = stack.reshape(len(stack), -1).T
    unbounded = np.isinf(flat)
    if unbounded.any():
        mixed = np.where(unbounded @ mixing.T > 0, np.inf, np.where(unbounded, 0, flat) @ mixing.T)
    else:
        mixed = flat @ mixing.T
    return _spread(mixed.reshape(*stack.shape[1:], -1), shape)
