from functools import partial

import numpy as np
import pytest
from oracles import Joint, assert_estimate, covariance, gappy

from geoproc import kalman
from geoproc.kalman import Constrained, StateSpace

TRACE = np.array([1.0, 1, 1, 0, 0, 0])
ESTIMATORS = {
    "filter": kalman.kalman_filter,
    "fading": partial(kalman.kalman_filter, fading=1.2),
    "smooth": kalman.smooth,
    "two-filter": kalman.smooth_two_filter,
    "lag": partial(kalman.smooth, lag=2),
    "point": partial(kalman.smooth_fixed_point, point=3),
    "two-pass": kalman.two_pass_mean,
    "repeat": partial(kalman.repeat, kalman.smooth, passes=2),
}


def tensor_walk(seed, **options):
    rng = np.random.default_rng(seed)
    y = gappy(rng, 12, 6, 0.15)
    y[[0, -1]] = rng.normal(size=(2, 6))
    return StateSpace(np.eye(6), np.eye(6), covariance(rng, 6), covariance(rng, 6), **options), y


@pytest.mark.parametrize("name", ESTIMATORS)
@pytest.mark.parametrize(("value", "start"), [(0.0, None), (2.5, 3.0)])
def test_perfect_measurement_equals_reduction(name, value, start):
    model, y = tensor_walk(1, initial_covariance=start)
    reduced, perfect = (
        Constrained(model, TRACE, value, method=method).run(ESTIMATORS[name], y)
        for method in ("reduction", "perfect")
    )
    assert np.abs(perfect.mean @ TRACE - value).max() < 1e-11
    assert_estimate(reduced, perfect.mean, perfect.covariance)


def test_the_constrained_smoother_equals_the_dense_solve():
    model, y = tensor_walk(2)
    perfect = Constrained(model, TRACE, method="perfect")
    dense = Joint(perfect.model, perfect.measurements(y)).given(12)
    assert_estimate(Constrained(model, TRACE).run(kalman.smooth, y), *dense)


@pytest.mark.parametrize("method", ["reduction", "perfect"])
@pytest.mark.parametrize("smoother", [kalman.smooth, kalman.smooth_two_filter])
def test_noise_that_already_obeys_the_constraint(method, smoother):
    """Delivered tensors are often traceless, so that Q and R are singular along the constraint."""
    traceless = np.eye(6) - np.outer(TRACE, TRACE) / 3
    y = np.random.default_rng(3).normal(size=(30, 6)) @ traceless
    model = StateSpace(np.eye(6), np.eye(6), 0.2 * traceless, traceless)
    found = Constrained(model, TRACE, method=method).run(smoother, y)
    alone = kalman.smooth(StateSpace(1, 1, 0.2, 1), y.T[..., None])
    assert_estimate(found, alone.mean[..., 0].T, alone.covariance[0] * traceless)


@pytest.mark.parametrize("method", ["reduction", "perfect"])
@pytest.mark.parametrize("seed", [*range(12), 414])  # in 414, two views of the start nearly agree
def test_with_no_process_noise_the_answer_is_constrained_least_squares(method, seed):
    """The last state is then known exactly, and its rounding must not be measured again."""
    rng = np.random.default_rng(seed)
    k = int(rng.integers(2, 11))
    H, y = rng.normal(size=(k, k)), rng.normal(size=(30, k))
    root = (H if seed % 2 else np.eye(k)) * rng.uniform(1, 7, k)
    row = np.eye(k)[-1] * rng.uniform(0.5, 2)
    model = Constrained(StateSpace(np.eye(k), H, 0, root @ root.T), row, method=method)
    white = np.linalg.inv(root)
    least = np.linalg.lstsq(white @ H[:, :-1], white @ y.mean(0))[0]
    assert np.allclose(model.run(kalman.kalman_filter, y).mean[-1], [*least, 0], atol=1e-8)


def test_reduction_refuses_dynamics_that_leave_the_constraint():
    with pytest.raises(ValueError, match="transition moves the state off"):
        Constrained(StateSpace(np.diag([1, 0.5]), np.eye(2), 1, 1), [1, 1])
