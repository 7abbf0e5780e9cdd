"""Grids for other programs, written by GDAL."""

from pathlib import Path

import numpy as np
import pyproj
import rasterio
import rasterio.shutil
import xarray as xr
from rasterio.enums import ColorInterp
from rasterio.vrt import WarpedVRT

from .._arrays import Array
from ..errors import InputError
from .geotiff import placement

SUFFIXES = {
    "ermapper": ".ers",
    "zmap": ".zmap",
    "surfer": ".grd",
    "kmz": ".kmz",
    "colour": ".rgb.tif",
}
_DRIVERS = {"ermapper": "ERS", "zmap": "ZMap", "surfer": "GS7BG"}
# None of them has NaN. GDAL writes no larger null in ZMap than this one.
_NULLS = {"ermapper": -1e30, "zmap": -9999999.0, "surfer": 1.70141e38}


def write_values(grid: xr.DataArray, crs: str | None, form: str, path: Path) -> None:
    """ZMap and Surfer files hold no CRS, so it goes in a .prj file beside them."""
    null = _NULLS[form]
    code = crs and pyproj.CRS(crs).to_epsg()  # ER Mapper knows a CRS only by a name or a code
    profile = placement(grid) | {"count": 1, "dtype": "float32", "nodata": null}
    with (
        rasterio.Env(GDAL_PAM_ENABLED="NO", ZMAP_PIXEL_IS_POINT="YES"),  # as Z-Map means it
        rasterio.MemoryFile() as memory,
        memory.open(driver="GTiff", crs=f"EPSG:{code}" if code else crs, **profile) as file,
    ):
        file.write(grid.fillna(null).values[::-1].astype("float32"), 1)
        rasterio.shutil.copy(file, path, driver=_DRIVERS[form])
    if crs and form != "ermapper":
        Path(f"{path.with_suffix('')}.prj").write_text(pyproj.CRS(crs).to_wkt("WKT1_ESRI"))


def write_colours(grid: xr.DataArray, colours: Array, crs: str | None, path: Path) -> None:
    """(northing, easting, 4) colours from 0 to 1, as a GeoTIFF or, by its suffix, a KMZ."""
    if path.suffix == ".kmz" and not crs:
        raise InputError("a KMZ needs a CRS; give --crs, or take kmz out of export.formats")
    profile = placement(grid) | {"count": 4, "dtype": "uint8", "crs": crs}
    with rasterio.Env(GDAL_PAM_ENABLED="NO"), rasterio.MemoryFile() as memory:
        with memory.open(driver="GTiff", photometric="RGB", compress="deflate", **profile) as file:
            file.colorinterp = [ColorInterp[name] for name in ("red", "green", "blue", "alpha")]
            file.write(np.moveaxis(np.round(255 * colours[::-1]).astype("uint8"), -1, 0))
        if path.suffix != ".kmz":
            path.write_bytes(memory.read())
            return
        with memory.open() as file, WarpedVRT(file, crs="EPSG:4326") as degrees:
            rasterio.shutil.copy(degrees, path, driver="KMLSUPEROVERLAY", format="PNG")
