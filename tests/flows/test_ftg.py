"""The FTG pipeline, through its command and output contract."""

import hashlib
import shutil
import signal
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
import pytest
import rasterio
import xarray as xr
from forms import NAMES, TABLE, clean_csv, clean_xyz
from running import (
    DATA,
    GEOPROC,
    HOSTILE,
    QUICK,
    assert_as_the_flow,
    command,
    computed,
    contents,
    direct,
    eventually,
    record,
    sets,
)
from scipy import signal as signal_tools
from serving import is_alive
from surveys import rebuilt, spread, trace, write_tif

from geoproc import ftg
from geoproc.ftg.grids.nodes import Nodes
from geoproc.ftg.harmonic import tiled
from geoproc.ftg.tensor import COMPONENTS, stack
from geoproc.ftg.terrain.relief import Relief, lattice
from geoproc.io.export import write_xyz
from geoproc.io.survey import read_survey
from geoproc.synthetic.dome import CENTRE, fly, hills, sphere_field, spoil

SURVEY = DATA / "survey.xyz"
pytestmark = pytest.mark.xdist_group("whole")


def test_the_output_contract(whole):
    out, printed = whole
    raw = read_survey(SURVEY)
    for name in "raw", "filtered", "levelled", "decorrugated":
        lines = xr.load_dataset(out / f"lines/{name}.nc")
        assert lines.line.values.tolist() == raw.line.values.tolist()
        np.testing.assert_array_equal(lines.easting, raw.easting)
        assert ("tzz_sigma" in lines) == (name != "raw")
        assert trace(stack(lines)) < (0.002 if name == "raw" else 1e-9)
    for name, extra in ("grids", []), ("harmonic", ["gz", "txy_sigma"]):
        grids = xr.load_dataset(out / f"{name}.nc")
        assert all(grids[v].dims == ("northing", "easting") for v in [*COMPONENTS, *extra])
        assert (grids.height, grids.format_version) == (pytest.approx(raw.height.mean()), 1)
        assert trace(stack(grids)) < 1e-9
        peak = grids.tzz.isel(grids.tzz.argmax(...))
        assert np.hypot(peak.easting - 500_000, peak.northing - 3_300_000) < 600
    with rasterio.open(out / "geotiff/harmonic_tzz.tif") as file:
        assert next(file.sample([(float(peak.easting), float(peak.northing))]))[0] == pytest.approx(
            float(peak)
        )
    np.testing.assert_allclose(
        stack(read_survey(out / "lines/processed.xyz")), stack(lines), atol=6e-4
    )
    assert {
        "tzz.png",
        "tensor.png",
        "stages.png",
        "flight_plan.png",
        "profiles.png",
        "gz.png",
        "tilt.png",
        "sheet.pdf",
    } <= set(contents(out / "maps"))
    assert all(
        words in printed
        for words in ("17 lines and 3 ties", "tzz = tzz", "Noise: ", "E before", "Maps are in")
    )


def test_the_record_of_the_run(whole):
    run = record(whole[0])
    assert run["inputs"][0]["sha256"] == hashlib.sha256(SURVEY.read_bytes()).hexdigest()
    assert run["settings"]["maps"]["contours"] == 12
    assert run["results"]["noise"]["rms"] == pytest.approx(8, rel=0.2)
    assert (
        run["results"]["withheld_harmonic"]["explained"]
        > run["results"]["withheld_chain"]["explained"]
        > 30
    )
    assert run["outputs"] == {
        n: hashlib.sha256(c).hexdigest() for n, c in contents(whole[0]).items() if n != "run.json"
    }


def test_a_well_that_cannot_be_drawn_is_named(whole):
    assert "Warning: wells.csv: the well 'Dome 2', on line 3, has no position\n" in whole[1]


