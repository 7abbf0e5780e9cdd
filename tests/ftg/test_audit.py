"""Faults that are planted in known surveys, and surveys that have none."""

import numpy as np
import pytest
from oracles import rms
from scipy import signal
from surveys import filtered, points_of, rebuilt, spread

from geoproc.ftg.auditing.audit import Checks, audit_survey
from geoproc.ftg.auditing.findings import findings
from geoproc.ftg.auditing.turbulence import to_refly
from geoproc.ftg.auditing.verdict import verdict
from geoproc.ftg.harmonic.potential import fit_potential
from geoproc.ftg.lines.partitions import Partitions
from geoproc.ftg.lines.survey import Layout, true_north
from geoproc.ftg.maps.reduction import as_delivered
from geoproc.ftg.noise.model import estimate_noise
from geoproc.ftg.tensor import from_axes, line_axes, stack, with_tensor
from geoproc.ftg.terrain.relief import Relief
from geoproc.ftg.terrain.surfaces import Terrain, Water
from geoproc.synthetic.dome import CENTRE, fly, hills, sphere_field, spoil

GROUND = hills(4000.0, 300.0)
NO_CHECKS = Checks(False, None, False, 0.0, "grid", 0.0)
TERRAIN = NO_CHECKS._replace(terrain=True)


@pytest.fixture(scope="module")
def plain():
    return fly(seed=2, size=4000.0, azimuth=20, noise=4)


def audited(survey, checks=TERRAIN, dem=None, water=None, **given):
    lines = audit_survey(Terrain(survey, dem, water), checks, **given)
    return lines, findings(lines), " ".join(text for _, text in verdict(findings(lines)))


def test_a_clean_survey_is_left_as_it_is(plain):
    survey = spoil(plain, ground=GROUND).survey
    lines, found, text = audited(survey, Checks(), GROUND)
    assert found.corrected == []
    assert lines.equals(survey)
    assert "already corrected" in text


@pytest.mark.parametrize(
    ("density", "words"), [(2.4, "free air"), (-0.5, "too high"), (-2.67, "false terrain")]
)
@pytest.mark.slow
def test_the_density_in_the_data_is_found_and_removed(plain, density, words):
    spoilt = spoil(plain, ground=GROUND, density=density)
    lines, found, text = audited(spoilt.survey, dem=GROUND)
    assert abs(found.terrain_density - density) < 3 * found.terrain_density_sigma < 0.25
    assert words in text
    assert spread(stack(lines) - spoilt.truth) < 1.05 * spread(stack(plain.survey) - plain.truth)
    np.testing.assert_allclose(stack(as_delivered(lines, lines)), stack(spoilt.survey), atol=1e-9)


@pytest.mark.slow
def test_a_contractors_filter_does_not_bias_the_density(plain):
    survey = spoil(plain, ground=GROUND, density=2.4).survey
    tensor, lowpass = stack(survey), signal.butter(2, 0.25, output="sos")  # at 400 m
    for line in Layout(survey).lines:
        tensor[line.rows] = signal.sosfiltfilt(lowpass, tensor[line.rows], axis=0)
    found = audited(with_tensor(survey, tensor), dem=GROUND)[1]
    assert found.terrain_density == pytest.approx(2.4, abs=0.1)


@pytest.mark.slow
def test_a_correction_with_a_wrong_surface_is_undone(plain):
    spoilt, trees = spoil(plain, ground=GROUND, density=2.4), hills(4000.0, 60.0, seed=5)
    at = points_of(spoilt.survey)
    effect = Relief(trees, at[:, :2]).effect(at[:, :2], at[:, 2])[:, :6]
    survey = with_tensor(spoilt.survey, stack(spoilt.survey) - 2.67 * 3 * effect)
    names = [f"tc_{name}_100" for name in survey.data_vars]
    survey = survey.assign({n: ("sample", 3 * e) for n, e in zip(names, effect.T, strict=False)})
    _, found, text = audited(survey.drop_vars("terrain"), dem=GROUND)
    assert found.removed == pytest.approx({"dem": 2.4, "channels": -2.67}, abs=0.3)
    assert "wrong surface" in text


@pytest.mark.slow
def test_geology_that_follows_the_hills_is_reported(plain):
    survey, grid = spoil(plain, ground=GROUND, density=2.4).survey, np.arange(-2400, 2401, 200.0)
    at = CENTRE + np.stack(np.meshgrid(grid, grid), -1).reshape(-1, 2)
    roots = np.c_[at, np.full((len(at), 2), [300, 100]), 30 * GROUND(at, 1)]
    tensor = stack(survey) + sphere_field(roots, points_of(survey))[:, :6]
    _, found, text = audited(with_tensor(survey, tensor), dem=GROUND)
    assert "geology follows the hills" in text
    assert abs(found.terrain_density - 2.4) < 3 * found.terrain_density_sigma


