"""The stages on partitions against the same on the whole survey."""

import weakref
from dataclasses import replace

import numpy as np
import pytest
import xarray as xr
from surveys import spread

from geoproc import ftg
from geoproc._arrays import rms
from geoproc.ftg.acceptance.agreement import repeats
from geoproc.ftg.acceptance.findings import Limits
from geoproc.ftg.auditing.findings import findings
from geoproc.ftg.lines.partitions import Partitions, joined
from geoproc.ftg.lines.survey import Layout
from geoproc.ftg.lines.tiling import plan_tiles
from geoproc.ftg.noise.model import estimate_noise
from geoproc.ftg.noise.spectrum import fit_spectrum
from geoproc.ftg.quality.tables import repeat_table
from geoproc.ftg.tensor import stack, with_tensor
from geoproc.ftg.terrain import column
from geoproc.ftg.terrain.column import KrigedGround
from geoproc.ftg.terrain.relief import lattice
from geoproc.ftg.terrain.tiled_ground import krige_in_tiles
from geoproc.storage import Lazy
from geoproc.synthetic.dome import CENTRE, fly, hills, spoil


@pytest.fixture(autouse=True)
def _decimated_as_if_large(monkeypatch):
    monkeypatch.setattr("geoproc.ftg.lines.partitions._ENOUGH", 1)


@pytest.fixture(scope="module")
def large():
    """Whole, and in nine partitions."""
    survey = fly(size=20_000.0, step=100.0, azimuth=30, stripes=2).survey
    survey = survey.isel(sample=Layout(survey).rows)
    share = survey.track.values * 9 // (survey.track.values.max() + 1)
    return survey, Partitions.of(*(survey.isel(sample=share == n) for n in range(9)))


def test_no_view_holds_much_of_the_survey(large):
    survey, partitions = large
    squares = list(partitions.squares())
    views = [partitions.decimated, partitions.some_lines(), partitions.middle(500)]
    held = [each.sizes["sample"] for each in (*views, *(square.lines for square in squares))]
    assert max(held) < 0.3 * survey.sizes["sample"]
    owned = [owns(Layout(lines).points).sum() for lines, owns in squares]
    assert sum(owned) == survey.sizes["sample"]
    whole, outline = Layout(survey), Layout(partitions.decimated)
    for name in "azimuth", "spacing", "step":
        assert getattr(outline, name) == pytest.approx(getattr(whole, name), rel=0.02)
    assert [line.length for line in outline.lines] == [line.length for line in whole.lines]


def test_each_tile_has_the_rows_that_the_whole_survey_gives_it(large):
    survey, partitions = large
    tiling = plan_tiles(partitions.layout, 200.0, 30)
    assert len(tiling.boxes) > 9
    for tile, rows in zip(partitions.tiles(tiling), tiling.rows(survey), strict=True):
        np.testing.assert_array_equal(tile.tzz, survey.tzz[rows])


def test_a_repeat_in_another_partition_is_compared_from_end_to_end(large):
    survey, partitions = large
    first = survey.isel(sample=survey.line == "1300")
    noise = np.random.default_rng(0).normal(0, 20, stack(first).shape)
    again = with_tensor(first, stack(first) + noise)
    again = again.assign_coords(track=first.track * 0 + survey.track.max() + 1)
    flown = Partitions.of(*partitions, again)
    (row,) = repeat_table(flown, flown)
    assert (row.lines, row.samples) == ("Line 1300, pass 1 and Line 1300, pass 2", len(first.line))
    assert row.raw == pytest.approx(rms(noise))
    ((earlier, found),) = repeats(flown, 1.0, Limits())
    assert (earlier, found.track) == (first.track[0], again.track[0])
    assert (found.start, found.end) == (0, first.distance.max())
    assert found.value == pytest.approx(20 / np.sqrt(2), rel=0.1)


def test_levelling_is_the_same(large):
    whole, parts = ftg.level(large[0]), joined(ftg.level(large[1]))
    np.testing.assert_allclose(stack(parts), stack(whole), atol=1e-6)
    assert (parts.crossovers, parts.mistie_after) == pytest.approx(
        (whole.crossovers, whole.mistie_after)
    )


@pytest.mark.slow
def test_decorrugation_is_the_same(large):
    whole, parts = ftg.decorrugate(large[0]), joined(ftg.decorrugate(large[1]))
    assert spread(stack(parts) - stack(whole)) < 0.1 * whole.stripes_rms
    assert parts.stripes_rms == pytest.approx(whole.stripes_rms, rel=0.02)


