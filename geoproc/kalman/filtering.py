"""The Kalman filter: over a whole series, one sample at a time, and ahead of the data."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import Array
from ._engine import Pass, as_series, drive, leading, run, whole_number
from .model import MATRICES, Estimate, StateSpace, numbers, transposed


@dataclass(frozen=True)
class Filtered(Estimate):
    """Each state given the samples up to its own."""

    _pass: Pass = field(kw_only=True, repr=False)

    @property
    def rejected(self) -> Array:
        """(..., n): the samples that fell outside the validation gate."""
        return self._pass.shaped(self._pass.gains.rejected)

    @property
    def log_likelihood(self) -> Array:
        """One number for each series; after a diffuse start, that of Durbin and Koopman (2012)."""
        gains = self._pass.gains
        precision = gains.precision + gains.terms[..., -2] if gains.terms.size else gains.precision
        logs = np.log(np.where(precision > 0, precision / (2 * np.pi), 1.0))
        squares = self._pass.innovation**2 * gains.precision
        return self._pass.shaped(0.5 * (logs.sum((1, 2)) - squares.sum((1, 2))))


def kalman_filter(
    model: StateSpace,
    measurements: ArrayLike,
    *,
    controls: ArrayLike | None = None,
    fading: float = 1.0,
    gate: float | None = None,
) -> Filtered:
    """Each state given the samples up to its own.

    Args:
        model: The `StateSpace` of the series.
        measurements: Of shape (samples,), (samples, m) or (series, samples, m); NaN is missing.
        controls: The known inputs u, if the model has a `control_input`.
        fading: The factor, 1 or more, whose square inflates each predicted covariance.
        gate: Samples beyond this many standard deviations of their prediction are rejected.

    Returns:
        The `mean`, `variance` and `covariance` at each sample. Also the `log_likelihood`, and the
        samples `rejected`.

    Examples:
        >>> filtered = kalman.kalman_filter(walk, y, gate=4)
    """
    done = run(model, measurements, controls, fading=fading, gate=gate)
    estimate = done.estimate(done.mean, done.gains.covariance, done.gains.unknown)
    return Filtered(estimate.mean, estimate._finite, estimate._unknown, _pass=done)


def _advanced(
    state: Estimate, F: Array, W: Array, push: Array | float, fading: float = 1.0
) -> Estimate:
    moved = state.project(F)
    covariance = fading**2 * moved._finite + W
    return Estimate(moved.mean + push, (covariance + transposed(covariance)) / 2, moved._unknown)


def start_after(
    model: StateSpace, state: Estimate, push: Array | float = 0.0, fading: float = 1.0
) -> dict[str, Array]:
    """The arguments that start a constant model one step after `state`."""
    ahead = _advanced(state, model.transition, model.state_noise, push, fading)
    unknown = np.zeros_like(ahead.mean)[..., None] if ahead._unknown is None else ahead._unknown
    return {"initial_mean": ahead.mean, "initial_covariance": ahead._finite, "diffuse": unknown}


def predict(
    model: StateSpace, measurements: ArrayLike, steps: int = 1, *, controls: ArrayLike | None = None
) -> Estimate:
    """Row t is the state at t + steps, given the samples up to t.

    Matrices and controls that vary keep their last value past the end of the series.

    Args:
        model: The `StateSpace` of the series.
        measurements: Of shape (samples,), (samples, m) or (series, samples, m); NaN is missing.
        steps: Samples ahead.
        controls: The known inputs u, if the model has a `control_input`.

    Returns:
        The `mean`, `variance` and `covariance` at each sample.

    Examples:
        >>> ahead = kalman.predict(walk, y, steps=3)
    """
    state: Estimate = kalman_filter(model, measurements, controls=controls)
    shape = leading(state.mean, 3).shape
    push = drive(model, controls, *shape[:2])
    push = push if state.mean.ndim == 3 else push[0]

    def later(array: Array, axis: int, step: int) -> Array:
        if array.ndim < -axis:
            return array
        return array.take(np.arange(shape[1]) + step, axis, mode="clip")

    for step in range(whole_number("steps", steps, 1)):
        F, W = later(model.transition, -3, step), later(model.state_noise, -3, step)
        state = _advanced(state, F, W, later(push, -2, step))
    return state


def forecast(
    model: StateSpace, measurements: ArrayLike, steps: int, *, controls: ArrayLike | None = None
) -> Estimate:
    """The `steps` states after the last sample. What varies in time must cover them too.

    Args:
        model: The `StateSpace` of the series.
        measurements: Of shape (samples,), (samples, m) or (series, samples, m); NaN is missing.
        steps: Samples beyond the last.
        controls: The known inputs u, if the model has a `control_input`.

    Returns:
        The `mean`, `variance` and `covariance` at each sample.

    Examples:
        >>> beyond = kalman.forecast(walk, y, steps=10)
    """
    y = as_series(model.measured, measurements)
    unseen = np.full((*y.shape[:-2], whole_number("steps", steps, 1), model.measured), np.nan)
    whole = kalman_filter(model, np.concatenate([y, unseen], axis=-2), controls=controls)
    return whole.select(slice(-steps, None))


class OnlineFilter:
    """`kalman_filter`, one sample at a time.

    Args:
        model: The `StateSpace` of the series.
        fading: The factor, 1 or more, whose square inflates each predicted covariance.
        gate: Samples beyond this many standard deviations of their prediction are rejected.

    Examples:
        >>> latest = kalman.OnlineFilter(walk).update(y[0])
    """

    def __init__(self, model: StateSpace, *, fading: float = 1.0, gate: float | None = None):
        self._model, self._fading, self._gate = model, fading, gate
        self._start: dict[str, Array] = {}
        self._count = 0
        self.log_likelihood = 0.0
        self.rejected = False

    def update(self, measurement: ArrayLike, control: ArrayLike | None = None) -> Estimate:
        """The state, of shape (k,), given this sample and all before it."""
        now = self._model.replace(**self._matrices(), **self._start)
        controls = None if control is None else numbers("control", control).reshape(1, -1)
        y = numbers("measurement", measurement).reshape(1, -1)
        state = kalman_filter(now, y, controls=controls, fading=self._fading, gate=self._gate)
        push = drive(now, controls, 1, 1)[0, 0]
        self._start = start_after(now, state.select(0), push, self._fading)
        self._count += 1
        self.log_likelihood += float(state.log_likelihood)
        self.rejected = bool(state.rejected[0])
        return state.select(0)

    def _matrices(self) -> dict[str, Array]:
        now = {}
        for name in MATRICES:
            matrix = getattr(self._model, name)
            if np.ndim(matrix) > 2:
                if matrix.ndim > 3 or 1 < len(matrix) <= self._count:
                    raise ValueError(f"{name} has no single value for sample {self._count}")
                now[name] = matrix[self._count % len(matrix)]
        return now


def filter_frames(
    frames: ArrayLike, *, process_noise: float = 0.0, measurement_noise: float = 1.0
) -> tuple[Array, Array]:
    """Filter repeated images or grids pixel by pixel (Cheung).

    The first axis counts frames. Returns the mean and the variance after each, in the same shape;
    a pixel that no frame has held yet is NaN, with infinite variance.

    Args:
        frames: Of shape (frames, ...).
        process_noise: The variance of a pixel's change from frame to frame.
        measurement_noise: The variance of a pixel's noise.

    Returns:
        The mean and the variance.

    Examples:
        >>> mean, variance = kalman.filter_frames(y.reshape(4, 10, 10))
    """
    stack = numbers("frames", frames)
    if stack.ndim < 2:
        raise ValueError("frames must have an axis of frames and at least one of pixels")
    walk = StateSpace(1.0, 1.0, process_noise, measurement_noise)
    pixels = kalman_filter(walk, stack.reshape(len(stack), -1).T[..., None])
    mean, variance = (a[..., 0].T.reshape(stack.shape) for a in (pixels.mean, pixels.variance))
    return np.where(np.isinf(variance), np.nan, mean), variance
