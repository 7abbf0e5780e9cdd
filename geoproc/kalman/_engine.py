"""From a model and its measurements to the kernels' arrays, and back."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from .._arrays import Array
from .._registers import size_of
from . import _kernels
from ._algebra import decorrelate
from .model import MATRICES, START, Estimate, StateSpace, numbers


def as_series(measured: int, measurements: ArrayLike) -> Array:
    """(n, m) or (series, n, m), with NaN for what is missing."""
    y = numbers("measurements", measurements)
    if y.ndim == 1 and measured == 1:
        y = y[:, None]
    if y.ndim not in (2, 3) or y.shape[-1] != measured or not y.size:
        raise ValueError(
            f"measurements has shape {y.shape}, but must be (samples, {measured}) or "
            f"(series, samples, {measured}), and not empty"
        )
    if np.isinf(y).any():
        raise ValueError("measurements holds infinity; mark missing values with NaN")
    return y


def leading(array: Array, axes: int) -> Array:
    return array.reshape((1,) * (axes - array.ndim) + array.shape)


def whole_number(name: str, value: int, least: int) -> int:
    if not isinstance(value, int | np.integer) or value < least:
        raise ValueError(f"{name} must be a whole number, {least} or more, not {value!r}")
    return int(value)


def check_axes(model: StateSpace, series: int, samples: int) -> None:
    def check(name: str, its_series: int, its_samples: int) -> None:
        if its_series not in (1, series) or its_samples not in (1, samples):
            raise ValueError(
                f"{name} is given for {its_series} series of {its_samples} samples, but the "
                f"measurements need {series} series of {samples}"
            )

    for name in MATRICES:
        matrix = getattr(model, name)
        if matrix is not None and matrix.ndim > 2:
            check(name, *(1, *matrix.shape)[-4:-2])
    for name, axes in START.items():
        start = getattr(model, name)
        if start.ndim == axes:
            check(name, len(start), 1)


def drive(model: StateSpace, controls: ArrayLike | None, series: int, samples: int) -> Array:
    """B u, as (series or 1, samples or 1, k)."""
    if controls is None:
        return np.zeros((1, 1, model.states))
    if model.control_input is None:
        raise ValueError("controls were given, but the model has no control_input")
    u, width = numbers("controls", controls), model.control_input.shape[-1]
    u = leading(u[:, None] if u.ndim == 1 and width == 1 else u, 3)
    fits = u.ndim == 3 and u.shape[0] in (1, series) and u.shape[1] in (1, samples)
    if not fits or u.shape[2] != width or not np.isfinite(u).all():
        raise ValueError(f"controls must be finite, and of shape ({samples}, {width})")
    return np.ascontiguousarray((model.control_input @ u[..., None])[..., 0])


def _gate_limits(gate: float | None, measured: int) -> Array | None:
    """Chi-square limits that reject as rarely as `gate` standard deviations do in one dimension."""
    if gate is None:
        return None
    if not gate > 0:
        raise ValueError(f"gate must be a positive number of standard deviations, not {gate!r}")
    limits = special.chdtri(np.arange(1, measured + 1), special.erfc(gate / np.sqrt(2)))
    return np.r_[0.0, np.where(np.isfinite(limits), limits, gate**2)]


@dataclass(frozen=True)
class Pass:
    """One run of the filter, holding all that the smoothers need."""

    system: _kernels.System
    start: _kernels.Start
    gains: _kernels.Gains
    y: Array  # decorrelated
    mean: Array
    innovation: Array
    batched: bool

    def shaped(self, array: Array) -> Array:
        """With the caller's axes: shared results once for each series, or no axis of series."""
        if not self.batched:
            return array[0]
        if len(array) == len(self.mean):
            return array
        return np.broadcast_to(array, (len(self.mean), *array.shape[1:]))

    def estimate(self, mean: Array, covariance: Array, unknown: Array) -> Estimate:
        remains = unknown[:, : self.gains.diffuse.max()].any()
        return Estimate(
            self.shaped(mean), self.shaped(covariance), self.shaped(unknown) if remains else None
        )

    def back(
        self, *wanted: str, lag: int | None = None, weights: Array | None = None
    ) -> _kernels.Smoothed:
        """Run the smoother for the named fields of `Smoothed`."""
        (series, n, k), shared = self.mean.shape, len(self.gains.gain)
        shapes = {
            "mean": (series, n, k),
            "covariance": (shared, n, k, k),
            "score": (series, n, k),
            "information": (shared, n, k, k),
            "signal": (series, n),
            "signal_variance": (shared, n),
        }
        out = _kernels.Smoothed(
            unknown=np.zeros(self.gains.unknown.shape),
            **{f: np.empty(s if f in wanted else (0, *s[1:])) for f, s in shapes.items()},
        )
        lag = n - 1 if lag is None else min(whole_number("lag", lag, 0), n - 1)
        _kernels.backward(
            size_of(k),
            self.system,
            self.gains,
            self.gains.terms if self.gains.terms.size else None,
            self.mean,
            self.innovation,
            lag,
            np.zeros(k) if weights is None else weights,
            out,
        )
        return out


def run(
    model: StateSpace,
    measurements: ArrayLike,
    controls: ArrayLike | None = None,
    *,
    fading: float = 1.0,
    gate: float | None = None,
) -> Pass:
    given = as_series(model.measured, measurements)
    y = leading(given, 3)
    (series, n, m), k, d = y.shape, model.states, model.diffuse.shape[-1]
    check_axes(model, series, n)
    if not 1 <= fading < np.inf:
        raise ValueError(f"fading must be 1 or more, not {fading!r}")
    H, R = leading(model.observation, 4), leading(model.measurement_noise, 4)
    variances = R.diagonal(0, -2, -1).copy()
    if m > 1 and np.count_nonzero(R) > np.count_nonzero(variances):
        H, variances, y = decorrelate(H, R, y)
    F, W = leading(model.transition, 4), leading(np.ascontiguousarray(model.state_noise), 4)
    system = _kernels.System(F, W, H, variances, drive(model, controls, series, n))
    start = _kernels.Start(
        leading(model.initial_mean, 2),
        model.initial_covariance.reshape(-1, 1, k, k),
        leading(model.diffuse, 3),
    )
    alike = series > 1 and gate is None and max(map(len, (*system[:4], *start[1:]))) == 1
    own = 1 if alike and (np.isnan(y) == np.isnan(y[0])).all() else series
    gains = _kernels.Gains(
        np.empty((own, n, k, k)),
        np.zeros((own, n, m, k)),
        np.zeros((own, n, m)),
        np.zeros((own, n, k, d)),
        np.zeros((own, n if d else 0, m, k + 2)),
        np.zeros(own, np.int64),
        np.zeros((own, n), bool),
    )
    mean, innovation, limits = np.empty((series, n, k)), np.empty_like(y), _gate_limits(gate, m)
    options = float(fading) ** 2, limits, gains.terms if d else None
    _kernels.forward(size_of(k), system, start, y, *options, gains, mean, innovation)
    if not (np.isfinite(mean[:, -1]).all() and np.isfinite(gains.covariance[:, -1]).all()):
        raise ValueError("transition or fading makes an unmeasured state grow until it overflows")
    return Pass(system, start, gains, y, mean, innovation, given.ndim == 3)
