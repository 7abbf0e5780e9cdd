"""Fits in tiles against the whole fit, and on irregular ground."""

from dataclasses import replace

import numpy as np
import pytest
from surveys import only, points_of, rebuilt, spread

from geoproc import ftg
from geoproc._arrays import rms
from geoproc.ftg.grids.nodes import Nodes
from geoproc.ftg.grids.windows import Grids
from geoproc.ftg.harmonic import regions
from geoproc.ftg.harmonic.blocks import Blocks
from geoproc.ftg.harmonic.fitting import fit_survey
from geoproc.ftg.harmonic.potential import fit_potential
from geoproc.ftg.lines.making import make_survey
from geoproc.ftg.lines.partitions import Partitions
from geoproc.ftg.lines.survey import Layout
from geoproc.ftg.lines.tiling import plan_tiles
from geoproc.ftg.noise.model import estimate_in_partitions, estimate_noise
from geoproc.ftg.tensor import stack
from geoproc.ftg.terrain.relief import lattice
from geoproc.io.netcdf import read_netcdf
from geoproc.storage import Lazy
from geoproc.synthetic.dome import CENTRE, fly, sphere_field

SHAPES = {
    "L": lambda x, y: (x < 20e3) | (y < 20e3),
    "two blocks": lambda x, y: (np.maximum(x, y) < 25e3) | (np.minimum(x, y) > 175e3),
    "corridor": lambda x, y: abs(x - y) < 10e3,
}


@pytest.mark.parametrize("shape", SHAPES)
def test_tiles_cover_the_samples_and_not_their_bounding_box(shape):
    y, x = (a.ravel() for a in np.meshgrid(np.arange(0, 200e3, 400), np.arange(0, 200e3, 200)))
    x, y = x[SHAPES[shape](x, y)], y[SHAPES[shape](x, y)]
    survey = make_survey(x, y, 0 * x, np.ones((len(x), 6)), line=x)
    tiling = plan_tiles(Layout(survey), 200.0)
    shares = sum(tiling.weight(n, np.c_[x, y]) for n in range(len(tiling.boxes)))
    np.testing.assert_allclose(shares, 1)
    # The box of each tile's own samples is what it pays for.
    paid = sum(np.ptp(x[rows]) * np.ptp(y[rows]) for rows in tiling.rows(survey))
    assert paid < min(2.5 * len(x) * 200 * 400, 0.4 * 200e3**2)


def test_tiles_are_blended_and_written_and_empty_ground_takes_no_room(tmp_path):
    tiles = []
    for first, value, weight in (0, 1.0, 1.0), (500, 5.0, 3.0), (9000, 7.0, 1.0):
        nodes = Nodes(*[10.0 * np.arange(first, first + 600)] * 2, np.ones((600, 600), bool))
        part = nodes.dataset({"tzz": value, "gz": value})
        tiles.append(part.assign(weight=0 * part.tzz + weight).astype(np.float32))
    ftg.write(Grids.blended(Lazy.of(*tiles)).centred(2.0), tmp_path / "all.nc")
    assert (tmp_path / "all.nc").stat().st_size < 0.05 * 2 * 4 * 9600**2
    grids = read_netcdf(tmp_path / "all.nc", dict.fromkeys(part.dims, slice(50, None, 100)))
    np.testing.assert_array_equal(
        grids.tzz.values.diagonal()[[0, 5, 6, 50, 90]], [1, 4, 5, np.nan, 7]
    )
    assert float(grids.gz.mean()) == pytest.approx(2, abs=1e-4)


@pytest.mark.slow
def test_tiled_and_whole_fits_agree_without_a_seam():
    survey = fly(seed=1, size=16_000.0, azimuth=20).survey
    noise, tiling = estimate_noise(survey), plan_tiles(Layout(survey), 200.0, 41)
    assert len(tiling.boxes) == 4
    axis = np.arange(-5500.0, 5501, 50)
    at = CENTRE + lattice(axis, axis), np.full(len(axis) ** 2, 90.0)
    fits = fit_potential(survey, noise), fit_survey(replace(Partitions.of(survey), side=41))
    (whole, tiled), (sigma, its_sigma) = (
        [f.fields(*at) for f in fits],
        [f.sigmas(*at) for f in fits],
    )
    apart = (tiled - whole - (tiled - whole).mean(0)) / sigma
    assert (apart.std(0) < 0.1).all()
    assert np.median(its_sigma / sigma) == pytest.approx(1, abs=0.1)
    owner = np.argmax([tiling.weight(n, at[0]) for n in range(4)], axis=0)
    borders = np.diff(owner.reshape(len(axis), -1)) != 0
    for change in apart[:, 2], apart[:, 6], *np.log(its_sigma / sigma).T[[2, 6]]:
        assert rms(np.diff(change.reshape(len(axis), -1))[borders]) < 0.06


