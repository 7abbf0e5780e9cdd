"""Grids as GeoTIFF."""

from pathlib import Path
from typing import Any

import numpy as np
import rasterio
import xarray as xr


def placement(grid: xr.DataArray) -> dict[str, Any]:
    """For rasterio. Each node is the centre of its pixel."""
    x, y = grid.easting.values, grid.northing.values
    cell = x[1] - x[0]
    corner = rasterio.Affine(cell, 0, x[0] - cell / 2, 0, -cell, y[-1] + cell / 2)
    return {"width": len(x), "height": len(y), "transform": corner}


def write_geotiff(grid: xr.DataArray, crs: str | None, path: Path) -> None:
    shape = placement(grid) | {"count": 1, "dtype": "float32", "nodata": np.nan}
    # Made in memory, since GDAL reports a full disk only in its log.
    with rasterio.MemoryFile() as memory:
        with memory.open(driver="GTiff", crs=crs, compress="deflate", **shape) as file:
            file.write(grid.values[::-1].astype("float32"), 1)
            file.set_band_description(1, grid.attrs["long_name"])
            file.set_band_unit(1, grid.attrs["units"])
        path.write_bytes(memory.read())
