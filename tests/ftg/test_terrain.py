"""The terrain's effect, against closed forms and harmonica's prisms."""

import numpy as np
import pytest
from oracles import rms
from scipy import ndimage
from surveys import points_of, prism_tensor

from geoproc.errors import InputError
from geoproc.ftg.terrain.column import KrigedGround, Surface
from geoproc.ftg.terrain.relief import G, Relief, lattice
from geoproc.ftg.terrain.surfaces import Terrain, Water
from geoproc.synthetic.dome import CENTRE, fly, hills, spoil


def effect(ground, points, height):
    return Relief(lambda at, cell: ground(at), points).effect(points, height)


def test_low_ridges_give_parkers_first_term():
    k, amplitude, heading = 2 * np.pi / 1500, 2.0, np.array([0.6, 0.8])
    points = np.outer(np.arange(0, 1500, 50.0), heading)
    found = effect(lambda at: 300 + amplitude * np.cos(k * at @ heading), points, np.full(30, 400))
    size = 1e9 * 2 * np.pi * G * 1000 * amplitude * k * np.exp(-100 * k)
    even = np.outer(np.cos(k * points @ heading), [-0.36, -0.64, 1, -0.48, 0, 0])
    odd = np.outer(np.sin(k * points @ heading), [0, 0, 0, 0, 0.6, 0.8])
    np.testing.assert_allclose(found[:, :6] / size, even - odd, atol=0.02)


def test_a_hemisphere_on_its_axis():
    def ground(at):
        return np.sqrt(np.maximum(300**2 - (at**2).sum(1), 0))

    def pull(z):  # of discs, summed in closed form
        far, near = np.hypot(z, 300), z - 300
        discs = ((z**2 - 300**2) * (far - near) + (far**3 - near**3) / 3) / (2 * z**2)
        return 2 * np.pi * G * 1000 * (300 - discs)

    found = effect(ground, np.array([[0.0, 0], [900, 0], [0, 900]]), np.full(3, 400.0))[0]
    assert found[2] == pytest.approx(1e9 * (pull(399.5) - pull(400.5)), rel=0.01)
    assert found[:2] == pytest.approx(-found[2] / 2, rel=0.01)
    assert found[6] == pytest.approx(1e5 * pull(400), rel=0.01)


@pytest.mark.slow
def test_500_m_of_relief_is_within_1_percent_of_exact_prisms():
    ground, axis = hills(3000.0, 500.0), np.arange(-3600, 3601, 24.0)
    centres = CENTRE + lattice(axis, axis)
    sides = centres[:, [0, 0, 1, 1]] + [-12, 12, -12, 12]
    prisms = np.c_[sides, np.zeros(len(sides)), ground(centres, 24)]
    points = CENTRE + np.random.default_rng(0).uniform(-1500, 1500, (20, 2))
    at = np.c_[points, ground(points, 1) + 90]
    density = np.full(len(prisms), 1000.0)
    exact = prism_tensor(at, prisms, density, gz=True)
    found = Relief(ground, points).effect(points, at[:, 2])
    assert (np.sqrt(np.mean((found - exact) ** 2, axis=0)) < 0.01 * exact.std(0)).all()


@pytest.fixture(scope="module")
def hilly():
    ground = hills(3000.0, 300.0)
    return ground, spoil(fly(size=3000.0, spacing=400.0), ground=ground).survey


def test_a_column_is_kriged_with_an_honest_error(hilly):
    ground, survey = hilly
    kriged, at = KrigedGround(survey), CENTRE + lattice(*[np.arange(-1400, 1400, 70.0)] * 2)
    error = rms(kriged.elevation(at, 1) - ground(at, 1))
    stated = rms([other(at, 1) - kriged.elevation(at, 1) for other in kriged.alternatives()])
    assert error < 0.03 * ground(at, 1).std()
    assert 0.4 < error / stated < 2


def test_the_ground_beyond_a_range_of_hills_is_the_plain_at_the_surveys_edge():
    survey = spoil(fly(size=6000.0), ground=hills(6000.0, 300.0), density=2.3).survey
    beyond = KrigedGround(survey).elevation(CENTRE + lattice(*[np.array([-6e3, 6e3])] * 2), 1)
    assert np.abs(beyond).max() < 0.3 * survey.terrain.mean()


def test_a_lake_is_a_body_of_water_on_its_bed():
    def bed(points, cell):
        depth = 60 * np.exp(-0.5 * ((points - CENTRE) ** 2).sum(1) / 300**2)
        return np.where(depth > 1e-3, -depth, np.nan)

    survey, axis = fly(size=1200.0).survey, np.arange(-1200, 1201, 30.0)
    terrain = Terrain(survey, lambda points, cell: np.zeros(len(points)), Water(0.0, bed))
    centres = CENTRE + lattice(axis, axis)
    sides = centres[:, [0, 0, 1, 1]] + [-15, 15, -15, 15]
    prisms, at = (
        np.c_[sides, np.nan_to_num(bed(centres, 30)), 0 * sides[:, 0]],
        points_of(survey)[::9],
    )
    exact = prism_tensor(at, prisms, np.full(len(prisms), 1030.0 - 2400))
    found = terrain.at({"dem": 2.4, "water": 1.03}, at[:, :2], at[:, 2], gz=False)
    assert rms(found - exact) < 0.01 * rms(exact)


def test_a_surface_that_cannot_be_the_ground_is_refused(hilly):
    ground, survey = hilly
    with pytest.raises(InputError, match="below the ground"):
        Terrain(survey, lambda at, cell: ground(at, cell) + 200).require("dem", "")
    half = Terrain(survey, lambda at, cell: np.where(at[:, 0] > CENTRE[0], 0.0, np.nan))
    with pytest.raises(InputError, match="no height under"):
        half.require("dem", "")
    with pytest.raises(InputError, match=r"set input\.terrain_tensor"):
        half.require("channels", "")


def test_a_surface_is_scipys_spline_and_beyond_its_edge_as_at_the_edge():
    rng = np.random.default_rng(0)
    heights, at = rng.standard_normal((7, 9)), rng.uniform(-2, 10, (500, 2))
    surface = Surface(100 + 5.0 * np.arange(9), 300 + 5.0 * np.arange(7), heights)
    expected = ndimage.map_coordinates(heights, at.clip(0, [6, 8]).T, mode="mirror")
    np.testing.assert_allclose(surface.at([100, 300] + 5 * at[:, ::-1]), expected, atol=1e-12)
    assert np.isnan(surface.at(np.array([[np.nan, 300]])))