@pytest.mark.slow
def test_tiles_give_the_gz_of_a_whole_fit_to_curvature_alone():
    survey = only(fly(seed=2, size=14_000.0, step=100.0).survey, "txy", "tuv")
    at, lines = (points_of(survey)[:, :2], survey.height.values), Partitions.of(survey)
    noise = estimate_in_partitions(lines)
    whole, tiled = (fit_survey(replace(lines, side=side), noise) for side in (1000, 36))
    apart = (tiled.fields(*at) - whole.fields(*at)).std(0) / whole.sigmas(*at).mean(0)
    assert (len(tiled.short), apart.max() < 0.1) == (4, True), apart


@pytest.mark.slow
def test_tiles_leave_no_stripes_under_a_regional_field_or_where_a_drifting_line_lost_its_start():
    flown = fly(seed=1, size=14_000.0, step=100.0).survey
    regional = sphere_field([[*CENTRE, 6000, 4000, 400.0]], points_of(flown))[:, :6]
    spoilt = flown.track.values % 8 == 3
    drift = np.outer(spoilt * (flown.distance - 10_000) / 500, [1, 1, -2, 0, 0, 0])
    survey = rebuilt(flown, tensor=stack(flown) + regional + drift)
    survey = survey.isel(sample=~spoilt | (survey.distance > 6000))
    at, lines = (points_of(flown)[:, :2], flown.height.values), Partitions.of(survey)
    noise = estimate_in_partitions(lines)
    whole, tiled = (fit_survey(replace(lines, side=side), noise, 1) for side in (1000, 36))
    apart = (tiled.fields(*at) - whole.fields(*at)) / whole.sigmas(*at)
    assert len(tiled.short) == 4
    # A harsh case. Counting the shared offset twice, or misplacing the drift, gives over 0.35.
    assert (apart.std(0)[:6] < 0.25).all()


@pytest.mark.slow
def test_infill_lines_give_the_detail_of_a_survey_flown_wholly_at_their_spacing():
    flown = fly(seed=1, size=10_000.0, spacing=200.0, noise=2, offset=1)
    rng = np.random.default_rng(0)
    places, depths = CENTRE + rng.uniform(-3000, 3000, (400, 2)), rng.uniform(50, 100, 400)
    shallow = np.c_[places, depths, np.full(400, 45), rng.normal(0, 1000, 400)]
    spheres, more = np.r_[flown.spheres, shallow], sphere_field(shallow, points_of(flown.survey))
    dense = rebuilt(flown.survey, tensor=stack(flown.survey) + more[:, :6])
    block = (abs(np.c_[dense.easting, dense.northing] - CENTRE) < 2100).all(1)
    usual = dense.tie.values | (dense.line.values.astype(int) % 20 == 10)
    axis = np.arange(-1600.0, 1601, 100)

    def error(rows):
        grids = ftg.fit(rebuilt(dense, rows), height=90.0, cell=100.0)
        inside = grids.sel(easting=CENTRE[0] + axis, northing=CENTRE[1] + axis)
        at = np.c_[CENTRE + lattice(axis, axis), np.full(len(axis) ** 2, 90.0)]
        return spread(stack(inside).reshape(-1, 6) - sphere_field(spheres, at)[:, :6])

    without, infilled, best = error(usual), error(usual | block), error(slice(None))
    assert infilled < min(0.8 * without, 1.12 * best)


@pytest.mark.slow
def test_long_wavelengths_are_as_true_in_regions_as_in_one_solve(monkeypatch):
    flown = fly(seed=2, size=20_000.0, step=100.0, azimuth=20)
    survey = replace(Partitions.of(flown.survey), side=51)
    noise, points = estimate_in_partitions(survey), points_of(flown.survey)[::5]
    at, truth = (points[:, :2], points[:, 2]), sphere_field(flown.spheres, points)
    at_once = fit_survey(survey, noise)
    monkeypatch.setattr(regions, "_SCALE", 3)
    monkeypatch.setattr(regions, "_SIDE", 18)
    in_regions = fit_survey(survey, noise)
    assert len(in_regions.long[0].short) == 4
    least, error = ((fit.fields(*at) - truth).std(0) for fit in (at_once, in_regions))
    assert (error / least < [*[1.03] * 6, 1.2]).all()
    usual, sigma = (np.sqrt(np.mean(f.sigmas(*at) ** 2, axis=0)) for f in (at_once, in_regions))
    assert error[:6] / sigma[:6] == pytest.approx(1, abs=0.2)
    # One survey holds too few long wavelengths for gz's own error to test its sigma.
    assert 0.8 < sigma[6] / usual[6] < 1.5
    assert in_regions.simulated_gz(*at).std(0).mean() == pytest.approx(sigma[6], rel=0.4)


def test_a_tile_that_has_a_share_only_in_nodes_gives_no_blocks():
    none = Blocks(np.zeros(0, int), *(np.zeros((0, width)) for width in (6, 5, 5, 5, 0)))
    assert Blocks.joined([none]).points.shape == (0, 2)