@pytest.mark.slow
def test_partitions_share_one_spectrum_and_keep_their_own_levels(large):
    shared = fit_spectrum(large[1].some_lines())
    found = np.vstack([estimate_noise(partition, shared=shared).sigma for partition in large[1]])
    ratio = found / estimate_noise(large[0]).sigma
    assert (ratio.mean(), ratio.std()) == pytest.approx((1, 0), abs=0.08)


@pytest.mark.slow
def test_ground_that_is_kriged_in_tiles_is_the_same_and_so_are_its_errors():
    survey = spoil(fly(size=8000.0), ground=hills(8000.0, 300.0)).survey
    whole, tiled = KrigedGround(survey), krige_in_tiles(replace(Partitions.of(survey), side=21))
    at = CENTRE + lattice(*[np.arange(-4500, 4500, 70.0)] * 2)
    heights, doubt = whole.elevation(at, 1), whole.alternatives()
    error = rms(np.array([other(at, 1) - heights for other in doubt]))
    assert len(tiled.tiles) == 4
    assert rms(tiled.elevation(at, 1) - heights) < 0.05 * error
    for ours, theirs in zip(tiled.alternatives(), doubt, strict=True):
        assert rms(ours(at, 1) - theirs(at, 1)) < 0.1 * error
    blank = replace(tiled, tiles=Lazy.of([], *list(tiled.tiles)[1:]))
    assert np.isnan(blank.elevation(at, 1)[0])

    used = weakref.ref(blank)
    del blank
    assert used() is None  # at once, or a worker would hold the ground of every tile that it did


def test_the_tiles_of_a_large_survey_leave_no_step_at_its_edge(monkeypatch):
    ground = hills(8000.0, 300.0)
    survey = spoil(fly(size=8000.0), ground=ground).survey
    at = CENTRE + lattice(np.arange(4100, 5000, 100.0), np.arange(-4000, 4000, 100.0))
    monkeypatch.setattr(column, "_BROAD_POINTS", 9)  # as coarse as under 400 lines
    coarse = KrigedGround(survey)
    tile = KrigedGround(survey, column.BroadGround.of(survey, survey))
    errors = [rms(each.elevation(at, 1) - ground(at, 1)) for each in (tile, coarse)]
    stated = rms(np.array([other(at, 1) - tile.elevation(at, 1) for other in tile.alternatives()]))
    assert errors[0] < min(0.7 * errors[1], 2 * stated)


@pytest.mark.slow
def test_some_of_the_lines_give_the_audit_of_them_all(tmp_path):
    faults = {"ground": hills(5200.0, 200.0), "density": 2.3, "lag": 40.0, "gusts": 0.5}
    ftg.write(spoil(fly(size=5200.0, noise=4), **faults).survey, path := tmp_path / "s.nc")
    survey, audited = ftg.read(path), ftg.audit(ftg.read(path, samples=1200))
    assert len(audited) > 2
    found = findings(audited)
    assert found.corrected == ["terrain", "lag", "gusts"]
    assert abs(found.terrain_density - 2.3) < 2 * found.terrain_density_sigma < 0.6
    assert abs(found.lag.found.value - 40) < 2.5 * found.lag.found.sigma < 10
    levels = np.log([audited.load().gusts, ftg.audit(survey).gusts])
    assert np.corrcoef(levels)[0, 1] > 0.98


@pytest.mark.slow
def test_the_fit_draws_the_errors_of_the_ground_that_a_large_audit_left(tmp_path, monkeypatch):
    faults = {"ground": hills(4000.0, 200.0), "density": 2.3, "lag": 40.0}
    ftg.write(spoil(fly(size=4000.0, noise=4), **faults).survey, path := tmp_path / "s.nc")
    given = {"lag": 40.0, "turn": 0.0, "density": 2.3}
    whole, parts = (ftg.audit(ftg.read(path, **size), **given) for size in ({}, {"samples": 1200}))
    assert len(parts) > 1
    assert parts[0].sizes["realisation"] == whole.sizes["realisation"] - column.DRAWS

    monkeypatch.setattr("geoproc.ftg.api.grids.fit_survey", lambda lines, noise: lines.load())
    expected = ftg.potential(whole).realisations.values[-column.DRAWS :]
    for audited in parts, parts.load():
        fitted = ftg.potential(audited).realisations.values
        assert len(fitted) == whole.sizes["realisation"]
        assert rms(fitted[-column.DRAWS :]) == pytest.approx(rms(expected), rel=0.15)

    ftg.write(parts, path)
    assert not [name for name in xr.load_dataset(path).data_vars if "realisation" in name]
