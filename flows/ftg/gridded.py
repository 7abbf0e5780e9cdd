"""Writing a stage's grids, and reading them in later stages."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from geoproc import ftg
from geoproc.ftg.auditing.verdict import trust
from geoproc.io.netcdf import read_netcdf, write_netcdf
from geoproc.io.pieces import Pieces

from ..runtime.product import Product, published
from .products import Gridded
from .tiles import PART

_CORNERS = "corners.npy"


def file_stem(file: str, variable: str) -> str:
    """Of a grid's GeoTIFF and map."""
    plain = file in ("grids", "derived") or (file == "harmonic" and variable.startswith("gz"))
    return variable if plain else f"{file}_{variable}"


def joined(parts: Sequence[Product[None]], name: str = PART) -> Pieces:
    """From what each tile kept."""
    if len(parts) == 1:
        return Pieces.whole(read_netcdf(parts[0] / name))
    return Pieces.of_tiles([part / name for part in parts if name in part.entry.files])


def written(out: Path, pieces: Pieces, file: str, gz_mean: float = 0.0, **more: Any) -> Gridded:
    stored = pieces.write(path := published(out, f"{file}.nc"), gz_mean)
    np.save(out / _CORNERS, stored.corners)
    grids = stored.overview()
    if not stored.in_one:
        write_netcdf(grids, out / f"overview_{file}.nc")
    for name in map(str, grids.data_vars):
        whole = grids if stored.in_one else read_netcdf(path, names=[name])
        ftg.write(whole, published(out, f"geotiff/{file_stem(file, name)}.tif"), name)
    if "tzz_sigma" in grids:
        more["tzz_sigma"] = float(grids.tzz_sigma.median())
    if file == "final":
        more["trust"] = trust(grids)
    (northing, easting), height = stored.axes, np.nanmean(grids.height, dtype=float)
    size = {"cell": easting[1] - easting[0], "rows": len(northing), "columns": len(easting)}
    return Gridded(height=height, **size, **more)


def pieces_of(product: Product[Any], file: str) -> Pieces:
    return Pieces.stored(product.output(f"{file}.nc"), np.load(product / _CORNERS))


def overview(product: Product[Any], file: str, names: Sequence[str] | None = None) -> xr.Dataset:
    """Published grids; of large ones, enough nodes to draw them and to find things in them."""
    thinned = f"overview_{file}.nc"
    path = product / thinned if thinned in product.entry.files else product.output(f"{file}.nc")
    return read_netcdf(path, names=names)