def test_the_report_opens_offline_and_keeps_text_as_text(whole, page, tmp_path):
    page.goto(Path(shutil.copy(whole[0] / "report.html", tmp_path)).as_uri())
    assert page.title() == page.locator("h1").inner_text() == HOSTILE
    assert page.locator("h2").first.inner_text() == "Verdict"
    widths = page.evaluate("[...document.images].map(image => image.naturalWidth)")
    assert len(widths) > 15
    assert min(widths) > 500
    assert not page.refused


def test_reruns_cost_only_what_changed(tmp_path, no_maps):
    path, out = Path(shutil.copy(SURVEY, tmp_path)), tmp_path / "out"

    def run(*changes):
        return computed(direct("ftg", [path], out, *QUICK, *changes))

    assert "level" in run()
    first = contents(out)
    redrawn = run("maps.colormap=viridis") - {"write the report"}
    assert redrawn
    assert all(stage.startswith("draw") for stage in redrawn)
    assert {s for s in run("grid.cell=80") if not s.startswith("draw")} == {
        "grid",
        "write grids.nc",
        "write final.nc",
        "shortlist the targets",
        "derive",
        "write derived.nc",
        "write the targets",
        "write the interpreter's files",
        "write the report",
    }
    assert all(stage.startswith(("draw", "write")) for stage in run())  # their files were replaced
    assert run() == set()
    (out / "lines/raw.nc").unlink()
    (out / "geotiff/tzz.tif").write_text("edited")
    assert run() == {"write lines/raw.nc", "write grids.nc"}
    (out / "geotiff/tzz.tif.kept").unlink()
    assert contents(out) | {"run.json": b""} == first | {"run.json": b""}
    path.write_text(path.read_text().replace("Line 1030", "Line 1031"))
    assert "level" in run()
    assert "1031" in xr.load_dataset(out / "lines/levelled.nc").line


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["nowhere.xyz"], "nowhere.xyz does not exist"),
        ([DATA / "wells.csv"], "no measured txx"),
        ([SURVEY, "--crs", "EPSG:1"], "not a known CRS"),
        ([SURVEY, *sets("grid.cel=5")], "did you mean grid.cell"),
    ],
)
def test_bad_input_exits_2_with_one_message_and_leaves_the_outputs(whole, words, message):
    before = contents(whole[0])
    done = command("ftg", *words, "--out", whole[0], "--direct", *sets("run.workers=1"))
    assert (done.returncode, done.stderr.count("\n")) == (2, 1)
    assert message in done.stderr
    assert contents(whole[0]) == before


def test_a_single_line_gives_profiles_and_no_grid(tmp_path):
    (tmp_path / "one.xyz").write_text(
        SURVEY.read_text().partition("Line 1020")[0] + "Line 7\n500000 3300000 90 1 2 -3 4 5 6\n"
    )
    run = direct("ftg", [tmp_path / "one.xyz"], tmp_path / "out")
    assert "no grid" in run["warnings"][0]
    assert ("maps/profiles.png" in run["outputs"], "grids.nc" in run["outputs"]) == (True, False)
    assert np.isfinite(xr.load_dataset(tmp_path / "out/lines/decorrugated.nc").tzz).all()


def test_a_tiny_survey_with_bad_rows_and_no_crs(tmp_path, no_maps):
    header, *rows = clean_csv().splitlines()
    rows[5:5] = [rows[4], "1010,,,,,,,,,"]
    rows += [
        "77,499000,3300000,90,1,2,-3,4,5,6",
        "78,499100,3300000,90,1,2,-3,4,5,6",
        "78,499100,3300050,90,1,2,-3,4,5,6",
    ]
    (tmp_path / "s.csv").write_text("\n".join([header, *rows, ""]))
    run = direct("ftg", [tmp_path / "s.csv"], tmp_path / "out")
    assert np.flatnonzero(
        np.isnan(xr.load_dataset(tmp_path / "out/lines/decorrugated.nc").tzz)
    ).tolist() == [6]
    assert "not placed" in run["warnings"][0]
    assert np.isfinite(xr.load_dataset(tmp_path / "out/harmonic.nc").tzz).mean() > 0.8


