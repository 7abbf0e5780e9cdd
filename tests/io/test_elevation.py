"""Elevation models in several files, and with voids."""

import numpy as np
import pytest
import rasterio

from geoproc import ftg
from geoproc.errors import InputError
from geoproc.io.elevation import ElevationModel

UTM, CORNER = "EPSG:32615", np.array([500_000.0, 3_300_000.0])
POINTS = CORNER + np.random.default_rng(0).uniform(200, 2800, (400, 2))


def ground(points):
    x, y = np.moveaxis(points - CORNER, -1, 0)
    return 100 + 40 * np.sin(x / 400) * np.cos(y / 500)


def write(path, west=0, south=0, side=3000, cell=30, added=0.0, void=None):
    axis = np.arange(cell / 2, side, cell)
    nodes = CORNER + np.dstack(np.meshgrid(west + axis, south + axis[::-1]))
    heights = ground(nodes) + added
    if void:
        heights[void > np.hypot(*(nodes - CORNER - 1500).T).T] = -32768
    place = rasterio.Affine(cell, 0, CORNER[0] + west, 0, -cell, CORNER[1] + south + side)
    path.parent.mkdir(exist_ok=True)
    with rasterio.open(
        path, "w", "GTiff", *heights.shape, 1, UTM, place, "float32", -32768
    ) as file:
        file.write(heights.astype("float32"), 1)
    return path


def test_a_folder_of_tiles_has_no_seam(tmp_path):
    for west, south in (0, 0), (0, 1500), (1500, 0), (1500, 1500):
        write(tmp_path / f"tiles/{west}_{south}.TIF", west, south, 1500)
    (tmp_path / "tiles/readme.txt").write_text("not a tile")
    tiles, whole = (ElevationModel(p, UTM) for p in (tmp_path / "tiles", write(tmp_path / "a.tif")))
    np.testing.assert_allclose(tiles(POINTS, 1), ground(POINTS), atol=0.01)
    np.testing.assert_allclose(tiles(POINTS, 100), whole(POINTS, 100), atol=1e-4)
    (tmp_path / "empty").mkdir()
    with pytest.raises(InputError, match="holds no GeoTIFF"):
        ElevationModel(tmp_path / "empty", UTM)


def test_a_coarse_model_on_another_datum_meets_the_fine_one_inside_it(tmp_path):
    coarse = write(tmp_path / "coarse.tif", cell=100, added=-27.0)
    fine = write(tmp_path / "fine.tif", 1000, 1000, 1000, cell=10)
    np.testing.assert_allclose(
        ElevationModel([coarse, fine], UTM)(POINTS, 1), ground(POINTS), atol=0.5
    )


def test_a_small_void_is_filled_and_a_large_one_is_not(tmp_path):
    small, large = (ElevationModel(write(tmp_path / f"{r}.tif", void=r), UTM) for r in (150, 400))
    middle = CORNER[None] + 1500
    assert small(middle, 1) == pytest.approx(ground(middle), abs=0.5)
    assert small.void_areas(POINTS) == [pytest.approx(np.pi * 150**2, rel=0.1)]
    assert (np.isnan(large(middle, 1)).all(), large.void_areas(POINTS)) == (True, [])


def test_a_clearance_column_gives_the_ground(tmp_path):
    rows = [f"10,{500_000 + 50 * n},3300000,{200 + n},{80 - n},1,2,-3,4,5,6" for n in range(5)]
    header = "Line,X,Y,Altitude,Radar_Alt,Txx,Tyy,Tzz,Txy,Txz,Tyz"
    (tmp_path / "s.csv").write_text("\n".join([header, *rows, ""]))
    assert ftg.read(tmp_path / "s.csv").terrain.values.tolist() == [120, 122, 124, 126, 128]
