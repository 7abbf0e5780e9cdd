"""The two operators of the harmonic fit's normal equations, against dense answers."""

import numpy as np
import pytest
from oracles import Joint, covariance, rms

from geoproc.ftg.harmonic.field import Frame
from geoproc.ftg.harmonic.sampler import Sampler
from geoproc.kalman import StateSpace
from geoproc.kalman.precision import Precision

FRAME = Frame(
    azimuth=0, spacing=200, cell=50, base=80, shallowest=40, deepest=900, padding=(1500, 1500)
)


@pytest.mark.parametrize("steps", [1, 12], ids=["steady", "turbulent"])
def test_precision_is_the_inverse_of_each_series_dense_covariance(steps):
    rng, series, samples = np.random.default_rng(0), 35, 12  # more than one batch of lanes
    transition = np.array([[0.8, 0.3, 0], [-0.3, 0.8, 0], [0, 0, 1]])
    rows, noise = rng.normal(size=(series, steps, 1, 3)), 0.1 + rng.random((series, steps, 1, 1))
    shocks, start = covariance(rng, 3, series, 1), covariance(rng, 3, series)
    present = rng.random((series, samples)) > 0.25
    places = np.full(present.shape, -1)
    places[present] = rng.permutation(present.sum())
    values, found = rng.normal(size=(2, present.sum())), np.zeros((2, present.sum()))
    model = StateSpace(transition, rows, shocks, noise, initial_covariance=start)
    Precision(model, places).apply(values, found)
    for n, seen in enumerate(present):
        one = StateSpace(transition, rows[n], shocks[n], noise[n], initial_covariance=start[n])
        joint = Joint(one, np.zeros((samples, 1)))
        maps, at = joint.y[seen, 0], places[n, seen]
        dense = np.linalg.solve(maps @ joint.sources @ maps.T, values[:, at].T).T
        np.testing.assert_allclose(found[:, at], dense, atol=1e-9)


@pytest.fixture(params=[(5, 0.0), (5, 150.0), (6, 150.0)], ids=["level", "draped", "with gz"])
def sampled(request):
    (fields, relief), rng = request.param, np.random.default_rng(1)
    points, height = rng.uniform(0, 2000, (200, 2)), FRAME.base + relief * rng.random(200)
    plane = FRAME.about(points)
    transform = plane.forward(rng.normal(size=plane.shape)) * np.exp(-plane.k * FRAME.spacing)
    transform[0, 0] = 0
    places = plane.places(points)
    return plane, places, height, transform, Sampler(plane, places, height, fields)


def test_the_sampler_gives_the_sum_of_the_continued_waves(sampled):
    plane, places, height, transform, sampler = sampled
    found = sampler.sample(transform)
    turns = np.meshgrid(
        np.fft.fftfreq(plane.shape[0]), np.fft.rfftfreq(plane.shape[1]), indexing="ij"
    )
    waves = np.exp(
        2j * np.pi * np.tensordot(places, turns, 1) - (height - FRAME.base)[:, None, None] * plane.k
    )
    waves[..., 1:] *= 2  # each stands for its conjugate too
    spectra = transform[..., None] * plane.multipliers(found.shape[1])
    exact = np.tensordot(waves, spectra, 2).real / np.sqrt(np.prod(plane.shape))
    for field, truth in zip(found.T, exact.T, strict=True):
        assert rms(field - truth) < 0.005 * rms(truth)


def test_the_sampler_and_its_transpose_pass_the_dot_product_test(sampled):
    plane, _, _, transform, sampler = sampled
    forward = sampler.sample(transform)
    values = forward + np.random.default_rng(2).normal(size=forward.shape) * forward.std(0)
    back = plane.inverse(sampler.transpose(values))
    assert np.sum(back * plane.inverse(transform.copy())) == pytest.approx(
        np.sum(forward * values), rel=1e-5
    )