@pytest.mark.parametrize("source", ["channels", "column"])
def test_terrain_is_removed_before_filtering(tmp_path, no_maps, source):
    names = [*NAMES, "Terrain", *(f"TC_{name}_100" for name in NAMES[3:])]
    effect = np.tile([1.0, 2, -3, 4, 5, 6], (len(TABLE), 1))
    (tmp_path / "s.xyz").write_text(clean_xyz(names, np.c_[TABLE, np.full(len(TABLE), 20), effect]))
    removed = 2 * effect * (source == "channels")  # level ground has no gradient
    direct("ftg", [tmp_path / "s.xyz"], tmp_path / "a", *QUICK)
    direct(
        "ftg",
        [tmp_path / "s.xyz"],
        tmp_path / "b",
        *QUICK,
        "terrain.density=2",
        f"terrain.source={source}",
    )
    plain, corrected = (
        stack(xr.load_dataset(tmp_path / f"{out}/lines/filtered.nc")) for out in "ab"
    )
    np.testing.assert_allclose(plain - corrected, removed, atol=0.05)


def test_the_final_grids_and_lines(whole):
    out = whole[0]
    final, lines = xr.load_dataset(out / "final.nc"), xr.load_dataset(out / "lines/final.nc")
    names = [f"{name}{end}" for name in (*COMPONENTS, "gz") for end in ("", "_sigma")]
    assert all(final[name].dims == ("northing", "easting") for name in [*names, "height"])
    assert {f"final_{name}.tif" for name in names} <= set(contents(out / "geotiff"))
    surface = final["height"].interp(easting=lines.easting, northing=lines.northing)
    assert float((surface - lines.height).std()) < 10
    assert record(out)["results"]["audit"]["corrected"] == []
    derived = xr.load_dataset(out / "derived.nc")
    np.testing.assert_allclose(derived.horizontal_gradient, np.hypot(final.txz, final.tyz))


