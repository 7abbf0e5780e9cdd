"""The noise estimate, and the line smoother."""

import numpy as np
import pytest
from oracles import rms
from scipy import linalg, special
from surveys import filtered, rebuilt, spread, trace

from geoproc import filters
from geoproc.ftg.lines.survey import Layout
from geoproc.ftg.noise.model import estimate_noise
from geoproc.ftg.tensor import CHANNELS, line_channels, stack
from geoproc.models import processes
from geoproc.models.line import Colour, LineModel
from geoproc.synthetic.dome import fly, sphere_field


@pytest.fixture(scope="module")
def level():
    return fly(seed=5, size=5000.0, azimuth=70, offset=0)


@pytest.fixture(scope="module")
def noise(level):
    return estimate_noise(level.survey)


def dense_posterior(signal, noise, y):
    seen = ~np.isnan(y.ravel())
    gain = linalg.solve((signal + noise)[np.ix_(seen, seen)], signal[seen], assume_a="pos").T
    variance = np.diag(signal - gain @ signal[seen])
    return (gain @ y.ravel()[seen]).reshape(y.shape), variance.reshape(y.shape)


@pytest.mark.parametrize("constraint", ["reduction", "perfect"])
@pytest.mark.parametrize("missing", [0, 0.15])
def test_the_smoother_equals_a_dense_solve_of_closed_form_covariances(constraint, missing):
    rng, n = np.random.default_rng(0), 40
    steps = rng.choice([1, 1, 1, 4], n)
    position, ticks = np.cumsum(steps + rng.uniform(-0.3, 0.3, n)), np.cumsum(steps)
    mixing, colour = line_channels(33), Colour(0.12, 0.8, 0.1)
    model = LineModel(
        mixing, rng.uniform(50, 200, 6), rng.uniform(4, 12, 6), rng.uniform(20, 90, 6), colour, 5
    )
    y = np.where(rng.random((n, 6)) < missing, np.nan, rng.normal(0, 12, (n, 6)))
    apart, angle = (
        np.abs(position[:, None] - position),
        2 * np.pi * 0.12 * np.abs(ticks[:, None] - ticks),
    )
    ringing = np.exp(-0.8 * angle) * (np.cos(0.6 * angle) + 0.8 / 0.6 * np.sin(0.6 * angle))
    signal = noise = 0
    for j, column in enumerate(mixing.T):
        u = np.sqrt(3) * apart / model.length[j]
        signal += np.kron(
            (j < 5) * model.signal[j] * (1 + u) * np.exp(-u), np.outer(column, column)
        )
        noise += np.kron(
            model.noise[j] * (0.9 * ringing + 0.1 * np.eye(n)), np.outer(column, column)
        )
    channels = model.channels(position, np.ones(n), constraint == "perfect")
    found = channels.run(y, vanishing=model.vanishing if constraint == "perfect" else None)
    for ours, dense in zip(found, dense_posterior(signal, noise, y), strict=True):
        np.testing.assert_allclose(ours, dense, rtol=0, atol=1e-8)


def test_the_thesis_random_walk_equals_a_dense_least_squares_solve():
    rng, n, q, r = np.random.default_rng(1), 30, 2.0, 9.0
    position = np.cumsum(rng.uniform(0.5, 3, n))
    y = np.where(rng.random((n, 6)) < 0.15, np.nan, rng.normal(0, 5, (n, 6)))
    basis, seen = np.kron(np.eye(n), linalg.null_space([[1, 1, 1, 0, 0, 0]])), ~np.isnan(y.ravel())
    change = np.kron(
        np.diff(np.eye(n), axis=0) / np.sqrt(q * np.diff(position))[:, None], np.eye(5)
    )
    covariance = (
        basis @ np.linalg.inv(change.T @ change + basis[seen].T @ basis[seen] / r) @ basis.T
    )
    model = LineModel(CHANNELS, *np.ones((3, 6)), Colour(1, 1, 1), 5)
    found = filters.apply(filters.Series(y, position, model), q=q, r=r)
    np.testing.assert_allclose(
        found.values.ravel(), covariance[:, seen] @ y.ravel()[seen] / r, atol=1e-8
    )
    np.testing.assert_allclose(found.sigma.ravel() ** 2, np.diag(covariance), atol=1e-8)


def test_the_noise_of_each_line_is_found(level, noise):
    errors = stack(level.survey) - level.truth
    true = np.array([rms(errors[line.rows]) for line in Layout(level.survey).lines])
    found = np.sqrt((noise.sigma**2).mean(1))
    assert np.median(found / true) == pytest.approx(1, abs=0.12)
    assert np.corrcoef(found, true)[0, 1] > 0.85
    assert noise.colour.white < 0.2


def test_the_smoother_states_its_own_error(level, noise):
    result = filtered(level.survey, noise=noise)
    error = rms(stack(result) - level.truth)
    assert error < 0.7 * rms(stack(level.survey) - level.truth)
    assert error / rms(stack(result, "_sigma")) == pytest.approx(1, abs=0.3)


