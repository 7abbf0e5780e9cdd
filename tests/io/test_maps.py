"""Grids as GDAL sees them, elevation models, and overlays."""

import io
import json
from itertools import product

import numpy as np
import pyproj
import pytest
import rasterio
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image
from surveys import write_tif

from geoproc.errors import InputError
from geoproc.ftg.grids.nodes import Nodes
from geoproc.ftg.terrain.relief import Relief
from geoproc.io.elevation import ElevationModel
from geoproc.io.netcdf import write_netcdf
from geoproc.io.overlays import read_geojson, read_wells
from geoproc.plot.canvas import as_png, pixels_of
from geoproc.plot.colours import Style
from geoproc.plot.figure import save
from geoproc.plot.maps import GridMaps
from geoproc.plot.raster import Raster

UTM = pyproj.CRS(32615).to_wkt()
SPOT = np.array([[500_100.0, 3_300_050.0]])
DEGREES = list(pyproj.Transformer.from_crs(32615, 4326, always_xy=True).transform(*SPOT[0]))


@pytest.fixture
def grids():
    nodes = Nodes(
        500_000 + 50.0 * np.arange(7), 3_300_000 + 50.0 * np.arange(4), np.ones((4, 7), bool)
    )
    x, y = nodes.points
    return nodes.dataset({"tzz": (x - 500_000) + 10 * (y - 3_300_000)}, crs=UTM)


def test_gdal_places_both_formats(tmp_path, grids):
    write_tif(grids.tzz, UTM, tmp_path / "a.tif")
    write_netcdf(grids, tmp_path / "a.nc")
    for name in f"{tmp_path}/a.tif", f"netcdf:{tmp_path}/a.nc:tzz":
        with rasterio.open(name) as file:
            assert file.crs.to_epsg() == 32615
            assert tuple(file.bounds) == (499_975, 3_299_975, 500_325, 3_300_175)
            assert next(file.sample(SPOT))[0] == 600


def test_an_elevation_model_in_another_crs(tmp_path):
    nodes = Nodes(*(SPOT.T + 50.0 * np.arange(-12, 13)), np.ones((25, 25), bool))
    plane = (np.column_stack(nodes.points) - [500_000, 3_300_000]) @ [1, 10]
    write_tif(nodes.dataset({"height": plane})["height"], UTM, tmp_path / "a.tif")
    move = pyproj.Transformer.from_crs(32615, 32616, always_xy=True).transform
    at = np.column_stack(move(*(SPOT + np.array([[7, 3], [900, 0]])).T))
    heights = ElevationModel(tmp_path / "a.tif", "EPSG:32616")(at, 1.0)
    np.testing.assert_allclose(heights, [637, np.nan], atol=0.01)
    with pytest.raises(InputError, match="does not cover"):
        Relief(ElevationModel(tmp_path / "a.tif", UTM), at)


@pytest.mark.parametrize(
    ("stored", "unit", "scale", "metres"),
    [(1000, "ft", 1, 304.8), (1000, "m", 0.1, 100), (-9999, "m", 1, np.nan), (5, "mGal", 1, None)],
)
def test_an_elevation_models_unit_scale_and_nulls(tmp_path, stored, unit, scale, metres):
    place = rasterio.Affine(30, 0, 500_000, 0, -30, 3_300_300)
    with rasterio.open(tmp_path / "a.tif", "w", "GTiff", 20, 20, 1, UTM, place, "int16") as file:
        file.write(np.full((20, 20), stored, "int16"), 1)
        file.units, file.scales = [unit], [scale]
    if metres is None:
        with pytest.raises(InputError, match="not a length"):
            ElevationModel(tmp_path / "a.tif", UTM)
    else:
        for cell in 1.0, 200.0:
            found = ElevationModel(tmp_path / "a.tif", UTM)(SPOT, cell)
            np.testing.assert_allclose(found, metres, rtol=1e-6)


def test_overlays_are_reprojected(tmp_path):
    line = {"type": "MultiLineString", "coordinates": [[DEGREES, [*DEGREES, 5.0]]]}
    (tmp_path / "a.json").write_text(
        json.dumps({"type": "Feature", "properties": {"Name": "F1"}, "geometry": line})
    )
    (tmp_path / "w.csv").write_text(
        f"Well;Lat;Lon\n007;{DEGREES[1]};{DEGREES[0]}\n".replace(".", ",")
    )
    (fault,) = read_geojson(tmp_path / "a.json", UTM).features
    (well,) = read_wells(tmp_path / "w.csv", UTM).features
    assert (fault.kind, fault.label, well.kind, well.label) == ("fault", "F1", "well", "007")
    np.testing.assert_allclose(np.vstack([fault.points, well.points]) - SPOT, 0, atol=1e-3)
    with pytest.raises(InputError, match="survey has no CRS"):
        read_geojson(tmp_path / "a.json", None)


