"""Seeded properties, degenerate models, and errors."""

import numpy as np
import pytest
from oracles import assert_estimate, gappy, random_model
from scipy import linalg

from geoproc import kalman
from geoproc.kalman import StateSpace

ALL = [kalman.kalman_filter, kalman.smooth, kalman.smooth_two_filter, kalman.two_pass_mean]


@pytest.mark.parametrize("seed", range(15))
def test_covariances_stay_symmetric_and_non_negative(seed):
    rng = np.random.default_rng(seed)
    noise = 10.0 ** rng.uniform(-9, 3, 2)
    model = random_model(
        rng, 300, varying=seed % 2, measurement_noise=noise, initial_covariance=1e4
    )
    y = gappy(rng, 300, 2)
    for estimator in kalman.kalman_filter, kalman.smooth:
        cov = estimator(model, y).covariance
        np.testing.assert_array_equal(cov, cov.transpose(0, 2, 1))
        roots = np.linalg.eigvalsh(cov)
        assert (roots[:, 0] >= -1e-7 * roots[:, -1]).all()


@pytest.mark.parametrize("seed", range(10))
@pytest.mark.parametrize("estimator", [kalman.smooth, kalman.smooth_two_filter])
def test_a_change_of_units_changes_nothing_else(seed, estimator):
    rng = np.random.default_rng(seed)
    model, y = random_model(rng, 20, diffuse=seed % 2 == 0), gappy(rng, 20, 2, 0.1)
    common = 10.0 ** rng.uniform(-12, 12)
    x, z = common * 10.0 ** rng.uniform(-1, 1, 3), common * 10.0 ** rng.uniform(-6, 6, 2)
    other = model.replace(
        transition=x[:, None] * model.transition / x,
        observation=z[:, None] * model.observation / x,
        noise_input=x[:, None] * model.noise_input,
        measurement_noise=model.measurement_noise * np.outer(z, z),
        initial_mean=x * model.initial_mean,
        initial_covariance=model.initial_covariance * np.outer(x, x),
        diffuse=seed % 2 == 0,
    )
    expected = estimator(model, y)
    found = estimator(other, y * z).project(np.diag(1 / x))
    # Covariances inside a diffuse start lose digits when its first samples are nearly redundant.
    assert_estimate(found.select(slice(3)), expected.mean[:3], expected.covariance[:3], 1e-4)
    assert_estimate(found.select(slice(3, None)), expected.mean[3:], expected.covariance[3:], 1e-7)


def test_a_vague_start_does_not_cost_the_first_variance():
    found = kalman.kalman_filter(StateSpace(1, 1, 0, 1e-8, initial_covariance=1e12), [1.0, 3.0])
    np.testing.assert_allclose(found.variance[:, 0], [1e-8, 0.5e-8], rtol=1e-9)


@pytest.mark.parametrize("estimator", ALL)
def test_degenerate_models(estimator):
    y = np.array([1.0, 4, 2, 5])
    exact = estimator(StateSpace(1, 1, 1, 0), y)
    assert_estimate(exact, y[:, None], np.zeros((4, 1, 1)))
    assert_estimate(estimator(StateSpace(1, 1, 1, 2), [7.0]), [[7]], [[[2]]])
    assert_estimate(estimator(StateSpace(1, 1, 0, 0), [3.0, 3, 3]), np.full((3, 1), 3), 0)
    unseen = estimator(StateSpace(1, 1, 1, 1), [np.nan] * 3)
    assert_estimate(unseen, np.zeros((3, 1)), np.full((3, 1, 1), np.inf))
    if estimator is not kalman.two_pass_mean:
        still = estimator(StateSpace(1, 1, 0, 1), y).select(-1)
        assert_estimate(still, [3], [[0.25]])
        known = estimator(StateSpace(1, 1, 0, 1, initial_mean=9, initial_covariance=0), y)
        assert_estimate(known, np.full((4, 1), 9), 0)
        prior = estimator(StateSpace(1, 1, 1, 1, initial_covariance=2), [np.nan] * 3)
        np.testing.assert_allclose(prior.variance[:, 0], [2, 3, 4])


def test_an_unobservable_state_stays_unknown_while_the_signal_is_known():
    model = StateSpace(np.eye(2), [1, 1], 0, 1)
    found = kalman.smooth(model, [1.0, 2, 3])
    assert np.isinf(found.variance).all()
    assert_estimate(found.project(model.observation), np.full((3, 1), 2), np.full((3, 1, 1), 1 / 3))


