"""The state-space model, and the estimates that are made of its state."""

from copy import copy
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import Array
from ._algebra import are_covariances

_UNSEEN = (
    1e-10  # of a diffuse direction; rounding has grown to this by the time that it is measured
)
MATRICES = (
    "transition",
    "observation",
    "process_noise",
    "measurement_noise",
    "noise_input",
    "control_input",
)
START = {"initial_mean": 2, "initial_covariance": 3, "diffuse": 3}  # axes, if each series has one


def transposed(matrices: Array) -> Array:
    return np.swapaxes(matrices, -1, -2)


def numbers(name: str, value: ArrayLike) -> Array:
    try:
        if np.iscomplexobj(value):
            raise TypeError
        masked = isinstance(value, np.ma.MaskedArray)
        array = np.ma.asarray(value, float).filled(np.nan) if masked else np.asarray(value, float)
    except (TypeError, ValueError):
        raise ValueError(f"{name} must be a regular array of real numbers") from None
    return array if array.flags.c_contiguous and array.flags.writeable else array.copy()


def _matrix(name: str, value: ArrayLike, rows: int | None, columns: int | None) -> Array:
    array = numbers(name, value)
    if array.ndim < 2:
        array = array.reshape((-1, 1) if columns is None else (1, -1))
    if array.ndim > 4 or array.shape[-2:] != (rows or array.shape[-2], columns or array.shape[-1]):
        wanted = f"({rows or 'any'}, {columns or 'any'})"
        raise ValueError(f"{name} has shape {array.shape}, but its last two axes must be {wanted}")
    if not array.size or not np.isfinite(array).all():
        raise ValueError(f"{name} is empty, or holds NaN or infinity")
    return array


def _covariance(name: str, value: ArrayLike, size: int) -> Array:
    array = numbers(name, value)
    if array.ndim < 2:
        array = np.diag(np.full(size, array) if array.ndim == 0 else array)
    array = _matrix(name, array, size, size)
    if not are_covariances(array.reshape(-1, size, size)):
        raise ValueError(f"{name} is not a covariance: it must be symmetric and non-negative")
    return array


def _directions(diffuse: ArrayLike, states: int) -> Array:
    array = np.asarray(diffuse)
    if array.ndim >= 2 and array.shape[-2] == states and array.ndim <= 3:
        return numbers("diffuse", array)
    if array.shape not in ((), (states,)):
        raise ValueError(f"diffuse has shape {array.shape}, but the model has {states} states")
    return np.ascontiguousarray(np.eye(states)[:, np.broadcast_to(array.astype(bool), states)])


class StateSpace:
    """x[t+1] = F x[t] + B u[t] + G w[t] and y[t] = H x[t] + v[t], with w ~ Q and v ~ R.

    F is `transition`, H `observation`, Q `process_noise`, R `measurement_noise`, G `noise_input`
    and B `control_input`. Each is a matrix, a stack (sample, ., .) or (series, sample, ., .), where
    an axis of length 1 is shared. A covariance may also be one variance or a diagonal.

    The initial mean and covariance describe x[0] before y[0] is seen. With no covariance the start
    is diffuse; `diffuse` can instead flag some states, or give unknown directions as columns.

    Args:
        transition: F, of shape (k, k).
        observation: H, of shape (m, k).
        process_noise: Q, in the square of the unit of w.
        measurement_noise: R, in the square of the measurements' unit.
        noise_input: G. By default it is the identity.
        control_input: B, if there are known inputs.
        initial_mean: The mean of x[0].
        initial_covariance: Its covariance.
        diffuse: The parts of x[0] of which nothing is known.

    Examples:
        >>> walk = kalman.StateSpace(1, 1, process_noise=0.002, measurement_noise=0.09)
    """

    def __init__(
        self,
        transition: ArrayLike,
        observation: ArrayLike,
        process_noise: ArrayLike,
        measurement_noise: ArrayLike,
        *,
        noise_input: ArrayLike | None = None,
        control_input: ArrayLike | None = None,
        initial_mean: ArrayLike = 0.0,
        initial_covariance: ArrayLike | None = None,
        diffuse: ArrayLike | None = None,
    ) -> None:
        shape = numbers("transition", transition).shape
        self.states = k = shape[-1] if shape else 1
        self.transition = _matrix("transition", transition, k, k)
        self.observation = _matrix("observation", observation, None, k)
        self.measured = self.observation.shape[-2]
        self.measurement_noise = _covariance("measurement_noise", measurement_noise, self.measured)
        self.noise_input = (
            None if noise_input is None else _matrix("noise_input", noise_input, k, None)
        )
        inputs = k if self.noise_input is None else self.noise_input.shape[-1]
        self.process_noise = _covariance("process_noise", process_noise, inputs)
        self.control_input = (
            None if control_input is None else _matrix("control_input", control_input, k, None)
        )
        mean = numbers("initial_mean", initial_mean)
        self.initial_mean = np.full(k, mean) if mean.ndim == 0 else mean
        if self.initial_mean.shape[-1] != k or mean.ndim > 2 or not np.isfinite(mean).all():
            raise ValueError(f"initial_mean must hold {k} finite numbers, once or for each series")
        self.initial_covariance = _covariance(
            "initial_covariance", 0.0 if initial_covariance is None else initial_covariance, k
        )
        if self.initial_covariance.ndim > 3:
            raise ValueError("initial_covariance must be one matrix, or one for each series")
        self.diffuse = _directions(initial_covariance is None if diffuse is None else diffuse, k)

    def replace(self, **changes: Any) -> "StateSpace":
        """A copy with some arguments changed."""
        names = (*MATRICES, *START)
        if "initial_covariance" in changes:
            changes.setdefault("diffuse", None)
        return StateSpace(**{name: getattr(self, name) for name in names} | changes)

    @property
    def state_noise(self) -> Array:
        """G Q G', the process noise as it enters the state."""
        if self.noise_input is None:
            return self.process_noise
        return self.noise_input @ self.process_noise @ transposed(self.noise_input)

    def require_constant(self, purpose: str) -> None:
        for name in MATRICES:
            if np.ndim(getattr(self, name)) > 2:
                raise ValueError(f"{name} varies, but {purpose} needs a constant model")


