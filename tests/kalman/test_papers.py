"""The published figures of Sepehrmanesh (2014) and Deng and Xu (2003)."""

import numpy as np
import pytest
from oracles import random_model

from geoproc import kalman
from geoproc.kalman import StateSpace


def test_the_unit_model_settles_at_the_golden_ratio():
    steady = kalman.steady_state(StateSpace(1, 1, 1, 1))
    found = [steady.prior.item(), steady.gain.item(), steady.posterior.item()]
    assert found == pytest.approx([1.618, 0.618, 0.618], abs=5e-4)


def test_fading_memory_keeps_the_gain_alive():
    model = StateSpace(1, 1, 0, 0.5)
    steady = kalman.steady_state(model, fading=1.1)
    assert steady.posterior.item() == pytest.approx(0.087, abs=5e-4)
    assert steady.gain.item() == pytest.approx(0.17, abs=5e-3)
    reached = kalman.kalman_filter(model, np.zeros(200), fading=1.1).variance[-1, 0]
    assert reached == pytest.approx(0.5 * 0.21 / 1.21)


def test_percent_improvement_rises_with_lag_to_its_closed_form():
    model, y = StateSpace(1, 1, 1, 1), np.zeros(100)
    found = [kalman.percent_improvement(model, y, lag)[50] for lag in (0, 1, 3, 30)]
    golden = (1 + np.sqrt(5)) / 2
    assert found == sorted(found)
    assert found[0] == pytest.approx(100 * (1 - 1 / golden**2))
    assert found[-1] == pytest.approx(100 * (1 - 1 / np.sqrt(5) / golden))


def deng_and_xu(input_noise, measurement_noise, trials=6000):
    """Equations 80 to 82. Each noise is (rate, variance of its Gaussian)."""
    rng, t = np.random.default_rng(0), np.arange(1, 301)
    slow, fast, zero = 2 * np.pi * t / 300, 2 * np.pi * t / 60, np.zeros(300)
    F = np.moveaxis([[zero + 1, zero], [0.5 + np.sin(slow), zero]], -1, 0)
    G = np.moveaxis([[2 * np.cos(slow)], [zero + 1]], -1, 0)
    H = np.moveaxis([[zero, 1 + 0.2 * np.cos(slow)]], -1, 0)
    noises, variances = [], []
    for (rate, variance), wave in (input_noise, np.sin), (measurement_noise, np.cos):
        sigma = (1 + 0.1 * wave(fast)) * np.sqrt(variance)
        noises.append(sigma * (rng.random((trials, 300)) < rate) * rng.normal(size=(trials, 300)))
        variances.append((rate * sigma**2)[:, None, None])
    (w, v), x, y = noises, np.sqrt(0.1) * rng.normal(size=(trials, 2)), np.empty((trials, 300))
    for i in range(300):
        y[:, i] = x @ H[i, 0] + v[:, i]
        x = x @ F[i].T + w[:, i, None] * G[i, :, 0]
    return StateSpace(F, H, *variances, noise_input=G, initial_covariance=0.1), y[..., None], w, v


@pytest.mark.parametrize("example", [1, 2])
def test_white_noise_error_falls_with_lag_and_matches_monte_carlo(example):
    if example == 1:
        model, y, _, truth = deng_and_xu((0.2, 0.03), (0.19, 1))
        found = [kalman.measurement_noise(model, y, lag=lag) for lag in (-1, 0, 3)]
    else:
        model, y, truth, _ = deng_and_xu((0.2, 1), (0.3, 0.01))
        found = [kalman.input_noise(model, y, lag=lag) for lag in (0, 1, 3)]
    stated = np.array([estimate.variance[0, :, 0] for estimate in found])
    assert (np.diff(stated, axis=0) <= 1e-12).all()
    assert (np.diff(stated.mean(1)) < -1e-3).all()
    for estimate, variance in zip(found, stated, strict=True):
        ratio = ((estimate.mean[..., 0] - truth) ** 2).mean(0) / variance
        np.testing.assert_allclose(ratio.reshape(10, 30).mean(1), 1, atol=0.05)


@pytest.mark.parametrize("noise", ["input", "measurement"])
@pytest.mark.parametrize("lag", [-1, 0, 1, 4])
def test_innovation_and_wiener_forms_equal_the_settled_estimator(noise, lag):
    rng = np.random.default_rng(1)
    model, y = random_model(rng, 1, varying=False), rng.normal(size=(200, 2))
    steady = kalman.SteadyWhiteNoise(model, noise, lag)
    exact = getattr(kalman, f"{noise}_noise")(model, y, lag=lag)
    np.testing.assert_allclose(steady.wiener_filter(y), steady.innovation_filter(y), atol=1e-9)
    np.testing.assert_allclose(steady.wiener_filter(y)[100:190], exact.mean[100:190], atol=1e-9)
    np.testing.assert_allclose(steady.covariance, exact.covariance[150], atol=1e-9)
