"""Filling the tiles of an empty cloud-optimised GeoTIFF.

GDAL lays the file out, but deflates with zlib, which would take most of the time of writing. ISA-L
makes the same format several times as fast.
"""

import os
from collections.abc import Iterator
from itertools import product
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import rasterio.shutil
import tifffile
from rasterio.windows import Window

from .._arrays import Array
from .._deflate import deflated

BLOCK = 256  # pixels along a tile's side
_OPTIONS = {"compress": "deflate", "predictor": "floating_point", "overview_resampling": "nearest"}


def lay_out(empty: Path, path: Path) -> None:
    """With the tags of a raster of single precision that has no values yet."""
    options = {"blocksize": BLOCK, "bigtiff": "if_safer", "sparse_ok": True}
    rasterio.shutil.copy(empty, path, driver="COG", **options, **_OPTIONS)


def _tiles(source: Any, height: int, width: int) -> Iterator[Array]:
    """Row by row, of the raster at this size.

    Overviews are not averaged, since a strike of 1 degree and one of 179 do not make 90.
    """
    down, across = source.height / height, source.width / width
    for row, column in product(range(0, height, BLOCK), range(0, width, BLOCK)):
        rows, columns = min(BLOCK, height - row), min(BLOCK, width - column)
        window = Window(column * across, row * down, columns * across, rows * down)
        yield source.read(1, window=window, out_shape=(rows, columns))


def _packed(values: Array) -> bytes:
    """TIFF's floating-point predictor sorts a row's bytes by rank, and takes their differences."""
    tile = np.full((BLOCK, BLOCK), np.nan, ">f4")
    tile[: len(values), : values.shape[1]] = values
    ranked = tile[..., None].view(np.uint8).swapaxes(1, 2).reshape(BLOCK, -1)
    return deflated(np.diff(ranked, prepend=np.uint8(0)).tobytes(), 1)


def _append(file: BinaryIO, packed: bytes) -> tuple[int, int]:
    """Gives its offset and its size. GDAL's header promises the four bytes on each side of it."""
    start = file.seek(0, os.SEEK_END)
    file.write(len(packed).to_bytes(4, "little") + packed + packed[-4:])
    return start + 4, len(packed)


def fill(path: Path, source: Any) -> int:
    """From an open raster, the coarsest overview first. Returns how many pixels have a value."""
    with path.open("r+b") as file, tifffile.TiffFile(file) as tiff:
        pages: list[Any] = list(tiff.pages)
        for page in reversed(pages):
            places, count = [], 0
            for values in _tiles(source, *page.shape):
                places.append(_append(file, _packed(values)))
                count += int(np.isfinite(values).sum())
            offsets, sizes = zip(*places, strict=True)
            page.tags["TileOffsets"].overwrite(offsets)
            page.tags["TileByteCounts"].overwrite(sizes)
    return count
