"""Each estimator against the dense solve, and against statsmodels."""

import numpy as np
import pytest
from oracles import Joint, assert_estimate, covariance, gappy, random_model
from statsmodels.tsa.statespace.kalman_smoother import KalmanSmoother

from geoproc import kalman
from geoproc.kalman import StateSpace

N = 14
STARTS = {
    "known": {},
    "diffuse": {"initial_covariance": None},
    "partly diffuse": {"diffuse": [True, False, False]},
    "one exact measurement": {"measurement_noise": [0.0, 0.5]},
    "exact start": {"initial_covariance": 0.0},
}


@pytest.fixture(params=[(s, v) for s in STARTS for v in (True, False)], ids=str)
def case(request):
    start, varying = request.param
    rng = np.random.default_rng(len(start) + varying)
    model = random_model(rng, N, varying=varying, **STARTS[start])
    y, controls = gappy(rng, N, 2), rng.normal(size=(N, 1))
    y[0], y[1, 0], y[2:4] = np.nan, np.nan, rng.normal(size=(2, 2))
    return model, y, controls, Joint(model, y, controls)


def test_filter(case):
    model, y, u, joint = case
    found = kalman.kalman_filter(model, y, controls=u)
    for t in range(3, N):
        assert_estimate(found.select(t), *joint.given(t, t))
    assert np.isinf(found.variance[0]).any() == bool(joint.d)
    if not joint.d:
        assert found.log_likelihood == pytest.approx(joint.log_likelihood(), abs=1e-8)


@pytest.mark.parametrize("smoother", [kalman.smooth, kalman.smooth_two_filter])
def test_fixed_interval(case, smoother):
    model, y, u, joint = case
    assert_estimate(smoother(model, y, controls=u), *joint.given(N))


def test_fixed_lag_and_fixed_point(case):
    model, y, u, joint = case
    lagged = kalman.smooth(model, y, lag=3, controls=u)
    fixed = kalman.smooth_fixed_point(model, y, 4, controls=u)
    for t in range(N):
        assert_estimate(lagged.select(t), *joint.given(t + 3, t))
    for t in range(4, N):
        assert_estimate(fixed.select(t - 4), *joint.given(t, 4))


def test_prediction(case):
    model, y, u, joint = case
    ahead = kalman.predict(model, y, 3, controls=u)
    for t in range(3, N - 3):
        assert_estimate(ahead.select(t), *joint.given(t, t + 3))
    beyond = kalman.forecast(model, y[:-4], 4, controls=u)
    assert_estimate(beyond, *joint.given(N - 5, slice(N - 4, N)))


@pytest.mark.parametrize("lag", [0, 1, 3, None])
def test_white_noise(case, lag):
    model, y, u, joint = case
    for what, estimator in ("w", kalman.input_noise), ("v", kalman.measurement_noise):
        found = estimator(model, y, lag=lag, controls=u)
        for t in range(0 if lag in (3, None) else 3, N):
            assert_estimate(found.select(t), *joint.given(N if lag is None else t + lag, t, what))


def test_sample_by_sample_equals_batch(case):
    model, y, u, _ = case
    options = {"fading": 1.05, "gate": 2.5}
    batch = kalman.kalman_filter(model, y, controls=u, **options)
    online = kalman.OnlineFilter(model, **options)
    for t in range(N):
        assert_estimate(online.update(y[t], u[t]), batch.mean[t], batch.covariance[t])
        assert online.rejected == batch.rejected[t]
    assert online.log_likelihood == pytest.approx(batch.log_likelihood)


@pytest.mark.parametrize("share", [0, 0.3])
@pytest.mark.parametrize("estimator", [kalman.smooth, kalman.two_pass_mean, kalman.input_noise])
def test_a_batch_equals_its_series(estimator, share):
    rng = np.random.default_rng(1)
    model = random_model(rng, N, initial_covariance=None)
    y = np.array([gappy(rng, N, 2, share) for _ in range(3)])
    batch = estimator(model, y)
    for b in range(3):
        assert_estimate(estimator(model, y[b]), batch.mean[b], batch.covariance[b])


