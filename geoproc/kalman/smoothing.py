"""Smoothers: estimates that also use later samples."""

from collections.abc import Callable
from typing import TypeVar

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import ROUNDING, Array
from ._engine import as_series, check_axes, drive, leading, run, whole_number
from .filtering import kalman_filter, predict
from .model import Estimate, StateSpace, transposed

_Pass = TypeVar("_Pass")
Estimator = Callable[..., Estimate]


def smooth(
    model: StateSpace,
    measurements: ArrayLike,
    *,
    lag: int | None = None,
    controls: ArrayLike | None = None,
    gate: float | None = None,
) -> Estimate:
    """Each state given all samples (fixed interval), or those up to `lag` after it (fixed lag).

    Args:
        model: The `StateSpace` of the series.
        measurements: Of shape (samples,), (samples, m) or (series, samples, m); NaN is missing.
        lag: The later samples that each estimate may use. By default it uses all.
        controls: The known inputs u, if the model has a `control_input`.
        gate: Samples beyond this many standard deviations of their prediction are rejected.

    Returns:
        The `mean`, `variance` and `covariance` at each sample.

    Examples:
        >>> mean = kalman.smooth(walk, y).mean
    """
    done = run(model, measurements, controls, gate=gate)
    out = done.back("mean", "covariance", lag=lag)
    return done.estimate(out.mean, out.covariance, out.unknown)


def percent_improvement(model: StateSpace, measurements: ArrayLike, lag: int) -> Array:
    """How far the fixed-lag covariance's trace lies below the one-step prediction's, by sample.

    Equation 7-49 of Sepehrmanesh (2014).

    Args:
        model: The `StateSpace` of the series.
        measurements: Of shape (samples,), (samples, m) or (series, samples, m); NaN is missing.
        lag: The later samples that each estimate may use.

    Returns:
        A percentage for each sample.

    Examples:
        >>> gained = kalman.percent_improvement(walk, y, lag=5)
    """
    ahead = predict(model, measurements).variance.sum(-1)
    first = kalman_filter(model, np.full_like(as_series(model.measured, measurements), np.nan))
    prior = np.concatenate([first.select(slice(1)).variance.sum(-1), ahead[..., :-1]], axis=-1)
    after = smooth(model, measurements, lag=lag).variance.sum(-1)
    share = np.divide(after, prior, out=np.ones_like(after), where=after < prior)
    return 100 * (1 - share)


def smooth_fixed_point(
    model: StateSpace, measurements: ArrayLike, point: int, *, controls: ArrayLike | None = None
) -> Estimate:
    """Row i is the state at sample `point`, given the samples up to point + i.

    Args:
        model: The `StateSpace` of the series.
        measurements: Of shape (samples,), (samples, m) or (series, samples, m); NaN is missing.
        point: The sample's number, from 0.
        controls: The known inputs u, if the model has a `control_input`.

    Returns:
        The `mean`, `variance` and `covariance` at each sample.

    Examples:
        >>> improving = kalman.smooth_fixed_point(walk, y, point=50)
    """
    y = as_series(model.measured, measurements)
    n, k = y.shape[-2], model.states
    if whole_number("point", point, 0) >= n:
        raise ValueError(f"point is {point}, but there are only {n} samples")
    check_axes(model, len(leading(y, 3)), n)
    # A copy of the state follows it up to the point, and then stands still.
    follows = (np.arange(n) < point)[:, None, None]
    both = np.vstack([np.eye(k), np.eye(k)])
    moved = np.where(follows, both, np.eye(2 * k, k))
    original, copy = np.eye(k, 2 * k), np.eye(k, 2 * k, k)
    doubled = StateSpace(
        moved @ model.transition @ original + ~follows * (copy.T @ copy),
        model.observation @ original,
        model.state_noise,
        model.measurement_noise,
        noise_input=moved,
        control_input=None if model.control_input is None else moved @ model.control_input,
        initial_mean=model.initial_mean @ both.T,
        initial_covariance=both @ model.initial_covariance @ both.T,
        diffuse=both @ model.diffuse,
    )
    return kalman_filter(doubled, y, controls=controls).select(slice(point, None)).project(copy)