def of_series(model: StateSpace, number: int) -> StateSpace:
    """The model of one of its series, which needs no checking again."""
    one = copy(model)
    for name, axes in (dict.fromkeys(MATRICES, 4) | START).items():
        array = getattr(model, name)
        if np.ndim(array) == axes:
            setattr(one, name, array[number if len(array) > 1 else 0])
    return one


@dataclass(frozen=True)
class Estimate:
    """A Gaussian estimate at each sample, with a leading axis of series if the input had one."""

    mean: Array  # (..., n, k)
    _finite: Array  # (..., n, k, k)
    _unknown: Array | None = None  # (..., n, k, d): directions of infinite variance

    @property
    def covariance(self) -> Array:
        """(..., n, k, k); infinite where a diffuse state has not been measured yet."""
        if self._unknown is None:
            return self._finite
        infinite = self._unknown @ transposed(self._unknown)
        norm = np.linalg.norm(self._unknown, axis=-1)
        unbounded = np.abs(infinite) > _UNSEEN * norm[..., None] * norm[..., None, :]
        return np.where(unbounded, np.copysign(np.inf, infinite), self._finite)

    @property
    def variance(self) -> Array:
        """(..., n, k)"""
        return np.maximum(np.diagonal(self.covariance, axis1=-2, axis2=-1), 0.0)

    def project(self, matrix: ArrayLike) -> "Estimate":
        """The estimate of `matrix` times the state: `model.observation` gives the signal."""
        M = _matrix("matrix", matrix, None, self.mean.shape[-1])
        unknown = None
        if self._unknown is not None:
            unknown = M @ self._unknown
            scale = np.abs(M) @ np.linalg.norm(self._unknown, axis=-1, keepdims=True)
            unknown *= np.linalg.norm(unknown, axis=-1, keepdims=True) > _UNSEEN * scale
        mean = self.mean @ M.T if M.ndim == 2 else (M @ self.mean[..., None])[..., 0]
        return Estimate(mean, M @ self._finite @ transposed(M), unknown)

    def select(self, samples: int | slice) -> "Estimate":
        """The estimate at one sample, or at a slice of them."""
        unknown = None if self._unknown is None else self._unknown[..., samples, :, :]
        return Estimate(self.mean[..., samples, :], self._finite[..., samples, :, :], unknown)

    def combination(self, weights: Array) -> tuple[Array, Array]:
        """The mean and variance of `weights @ x`. A variance that series share is given once."""
        if self._unknown is not None:
            projected = self.project(weights)
            return projected.mean[..., 0], projected.variance[..., 0]
        finite = self._finite
        finite = finite[:1] if finite.ndim == 4 and finite.strides[0] == 0 else finite
        used = np.flatnonzero(weights)
        mean = sum(weights[i] * self.mean[..., i] for i in used)
        variance = sum(weights[i] * weights[j] * finite[..., i, j] for i in used for j in used)
        return np.asarray(mean), np.maximum(variance, 0.0)
