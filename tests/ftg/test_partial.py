"""Falcon and other partial tensors, oversampled lines, and regional gravity."""

import numpy as np
import pytest
from oracles import rms
from scipy import signal
from surveys import only, spread, write_tif

from geoproc import ftg
from geoproc.errors import InputError
from geoproc.ftg.grids.nodes import Nodes, nodes_of
from geoproc.ftg.harmonic.potential import fit_potential
from geoproc.ftg.lines.checks import survey_warnings
from geoproc.ftg.lines.sampling import every_row
from geoproc.ftg.lines.survey import Layout
from geoproc.ftg.maps.regional import Stations, tie_to_regional
from geoproc.ftg.noise.model import estimate_noise
from geoproc.ftg.quality.tables import line_table
from geoproc.ftg.tensor import COMPONENTS, RECORDED, stack, with_tensor
from geoproc.ftg.terrain.surfaces import Terrain
from geoproc.synthetic.dome import CENTRE, fly, sphere_field


def truth_at(grids, spheres, height):
    nodes = nodes_of(grids)
    z = np.broadcast_to(height, nodes.near.shape)[nodes.near]
    return sphere_field(spheres, np.c_[np.column_stack(nodes.points), z]), nodes.near


@pytest.fixture(scope="module")
def quiet():
    return fly(seed=4, size=4400.0, azimuth=48, noise=3, offset=2)


@pytest.mark.slow
@pytest.mark.parametrize(
    "names", [("txy", "tuv"), ("tzz",), ("txz", "tyz"), ("txx", "tyy", "tzz", "txy", "tyz")]
)
def test_any_components_that_fix_the_potential_give_all_six(quiet, names):
    lines = only(quiet.survey, *names)
    smooth = ftg.decorrugate(ftg.level(ftg.smooth(lines)))
    final, chain = ftg.fit(lines, reach=100), ftg.grid(smooth, reach=100)
    assert final.measured == chain.measured == " ".join(names)
    assert [name for name in RECORDED if name in smooth and smooth[name].count()] == list(names)
    truth, near = truth_at(final, quiet.spheres, final["height"])
    error, size = spread(stack(final)[near] - truth[:, :6]), spread(truth[:, :6])
    assert error < 0.35 * size
    assert error / rms(stack(final, "_sigma")[near]) == pytest.approx(1, abs=0.4)
    assert spread(stack(chain)[near] - truth[:, :6]) < 0.5 * size


def test_a_wrong_sign_of_uv_is_noticed(quiet):
    right, wrong = (survey_warnings(only(quiet.survey, "txy", "tuv", uv=uv)) for uv in (1, -1))
    assert ["wrong sign" in " ".join(said) for said in (right, wrong)] == [False, True]


def test_two_complements_give_each_lines_noise(quiet):
    lines, rng = (
        only(fly(seed=4, size=4400.0, noise=0, offset=0).survey, "txy", "tuv"),
        np.random.default_rng(0),
    )
    level = rng.uniform(2, 8, lines.track.max().item() + 1)
    a, b = rng.standard_normal((2, 2, lines.sizes["sample"])) * level[lines.track]
    for name, mean, half in zip(("txy", "tuv"), (a + b) / 2, (a - b) / 2, strict=True):
        lines = lines.assign({name: lines[name] + mean, f"{name}_noise": ("sample", half)})
    table = line_table(lines, estimate_noise(lines))
    for found in [row.ne_noise for row in table], [row.noise for row in table]:
        assert rms(np.array(found) / level * np.sqrt(2) - 1) < 0.15


def test_oversampled_lines_are_thinned_without_aliasing_and_restored():
    survey = fly(size=2000.0, step=7.0, noise=0, offset=0).survey
    tensor, lowpass = stack(survey), signal.butter(6, 2 * 7 / 330, output="sos")
    for line in Layout(survey).lines:
        noise = np.random.default_rng(line.rows[0]).normal(0, 20, (len(line.rows), 6))
        tensor[line.rows] = signal.sosfiltfilt(lowpass, tensor[line.rows] + noise, axis=0)
    survey = with_tensor(survey, tensor)
    thinned = ftg.thin(survey)
    assert thinned.stride == 9
    assert rms(stack(every_row(thinned, survey)) - tensor) < 0.02 * tensor.std()
    hum = np.cos(2 * np.pi * survey.distance.values / 63)[:, None]  # a constant, if only picked
    aliased = stack(ftg.thin(with_tensor(survey, tensor + hum), stride=9)) - stack(thinned)
    assert np.median(np.abs(aliased)) < 0.02
    assert ftg.thin(fly(size=2000.0, step=7.0).survey).stride == 1


@pytest.fixture(scope="module")
def fitted():
    flown = fly(seed=2, size=7000.0, noise=5)
    lines = only(flown.survey, "txy", "tuv")
    return flown, lines, ftg.fit(lines), fit_potential(lines, estimate_noise(lines))


