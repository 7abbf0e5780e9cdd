"""Elevation models that are misplaced, see treetops, or are of other ground."""

import numpy as np
import pytest
from oracles import rms
from scipy import ndimage, signal
from surveys import points_of, spread

from geoproc import ftg
from geoproc.ftg.auditing.audit import Checks, audit_survey
from geoproc.ftg.auditing.findings import Findings, findings
from geoproc.ftg.auditing.registration import Fixed
from geoproc.ftg.auditing.verdict import verdict
from geoproc.ftg.grids.nodes import Nodes
from geoproc.ftg.interpret.topography import Topography
from geoproc.ftg.lines.survey import Layout
from geoproc.ftg.tensor import from_channels, stack, with_tensor
from geoproc.ftg.terrain.column import Surface, as_elevation
from geoproc.ftg.terrain.relief import Relief, lattice
from geoproc.ftg.terrain.surfaces import Terrain
from geoproc.synthetic.dome import CENTRE, fly, hills, sphere_field, spoil

pytestmark = pytest.mark.slow
AXES = CENTRE[:, None] + np.arange(-6000, 6001, 30.0)
HEIGHTS = hills(4000.0, 300.0)(lattice(*AXES), 1).reshape(AXES.shape[1], -1)
TERRAIN = Checks(gusts=False, lag=0.0, north="grid", turn=0.0)


def model(east=0.0, north=0.0, added=0.0):
    return as_elevation(Surface(AXES[0] + east, AXES[1] + north, HEIGHTS + added))


def woods():
    patches = ndimage.gaussian_filter(np.random.default_rng(4).standard_normal(HEIGHTS.shape), 7)
    return 20 * ndimage.gaussian_filter(1.0 * (patches > 0), 1)


@pytest.fixture(scope="module")
def plain():
    return fly(seed=2, size=4000.0, azimuth=20, noise=4)


@pytest.fixture(scope="module")
def hilly(plain):
    return spoil(plain, ground=model(), density=2.4)


def audited(survey, dem, checks=TERRAIN, column=False):
    lines = audit_survey(Terrain(survey if column else survey.drop_vars("terrain"), dem), checks)
    return lines, findings(lines), " ".join(text for _, text in verdict(findings(lines)))


def left(lines, plain, hilly):
    """What the correction got wrong."""
    return spread(stack(lines) - hilly.truth - (stack(plain.survey) - plain.truth))


def stated(lines):
    return np.sqrt(sum(spread(from_channels(each)) ** 2 for each in lines.realisations.values))


def assert_found(dem, **shifts):
    for name, metres in shifts.items():
        shift = getattr(dem, name)
        assert abs(shift.applied - metres) < 2.5 * shift.found.sigma < 15


@pytest.mark.parametrize(
    ("east", "north", "up", "column"),
    [(150, -120, -31, False), (-230, -210, 110, False), (150, -120, -31, True)],
)
def test_a_misplaced_model_is_moved_into_place(east, north, up, column):
    # Hills this smooth show their height poorly. With this noise, its sigma is 3 m.
    plain = fly(seed=2, size=4000.0, azimuth=20, noise=2)
    hilly = spoil(plain, ground=model(), density=2.4)
    lines, found, text = audited(hilly.survey, model(east, north, up), column=column)
    assert found.dem.shift == pytest.approx((-east, -north, -up), abs=5)
    assert found.terrain_density == pytest.approx(2.4, abs=0.1)
    assert left(lines, plain, hilly) < 0.05 * found.removed_rms
    side = "below" if up < 0 else "above"
    assert f"lies {abs(found.dem.up.applied):.0f} m {side} the survey's heights" in text
    assert ("m east and" if east > 0 else "m west and") in text


def test_the_shifts_are_told_from_a_lag_and_an_azimuth_error(plain):
    survey = spoil(plain, ground=model(), density=2.4, lag=50.0, turn=8.0).survey
    found = audited(survey, model(90, 60, -25), Checks(gusts=False))[1]
    assert_found(found.dem, east=-90, north=-60, up=25)
    assert (found.lag.applied, found.turn.applied) == (
        pytest.approx(50, abs=4),
        pytest.approx(8, abs=1.5),
    )


def test_a_true_model_stays_though_a_contractors_filter_blurs_the_hills(hilly):
    tensor, lowpass = stack(hilly.survey), signal.butter(2, 0.25, output="sos")
    for line in Layout(hilly.survey).lines:
        tensor[line.rows] = signal.sosfiltfilt(lowpass, tensor[line.rows], axis=0)
    for survey in hilly.survey, with_tensor(hilly.survey, tensor):
        dem = audited(survey, model())[1].dem
        assert (dem.shift, dem.error, dem.unexplained) == ((0, 0, 0), 0, False)


def test_with_no_terrain_in_the_data_nothing_is_moved(plain):
    _, found, text = audited(spoil(plain, ground=model()).survey, model(100, 50, -20))
    assert (found.dem.shift, found.corrected) == ((0, 0, 0), [])
    assert "already corrected" in text


def test_the_effects_slope_is_smooth_at_a_clearance_where_the_lattices_change():
    at = lattice(*(CENTRE[:, None] + np.arange(-1000, 1001, 200.0)))
    relief = Relief(model(), at)

    def slope(half):
        heights = (relief.heights(at) + 128 + np.array([[half], [-half]])).ravel()
        above, below = np.split(relief.effect(np.vstack([at, at]), heights, sets=2)[:, :6], 2)
        return (above - below) / (2 * half)

    assert rms(slope(0.05) - slope(3.0)) < 0.01 * rms(slope(3.0))


