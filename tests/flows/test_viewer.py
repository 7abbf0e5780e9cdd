"""The targets' files, and the viewer in a real browser."""

import csv
import json
import re

import numpy as np
import pytest
import xarray as xr
from browsing import pixel, redrawn, view
from running import HOSTILE

pytestmark = pytest.mark.xdist_group("whole")


def test_the_caprock_leads_the_sources(whole):
    with (whole[0] / "sources.csv").open() as file:
        first = next(csv.DictReader(file))
    assert np.hypot(float(first["easting"]) - 500_000, float(first["northing"]) - 3_300_000) < 100
    assert (first["shape"], float(first["elevation"])) == ("sheet", pytest.approx(-240, abs=80))
    feature = json.loads((whole[0] / "sources.geojson").read_text())["features"][0]
    assert feature["geometry"]["coordinates"] == pytest.approx([-93.0, 29.8305], abs=0.002)


def traces(page, plot):
    found = page.evaluate(f"{plot}.data.map(t => [t.name, Array.from(t.y)])")
    return {name: np.array(y, float) for name, y in found}


def test_what_an_interpreter_does(whole, page):
    errors, final = [], xr.load_dataset(whole[0] / "final.nc")
    page.on("pageerror", lambda error: errors.append(error))
    page.goto((whole[0] / "viewer.html").as_uri())
    page.locator("body[data-drawn]").wait_for()
    assert page.title() == HOSTILE
    assert HOSTILE in page.locator("#left .textpoint").all_text_contents()

    page.mouse.move(*pixel(page, 500_200, 3_300_300))
    readout = page.locator("#readout").inner_text()
    east, north, value, sigma = map(float, re.findall(r"-?\d+\.?\d*", readout))
    node = final.sel(easting=east, northing=north, method="nearest")
    assert (east, north) == pytest.approx((500_200, 3_300_300), abs=15)
    assert (value, sigma) == pytest.approx((float(node.tzz), float(node.tzz_sigma)), abs=0.06)

    pictures = {page.evaluate("left.layout.images[0].source")}
    changes = [
        lambda: page.select_option("#colours", "viridis"),
        lambda: page.fill("#shading", "1"),
        lambda: page.fill("#clip", "10"),
        lambda: page.check("#equalise"),
        lambda: page.select_option("#layer", label="Derived: tilt"),
    ]
    for change in changes:
        with redrawn(page):
            change()
        pictures.add(page.evaluate("left.layout.images[0].source"))
    assert len(pictures) == len(changes) + 1

    for name in "lines", "faults", "lineaments":
        with redrawn(page):
            page.check(f"#{name}")
    assert {"lines", "wells", "faults", "sources", "lineaments"} <= traces(page, "left").keys()
    raw, filtered = (xr.load_dataset(whole[0] / f"lines/{n}.nc") for n in ("raw", "filtered"))
    rows = np.flatnonzero(raw.line == "1050")
    with redrawn(page):
        page.mouse.click(*pixel(page, float(raw.easting[rows[20]]), float(raw.northing[rows[20]])))
    page.get_by_text("Line 1050: tzz").wait_for()
    shown = traces(page, "profile")
    np.testing.assert_allclose(shown["raw"], raw.tzz[rows], atol=0.02)
    np.testing.assert_allclose(shown["filtered"], filtered.tzz[rows], atol=0.02)

    with redrawn(page):
        page.select_option("#layer", label="Final: tzz")
    with redrawn(page):
        page.select_option("#other", label="Lines: Filtered")
    whole_view = view(page)
    page.mouse.move(*pixel(page, 500_000, 3_300_000))
    page.mouse.wheel(0, -300)
    page.wait_for_timeout(1000)
    page.mouse.down()
    page.mouse.move(*pixel(page, 500_300, 3_300_000), steps=5)
    page.mouse.up()
    page.wait_for_timeout(1000)
    assert np.ptp(view(page)[0]) < 0.95 * np.ptp(whole_view[0])
    assert view(page)[0].mean() < whole_view[0].mean() - 150
    np.testing.assert_allclose(view(page, "right"), view(page), atol=20)

    page.click("#draw")
    with redrawn(page):
        page.mouse.move(*pixel(page, 499_000, 3_300_000))
        page.mouse.down()
        page.mouse.move(*pixel(page, 500_800, 3_300_000), steps=5)
        page.mouse.up()
    shown, along = traces(page, "profile"), final.tzz.sel(northing=3_300_000)
    assert shown.keys() == {"Final: tzz", "Lines: Filtered"}
    assert shown["Final: tzz"].max() == pytest.approx(float(along.max()), abs=0.05)
    assert (errors, page.refused) == ([], [])
