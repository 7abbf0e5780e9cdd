"""Grids for other programs, written by GDAL."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any
from xml.sax.saxutils import escape

import numpy as np
import pyproj
import rasterio
import rasterio.shutil
import xarray as xr
from rasterio.enums import ColorInterp
from rasterio.vrt import WarpedVRT
from rasterio.warp import transform_bounds

from .._arrays import Array
from ..errors import InputError
from .geotiff import STATE, placement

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


def write_values(grid: xr.DataArray, crs: str | None, form: str, path: Path, state: str) -> None:
    """What these formats cannot hold goes beside them: a CRS in .prj, and the rest in .aux.xml."""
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
    more = f'<Metadata><MDI key="{STATE}">{escape(state)}</MDI></Metadata>'
    if crs and form == "ermapper" and not code:
        more += f"<SRS>{escape(pyproj.CRS(crs).to_wkt())}</SRS>"
    Path(f"{path}.aux.xml").write_text(f"<PAMDataset>{more}</PAMDataset>", "utf-8")
    if crs and form != "ermapper":
        Path(f"{path.with_suffix('')}.prj").write_text(pyproj.CRS(crs).to_wkt("WKT1_ESRI"))


def _in_degrees(file: Any) -> dict[str, Any]:
    """A grid that covers it. Longitudes run on past 180, where GDAL's own would span the Earth."""
    west, south, east, north = transform_bounds(file.crs, "EPSG:4326", *file.bounds)
    east, side = east + 360 * (east < west), max(file.shape)
    placed = rasterio.Affine((east - west) / side, 0, west, 0, (south - north) / side, north)
    return {"crs": "EPSG:4326", "transform": placed, "width": side, "height": side}


def export_warnings(crs: str | None, forms: Sequence[str]) -> list[str]:
    if "ermapper" in forms and crs and not pyproj.CRS(crs).to_epsg():
        return [
            "ER Mapper has no name for this CRS, so its grids say RAW; QGIS and other GDAL "
            "programs place them by the .aux.xml files beside them"
        ]
    return []


def write_colours(
    grid: xr.DataArray, colours: Array, crs: str | None, path: Path, state: str
) -> None:
    """(northing, easting, 4) colours from 0 to 1, as a GeoTIFF or, by its suffix, a KMZ."""
    if path.suffix == ".kmz" and not crs:
        raise InputError("a KMZ needs a CRS; give --crs, or take kmz out of export.formats")
    profile = placement(grid) | {"count": 4, "dtype": "uint8", "crs": crs}
    with rasterio.Env(GDAL_PAM_ENABLED="NO"), rasterio.MemoryFile() as memory:
        with memory.open(driver="GTiff", photometric="RGB", compress="deflate", **profile) as file:
            file.colorinterp = [ColorInterp[name] for name in ("red", "green", "blue", "alpha")]
            file.write(np.moveaxis(np.round(255 * colours[::-1]).astype("uint8"), -1, 0))
            file.update_tags(**{STATE: state})
        if path.suffix != ".kmz":
            path.write_bytes(memory.read())
            return
        with memory.open() as file, WarpedVRT(file, **_in_degrees(file)) as degrees:
            # `rasterio.shutil.copy` would put the description in capitals.
            overlay = {"driver": "KMLSUPEROVERLAY", "format": "PNG", "description": state}
            with rasterio.open(path, "w", **profile | _in_degrees(file) | overlay) as kmz:
                kmz.colorinterp = file.colorinterp
                kmz.write(degrees.read())
