"""The model flow, on the result of an FTG run."""

import json

import discretize
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from browsing import pixel, redrawn
from running import command, computed, record, sets

pytestmark = pytest.mark.xdist_group("whole")


@pytest.fixture(scope="module")
def modelled(whole, tmp_path_factory):
    out = tmp_path_factory.mktemp("model")
    done = command(
        "model", whole[0], "--out", out, "--direct", *sets("model.bodies=1", "model.cell=80")
    )
    assert done.returncode == 0, done.stderr
    return out, done.stdout


def test_its_files(modelled):
    out, printed = modelled
    model, (body,) = xr.load_dataset(out / "model.nc"), pd.read_csv(out / "bodies.csv").itertuples()
    assert np.hypot(body.easting - 500_000, body.northing - 3_300_000) < 100
    assert abs(body.elevation + 240) < 2 * body.elevation_sigma < 160
    assert "Body 1 is dense" in printed
    assert not [stage for stage in computed(record(out)) if "potential" in stage]
    (outline,) = json.loads((out / "bodies.geojson").read_text())["features"]
    assert np.mean(outline["geometry"]["coordinates"][0], 0) == pytest.approx(
        [-93, 29.8305], abs=0.002
    )

    mesh = discretize.TensorMesh.read_UBC(str(out / "export/model.msh"))
    cells = mesh.read_model_UBC(str(out / "export/model.den"))
    peak = model.density.isel(model.density.argmax(...))
    assert mesh.cell_centers[cells.argmax()] == pytest.approx(
        [float(peak[name]) for name in ("easting", "northing", "elevation")]
    )
    np.testing.assert_allclose(cells, model.density.fillna(-100).values.ravel(), 1e-6)
    header, _, data = (out / "export/model.vti").read_bytes().partition(b'encoding="raw">\n_')
    assert f'Origin="{" ".join(map(str, mesh.origin))} "'.encode() in header
    np.testing.assert_array_equal(
        np.frombuffer(data, "f4", model.density.size, 8), model.density.values.ravel()
    )


def test_a_folder_that_is_no_result_is_refused(whole, modelled, tmp_path):
    for folder, out, message in (
        (modelled[0], tmp_path, "has no final.nc"),
        (whole[0], whole[0], "another --out"),
    ):
        done = command("model", folder, "--out", out, "--direct")
        assert (done.returncode, message in done.stderr) == (2, True)


def test_the_viewer_shows_a_section_and_turns_the_bodies(modelled, page):
    errors, model = [], xr.load_dataset(modelled[0] / "model.nc")
    page.on("pageerror", lambda error: errors.append(error))
    page.goto((modelled[0] / "viewer.html").as_uri())
    page.locator("body[data-drawn]").wait_for()
    page.click("#draw")
    with redrawn(page):
        page.mouse.move(*pixel(page, 499_000, 3_300_000))
        page.mouse.down()
        page.mouse.move(*pixel(page, 501_000, 3_300_000), steps=5)
        page.mouse.up()
    shown = np.array(page.evaluate("profile.data.find(t => t.name == 'density').z"), float)
    assert np.nanmax(shown) == pytest.approx(
        float(model.density.sel(northing=3_300_000).max()), abs=0.02
    )
    page.click("#turn")
    page.locator("#solid.js-plotly-plot").wait_for()
    heights = np.array(page.evaluate("solid.data[0].z"))
    assert heights.max() == pytest.approx(float(model.body_surface[..., 2].max()), abs=1)
    assert (errors, page.refused) == ([], [])
