"""The Kalman chain's grids, and the harmonic fit."""

import numpy as np
import pytest
from oracles import rms
from surveys import filtered, points_of, prism_tensor, rebuilt, spread, trace

from geoproc import ftg
from geoproc.errors import InputError
from geoproc.ftg import level
from geoproc.ftg.grids.kriging import Tabulated, TiledKriging, krige
from geoproc.ftg.grids.nodes import flown_surface, grid_nodes, nodes_of
from geoproc.ftg.harmonic import HarmonicFit
from geoproc.ftg.harmonic.inversion import FINE, Inversion
from geoproc.ftg.lines.survey import Layout
from geoproc.ftg.noise.model import estimate_noise
from geoproc.ftg.tensor import COMPONENTS, stack
from geoproc.synthetic.dome import CENTRE, fly, sphere_field


def truth_on(grids, spheres):
    x, y = np.meshgrid(grids.easting, grids.northing)
    return sphere_field(
        spheres, np.c_[x.ravel(), y.ravel(), np.full(x.size, grids.height)]
    ).reshape(*x.shape, 7)


def fitted(survey):
    data = tuple(points_of(survey).T), tuple(stack(survey).T)
    return HarmonicFit().fit(*data, line=survey.line.values)


@pytest.fixture(scope="module")
def fit(flown):
    return fitted(flown.survey)


def test_exact_lines_give_the_field_between_them():
    flown = fly(size=4000.0, spacing=100.0, noise=0, offset=0, drape=0, azimuth=30)
    grids = ftg.grid(flown.survey, reach=60)
    truth = truth_on(grids, flown.spheres)[..., :6]
    assert np.diff(grids.easting) == pytest.approx(25)
    assert spread((stack(grids) - truth).reshape(-1, 6)) < 0.04 * truth.std()
    assert trace(stack(grids)) < 1e-9


def test_nodes_far_from_data_are_masked(flown):
    grids = ftg.grid(flown.survey, cell=100)
    nodes = np.stack(np.meshgrid(grids.easting, grids.northing), -1)
    away = np.linalg.norm(nodes[..., None, :] - points_of(flown.survey)[:, :2], axis=-1).min(-1)
    assert np.isnan(grids.tzz.values[away > 310]).all()
    assert np.isfinite(grids.tzz.values[away < 290]).all()
    with pytest.raises(InputError, match=r"limit is 50,000,000; raise grid\.cell"):
        ftg.grid(flown.survey, cell=0.01)


def test_the_harmonic_fit_far_outdoes_the_chain(flown, fit):
    chain = ftg.grid(level(filtered(flown.survey)), reach=100)
    nodes = nodes_of(chain)
    joint = nodes.dataset(fit.predict_all(nodes.points), height=fit.height_)
    truth = truth_on(joint, flown.spheres)
    errors = [spread((stack(grids) - truth[..., :6]).reshape(-1, 6)) for grids in (chain, joint)]
    assert errors[1] < 0.65 * errors[0]
    assert trace(stack(joint)) < 1e-9
    inside = np.isfinite(joint.gz.values)
    plane = np.c_[np.ones(inside.sum()), np.argwhere(inside)]
    gz = np.c_[joint.gz.values[inside] - truth[inside, 6], truth[inside, 6]]
    error, size = (gz - plane @ np.linalg.lstsq(plane, gz)[0]).std(0)
    assert error < 0.2 * size


def test_it_is_a_verde_gridder_that_continues_upward(flown, fit):
    region = CENTRE[[0, 0, 1, 1]] + [-1200, 1200, -1200, 1200]
    grids = fit.grid(region=region, spacing=200, extra_coords=400).assign_attrs(height=400)
    truth = truth_on(grids, flown.spheres)[..., :6].reshape(-1, 6)
    assert list(grids.data_vars) == list(COMPONENTS)
    assert spread(stack(grids).reshape(-1, 6) - truth) < 0.15 * spread(truth)
    with pytest.raises(InputError, match="too far below"):
        fit.predict((*CENTRE, -500.0))


@pytest.mark.slow
def test_a_drape_of_150_m_is_fitted_at_true_heights():
    rng, flown = np.random.default_rng(0), fly(size=5000.0, drape=150, noise=4, offset=3)
    x, y, top = *rng.uniform(-3000, 3000, (2, 40)), -rng.uniform(50, 400, 40)
    prisms, density = (
        np.c_[x - 250, x + 250, y - 200, y + 200, top - 300, top],
        rng.normal(0, 1200, 40),
    )
    points = points_of(flown.survey) - [*CENTRE, 0]
    survey = rebuilt(
        flown.survey,
        tensor=stack(flown.survey) - flown.truth + prism_tensor(points, prisms, density),
    )
    at = np.c_[rng.uniform(-2200, 2200, (500, 2)), np.full(500, 230.0)]
    truth, where = prism_tensor(at, prisms, density), tuple((at + np.r_[CENTRE, 0]).T)
    draped, flat = (
        spread(np.column_stack(fitted(each).predict(where)) - truth)
        for each in (survey, survey.assign_coords(height=0 * survey.height + 230))
    )
    assert np.ptp(points[:, 2]) > 295
    assert draped < 0.1 * spread(truth)
    assert draped < 0.5 * flat