def test_peaks_survive_better_than_under_the_best_fixed_random_walk(level, noise):
    top = level.truth[:, 2] > 0.8 * level.truth[:, 2].max()
    ours, fixed = (
        filtered(level.survey, noise=noise, **given).tzz.values[top].mean()
        for given in ({}, {"r": 200})
    )
    assert ours > max(fixed, 0.8 * level.truth[top, 2].mean())


@pytest.mark.parametrize("spoil", ["gaps in one component", "rounding", "white noise on one"])
def test_small_blemishes_do_not_upset_the_noise_estimate(level, noise, spoil):
    tensor = stack(level.survey)
    if spoil == "rounding":
        tensor[:, 3] = 4 * np.round(tensor[:, 3] / 4)
    elif spoil == "white noise on one":
        tensor[:, 2] += np.random.default_rng(0).normal(0, 2, len(tensor))
    else:
        tensor[::13, 4] = np.nan
    assert estimate_noise(rebuilt(level.survey, tensor=tensor)).sigma.mean() == pytest.approx(
        noise.sigma.mean(), rel=0.12
    )


def test_spikes_are_flagged_and_anomalies_are_not(level, noise):
    tensor, rows = stack(level.survey), np.arange(50, 3000, 311)
    tensor[rows, 3] += 150
    assert noise.spikes.sum() == 0
    assert np.argwhere(estimate_noise(rebuilt(level.survey, tensor=tensor)).spikes).tolist() == [
        [row, 3] for row in rows
    ]


def test_the_direction_of_flight_shifts_no_anomaly(noise):
    north = np.arange(-2500, 2501, 50.0)
    tensor = sphere_field([60, 0, 300, 200, 800], np.c_[0 * north, north, 0 * north])[:, :6]
    noisy = tensor + np.random.default_rng(0).normal(0, 4, tensor.shape)

    def smoothed(values, azimuth):
        model = LineModel(
            line_channels(azimuth),
            noise.signal,
            noise.length / 50,
            np.full(6, 16.0),
            noise.colour,
            6,
        )
        return filters.apply(filters.Series(values, np.arange(101.0), model)).values

    np.testing.assert_allclose(smoothed(noisy, 0), smoothed(noisy[::-1], 180)[::-1], atol=1e-7)
    assert north[np.argmax(smoothed(tensor, 0)[:, 2])] == 0


def test_a_missing_value_removes_only_itself(level, noise):
    tensor = stack(level.survey)
    tensor[::7, 4] = tensor[3::11, 0] = np.nan
    result = stack(filtered(rebuilt(level.survey, tensor=tensor), noise=noise))
    assert np.isfinite(result).all()
    assert spread(result - level.truth) < 1.03 * spread(
        stack(filtered(level.survey, noise=noise)) - level.truth
    )


def test_a_component_that_a_line_never_holds_is_not_invented(level):
    tensor, rows = stack(level.survey), Layout(level.survey).lines[4].rows
    tensor[rows, 4] = tensor[rows, 2] = np.nan
    result = stack(filtered(rebuilt(level.survey, tensor=tensor)))[rows]
    assert np.isnan(result).all(0).tolist() == [False, False, False, False, True, False]


@pytest.mark.parametrize("method", filters.METHODS)
@pytest.mark.slow
def test_every_method_tunes_itself_and_holds_the_trace_at_zero(method):
    flown = fly(seed=2, size=3000.0, spacing=500.0, offset=0, noise=14)
    tensor = stack(flown.survey) + np.random.default_rng(0).normal(0, 6, flown.truth.shape)
    tensor[::50, 1] = np.nan
    survey = rebuilt(flown.survey, np.arange(len(tensor)) % 97 > 3, tensor)
    truth, noise = flown.truth[np.arange(len(tensor)) % 97 > 3], estimate_noise(survey)
    once, perfect, twice, free = (
        stack(filtered(survey, method, noise, **options))
        for options in ({}, {"constraint": "perfect"}, {"passes": 2}, {"constraint": "none"})
    )
    assert max(trace(once), trace(perfect), trace(twice)) < 1e-6
    assert trace(free) > 0.01
    assert np.isfinite(once).all()
    assert spread(once - truth) < 0.85 * spread(stack(survey) - truth)
    assert spread(perfect - once) < 0.02 * spread(once)
    assert spread(twice - once) > 1e-3


def test_the_matern_process_keeps_its_digits_at_any_step():
    u = np.geomspace(1e-7, 30, 400)
    F, Q = processes.matern(u, np.sqrt(3))
    np.testing.assert_allclose(Q[:, 0, 0], special.gammainc(3, 2 * u), rtol=1e-12)
    np.testing.assert_allclose(F, linalg.expm(u[:, None, None] * [[0, 1], [-1, -2]]), atol=1e-13)
    np.testing.assert_allclose(Q, np.eye(2) - F @ F.swapaxes(1, 2), atol=1e-14)
