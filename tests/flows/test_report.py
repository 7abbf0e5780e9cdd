"""What an interpreter meets first: the report's first screen, and the folder made for them."""

import csv
import re
from xml.etree import ElementTree

import numpy as np
import pytest
import rasterio
import xarray as xr
from browsing import redrawn
from geoproc.flows.ftg.opening import rim_warnings
from geoproc.flows.ftg.shortlist import Target
from PIL import Image

from geoproc.ftg.auditing.findings import Correction, Estimate, findings
from geoproc.ftg.auditing.verdict import verdict
from geoproc.ftg.interpret.lineaments import Edge
from geoproc.plot.report import cell
from geoproc.plot.sheet import _is_land
from geoproc.results import stated

pytestmark = pytest.mark.xdist_group("whole")


def test_the_first_screen_has_the_map_the_first_target_and_the_trust(whole, page):
    errors = []
    page.on("pageerror", lambda error: errors.append(error))
    page.set_viewport_size({"width": 1366, "height": 680})
    page.goto((whole[0] / "report.html").as_uri())
    target = page.get_by_text(re.compile(r"The first target, Source 1, is dense.*° N, .*° W"))
    for part in page.locator("img").first, target, page.get_by_text("Tzz is good to").first:
        box = part.bounding_box()
        assert 0 < box["y"] < box["y"] + box["height"] < 680
    assert not re.search(r"\de[+-]\d|coloured|one potential", page.locator("body").text_content())

    folded = page.locator("details").first
    assert not folded.locator("img").first.is_visible()
    for _ in range(30):
        page.keyboard.press("Tab")
        if page.evaluate("document.activeElement.tagName") == "SUMMARY":
            break
    page.keyboard.press("Enter")
    assert folded.locator("img").first.is_visible()

    on_screen = page.evaluate("document.body.scrollHeight")
    page.emulate_media(media="print")
    assert page.evaluate("document.body.scrollHeight") > 1.5 * on_screen  # all is unfolded
    assert not errors
    assert not page.refused


def test_the_interpreters_folder_is_listed_styled_and_corrected(whole):
    folder = whole[0] / "interpretation"
    listed = (folder / "README.txt").read_text("utf-8")
    for path in folder.iterdir():
        if path.suffix not in (".qml", ".txt"):
            assert re.sub(r"\d", "N", path.name) in listed
        if path.suffix in (".tif", ".geojson"):
            assert ElementTree.parse(path.with_suffix(".qml")).getroot().tag == "qgis"
    final = xr.load_dataset(whole[0] / "final.nc")
    with (
        rasterio.open(folder / "tzz.tif") as ours,
        rasterio.open(whole[0] / "geotiff/tzz.tif") as old,
    ):
        np.testing.assert_allclose(ours.read(1)[::-1], final.tzz, atol=1e-4)
        states = [file.tags()["TIFFTAG_IMAGEDESCRIPTION"][:9] for file in (ours, old)]
    assert states == ["Corrected", "As delive"]
    stops = [
        float(item.get("value")) for item in ElementTree.parse(folder / "tzz.qml").iter("item")
    ]
    assert stops == sorted(stops)
    assert stops[-1] == pytest.approx(float(np.abs(final.tzz).max()), rel=0.15)
    with (folder / "targets.csv").open() as file:
        first = next(csv.DictReader(file))
    assert float(first["longitude"]) == pytest.approx(-93, abs=0.002)
    assert float(first["shallowest"]) < 240 < float(first["deepest"])


def test_the_viewer_saves_its_picture_and_its_profile(whole, page):
    page.goto((whole[0] / "viewer.html").as_uri())
    page.locator("body[data-drawn]").wait_for()
    with redrawn(page):
        page.select_option("#other", label="Final: tzz_sigma")
    ends = [page.evaluate(f"{side}.data[0].marker.colorbar.ticktext") for side in ("left", "right")]
    assert float(ends[0][0]) < 0 < float(ends[1][0]) < float(ends[1][-1]) < float(ends[0][-1]) / 3
    with redrawn(page):
        page.select_option("#other", "")
    with redrawn(page):
        page.evaluate("moved(left, {shapes: [{x0: 499000, y0: 3300000, x1: 501000, y1: 3300000}]})")
    with page.expect_download() as saved:
        page.click("#save-profile")
    distance, tzz, sigma = np.loadtxt(saved.value.path(), delimiter=",", skiprows=1).T
    final = xr.load_dataset(whole[0] / "final.nc").sel(northing=3_300_000, method="nearest")
    along = final.sel(easting=499_000 + 1000 * distance, method="nearest")
    assert np.median(np.abs(np.c_[tzz - along.tzz, sigma - along.tzz_sigma])) < 0.02
    with page.expect_download() as saved:
        page.click("#save-picture")
    assert np.asarray(Image.open(saved.value.path()).convert("RGB")).std() > 20


def test_what_could_not_be_measured_is_called_so(whole):
    lag = Correction(found=Estimate(value=-13864, sigma=27935))
    found = findings(xr.load_dataset(whole[0] / "final.nc")).model_copy(update={"lag": lag})
    assert dict(verdict(found))["sound"].startswith("The lag could not be measured")


def test_figures_are_plain():
    pairs = (3760, 970), (106.2, 12.4), (-0.04512, 0.0051), (0.3, 0)
    assert [stated(*p) for p in pairs] == [
        "3,800 ± 1,000",
        "106 ± 12",
        "−0.045 ± 0.005",
        "0.300 ± 0.003",
    ]
    assert [cell(v) for v in (999.7, 0.012345, float("nan"))] == ["1,000", "0.0123", "not measured"]


def test_the_locator_knows_land_from_sea():
    places = np.array([[-98, 39], [134, -25], [-90, 25], [80, -30], [np.inf, np.inf]])
    assert _is_land(*places.T).tolist() == [True, True, False, False, False]


@pytest.mark.parametrize(("easting", "warned"), [(30.0, False), (300.0, True), (900.0, False)])
def test_a_source_at_one_side_of_a_rim_is_said_to_be_so(easting, warned):
    angles = np.linspace(0, 2 * np.pi, 61)
    ring = 600 * np.c_[np.cos(angles), np.sin(angles)]
    rim = Edge(length=3770, is_closed=True, gradient=30, significance=9, points=ring.tolist())
    source = Target.model_construct(name="Source 1", easting=easting, northing=0.0)
    said = "".join(rim_warnings(source, [rim]))
    assert ("a rim 1.2 km across surrounds it, centred 300 m away" in said) if warned else not said