@pytest.mark.slow
def test_sigma_is_calibrated_inside_at_edges_and_in_holes():
    zones = {"inside": [], "edge": [], "hole": []}
    for seed in range(3):
        flown = fly(seed=seed, size=6000.0)
        hole = np.array([1500, -1200])
        survey = rebuilt(
            flown.survey, np.hypot(*(points_of(flown.survey)[:, :2] - CENTRE - hole).T) > 700
        )
        at = np.random.default_rng(0).uniform(-3300, 3300, (8000, 2))
        found, out = fitted(survey).predict_all(tuple((at + CENTRE).T)), np.abs(at).max(1)
        truth = sphere_field(
            flown.spheres, np.c_[at + CENTRE, np.full(len(at), survey.height.mean())]
        )
        errors = np.column_stack([found[name] for name in COMPONENTS]) - truth[:, :6]
        sigma, apart = (
            np.column_stack([found[f"{name}_sigma"] for name in COMPONENTS]),
            np.hypot(*(at - hole).T),
        )
        masks = {"inside": (out < 2700) & (apart > 900), "edge": out > 3050, "hole": apart < 500}
        for name, mask in masks.items():
            zones[name].append(
                (rms((errors - errors[masks["inside"]].mean(0))[mask]), rms(sigma[mask]))
            )
    error, sigma = np.sqrt(np.mean(np.square(list(zones.values())), axis=1)).T
    assert (sigma[1:] > 1.3 * sigma[0]).all()
    assert error / sigma == pytest.approx(1, abs=0.35)


def test_spikes_and_missing_values_do_not_reach_the_fit(flown, fit):
    tensor = stack(flown.survey)
    tensor[5::173, 2] += 400
    tensor[::13, 4] = np.nan
    at = tuple(points_of(flown.survey)[::10].T)
    spoilt = np.column_stack(fitted(rebuilt(flown.survey, tensor=tensor)).predict(at))
    assert spread(spoilt - flown.truth[::10]) < 1.1 * spread(
        np.column_stack(fit.predict(at)) - flown.truth[::10]
    )


@pytest.mark.parametrize("damping", [1e-5, 0.0011, 1.0])
def test_kriging_agrees_with_a_dense_solve_in_either_precision(damping):
    rng = np.random.default_rng(0)
    points, nodes = rng.uniform(1, 7, (2, 400, 2))
    values = np.sin(points).sum(1) + np.sqrt(damping) * rng.standard_normal(400)

    def covariance(first, second):
        u = np.sqrt(3) / 2 * np.linalg.norm(first[:, None] - second, axis=-1)
        return (1 + u) * np.exp(-u)

    system = covariance(points, points) + damping * np.eye(400)
    expected = covariance(nodes, points) @ np.linalg.solve(system, values - values.mean())
    table = Tabulated.of(TiledKriging(1.0).covariance, 20.0)
    found = krige(table, points, values[:, None], np.full(400, damping), nodes)[:, 0]
    assert np.abs(found - values.mean() - expected).max() < 5e-4  # of values near 1


@pytest.mark.parametrize(("relief", "is_level"), [(0.0, True), (200.0, False)])
def test_simulations_give_the_errors_that_they_would_at_the_true_heights(
    monkeypatch, relief, is_level
):
    survey = fly(size=3000.0).survey
    survey = survey.assign_coords(height=survey.height + relief * np.sin(survey.easting / 700) ** 2)

    def error():
        inversion = Inversion(survey, estimate_noise(survey))
        truth, found = inversion.realisation(0, FINE)
        return inversion.sampler.sample(truth - found.transform).std()

    quick = error()
    monkeypatch.setattr("geoproc.ftg.harmonic.sampler._NEARLY_LEVEL", 0.0)
    exact = error()
    assert (quick != exact, quick) == (is_level, pytest.approx(exact, rel=0.03))


@pytest.mark.parametrize("relief", [10.0, 150.0])
def test_the_flown_surface_follows_a_drape_however_gentle(relief):
    def drape(east, north):
        return 200 + relief * np.sin(east / 900) * np.cos(north / 700)

    survey = fly(size=5000.0).survey
    survey = survey.assign_coords(height=drape(survey.easting, survey.northing))
    nodes = grid_nodes(Layout(survey), reach=100)
    assert rms(flown_surface(survey)(nodes) - drape(*nodes.points)) < 2.5
