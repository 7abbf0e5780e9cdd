"""Grids as cloud-optimised GeoTIFFs, written a window at a time."""

import errno
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import rasterio
import xarray as xr
from rasterio.windows import Window

from ..ftg.grids.windows import Grids
from ..ftg.maps.state import state_of
from ..storage import scratch
from . import cog

STATE = "TIFFTAG_IMAGEDESCRIPTION"  # the tag that says whether a grid is corrected
_DRAFT = {"driver": "GTiff", "tiled": True, "blockxsize": cog.BLOCK, "blockysize": cog.BLOCK}
_DRAFT |= {"sparse_ok": True, "bigtiff": "if_safer"}
_GDAL = {"GDAL_CACHEMAX": 64 * 2**20, "COG_TMP_COMPRESSION": "NONE"}


def placement(grid: xr.DataArray | Grids) -> dict[str, Any]:
    """For rasterio. Each node is the centre of its pixel."""
    x, y = np.asarray(grid.easting), np.asarray(grid.northing)
    cell = x[1] - x[0]
    corner = rasterio.Affine(cell, 0, x[0] - cell / 2, 0, -cell, y[-1] + cell / 2)
    return {"width": len(x), "height": len(y), "transform": corner}


def _begin_draft(grids: Grids, name: str, path: Path) -> None:
    """A plain file, which can be written in any order."""
    form = _DRAFT | placement(grids) | {"count": 1, "dtype": "float32", "nodata": np.nan}
    like = grids.windows[0]
    with rasterio.open(path, "w", crs=like.attrs.get("crs"), **form) as file:
        file.set_band_description(1, like[name].attrs["long_name"])
        file.set_band_unit(1, like[name].attrs["units"])
        file.update_tags(**{STATE: state_of(like.attrs)})


def _fill_draft(grids: Grids, name: str, file: Any) -> int:
    """Returns how many nodes have a value."""
    count = 0
    for part, (rows, columns) in grids.placed():
        values = part[name].values[::-1].astype("float32")
        from_the_top = slice(file.height - rows.stop, file.height - rows.start)
        file.write(values, 1, window=Window.from_slices(from_the_top, columns))
        count += int(np.isfinite(values).sum())
    return count


def write_geotiff(grids: Grids, name: str, path: Path) -> None:
    """The values are counted, since GDAL may report a full disk only in its log."""
    path.touch()  # for the system's own error, if it cannot be written
    with rasterio.Env(**_GDAL), tempfile.TemporaryDirectory(dir=scratch.get()) as folder:
        draft = Path(folder, "draft.tif")
        try:
            _begin_draft(grids, name, draft)
            cog.lay_out(draft, path.absolute())
            with rasterio.open(draft, "r+") as file:
                count = _fill_draft(grids, name, file)
            with rasterio.open(draft) as file:
                cause = "" if cog.fill(path, file) == count else "it is cut short"
        except Exception as error:  # GDAL's errors have no public class
            cause = str(error)
    if cause:
        raise OSError(errno.ENOSPC, f"cannot write; is the disk full? ({cause})", str(path))