def test_each_series_may_have_its_own_model():
    y, noise = np.random.default_rng(2).normal(size=(2, N, 1)), [0.1, 5.0]
    batch = kalman.smooth(StateSpace(1, 1, np.reshape(noise, (2, 1, 1, 1)), 1), y)
    for b in range(2):
        assert_estimate(
            kalman.smooth(StateSpace(1, 1, noise[b], 1), y[b]), batch.mean[b], batch.covariance[b]
        )


@pytest.mark.parametrize("diffuse", [False, True])
def test_against_statsmodels(diffuse):
    rng = np.random.default_rng(3)
    start = None if diffuse else covariance(rng, 7)
    model = random_model(
        rng, 200, 7, 4, False, initial_covariance=start, measurement_noise=[1, 2, 3, 4]
    )
    y = gappy(rng, 200, 4, 0.1)
    peer = KalmanSmoother(4, 7, 2, tolerance=0)
    peer.bind(y.copy())
    peer["design"], peer["obs_cov"] = model.observation, model.measurement_noise
    peer["transition"], peer["selection"] = model.transition, model.noise_input
    peer["state_cov"] = model.process_noise
    if diffuse:
        peer.initialize_diffuse()
    else:
        peer.initialize_known(model.initial_mean, start)
    theirs = peer.smooth()
    ours = kalman.smooth(model, y)
    assert_estimate(ours, theirs.smoothed_state.T, theirs.smoothed_state_cov.T, 1e-6)
    assert kalman.kalman_filter(model, y).log_likelihood == pytest.approx(theirs.llf_obs.sum())


@pytest.mark.slow
def test_a_large_model_in_blocks_against_statsmodels():
    rng, k = np.random.default_rng(0), 24
    F, H = 0.9 * np.linalg.qr(rng.normal(size=(k, k)))[0], rng.normal(size=(3, k))
    Q, R, y = covariance(rng, k), covariance(rng, 3), gappy(rng, 40, 3)
    peer = KalmanSmoother(3, k, design=H, obs_cov=R, transition=F, state_cov=Q, selection=np.eye(k))
    peer.bind(y)
    peer.initialize_known(np.zeros(k), np.eye(k))
    theirs, ours = peer.smooth(), kalman.smooth(StateSpace(F, H, Q, R, initial_covariance=1.0), y)
    np.testing.assert_allclose(ours.mean, theirs.smoothed_state.T, atol=1e-9)
    np.testing.assert_allclose(ours.covariance, theirs.smoothed_state_cov.T, atol=1e-9)


def test_two_pass_mean_is_the_mean_and_knows_its_error():
    rng = np.random.default_rng(4)
    walk = StateSpace(1, 1, 0.3, 1)
    truth = np.cumsum(np.sqrt(0.3) * rng.normal(size=(20_000, 12, 1)), axis=1)
    y = truth + rng.normal(size=truth.shape)
    found = kalman.two_pass_mean(walk, y)
    both = kalman.kalman_filter(walk, y).mean + kalman.kalman_filter(walk, y[:, ::-1]).mean[:, ::-1]
    np.testing.assert_allclose(found.mean, both / 2, atol=1e-12)
    np.testing.assert_allclose((found.mean - truth).var(0), found.variance[0], rtol=0.04)


def test_two_pass_mean_runs_the_dynamics_backwards():
    thrown = StateSpace([[1, 1], [0, 1]], [1, 0], 0, 1, control_input=[0.5, 1])
    t = np.arange(10.0)
    found = kalman.two_pass_mean(thrown, 3 * t - t**2, controls=np.full(10, -2.0))
    np.testing.assert_allclose(found.mean, np.c_[3 * t - t**2, 3 - 2 * t], atol=1e-9)


def test_repeated_passes():
    walk, y = StateSpace(1, 1, 0.3, 1), np.random.default_rng(5).normal(size=50)
    twice = kalman.smooth(walk, kalman.smooth(walk, y).mean)
    np.testing.assert_allclose(kalman.repeat(kalman.smooth, walk, y, 2).mean, twice.mean)