def test_hills_and_a_lag_are_found_and_each_output_keeps_its_meaning(tmp_path, no_maps, page):
    ground = hills(3200.0, 300.0)
    flown = spoil(fly(size=3200.0, noise=3), ground=ground, density=2.3, lag=40.0)
    write_xyz(flown.survey, tmp_path / "s.xyz")
    nodes = Nodes(*(CENTRE[:, None] + np.arange(-4000, 4001, 25.0)), np.ones((321, 321), bool))
    dem = nodes.dataset({"height": ground(np.column_stack(nodes.points), 25)})["height"]
    write_tif(dem, flown.survey.crs, tmp_path / "dem.tif")

    def run(*changes):
        out = tmp_path / "out"
        always = "quality.withhold=false", f"terrain.dem={tmp_path / 'dem.tif'}"
        found = direct("ftg", [tmp_path / "s.xyz"], out, *always, *changes)
        return found, *(xr.load_dataset(out / f"{n}.nc") for n in ("final", "harmonic", "grids"))

    def error(grids, density, height):
        """Against the bodies, and the hills at that density."""
        inside = grids.isel(easting=slice(8, -8, 3), northing=slice(8, -8, 3))
        at = lattice(inside.easting.values, inside.northing.values)
        z = np.broadcast_to(height(inside), inside.tzz.shape).ravel()
        truth = sphere_field(flown.spheres, np.c_[at, z]) + density * Relief(ground, at).effect(
            at, z
        )
        return spread(stack(inside).reshape(-1, 6) - truth[:, :6])

    found, final, _, chain = run()
    audit = found["results"]["audit"]
    assert audit["corrected"] == ["terrain", "lag"]
    assert audit["terrain_density"] == pytest.approx(2.3, abs=0.1)
    assert audit["lag"]["applied"] == pytest.approx(40, abs=4)
    assert "free air" in (tmp_path / "out/report.html").read_text()
    assert error(final, 0, lambda grids: grids["height"]) < 4
    assert error(chain.assign(z=final["height"]), 2.3, lambda grids: grids.z) < 5
    raw, lines = (xr.load_dataset(tmp_path / f"out/lines/{n}.nc") for n in ("raw", "filtered"))
    assert float(np.hypot(raw.easting - lines.easting, raw.northing - lines.northing).median()) == (
        pytest.approx(40, abs=4)
    )
    assert spread(stack(raw) - stack(lines)) < 9
    audited = ftg.audit(ftg.read(tmp_path / "s.xyz"), dem=tmp_path / "dem.tif")
    assert_as_the_flow(audited, tmp_path / "out")

    page.goto((tmp_path / "out/viewer.html").as_uri())
    page.locator("body[data-drawn]").wait_for()
    page.fill("#density", "1")
    page.locator("body[data-drawn='2']").wait_for()
    shown = page.evaluate(f"valueAt(shown[0], shown[0].grid, {CENTRE[0]}, {CENTRE[1]})")
    node = final.sel(easting=CENTRE[0], northing=CENTRE[1])
    back = (final.removed_density - 1) * node.terrain_tzz
    assert (shown, abs(back) > 5) == (pytest.approx(float(node.tzz + back), abs=0.1), True)

    found, final, level, _ = run("final.clearance=120", "final.density=1", "harmonic.height=450")
    assert "fit the potential" not in computed(found)
    assert error(final, 1.3, lambda grids: grids["height"]) < 4
    assert error(level, 2.3, lambda grids: 450.0) < 3
    at = lattice(final.easting.values, final.northing.values)
    assert np.nanmedian(final["height"].values.ravel() - ground(at, 1)) == pytest.approx(120, abs=1)

    found, final, _, _ = run(
        "terrain.density=1", "audit.lag=40", "audit.turn=0", "final.height=450"
    )
    assert "CONTRADICT terrain.density = 1" in found["warnings"][0]
    assert error(final, 0, lambda grids: 450.0) < 3


def test_a_survey_in_tiles_gives_the_same_map_and_resumes_at_the_tiles_left(
    tmp_path, no_maps, monkeypatch
):
    flown = fly(size=6400.0, noise=4)
    far = (np.c_[flown.survey.easting, flown.survey.northing] > CENTRE + 600).all(1)
    write_xyz(rebuilt(flown.survey, ~far), tmp_path / "L.xyz")
    always = *QUICK[1:], "targets.continuation=300", "run.workers=1"

    def run(out, *changes):
        return direct("ftg", [tmp_path / "L.xyz"], tmp_path / out, *always, *changes)

    with monkeypatch.context() as patch:
        chances, fit = iter(range(2)), tiled.fit_short_wavelengths
        patch.setattr(tiled, "fit_short_wavelengths", lambda *a: (next(chances), fit(*a))[1])
        with pytest.raises(StopIteration):
            run("tiles", "tiles.side=17")
    fitted = [stage for stage in computed(run("tiles", "tiles.side=17")) if "potential:" in stage]
    assert sum("short wavelengths" in stage for stage in fitted) == 4 - 2
    assert not any("tune" in stage for stage in fitted)
    assert not any("potential:" in stage for stage in computed(run("whole")))
    for name in "grids", "harmonic", "final", "continued", "residual":
        whole, tiles = (xr.load_dataset(tmp_path / f"{n}/{name}.nc") for n in ("whole", "tiles"))
        whole, tiles = xr.align(whole, tiles, join="outer")
        assert set(whole) == set(tiles)
        assert (whole.tzz.isnull() != tiles.tzz.isnull()).mean() < 0.002
        assert spread(stack(whole) - stack(tiles)) < 0.5
    first, second = (pd.read_csv(tmp_path / f"{n}/sources.csv").iloc[0] for n in ("whole", "tiles"))
    assert np.hypot(first.easting - second.easting, first.northing - second.northing) < 100


