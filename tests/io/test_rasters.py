"""One reader for every grid, and exports that keep their place."""

import re
import zipfile

import numpy as np
import pyproj
import pytest
import rasterio
import xarray as xr
from rasterio.enums import ColorInterp
from scipy import ndimage

from geoproc import ftg
from geoproc.errors import InputError
from geoproc.io import exchange
from geoproc.io.elevation import ElevationModel
from geoproc.io.raster import Raster
from geoproc.synthetic.dome import fly

CRS, CELL = "EPSG:32615", 50
ROWS, COLUMNS = np.indices((80, 80))
HILLS = 280 + 20 * np.sin(ROWS / 9) * np.cos(COLUMNS / 7) + COLUMNS / 9
INSIDE = (np.abs(ROWS - 40) < 22) & (np.abs(COLUMNS - 40) < 22)
NODES = np.c_[500_000 + CELL * (COLUMNS.ravel() + 0.5), 3_304_000 - CELL * (ROWS.ravel() + 0.5)]


def write(path, *bands, crs=CRS, driver="GTiff", name=None, corner=(500_000, 3_304_000), **more):
    placed = rasterio.Affine(CELL, 0, corner[0], 0, -CELL, corner[1])
    shape = {"width": 80, "height": 80, "count": len(bands), "dtype": "float32"}
    with rasterio.open(path, "w", driver, crs=crs, transform=placed, **shape, **more) as file:
        if len(bands) == 2:
            file.colorinterp = ColorInterp.gray, ColorInterp.alpha
        file.write(np.array(bands, "f4"))
        if name:
            file.set_band_description(1, name)
    return path


def heights(path):
    return ElevationModel(path, CRS)(NODES, CELL).reshape(80, 80)


@pytest.mark.parametrize(
    ("name", "driver"),
    [("a.asc", "AAIGrid"), ("a.ers", "ERS"), ("a.img", "HFA"), ("a.bil", "EHdr")],
)
def test_a_model_may_be_in_any_format(tmp_path, name, driver):
    path = write(tmp_path / name, np.where(INSIDE, HILLS, -9999), driver=driver, nodata=-9999)
    for given in path, tmp_path:
        np.testing.assert_allclose(heights(given), np.where(INSIDE, HILLS, np.nan), atol=0.01)


@pytest.mark.parametrize(
    ("ground", "null"), [(HILLS, 0), (HILLS, -32768), (HILLS, 8888), (10 * HILLS - 2000, 0)]
)
def test_a_collar_is_void_and_is_named(tmp_path, ground, null):
    path = write(tmp_path / "a.tif", np.where(INSIDE, ground, null))
    np.testing.assert_allclose(heights(path), np.where(INSIDE, ground, np.nan), atol=0.01)
    (warning,) = ElevationModel(path, CRS).warnings(NODES, None)
    assert f"took {null} for voids in a.tif, 71.1%" in warning


def test_a_sea_and_a_lake_are_not_void(tmp_path):
    path = write(tmp_path / "a.tif", np.maximum(HILLS - 285, 0))
    assert np.isfinite(heights(path)).all()
    assert not ElevationModel(path, CRS).warnings(NODES, None)


@pytest.mark.parametrize("shift", [0.4, 0.02])
def test_a_null_that_resampling_has_smeared_is_void(tmp_path, shift):
    smeared = ndimage.shift(np.where(INSIDE, HILLS, -9999), shift, order=1, mode="nearest")
    path = write(tmp_path / "a.tif", smeared, nodata=-9999)
    found = heights(path)
    assert np.nanmax(np.abs(found - HILLS)) < 2
    assert np.isfinite(found).sum() >= 42**2
    assert "a null is mixed in" in ElevationModel(path, CRS).warnings(NODES, None)[-1]


def test_an_alpha_band_masks(tmp_path):
    path = write(tmp_path / "a.tif", HILLS, 255 * INSIDE)
    np.testing.assert_array_equal(np.isfinite(heights(path)), INSIDE)