@pytest.mark.parametrize(
    "content",
    [
        'name,x,y\nDome 1,"500,100","3,300,050"\nTotal,"500,100","3,300,050"\n',
        "name;x;y\nDome 1;500.100;3.300.050\n",
        "name\tx\ty\nDome 1\t500100\t3300050\n```",
    ],
)
def test_wells_as_spreadsheets_save_them(tmp_path, content):
    (tmp_path / "w.csv").write_text(content)
    wells, _ = read_wells(tmp_path / "w.csv", UTM)
    assert [(well.label, well.points.tolist()) for well in wells] == [("Dome 1", SPOT.tolist())]


@pytest.mark.parametrize("rows", ["Köln,1000,2000\nLost,,\n", "Lost,,\nKöln,1000,2000\n"])
def test_no_well_is_left_out_in_silence(tmp_path, rows):
    (tmp_path / "w.csv").write_text('name,x,y\n"First\nwell",500,600\n' + rows, "cp1252")
    wells, (encoding, lost) = read_wells(tmp_path / "w.csv", UTM)
    assert [well.label for well in wells] == ["First\nwell", "Köln"]
    assert "not UTF-8" in encoding
    assert "Lost" in lost


@pytest.mark.parametrize("contours", [0, 8])
def test_a_figure_that_is_used_again_shows_what_a_new_one_does(tmp_path, grids, contours):
    style = Style(UTM, contours=contours)
    first, second = grids.tzz, (np.sin(grids.tzz / 300) + 3).assign_attrs(grids.tzz.attrs)
    again = GridMaps(style)  # a new figure cuts the gaps for its contours' labels at 100 dpi
    for name, draw, grid in (
        ("a", again, first),
        ("b", again, second),
        ("c", GridMaps(style), second),
    ):
        save(tmp_path / f"{name}.png", draw, grid, dpi=100)
    a, b, c = (np.asarray(Image.open(tmp_path / f"{name}.png")) for name in "abc")
    assert (a != b).mean() > 0.1
    np.testing.assert_array_equal(b, c)


@pytest.mark.parametrize("limits", [(0, 60), (20, 22), (60, 0)])
def test_a_raster_is_drawn_as_matplotlib_would_also_when_zoomed_or_flipped(limits):
    y, x = np.mgrid[:40, :60]
    colours = np.dstack([4 * x, 6 * y, 0 * x, np.full(x.shape, 255)]).astype(np.uint8)
    extent, pictures = (0, 60, 0, 40), []
    for own in True, False:
        axes = Figure((3, 2)).add_axes((0.1, 0.1, 0.8, 0.8))
        if own:
            axes.add_image(Raster(axes, colours, extent, smooth=True))
        else:
            axes.imshow(colours, origin="lower", extent=extent, interpolation="bilinear")
        axes.set(xlim=limits, ylim=(0, 40), aspect="auto")
        canvas = FigureCanvasAgg(axes.figure)
        canvas.draw()
        pictures.append(np.asarray(canvas.buffer_rgba()).astype(int))
    assert np.abs(pictures[0] - pictures[1]).max() <= 3  # of 255; one node's change is 4 or 6


@pytest.mark.parametrize("text", ["Ågj 3340", "−40", "_", " ", "W" * 30])
def test_copied_text_looks_as_matplotlib_draws_it(text):
    """Older versions of matplotlib round its place otherwise, by up to a pixel."""
    figure = Figure((5, 1), dpi=100, facecolor="yellow")
    figure.text(0.1, 0.4, text, color="navy", alpha=0.8, size=11)
    figure.text(0.02, 0.1, text, rotation=90)
    ours, canvas = pixels_of(figure).astype(int), FigureCanvasAgg(figure)
    canvas.draw()
    theirs = np.asarray(canvas.buffer_rgba())[..., :3]
    np.testing.assert_array_equal(ours[:, :40], theirs[:, :40])
    shifts = product((-1, 0, 1), repeat=2)
    assert min(np.abs(np.roll(ours, s, (0, 1)) - theirs)[:, 42:].max() for s in shifts) <= 2


def test_pillow_reads_a_png_whole():
    pixels = np.random.default_rng(0).integers(0, 256, (31, 17, 3), np.uint8)
    with Image.open(io.BytesIO(as_png(pixels, 110))) as image:
        image.verify()
    with Image.open(io.BytesIO(as_png(pixels, 110))) as image:
        assert image.info["dpi"] == pytest.approx((110, 110), abs=0.02)
        np.testing.assert_array_equal(image, pixels)