def test_an_oversampled_falcon_survey_with_regional_gravity(tmp_path, no_maps):
    flown, rng = fly(size=3000.0, step=8.0, noise=0, offset=1), np.random.default_rng(0)
    survey, lowpass = flown.survey, signal_tools.butter(6, 2 * 8 / 330, output="sos")
    table = {name: survey[name].values for name in ("line", "easting", "northing", "height")}
    for name, values in ("NE", survey.txy.values), ("UV", (survey.tyy - survey.txx).values / 2):
        for complement in "AB":
            noise = signal_tools.sosfilt(lowpass, rng.normal(0, 15, len(values)))
            table[f"{complement}_{name}_0"] = values + noise
    pd.DataFrame(table).to_csv(tmp_path / "s.csv", index=False)
    at = np.c_[CENTRE + rng.uniform(-1500, 1500, (60, 2)), np.zeros(60)]
    stations = np.c_[at, 7 + sphere_field(flown.spheres, at)[:, 6]]
    np.savetxt(tmp_path / "g.csv", stations, "%.3f", ",", header="X,Y,Z,FA (mGal)", comments="")
    run = direct("ftg", [tmp_path / "s.csv"], tmp_path / "out", f"regional.file={tmp_path}/g.csv")
    assert run["results"]["survey"]["stride"] == 8
    lines = read_survey(tmp_path / "out/lines/processed.csv")
    assert (lines.sizes, lines.measured) == (survey.sizes, "txy tuv")
    assert (lines.txy.values - flown.truth[:, 3]).std() < 2
    final = xr.load_dataset(tmp_path / "out/final.nc").sel(easting=CENTRE[0], northing=CENTRE[1])
    truth = sphere_field(flown.spheres, [[*CENTRE, float(final["height"])]])[0]
    assert abs(final.gz - 7 - truth[6]) < 3 * final.gz_sigma < 0.3
    assert "two complements" in (tmp_path / "out/report.html").read_text()


def test_after_kills_and_a_failed_write_two_runs_at_once_finish_from_the_cache(
    whole, tmp_path, monkeypatch
):
    resource = pytest.importorskip("resource")
    out, stages = shutil.copytree(whole[0], tmp_path / "out"), tmp_path / "cache/stages"
    monkeypatch.setenv("GEOPROC_CACHE", str(stages.parent))
    (line := tmp_path / "one.xyz").write_text(SURVEY.read_text().partition("Line 1020")[0])
    before, words = contents(out), ["ftg", line, "--out", out, "--direct", *sets(*QUICK)]
    full = command(
        *words, preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (50_000, 50_000))
    )
    assert (full.returncode, "Traceback" in full.stderr, contents(out)) == (1, False, before)
    for finished in 4, 16:
        shared = [GEOPROC, *words, *sets("run.workers=2")]
        with subprocess.Popen(shared, stderr=subprocess.DEVNULL) as run:
            eventually(lambda finished=finished: len(list(stages.iterdir())) >= finished)
            workers = psutil.Process(run.pid).children(recursive=True)
            run.kill()
        eventually(lambda workers=workers: not any(map(is_alive, workers)), 60)
        assert (run.returncode, contents(out), len(workers) >= 2) == (-signal.SIGKILL, before, True)
    rivals = [
        subprocess.Popen([GEOPROC, *words, *sets(f"maps.title={title}")], stderr=subprocess.DEVNULL)
        for title in "ab"
    ]
    assert [rival.wait() for rival in rivals] == [0, 0]
    run = record(out)
    assert "level" not in computed(run)
    assert run["outputs"] == {
        n: hashlib.sha256(c).hexdigest() for n, c in contents(out).items() if n != "run.json"
    }
    assert "harmonic.nc" not in run["outputs"]
    assert not list((stages.parent / "runs").iterdir())
