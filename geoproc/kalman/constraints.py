"""Equality constraints D x = d, by model reduction or by perfect measurement."""

from typing import Literal

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg

from .._arrays import ROUNDING, Array
from ._engine import as_series, leading
from .filtering import kalman_filter
from .model import Estimate, StateSpace, numbers, transposed
from .smoothing import Estimator


def _padded(matrix: Array, rows: int, columns: int) -> Array:
    return np.pad(matrix, [(0, 0)] * (matrix.ndim - 2) + [(0, rows), (0, columns)])


def _perfectly_measured(model: StateSpace, D: Array) -> StateSpace:
    """Porrill (1988): the constraint is one more measurement, without noise."""
    observation = _padded(model.observation, len(D), 0)
    observation[..., model.measured :, :] = D
    noise = _padded(model.measurement_noise, len(D), len(D))
    return model.replace(observation=observation, measurement_noise=noise)


def _reduced(model: StateSpace, D: Array, d: Array) -> tuple[StateSpace, Array]:
    """Wen and Durrant-Whyte (1992): a model of z, where x = basis z obeys the constraint.

    Q and the start are conditioned on the constraint, which makes this equal to measuring it.
    """
    free, offset = linalg.null_space(D), np.linalg.lstsq(D, d)[0]
    if not free.size:
        raise ValueError("matrix leaves no state free; use method='perfect'")
    # A non-zero d rides on one more state, which is always 1.
    extra = int(d.any())
    basis = np.column_stack([free, offset]) if extra else free
    F, B, W = model.transition, model.control_input, model.state_noise
    one = np.eye(basis.shape[1])[-1] * extra
    leaks = {"transition": (F @ basis, np.outer(d, one)), "control_input": (B, 0.0)}
    for name, (moved, allowed) in leaks.items():
        if moved is not None:
            scale = np.abs(D).max() * np.abs(moved).max(axis=-2, keepdims=True)
            if (np.abs(D @ moved - allowed) > 1e-9 * scale).any():
                raise ValueError(f"{name} moves the state off the constraint; use method='perfect'")
    into = _padded(free.T, extra, 0)
    strength, axes = np.linalg.eigh(D @ W @ D.T)
    rounding = ROUNDING * (np.abs(D) @ np.abs(W) @ np.abs(D.T)).max(-1).max(-1, keepdims=True)
    inverse = (
        axes / np.where(strength > rounding, strength, np.inf)[..., None, :] @ transposed(axes)
    )
    kept = into - into @ W @ D.T @ inverse @ D
    first = StateSpace(np.eye(model.states), D, 0.0, 0.0).replace(
        initial_mean=model.initial_mean,
        initial_covariance=model.initial_covariance,
        diffuse=model.diffuse,
    )
    starts = (first.initial_mean[..., None], first.initial_covariance, first.diffuse)
    series = max(len(leading(array, 3)) for array in starts)
    start = kalman_filter(first, np.broadcast_to(d, (series, 1, len(d)))).select(0).project(into)
    reduced = StateSpace(
        into @ F @ basis + np.outer(one, one),
        model.observation @ basis,
        W,
        model.measurement_noise,
        noise_input=kept,
        control_input=None if B is None else into @ B,
        initial_mean=start.mean + one,
        initial_covariance=(start._finite + transposed(start._finite)) / 2,
        diffuse=False if start._unknown is None else start._unknown,
    )
    return reduced, basis


class Constrained:
    """A model whose state obeys `matrix @ x = value` at every sample.

    `run` applies any filter or smoother. For the rest (steady state, sample-by-sample use, white
    noise), give them `model` and `measurements(y)`, and pass their states through `expand`.

    Args:
        model: The `StateSpace` of the series.
        matrix: A row for each constraint, and a column for each state.
        value: What each row must equal.
        method: "reduction" drops the constrained directions; "perfect" measures them without noise.

    Examples:
        >>> pair = kalman.StateSpace(np.eye(2), np.eye(2), 0.1, 1.0)
        >>> opposed = kalman.Constrained(pair, [1, 1]).run(kalman.smooth, np.c_[y, -y])
    """

    def __init__(
        self,
        model: StateSpace,
        matrix: ArrayLike,
        value: ArrayLike = 0.0,
        *,
        method: Literal["reduction", "perfect"] = "reduction",
    ) -> None:
        D, d = np.atleast_2d(numbers("matrix", matrix)), numbers("value", value)
        if D.ndim != 2 or D.shape[1] != model.states or not np.isfinite(D).all():
            raise ValueError(f"matrix must be finite, with {model.states} columns")
        if d.shape not in ((), (len(D),)) or not np.isfinite(d).all():
            raise ValueError("value must hold one finite number for each row of matrix")
        d = np.broadcast_to(d, len(D))
        if not np.allclose(D @ np.linalg.lstsq(D, d)[0], d, atol=1e-9 * np.abs(d).max()):
            raise ValueError("value contradicts itself: no state meets every row of matrix")
        if method == "reduction":
            self.model, self._basis = _reduced(model, D, d)
            self._exact = np.empty(0)
        elif method == "perfect":
            self.model, self._basis = _perfectly_measured(model, D), np.eye(model.states)
            self._exact = d
        else:
            raise ValueError(f"method must be 'reduction' or 'perfect', not {method!r}")

    def measurements(self, measurements: ArrayLike) -> Array:
        """The measurements that `model` expects."""
        y = as_series(self.model.measured - len(self._exact), measurements)
        exact = np.broadcast_to(self._exact, (*y.shape[:-1], len(self._exact)))
        return np.concatenate([y, exact], axis=-1)

    def expand(self, estimate: Estimate) -> Estimate:
        """An estimate of the state of `model`, as one of the original state."""
        return estimate.project(self._basis)

    def run(self, estimator: Estimator, measurements: ArrayLike, **options: object) -> Estimate:
        return self.expand(estimator(self.model, self.measurements(measurements), **options))
