"""Grids as GeoTIFF."""

from pathlib import Path
from typing import Any

import numpy as np
import rasterio
import xarray as xr

STATE = "TIFFTAG_IMAGEDESCRIPTION"  # the tag that says whether a grid is corrected
_LARGE = 1024  # nodes along a side, beyond which a viewer gains from tiles and overviews
# Overviews are not averaged, since a strike of 1 degree and one of 179 do not make 90.
_CLOUD = {"driver": "COG", "overview_resampling": "nearest"}
_WORTH_PACKING = 0.25  # of the nodes, masked; the digits of measured values hardly shrink


def placement(grid: xr.DataArray) -> dict[str, Any]:
    """For rasterio. Each node is the centre of its pixel."""
    x, y = grid.easting.values, grid.northing.values
    cell = x[1] - x[0]
    corner = rasterio.Affine(cell, 0, x[0] - cell / 2, 0, -cell, y[-1] + cell / 2)
    return {"width": len(x), "height": len(y), "transform": corner}


def write_geotiff(grid: xr.DataArray, crs: str | None, path: Path, state: str = "") -> None:
    shape = placement(grid) | {"count": 1, "dtype": "float32", "nodata": np.nan}
    form: dict[str, Any] = {"driver": "GTiff", "compress": "deflate", "zlevel": 1}
    if max(grid.shape) > _LARGE:
        sparse = np.isnan(grid.values).mean() > _WORTH_PACKING
        form = _CLOUD | ({"compress": "deflate", "level": 1} if sparse else {"compress": "none"})
    # Made in memory, since GDAL reports a full disk only in its log.
    with rasterio.MemoryFile() as memory:
        with (
            rasterio.Env(COG_TMP_COMPRESSION="NONE"),
            memory.open(crs=crs, **form, **shape) as file,
        ):
            file.write(grid.values[::-1].astype("float32"), 1)
            file.set_band_description(1, grid.attrs["long_name"])
            file.set_band_unit(1, grid.attrs["units"])
            if state:
                file.update_tags(**{STATE: state})
        path.write_bytes(memory.getbuffer())