def lone_hill(east=0.0, height=60.0, width=180.0):
    def ground(points, cell):
        return height * np.exp(-0.5 * ((points - CENTRE - [east, 0]) ** 2).sum(1) / width**2)

    return ground


def test_a_lone_hill_is_not_moved_onto_a_lone_body():
    flown = fly(size=1600.0, noise=1, drape=2)
    body = sphere_field(np.r_[CENTRE, 200, 100, 1500], points_of(flown.survey))[:, :6]
    survey = with_tensor(flown.survey, stack(flown.survey) - flown.truth + body)
    assert audited(survey, lone_hill(100.0, 50.0), column=True)[1].dem.shift == (0, 0, 0)


def test_a_lone_mountain_is_still_placed(plain):
    flown = spoil(plain, ground=lone_hill(height=300.0, width=450.0), density=2.4)
    found = audited(flown.survey, lone_hill(120.0, 300.0, 450.0))[1]
    assert found.dem.shift[:2] == pytest.approx((-120, 0), abs=20)


def test_settings_fix_or_forbid_a_shift(hilly):
    checks = TERRAIN._replace(placing=Fixed(east=-100.0, up=0.0))
    dem = audited(hilly.survey, model(100, 80, -15), checks)[1].dem
    assert dem.shift == (-100, pytest.approx(-80, abs=8), 0)
    assert (dem.east.found, dem.up.found) == (None, None)


def test_treetops_are_merged_with_a_column_or_else_widen_the_sigma(plain, hilly):
    alone, found, text = audited(hilly.survey, model(added=woods()))
    assert found.dem.error == pytest.approx(woods().std(), rel=0.5)
    assert 0.6 < left(alone, plain, hilly) / stated(alone) < 1.6
    assert "treetops" in text
    merged, found, text = audited(hilly.survey, model(added=woods()), column=True)
    assert (found.dem.merged, "bent to pass through" in text) == (True, True)
    assert left(merged, plain, hilly) < 0.35 * left(alone, plain, hilly)
    assert 0.5 < left(merged, plain, hilly) / stated(merged) < 1.6


def test_a_model_of_other_ground_gives_no_density(hilly):
    other = hills(4000.0, 300.0, seed=9)
    lines, found, text = audited(hilly.survey, lambda *at: other(*at) - 300)
    assert (found.terrain_density, found.removed) == (None, {})
    assert text.startswith("The map may include the topography, and no density can be stated.")
    assert stated(lines) > 10
    _, found, text = audited(hilly.survey, lambda *at: other(*at) - 300, column=True)
    assert (found.surface, "was not used" in text) == ("column", True)


def test_targets_that_are_hills_are_flagged_and_a_buried_body_is_not():
    peak, sphere = CENTRE + 900, np.r_[CENTRE - 900, 250, 180, 900]

    def ground(points, cell):
        return 130 * np.exp(-0.5 * ((points - peak) ** 2).sum(1) / 250**2)

    flown = spoil(fly(size=4000.0, noise=3, drape=2), ground=ground, density=2.5)
    tensor = (
        stack(flown.survey) - flown.truth + sphere_field(sphere, points_of(flown.survey))[:, :6]
    )
    lines = ftg.audit(with_tensor(flown.survey, tensor).drop_vars("terrain"), lag=0, turn=0)
    final = ftg.fit(lines)
    assert ftg.verdict(final).startswith("The map includes the topography")
    found = ftg.sources(lines, final)

    def suspect(place):
        apart = np.hypot(found.easting - place[0], found.northing - place[1])
        assert apart.min() < 150
        return bool(found.terrain_suspect[apart.argmin(...)])

    assert (suspect(peak), suspect(sphere)) == (True, False)


@pytest.mark.parametrize(("climb", "is_suspect"), [(60, True), (15, False)])
def test_a_narrow_high_under_a_broad_climb_may_be_a_ridge(climb, is_suspect):
    axis = np.arange(-4000, 4001, 50.0)
    nodes = Nodes(*(CENTRE[:, None] + axis), np.ones((len(axis),) * 2, bool))
    away = np.hypot(*(np.column_stack(nodes.points) - CENTRE).T)
    height, tzz = (np.exp(-0.5 * (away / width) ** 2) for width in (1200, 120))
    audit = Findings(untested="absent").model_dump_json()
    final = nodes.dataset({"height": 80 + climb * height, "tzz": 60 * tzz}, audit=audit)
    assert Topography(final).explains(complex(*CENTRE), np.zeros(2), 0, 200) == is_suspect


def test_the_unit_effect_gives_the_map_at_any_density(hilly):
    lines = ftg.audit(hilly.survey, lag=0, turn=0)
    potential = ftg.potential(lines)
    final, other = (ftg.fit(lines, potential=potential, density=d) for d in (None, 2.0))
    assert (final.removed_density, other.removed_density) == (findings(lines).terrain_density, 2)
    back = (final.removed_density - 2) * stack(final, prefix="terrain_")
    np.testing.assert_allclose(stack(final) + back, stack(other), atol=1e-3)
    inner = final.isel(easting=slice(30, -30, 5), northing=slice(30, -30, 5))
    at = lattice(inner.easting.values, inner.northing.values)
    exact = Relief(model(), at).effect(at, inner["height"].values.ravel())[:, 2]
    assert spread(inner.terrain_tzz.values.ravel() - exact) < 0.1 * rms(exact)