def tied_to(grids, *args, **options):
    change, tie = tie_to_regional(grids, *args, **options)
    return change(grids), tie


def stations_of(flown, kind="free-air", scale=1.0):
    rng = np.random.default_rng(0)
    at = np.c_[CENTRE + rng.uniform(-4000, 4000, (120, 2)), np.zeros(120)]
    gravity = 12 + sphere_field(flown.spheres, at)[:, 6] + rng.normal(0, 0.1, 120)
    return Stations(at[:, :2], at[:, 2], scale * gravity, np.full(120, 0.1), kind, False)


@pytest.mark.slow
def test_regional_stations_give_gz_its_long_wavelengths_and_level(fitted):
    flown, lines, grids, potential = fitted
    tied, tie = tied_to(grids, potential, Terrain(lines), stations_of(flown))
    truth, near = truth_at(grids, flown.spheres, grids["height"])
    before, after = (g.gz.values[near] - truth[:, 6] - 12 for g in (grids, tied))
    assert rms(after) < 0.5 * before.std()
    assert 0.5 < rms(after) / rms(tied.gz_sigma.values[near]) < 1.5
    assert tie.gz_sigma_after < 0.7 * tie.gz_sigma_before
    assert spread(stack(tied)[near] - truth[:, :6]) < spread(stack(grids)[near] - truth[:, :6])
    wrong = tied_to(grids, potential, Terrain(lines), stations_of(flown, scale=10))[1]
    assert ["regional.unit" in " ".join(each.warnings) for each in (tie, wrong)] == [False, True]


@pytest.mark.slow
def test_free_air_gravity_is_converted_or_refused_against_corrected_data(fitted):
    flown, lines, grids, potential = fitted
    corrected, bouguer = grids.assign_attrs(delivered_density=2.4), stations_of(flown, "bouguer")
    with pytest.raises(InputError, match="is corrected for terrain, and the regional is free-air"):
        tied_to(corrected, potential, Terrain(lines), stations_of(flown))
    plateau = Terrain(lines, lambda points, cell: np.full(len(points), 40.0))
    free_air = stations_of(flown)._replace(gravity=bouguer.gravity + 0.04193 * 2.4 * 40)
    converted = tied_to(corrected, potential, plateau, free_air)[0]
    direct = tied_to(corrected, potential, plateau, bouguer, density=2.4)[0]
    np.testing.assert_allclose(converted.gz, direct.gz, atol=0.02)


@pytest.mark.slow
def test_a_regional_grid_or_table_is_read_with_its_unit(fitted, tmp_path):
    flown, lines, grids, _ = fitted
    nodes = Nodes(*(CENTRE[:, None] + np.arange(-6000, 6001, 400.0)), np.ones((31, 31), bool))
    at = np.c_[np.column_stack(nodes.points), np.zeros(31**2)]
    gravity = 12 + sphere_field(flown.spheres, at)[:, 6]
    grid = nodes.dataset({"gz": 10 * gravity}).gz.assign_attrs(units="um/s2")
    write_tif(grid, lines.crs, tmp_path / "grv_fa.tif")
    header = "X,Y,Elevation,FA (mGal),Bouguer (mGal)"
    np.savetxt(tmp_path / "s.csv", np.c_[at, gravity, -gravity], "%.3f", ",", header=header)
    truth, near = truth_at(grids, flown.spheres, grids["height"])
    for regional in (
        {"file": tmp_path / "grv_fa.tif"},
        {"file": tmp_path / "s.csv", "kind": "free-air"},
    ):
        tied = ftg.fit(lines, regional=regional)
        assert rms(tied.gz.values[near] - truth[:, 6] - 12) < 0.12
    with pytest.raises(InputError, match=r"one column of gravity"):
        ftg.fit(lines, regional={"file": tmp_path / "s.csv"})


@pytest.mark.parametrize(
    ("measured", "noise"), [(COMPONENTS, 5), (("txy", "tuv"), 3), (("txy", "tuv"), 12)]
)
def test_the_chains_rough_sigmas_are_near_its_errors(measured, noise):
    flown = fly(seed=11, size=6000.0, noise=noise, offset=noise / 2)
    grids = ftg.grid(
        ftg.decorrugate(ftg.level(ftg.smooth(only(flown.survey, *measured)))), final=True
    )
    nodes = nodes_of(grids)
    truth = sphere_field(flown.spheres, np.c_[*nodes.points, grids.height.values[nodes.near]])
    for name, true in ("txy", truth[:, 3]), ("gz", truth[:, 6]):
        error = grids[name].values[nodes.near] - true
        assert 0.5 < error.std() / grids[f"{name}_sigma"].median() < 1.6