@pytest.mark.slow
def test_at_sea_the_rock_is_told_from_the_water(plain):
    def bed(points, cell):
        return GROUND(points, cell) / 2 - 200

    at = points_of(plain.survey)
    effect = Relief(bed, at[:, :2]).effect(at[:, :2], at[:, 2])[:, :6]
    survey = with_tensor(plain.survey, stack(plain.survey) + (2.0 - 1.03) * effect)
    _, found, _ = audited(survey, water=Water(0.0, bed))
    assert found.removed["water"] == 1.03
    assert abs(found.removed["dem"] - 2.0) < 3 * found.terrain_density_sigma


@pytest.mark.slow
def test_a_given_density_is_used_unless_the_data_contradict_it(plain):
    survey = spoil(plain, ground=GROUND, density=2.4).survey
    near, far = (audited(survey, dem=GROUND, density=given)[1] for given in (2.35, 1.0))
    assert (near.given.contradicted, near.removed) == (False, {"dem": 2.35})
    assert (far.given.contradicted, far.removed) == (True, {"dem": far.terrain_density})
    assert audited(survey, TERRAIN._replace(density=2.0), GROUND)[1].removed == {"dem": 2.0}


def test_a_column_above_the_aircraft_is_passed_over_with_a_warning(plain):
    survey = plain.survey.assign(terrain=plain.survey.height + 10)
    found = audited(survey)[1]
    assert found.terrain_density is None
    assert "below the ground" in found.warnings[0]


def test_a_lag_and_a_turn_are_found_without_hills(plain):
    spoilt = spoil(plain, lag=-60.0)
    tensor = stack(spoilt.survey) @ np.linalg.inv(from_axes(line_axes(12.0))).T
    lines, found, text = audited(with_tensor(spoilt.survey, tensor), Checks())
    assert abs(found.lag.applied + 60) < 3 * found.lag.found.sigma < 8
    assert abs(found.turn.applied - 12) < 3 * found.turn.found.sigma < 2
    assert "lead their recorded positions" in text
    truth = sphere_field(plain.spheres, points_of(lines))[:, :6]
    assert spread(stack(lines) - truth) < 1.02 * spread(stack(plain.survey) - plain.truth)


@pytest.mark.slow
def test_true_north_is_recognised_from_the_crs(plain):
    far = plain.survey.assign_coords(
        easting=plain.survey.easting + 250e3, northing=plain.survey.northing + 4e6
    )
    meridian = true_north(far.crs, points_of(far)[:, :2]).mean()
    assert meridian == pytest.approx(-5.0, abs=0.1)  # east of the zone's middle, north lies west
    tensor = stack(far) @ np.linalg.inv(from_axes(line_axes(meridian))).T
    lines, found, _ = audited(with_tensor(far, tensor), Checks(lag=0))
    assert (found.north, found.corrected) == ("true", ["north"])
    np.testing.assert_allclose(stack(lines), stack(far), atol=0.3)
    assert not audited(with_tensor(far, tensor), NO_CHECKS)[1].corrected


@pytest.mark.slow
def test_lines_flown_one_way_cannot_show_a_lag(plain):
    north = [line.rows for line in Layout(plain.survey).lines if line.azimuth < 45]
    south = [line.rows[::-1] for line in Layout(plain.survey).lines if 180 < line.azimuth < 225]
    both, one_way = (
        audited(survey, Checks(turn=0))[1].lag.found.sigma
        for survey in (plain.survey, rebuilt(plain.survey, np.concatenate(north + south)))
    )
    assert one_way > 2 * both


@pytest.mark.slow
def test_the_smoother_and_the_fit_follow_gusts():
    spoilt = spoil(fly(seed=1, size=4000.0, offset=0, noise=10), gusts=0.8)
    lines, found, _ = audited(spoilt.survey, NO_CHECKS._replace(gusts=True))
    assert found.gusts.spread.value == pytest.approx(0.75, abs=0.15)
    at, errors = points_of(lines), []
    for survey in spoilt.survey, lines:
        noise = estimate_noise(survey)
        fitted = fit_potential(survey, noise, draws=0).fields(at[:, :2], at[:, 2])[:, :6]
        smoothed = stack(filtered(survey, noise=noise))
        errors.append([spread(values - spoilt.truth) for values in (smoothed, fitted)])
    assert (np.divide(errors[1], errors[0]) < [0.95, 0.8]).all()
    worst = to_refly(Partitions.of(lines), noise)[0]
    line = next(line for line in Layout(lines).lines if line.label == worst.line)
    rows = line.rows[
        (line.distance >= 1000 * worst.from_km) & (line.distance <= 1000 * worst.to_km)
    ]
    assert rms((stack(lines) - spoilt.truth)[rows]) == pytest.approx(worst.noise, rel=0.5)
    assert worst.noise > 25
