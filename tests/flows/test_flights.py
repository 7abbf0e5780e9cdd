"""A folder that grows by a flight a day."""

import json
import shutil

import pandas as pd
import pytest
import xarray as xr
from geoproc.flows.config import load_config
from geoproc.flows.runtime.execution import execute
from running import DATA, HOSTILE, QUICK, direct
from surveys import write_flights

from geoproc import ftg
from geoproc.io.overlays import DeliveredFrame
from geoproc.io.plan import read_plan


def test_each_run_says_what_is_new_and_a_reflight_mends_its_finding(tmp_path, no_maps, page):
    flights, folder, out = write_flights(tmp_path), tmp_path / "north block", tmp_path / "out"
    folder.mkdir()

    def run(*files):
        for file in files:
            shutil.copy(file, folder)
        changes = *QUICK, "input.crs=EPSG:32615", f"acceptance.exclude={json.dumps(['1010'])}"
        found = direct("ftg", [folder], out, *changes)
        return found, pd.read_csv(out / "acceptance.csv", dtype=str).query("finding != 'excluded'")

    (folder / "empty.csv").touch()
    (folder / "broken.csv").write_text(flights[0].read_text().replace("\n1020,", "\n1020,x,", 1))
    found, table = run(*flights[:2])
    assert (set(table.flight), set(table.finding), len(table)) == ({"2"}, {"noise"}, 4)
    assert [sum(name in w for w in found["warnings"]) for name in ("broken.csv", "empty.csv")] == [
        1,
        1,
    ]
    raw, final = (xr.load_dataset(out / f"lines/{name}.nc") for name in ("raw", "final"))
    assert (raw.tzz.notnull().all(), set(raw.line.values[final.tzz.isnull()])) == (True, {"1010"})
    assert json.loads(ftg.read(out / "lines/raw.nc").flights) == ["1", "2"]

    waypoints = pd.read_csv(out / "reflights.csv")
    assert waypoints.gain_per_km.is_monotonic_decreasing
    table, shapes = (
        read_plan(out / f"reflights.{form}", raw.crs.crs_wkt, DeliveredFrame.of(raw)).lines
        for form in ("csv", "geojson")
    )
    assert len(table) == 5
    for one, other in zip(table, shapes, strict=True):
        assert one.points == pytest.approx(other.points, abs=0.1)

    page.goto((out / "report.html").as_uri())
    assert page.title() == "north block"
    assert "Flight 2 is rejected." in page.locator(".opening").inner_text()
    page.get_by_role("heading", name="Flights", exact=True).click()
    page.get_by_role("link", name="Open flights/flight_2.html").click()
    page.get_by_role("heading", name="Flight 2").wait_for()
    assert page.evaluate("document.images.length") == 1 + 4

    again = pd.read_csv(flights[3]).assign(Flight=HOSTILE)
    again.to_csv(flights[3], index=False)
    found, table = run(flights[3])
    accepted = found["results"]["acceptance"]
    assert (len(table), accepted["new_flights"]) == (0, [HOSTILE])
    assert [f["mended_by"] for f in accepted["mended"]] == [
        f"Line {n}, pass 2" for n in range(1050, 1090, 10)
    ]
    page.goto((out / "report.html").as_uri())
    said = page.locator("body").text_content()
    assert "Reflights have mended Line 1050, pass 1 (noise)" in said
    assert "Still to refly from earlier flights: Line 1010 (excluded)." in said
    (name,) = {n for n in found["outputs"] if n.startswith("flights/")} - {
        f"flights/flight_{n}.html" for n in "12"
    }
    page.goto((out / name).as_uri())
    assert HOSTILE in page.locator("h1").inner_text()


def test_most_of_the_progress_is_left_at_the_verdict_however_many_partitions_precede_it(
    tmp_path, no_maps
):
    told, settings = [], load_config(None, [*QUICK, "tiles.samples=1000"]).of("ftg")
    heard = {"progress": lambda done, _: told.append(done), "announce": lambda _: told.append(None)}
    execute("ftg", [DATA / "survey.xyz"], tmp_path / "out", settings, direct=True, **heard)
    verdict = told.index(None)
    assert 0.1 < told[verdict - 1] < 0.4
    assert (len(told) > verdict + 5, told[-1]) == (True, 1)
