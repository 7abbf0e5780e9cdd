"""GeoTIFF: grids out, and elevation models in."""

import warnings
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pyproj
import rasterio
import xarray as xr
from rasterio.windows import Window
from scipy import ndimage

from .._arrays import Array
from ..errors import InputError
from .crs import transform
from .text import head

_MOST_PIXELS = 25_000_000  # of an elevation model held at once; more are averaged down


def write_geotiff(grid: xr.DataArray, crs: str | None, path: Path) -> None:
    """Each node is the centre of its pixel."""
    x, y = grid.easting.values, grid.northing.values
    cell = x[1] - x[0]
    corner = rasterio.Affine(cell, 0, x[0] - cell / 2, 0, -cell, y[-1] + cell / 2)
    shape = {"width": len(x), "height": len(y), "count": 1, "dtype": "float32", "nodata": np.nan}
    # Made in memory, since GDAL reports a full disk only in its log.
    with rasterio.MemoryFile() as memory:
        with memory.open(
            driver="GTiff", crs=crs, transform=corner, compress="deflate", **shape
        ) as file:
            file.write(grid.values[::-1].astype("float32"), 1)
            file.set_band_description(1, grid.attrs["long_name"])
            file.set_band_unit(1, grid.attrs["units"])
        path.write_bytes(memory.read())


def read_elevations(path: Path, crs: str | None, region: Array) -> Callable[[Array], Array]:
    """A function from (n, 2) points in `crs` to the ground's height, NaN where the model has none.

    Only what lies in `region`, two corners, is read. A model without a CRS is taken to be in `crs`.
    """
    if not head(path).startswith((b"II", b"MM")):
        raise InputError(f"{path} is not a GeoTIFF")
    try:
        with (
            warnings.catch_warnings(action="ignore"),
            rasterio.open(path.resolve(), driver="GTiff") as file,
        ):
            own, inverse = file.crs and pyproj.CRS(file.crs.to_wkt()).to_2d(), ~file.transform
            if own and own.is_geographic and not crs:
                raise InputError(f"{path} is in degrees, so the survey needs a CRS; give --crs")

            def pixels(points: Array) -> Array:
                placed = transform(pyproj.CRS(crs), own, points) if crs and own else points
                return np.asarray(
                    np.c_[placed, np.ones(len(placed))] @ np.reshape(inverse, (3, 3))[[1, 0]].T
                )

            outline = pixels(
                np.stack(np.meshgrid(*np.linspace(region[0], region[1], 9).T), -1).reshape(-1, 2)
            )
            low = np.clip(np.floor(np.nan_to_num(outline).min(0)) - 1, 0, file.shape).astype(int)
            size = (
                np.clip(np.ceil(np.nan_to_num(outline).max(0)) + 1, 0, file.shape).astype(int) - low
            )
            if size.min() < 1:
                raise InputError(f"{path} does not cover the survey; check its CRS and input.crs")
            shape = np.maximum(size / max(np.sqrt(size.prod() / _MOST_PIXELS), 1), 1).astype(int)
            window, average = Window(*low[::-1], *size[::-1]), rasterio.enums.Resampling.average
            read = file.read(
                1, window=window, out_shape=tuple(shape), resampling=average, masked=True
            )
            feet = 0.3048 if (file.units[0] or "").lower().startswith(("f", "us")) else 1.0
            heights = (
                read.astype("float32").filled(np.nan) * file.scales[0] + file.offsets[0]
            ) * feet
    except rasterio.errors.RasterioError as error:
        raise InputError(f"{path} is damaged or cut off: {error}") from None
    heights[np.abs(heights) > 9000] = np.nan  # a null that the file does not declare

    def elevation(points: Array) -> Array:
        at = np.nan_to_num((pixels(points) - low) * shape / size, nan=-1)
        found = ndimage.map_coordinates(heights, at.T - 0.5, float, order=1, mode="nearest")
        return np.where(((at >= 0) & (at <= shape)).all(1), found, np.nan)

    return elevation