@pytest.mark.parametrize("seed", range(20))
@pytest.mark.parametrize("estimator", [kalman.smooth, kalman.smooth_two_filter])
def test_a_variance_is_infinite_exactly_where_least_squares_has_no_answer(seed, estimator):
    rng = np.random.default_rng(seed)
    H = rng.integers(-2, 3, (4, 7)) * (rng.random((4, 7)) < 0.4)
    asked, y = np.vstack([H, np.eye(7)]), rng.normal(size=(3, 4))
    known = np.linalg.norm(asked @ linalg.null_space(H), axis=1) < 1e-9
    found = estimator(StateSpace(np.eye(7), H, 0, 1), y).project(asked)
    expected = ((asked @ np.linalg.pinv(H, 1e-9)) ** 2).sum(1) / 3
    np.testing.assert_allclose(found.variance[0], np.where(known, expected, np.inf), atol=1e-9)


def test_a_direction_that_cancels_in_the_transition_is_not_measured():
    """0.1 * 3 - 0.3 is not zero in binary."""
    model = StateSpace([[0, 0.1, -0.3], [0, 1, 0], [0, 0, 1]], [1, 0, 0], 0, 1)
    model = model.replace(diffuse=[[0.0], [3], [1]])
    found = kalman.kalman_filter(model, [1.0, 2, 3])
    np.testing.assert_array_equal(found.variance, [[0, np.inf, np.inf]] * 3)


def test_an_exact_combination_of_measurements_says_nothing_of_a_state_that_cancels_in_it():
    noise = np.array([0.7, 2.1])
    model = StateSpace(np.eye(2), [[0, 0.1], [1, 0.3]], 0, np.outer(noise, noise))
    found = kalman.kalman_filter(model.replace(initial_covariance=[0, 1]), [0.5 * noise])
    np.testing.assert_allclose(found.variance[0], [0, 1 / (1 + 0.1**2 / 0.7**2)])


def test_a_singular_covariance_with_nearly_alike_rows_is_still_one():
    for seed in range(20):
        root = np.random.default_rng(seed).normal(size=(5, 3))
        root[1] = root[0] + 1e-5 * root[1]
        model = StateSpace(np.eye(5), np.eye(5), 0, 1, initial_covariance=root @ root.T)
        found = kalman.kalman_filter(model, np.zeros((1, 5))).covariance[0]
        expected = root @ np.linalg.solve(np.eye(3) + root.T @ root, root.T)
        np.testing.assert_allclose(found, expected, atol=1e-10)


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("transition", np.ones((2, 3))),
        ("transition", np.ones((5, 2, 2))),
        ("observation", np.ones((1, 3))),
        ("observation", [[np.nan, 1]]),
        ("process_noise", [[1, 2], [2, 1]]),
        ("process_noise", [[1, 0.5], [0, 1]]),
        ("process_noise", [[0, 1], [1, 0]]),
        ("measurement_noise", -1e-20),
        ("initial_mean", [1, 2, 3]),
        ("initial_covariance", np.eye(3)),
        ("noise_input", np.ones((3, 2))),
        ("diffuse", [True] * 3),
    ],
)
def test_errors_name_the_argument(name, value):
    good = {
        "transition": np.eye(2),
        "observation": [1, 0],
        "process_noise": 1,
        "measurement_noise": 1,
    }
    with pytest.raises(ValueError, match=name):
        kalman.smooth(StateSpace(**good | {name: value}), np.ones(4))


@pytest.mark.parametrize(
    "call",
    [
        {"measurements": np.ones((4, 2))},
        {"measurements": [np.inf]},
        {"lag": -1},
        {"gate": 0},
        {"controls": [1]},
    ],
)
def test_bad_calls_name_the_argument(call):
    with pytest.raises(ValueError, match=next(iter(call))):
        kalman.smooth(StateSpace(1, 1, 1, 1), **{"measurements": [1.0]} | call)


def test_steady_state_where_there_is_one_and_an_error_where_not():
    assert kalman.steady_state(StateSpace(1, 1, 0, 1)).gain == pytest.approx(0, abs=1e-7)
    assert kalman.steady_state(StateSpace(1, 1, 1, 0)).gain == pytest.approx(1)
    model = random_model(np.random.default_rng(0), 1, varying=False)
    settled = kalman.kalman_filter(model, np.zeros((300, 2))).covariance[-1]
    np.testing.assert_allclose(kalman.steady_state(model).posterior, settled, atol=1e-10)
    with pytest.raises(ValueError, match="no steady state: transition"):
        kalman.steady_state(StateSpace(np.eye(2), [1, 0], 1, 1))
    with pytest.raises(ValueError, match="process_noise varies"):
        kalman.steady_state(StateSpace(1, 1, np.ones((3, 1, 1)), 1))
