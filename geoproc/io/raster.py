"""Rasters of any size, read a window at a time."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyproj
import rasterio
from rasterio.windows import Window
from scipy import ndimage

from .._arrays import Array
from ..errors import InputError
from .crs import transform
from .text.files import head

_STRIP = 8_000_000  # pixels read at once
_MARGIN = 8  # pixels about a window, over which a cubic spline forgets its edge


class Patch(NamedTuple):
    """The part of a raster that lies about some points."""

    values: Array
    step: float  # m between them
    inside: Array  # which of the points lie in the raster
    at: Array  # (2, n) rows and columns of those


class Raster:
    """The first band of a file, at points in `crs`, which a file that names none shares."""

    def __init__(self, path: Path, crs: str | None) -> None:
        head(path)
        self.path, self._target = path, pyproj.CRS(crs) if crs else None
        with self.opened() as file:
            if file.transform.is_identity:
                raise InputError(f"{path} does not say where it lies; give a georeferenced grid")
            several = file.count > 2 and file.dtypes[0] == "uint8"
            if several or file.colorinterp[0].name in ("red", "palette"):
                raise InputError(f"{path} is a coloured picture; give the grid of values itself")
            self.crs = pyproj.CRS(file.crs.to_wkt()) if file.crs else None
            self.unit: str = file.units[0] or ""
            self._shape, self._west = np.array(file.shape), min(file.bounds[::2])
            self._to_pixels = np.reshape(~file.transform, (3, 3))[[1, 0]]
        if self.crs and self.crs.is_geographic and not crs:
            raise InputError(f"{path} is in degrees, so the survey needs a CRS; give --crs")

    @contextmanager
    def opened(self) -> Iterator[Any]:
        try:
            with (
                warnings.catch_warnings(action="ignore"),
                rasterio.open(self.path.resolve()) as file,
            ):
                yield file
        except rasterio.errors.RasterioError as error:
            raise InputError(
                f"{self.path} is damaged, or no grid that GDAL reads: {error}"
            ) from None

    def _pixels(self, points: Array) -> Array:
        """Rows and columns, from the corner of the first pixel."""
        if self.crs and self._target:
            points = transform(self._target, self.crs.to_2d(), points)
            if self.crs.is_geographic:  # a grid may run past 180 degrees
                points[:, 0] = (points[:, 0] - self._west + 1) % 360 + self._west - 1
        return points @ self._to_pixels[:, :2].T + self._to_pixels[:, 2]

    def _read(self, low: Array, high: Array) -> Array:
        """The pixels from row and column `low`, up to `high`."""
        window = Window(low[1], low[0], high[1] - low[1], high[0] - low[0])
        with self.opened() as file:
            read = file.read(1, window=window, masked=True).astype("float32").filled(np.nan)
            return read * file.scales[0] + file.offsets[0]

    def _block_means(self, low: Array, high: Array, block: int) -> Array:
        """Of the pixels that have values."""
        height, strips = block * max(_STRIP // (block * int(high[1] - low[1])), 1), []
        for row in range(low[0], high[0], height):
            values = self._read(np.r_[row, low[1]], np.r_[min(row + height, high[0]), high[1]])
            total, count = (_block_sums(v, block) for v in (values, np.isfinite(values)))
            strips.append(total / np.where(count > 0, count, np.nan))
        return np.vstack(strips)

    def _patch(self, points: Array, cell: float, margin: float = 0.0) -> Patch | None:
        """About those of the points that lie in the raster, and `margin` metres beyond them."""
        at = self._pixels(points)
        inside = np.asarray(((at >= 0) & (at <= self._shape)).all(1))
        if not inside.any():
            return None
        nearby = self._pixels(points[inside][0] + cell * np.array([[0, 0], [1, 0], [0, 1]]))
        pixels = np.hypot(*(nearby[1:] - nearby[0]).T)
        block = max(int(pixels.min()), 1)
        at, step = at[inside] / block, cell * block / float(np.sqrt(pixels.prod()))
        more = _MARGIN + int(margin / step)
        low = np.maximum(at.min(0).astype(int) - more, 0)
        high = np.minimum((at.max(0).astype(int) + more) * block, self._shape)
        return Patch(self._block_means(low * block, high, block), step, inside, (at - low).T - 0.5)

    def __call__(self, points: Array, cell: float) -> Array:
        """Values at (n, 2) points, averaged over about `cell` metres; NaN where there is none."""
        patch, out = self._patch(points, cell), np.full(len(points), np.nan)
        if patch:
            out[patch.inside] = interpolated(patch.values, patch.at)
        return out


def _block_sums(values: Array, block: int) -> Array:
    sums = np.nan_to_num(values).astype(float)
    for axis in 0, 1:
        sums = np.add.reduceat(sums, np.arange(0, sums.shape[axis], block), axis)
    return sums


def interpolated(values: Array, at: Array) -> Array:
    """By cubic splines at (2, n) rows and columns; NaN where the nearest node is."""
    void = np.isnan(values)
    if void.all():
        return np.full(at.shape[1], np.nan)
    if void.any():
        values = values[tuple(ndimage.distance_transform_edt(void, None, False, True))]
    found = ndimage.map_coordinates(values, at, order=3, mode="nearest")
    return np.where(ndimage.map_coordinates(void, at, order=0, mode="nearest"), np.nan, found)
