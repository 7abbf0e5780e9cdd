"""A survey that is processed in partitions and tiles, against the same one held whole."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from running import QUICK, assert_as_the_flow, direct
from surveys import points_of, spread, write_tif

from geoproc import ftg
from geoproc.ftg.auditing.findings import SIGNIFICANT, findings
from geoproc.ftg.grids.nodes import Nodes
from geoproc.ftg.tensor import stack
from geoproc.ftg.terrain.relief import Relief
from geoproc.io.export import write_xyz
from geoproc.synthetic.dome import CENTRE, fly, hills, spoil

SIZE, GROUND = 5200.0, hills(5200.0, 200.0)
SMALL = "tiles.samples=1000", "tiles.side=16"
pytestmark = pytest.mark.usefixtures("no_maps")


def both(path, *changes):
    """The results of a whole run and of one in partitions, and a way to open a file of each."""
    outs = [path.with_name("whole"), path.with_name("partitions")]
    whole = direct("ftg", [path], outs[0], *changes)
    parts = direct("ftg", [path], outs[1], *changes, *SMALL)
    found = parts["results"]["audit"]
    assert abs(found["terrain_density"] - 2.3) < 2 * found["terrain_density_sigma"] < 0.6
    assert [len(run["results"]["survey"]["sheaves"]) > 2 for run in (whole, parts)] == [False, True]
    assert any("grid, 4 of" in timing["stage"] for timing in parts["timings"])
    # A target that is barely significant may have its close-up in one run alone.
    assert all("/target_" in name for name in whole["outputs"].keys() ^ parts["outputs"].keys())

    def opened(name):
        first, second = xr.align(*(xr.load_dataset(out / name) for out in outs), join="outer")
        assert (set(first.variables), set(first.attrs)) == (
            set(second.variables),
            set(second.attrs),
        )
        return first, second

    return whole["results"], parts["results"], opened


def apart(first, second):
    return spread((stack(first) - stack(second)).reshape(-1, 6))


def test_hills_a_lag_gusts_and_a_reflight(tmp_path):
    flown = spoil(fly(size=SIZE, noise=4), ground=GROUND, density=2.3, lag=40.0, gusts=0.5).survey
    again = flown.isel(sample=flown.line == "1110")
    again = again.assign_coords(line=again.line.str.replace("1110", "1111"))
    write_xyz(xr.concat([flown, again], "sample"), path := tmp_path / "s.xyz")
    whole, parts, opened = both(path, "acceptance.neighbours=false")
    assert parts["audit"]["corrected"] == whole["audit"]["corrected"] == ["terrain", "lag", "gusts"]
    lag = parts["audit"]["lag"]["found"]
    assert abs(lag["value"] - 40) < 2.5 * lag["sigma"] < 10
    assert [pair["lines"] for pair in parts["repeats"]["pairs"]] == ["Line 1110 and Line 1111"]
    for part, figure in (
        ("noise", "rms"),
        ("levelling", "mistie_after"),
        ("withheld_chain", "error"),
        ("withheld_harmonic", "error"),
    ):
        assert parts[part][figure] == pytest.approx(whole[part][figure], rel=0.2)
    assert apart(*opened("lines/raw.nc")) == 0
    for name in "lines/levelled.nc", "grids.nc", "harmonic.nc":
        assert apart(*opened(name)) < 1  # of about 40 E of terrain
    final, in_parts = opened("final.nc")
    assert apart(final, in_parts) < 0.25 * final.tzz_sigma.median()
    assert float((in_parts.tzz_sigma / final.tzz_sigma).median()) == pytest.approx(1, abs=0.35)
    assert_as_the_flow(ftg.audit(ftg.read(path, samples=1000, side=16)), tmp_path / "partitions")


@pytest.mark.slow
def test_a_misplaced_model_that_sees_a_wood_is_mended_alike(tmp_path):
    flown = spoil(fly(size=SIZE, noise=4), ground=GROUND, density=2.3)
    write_xyz(flown.survey, path := tmp_path / "s.xyz")
    nodes = Nodes(*(CENTRE[:, None] + np.arange(-5000, 5001, 40.0)), np.ones((251, 251), bool))
    at = np.column_stack(nodes.points)
    heights = GROUND(at - [120, -90], 1) - 30 + 7 * np.tanh(3 * np.sin(at / [130, 170]).prod(1))
    write_tif(nodes.dataset({"height": heights})["height"], flown.survey.crs, tmp_path / "d.tif")
    whole, parts = (
        ftg.audit(ftg.read(path, **size), dem=tmp_path / "d.tif", lag=0, turn=0, density=2.3)
        for size in ({}, {"samples": 1000, "side": 16})
    )
    for placed in findings(whole).dem, findings(parts).dem:
        assert placed.merged
        for shift, metres in (placed.east, -120), (placed.north, 90):
            assert abs(shift.applied - metres) < min(SIGNIFICANT * shift.found.sigma, 30)
    assert apart(whole, parts.load()) < 1  # of about 40 E of terrain


def test_thinned_falcon_with_the_contractors_terrain_and_no_fit(tmp_path):
    survey = spoil(fly(size=SIZE, step=25.0, noise=2, offset=1), ground=GROUND, density=2.3).survey
    at = points_of(survey)
    table = {name: survey[name].values for name in ("line", "easting", "northing", "height")}
    sets = {"A_??_0": stack(survey), "T_??": Relief(GROUND, at[:, :2]).effect(at[:, :2], at[:, 2])}
    for name, tensor in sets.items():
        table[name.replace("??", "NE")] = tensor[:, 3]
        table[name.replace("??", "UV")] = (tensor[:, 1] - tensor[:, 0]) / 2
    pd.DataFrame(table).to_csv(path := tmp_path / "s.csv", index=False)
    _, parts, opened = both(path, *QUICK, "sampling.stride=2")
    assert list(parts["audit"]["removed"]) == ["channels"]
    lines = opened("lines/final.nc")
    assert (lines[1].sizes, apart(*lines) < 0.3) == (survey.sizes, True)
    assert apart(*opened("grids.nc")) < 1.5
    final, in_parts = opened("final.nc")
    assert apart(final, in_parts) < 0.6
    assert (final.gz - in_parts.gz).std() < 0.15 * final.gz.std()
    assert in_parts.tzz_sigma.std() < 1e-4