def noise_precision(model: StateSpace, y: Array) -> Array:
    """The pseudo-inverse of R over the measurements present at each sample, and zero elsewhere."""
    R, seen = model.measurement_noise, ~np.isnan(y)
    sigma = np.sqrt(np.diagonal(R, axis1=-2, axis2=-1))
    weight = seen / np.where(sigma > 0, sigma, np.inf)
    scale = weight[..., :, None] * weight[..., None, :]
    if np.count_nonzero(R) == np.count_nonzero(sigma):
        return scale * np.eye(model.measured)
    return scale * np.linalg.pinv(scale * R, rtol=ROUNDING, hermitian=True)


def _reversed(model: StateSpace, end: Estimate) -> StateSpace:
    """The same dynamics with time running backwards. States not known exactly start diffuse."""
    known = (end.variance == 0).reshape(-1, model.states).all(0)

    def flipped(matrix: Array, shift: int) -> Array:
        return matrix if matrix.ndim < 3 else np.roll(np.flip(matrix, -3), shift, -3)

    try:
        inverse = np.linalg.inv(model.transition)
    except np.linalg.LinAlgError:
        raise ValueError("transition is singular, so the filter cannot run backwards") from None
    return StateSpace(
        flipped(inverse, -1),
        flipped(model.observation, 0),
        flipped(model.state_noise, -1),
        flipped(model.measurement_noise, 0),
        noise_input=flipped(inverse, -1),
        control_input=-flipped(inverse, -1),
        initial_mean=end.mean * known,
        diffuse=~known,
    )


def two_pass_mean(
    model: StateSpace, measurements: ArrayLike, *, controls: ArrayLike | None = None
) -> Estimate:
    """The plain mean of a forward and a backward filter (Sepehrmanesh, 2014), with its covariance.

    Where one pass has not yet seen enough to know the state, the other stands alone.

    Args:
        model: The `StateSpace` of the series.
        measurements: Of shape (samples,), (samples, m) or (series, samples, m); NaN is missing.
        controls: The known inputs u, if the model has a `control_input`.

    Returns:
        The `mean`, `variance` and `covariance` at each sample.

    Examples:
        >>> mean = kalman.two_pass_mean(walk, y).mean
    """
    y = as_series(model.measured, measurements)
    ahead = kalman_filter(model, y, controls=controls)
    push = np.roll(np.flip(drive(model, controls, *leading(y, 3).shape[:2]), 1), -1, 1)
    back = kalman_filter(_reversed(model, ahead.select(-1)), np.flip(y, -2), controls=push)
    behind = back.select(slice(None, None, -1))
    blind, deaf = (np.isinf(side.variance).any(-1) for side in (ahead, behind))
    weight = np.where(deaf, 1.0, np.where(blind, 0.0, 0.5))[..., None, None]
    # The two errors share only the noise of the sample that both passes have seen.
    H = model.observation
    shared = ahead._finite @ transposed(H) @ noise_precision(model, y) @ H @ behind._finite
    return Estimate(
        weight[..., 0] * ahead.mean + (1 - weight[..., 0]) * behind.mean,
        weight**2 * ahead._finite
        + (1 - weight) ** 2 * behind._finite
        + weight * (1 - weight) * (shared + transposed(shared)),
        None if ahead._unknown is None else weight * ahead._unknown,
    )


def first_and_last(
    once: Callable[[Array], _Pass], signal: Callable[[_Pass], Array], y: Array, passes: int
) -> tuple[_Pass, _Pass]:
    """Of passes that each take the last one's signal as their measurements, with the same gaps."""
    first = last = once(y)
    for _ in range(passes - 1):
        last = once(np.where(np.isnan(y), np.nan, signal(last)))
    return first, last


def repeat(
    estimator: Estimator, model: StateSpace, measurements: ArrayLike, passes: int, **options: object
) -> Estimate:
    """Give an estimator its own output again. Later passes add no information, so the covariance
    is the first pass's, widened by how far they have moved the mean.

    Args:
        estimator: Any filter or smoother of this module.
        model: The `StateSpace` of the series.
        measurements: Of shape (samples,), (samples, m) or (series, samples, m); NaN is missing.
        passes: How many times it is applied.
        **options: The estimator's own.

    Returns:
        The `mean`, `variance` and `covariance` at each sample.

    Examples:
        >>> twice = kalman.repeat(kalman.smooth, walk, y, passes=2)
    """
    first, last = first_and_last(
        lambda y: estimator(model, y, **options),
        lambda estimate: estimate.project(model.observation).mean,
        as_series(model.measured, measurements),
        whole_number("passes", passes, 1),
    )
    moved = last.mean - first.mean
    widened = first._finite + moved[..., :, None] * moved[..., None, :]
    return Estimate(last.mean, widened, first._unknown)