def test_gate_drops_the_outlier_and_nothing_else():
    walk, y = StateSpace(1, 1, 0.01, 1), np.random.default_rng(6).normal(size=200)
    y[80] = 30
    assert np.flatnonzero(kalman.kalman_filter(walk, y, gate=4).rejected).tolist() == [80]
    without = kalman.smooth(walk, np.where(y == 30, np.nan, y))
    assert_estimate(kalman.smooth(walk, y, gate=4), without.mean, without.covariance)


def test_frames_without_process_noise_are_averaged():
    frames = np.random.default_rng(7).normal(size=(9, 4, 5))
    frames[:3, 1, 1], frames[:, 0, 0] = np.nan, np.nan
    mean, variance = kalman.filter_frames(frames, measurement_noise=2.0)
    count = np.isfinite(frames).sum(0)
    with np.errstate(all="ignore"):
        np.testing.assert_allclose(mean[-1], np.nansum(frames, 0) / count)
        np.testing.assert_allclose(variance[-1], 2 / count)


@pytest.mark.parametrize("share", [0, 0.2])
def test_channels_equal_their_joint_model(share):
    rng = np.random.default_rng(8)
    models = [random_model(rng, N, 2, 1, control_input=None) for _ in range(3)]
    channels = kalman.Channels(models, rng.normal(size=(3, 3)), [[1, 0], [1, 2], [0, 0]])
    y = gappy(rng, N, 3, share)
    y[5] = np.nan
    joint, signal = channels.joint()
    mean, cov = Joint(joint, y).given(N)
    found = channels.run(y)
    np.testing.assert_allclose(found[0], mean @ signal.T, atol=1e-8)
    np.testing.assert_allclose(found[1], np.einsum("ij,tjk,ik->ti", signal, cov, signal), atol=1e-8)


def test_likelihood_finds_the_variances():
    rng = np.random.default_rng(9)
    y = np.cumsum(20 * rng.normal(size=20_000)) + 50 * rng.normal(size=20_000)
    fit = kalman.fit_likelihood(lambda q, r: StateSpace(1, 1, q, r), y, [1, 1])
    np.testing.assert_allclose(fit.parameters, [400, 2500], rtol=0.08)


def test_adaptive_filter_follows_equation_10():
    y = np.random.default_rng(10).normal(size=60)
    found = kalman.adaptive_filter(StateSpace(0.9, 1, 0.2, 0.5), y, window=5)
    x, P, Q, R, squares = y[0], 0.5, 0.2, 0.5, []
    for t in range(1, 60):
        x, P = 0.9 * x, 0.81 * P + Q
        squares.append((y[t] - x) ** 2)
        power = np.mean(squares[-5:])
        ceiling = np.mean(np.r_[squares[0], np.diff(y)[1:t] ** 2][-5:]) / 2
        R = max(min(power - P, ceiling), power / 1000) if t >= 5 else R
        K = P / (P + R)
        x, P, Q = x + K * (y[t] - x), (1 - K) * P, K**2 * power if t >= 5 else Q
        assert (found.state.mean[t, 0], found.measurement_noise[t, 0]) == pytest.approx((x, R))
    ahead = found.forecast(2)
    assert ahead.mean[1, 0] == pytest.approx(0.81 * x)
    assert ahead.variance[1, 0] == pytest.approx(0.81 * (0.81 * P + Q) + Q)


@pytest.mark.parametrize(
    "start", [{}, {"initial_covariance": 4.0, "initial_mean": 2.0}, {"initial_covariance": 0.0}]
)
@pytest.mark.parametrize(
    "q", [0.0, 0.7, np.linspace(0, 3, 90)[:, None, None]], ids=["0", "steady", "varying"]
)
def test_channels_of_one_state_equal_their_dense_model(start, q):
    rng = np.random.default_rng(0)
    models = [
        kalman.StateSpace(f if start else 1.0, 1.0, q, r, **start)
        for f, r in ((1, 1), (0.8, 3), (0, 0.2))
    ]
    channels, y = (
        kalman.Channels(models, rng.normal(size=(3, 3)), [[1], [2], [0]]),
        rng.normal(size=(2, 90, 3)),
    )
    y[:, [0, 1, 60, 61, 89]] = np.nan
    joint, signal = channels.joint()
    dense = kalman.smooth(joint, y).project(signal)
    np.testing.assert_allclose(channels.run(y), [dense.mean, dense.variance], atol=1e-9)
