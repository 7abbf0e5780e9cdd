"""Grids as cloud-optimised GeoTIFFs, written a window at a time."""

import errno
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import rasterio
import rasterio.shutil
import xarray as xr
from rasterio.windows import Window, subdivide

from ..ftg.grids.windows import Grids
from ..ftg.maps.state import state_of
from ..storage import scratch

STATE = "TIFFTAG_IMAGEDESCRIPTION"  # the tag that says whether a grid is corrected
_BLOCK = 256  # pixels along a side
_READ = 2048  # and of what is read at once
_DRAFT = {"driver": "GTiff", "tiled": True, "blockxsize": _BLOCK, "blockysize": _BLOCK}
# Overviews are not averaged, since a strike of 1 degree and one of 179 do not make 90.
_CLOUD = {"overview_resampling": "nearest", "compress": "deflate", "level": 1, "predictor": "yes"}
_CLOUD |= {"blocksize": _BLOCK, "bigtiff": "if_safer"}
_GDAL = {"GDAL_CACHEMAX": 64 * 2**20, "COG_TMP_COMPRESSION": "NONE"}


def placement(grid: xr.DataArray | Grids) -> dict[str, Any]:
    """For rasterio. Each node is the centre of its pixel."""
    x, y = np.asarray(grid.easting), np.asarray(grid.northing)
    cell = x[1] - x[0]
    corner = rasterio.Affine(cell, 0, x[0] - cell / 2, 0, -cell, y[-1] + cell / 2)
    return {"width": len(x), "height": len(y), "transform": corner}


def _write_draft(grids: Grids, name: str, path: Path) -> int:
    """A plain file, which can be written in any order. Returns how many nodes have a value."""
    form = _DRAFT | placement(grids) | {"count": 1, "dtype": "float32", "nodata": np.nan}
    count, crs = 0, grids.attrs.get("crs")
    with rasterio.open(path, "w", crs=crs, sparse_ok=True, bigtiff="if_safer", **form) as file:
        for part, (rows, columns) in grids.placed():
            values = part[name].values[::-1].astype("float32")
            from_the_top = slice(file.height - rows.stop, file.height - rows.start)
            file.write(values, 1, window=Window.from_slices(from_the_top, columns))
            count += int(np.isfinite(values).sum())
        file.set_band_description(1, part[name].attrs["long_name"])
        file.set_band_unit(1, part[name].attrs["units"])
        file.update_tags(**{STATE: state_of(grids.attrs)})
    return count


def _values_in(path: Path) -> int:
    with rasterio.open(path) as file:
        windows = subdivide(Window(0, 0, file.width, file.height), _READ, _READ)
        return sum(int(np.isfinite(file.read(1, window=each)).sum()) for each in windows)


def _is_whole(path: Path) -> bool:
    """Whether every block lies within the file. To unpack them would add a quarter to the time."""
    with rasterio.open(path) as file:
        for (row, column), _ in file.block_windows(1):
            start, size = (
                int(file.get_tag_item(f"BLOCK_{item}_{column}_{row}", "TIFF", bidx=1) or 0)
                for item in ("OFFSET", "SIZE")
            )
            if not 0 < start < start + size <= path.stat().st_size:
                return False
    return True


def write_geotiff(grids: Grids, name: str, path: Path) -> None:
    """Both files are checked, since GDAL may report a full disk only in its log."""
    path.touch()  # for the system's own error, if it cannot be written
    with rasterio.Env(**_GDAL), tempfile.TemporaryDirectory(dir=scratch.get()) as folder:
        draft = Path(folder, "draft.tif")
        try:
            count = _write_draft(grids, name, draft)
            rasterio.shutil.copy(draft, path.absolute(), driver="COG", **_CLOUD)
            whole = _values_in(draft) == count and _is_whole(path.absolute())
            cause = "" if whole else "it is cut short"
        except Exception as error:  # GDAL's errors have no public class
            cause = str(error)
    if cause:
        raise OSError(errno.ENOSPC, f"cannot write; is the disk full? ({cause})", str(path))