def test_a_local_system_is_the_surveys_own(tmp_path):
    path = write(tmp_path / "a.tif", HILLS, crs='LOCAL_CS["mine",UNIT["metre",1]]')
    np.testing.assert_allclose(heights(path), HILLS, atol=0.01)


@pytest.mark.parametrize("sign", [1, -1])
def test_depths_lie_below_the_sea(tmp_path, sign):
    path = write(tmp_path / "a.tif", sign * HILLS, name="Depth")
    np.testing.assert_allclose(heights(path), -HILLS, atol=0.01)


def test_the_audit_refuses_a_dry_sea_bed_and_names_two_datums(tmp_path):
    survey = fly(seed=1, size=1500.0).survey.assign_attrs(crs=CRS, height_datum="ellipsoid")
    corner = float(survey.easting.mean()) - 2000, float(survey.northing.mean()) + 2000
    low = write(tmp_path / "a.tif", HILLS / 100, corner=corner, crs=f"{CRS}+3855")
    with pytest.raises(InputError, match="negate it if it holds depths"):
        ftg.audit(survey, water_level=0, bathymetry=low, dem=low)
    said = ftg.audit(survey, dem=low).attrs["audit"]
    assert "on the ellipsoid, and a.tif is on the geoid" in said


def test_a_grid_in_degrees_need_not_say_so(tmp_path):
    axes = {"lat": np.linspace(29.7, 30, 61), "lon": np.linspace(-93.1, -92.8, 61)}
    grid = xr.Dataset({"z": (("lat", "lon"), np.add.outer(*axes.values()))}, axes)
    grid.lat.attrs["units"], grid.lon.attrs["units"] = "degrees_north", "degrees_east"
    grid.to_netcdf(tmp_path / "a.nc")
    degrees = pyproj.Proj(CRS)(*NODES.T, inverse=True)
    np.testing.assert_allclose(Raster(tmp_path / "a.nc", CRS)(NODES, 50), sum(degrees), atol=1e-4)


def grid_about(east, north):
    axes = {
        "northing": north + 50.0 * np.arange(-40, 40),
        "easting": east + 50.0 * np.arange(-40, 40),
    }
    return xr.DataArray(HILLS, axes, tuple(axes))


@pytest.mark.parametrize(("crs", "longitude"), [(32760, 180), (32701, -180), (32755, 147)])
def test_a_kmz_lies_where_the_survey_does(tmp_path, crs, longitude):
    grid = grid_about(*pyproj.Proj(crs)(longitude, -16.8))
    exchange.write_colours(grid, np.ones((80, 80, 4)), f"EPSG:{crs}", tmp_path / "a.kmz", "")
    with zipfile.ZipFile(tmp_path / "a.kmz") as file:
        text = "".join(file.read(n).decode() for n in file.namelist() if n.endswith(".kml"))
    for sides, middle in ("east|west", longitude), ("north|south", -16.8):
        edges = np.array(re.findall(rf"<(?:{sides})>([^<]+)", text), float)
        assert np.abs((edges - middle + 180) % 360 - 180).max() < 0.03


def test_er_mapper_keeps_a_projection_that_it_cannot_name(tmp_path):
    crs = pyproj.CRS("+proj=tmerc +lon_0=121.5 +lat_0=-25 +x_0=2e5 +y_0=3e5 +datum=WGS84")
    exchange.write_values(grid_about(2e5, 3e5), crs.to_wkt(), "ermapper", tmp_path / "a.ers", "")
    with rasterio.open(tmp_path / "a.ers") as file:
        assert pyproj.Proj(file.crs.to_wkt())(2e5, 3e5, inverse=True) == pytest.approx((121.5, -25))
    assert "RAW" in exchange.export_warnings(crs.to_wkt(), ["ermapper"])[0]
    assert not exchange.export_warnings(CRS, ["ermapper"])
