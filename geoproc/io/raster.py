"""Elevation models and other rasters of any size, read a window at a time."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pyproj
import rasterio
from rasterio.windows import Window
from scipy import ndimage

from .._arrays import Array
from ..errors import InputError
from .crs import transform
from .text.files import head
from .units import length_in_metres

_STRIP = 8_000_000  # pixels read at once
_MARGIN = 8  # pixels about a window, over which a cubic spline forgets its edge
_HIGHEST = 12_000.0  # m; no ground is as far from the sea, so it is a null that is not declared
_CUSTOMARY_NULLS = (-9999.0, 9999.0)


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

    def _cleaned(self, values: Array) -> Array:
        return values

    def _block_means(self, low: Array, high: Array, block: int) -> Array:
        """Of the pixels that have values."""
        height, strips = block * max(_STRIP // (block * int(high[1] - low[1])), 1), []
        with self.opened() as file:
            for row in range(low[0], high[0], height):
                window = Window(low[1], row, high[1] - low[1], min(height, high[0] - row))
                read = file.read(1, window=window, masked=True).astype("float32").filled(np.nan)
                values = self._cleaned(read * file.scales[0] + file.offsets[0])
                total, count = (_block_sums(v, block) for v in (values, np.isfinite(values)))
                strips.append(total / np.where(count > 0, count, np.nan))
        return np.vstack(strips)

    def __call__(self, points: Array, cell: float) -> Array:
        """Values at (n, 2) points, averaged over about `cell` metres; NaN where there is none."""
        at, out = self._pixels(points), np.full(len(points), np.nan)
        inside = ((at >= 0) & (at <= self._shape)).all(1)
        if not inside.any():
            return out
        nearby = self._pixels(points[inside][0] + cell * np.array([[0, 0], [1, 0], [0, 1]]))
        block = max(int(np.hypot(*(nearby[1:] - nearby[0]).T).min()), 1)
        at = at[inside] / block
        low = np.maximum(at.min(0).astype(int) - _MARGIN, 0)
        high = np.minimum((at.max(0).astype(int) + _MARGIN) * block, self._shape)
        values = self._block_means(low * block, high, block)
        out[inside] = interpolated(values, (at - low).T - 0.5)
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


class ElevationModel(Raster):
    """A GeoTIFF of heights, given in metres."""

    def __init__(self, path: Path, crs: str | None) -> None:
        if not head(path).startswith((b"II", b"MM")):
            raise InputError(f"{path} is not a GeoTIFF")
        super().__init__(path, crs)
        self._metres = self._height_unit()

    def _height_unit(self) -> float:
        """In metres, and negative if the file holds depths."""
        axes = self.crs.axis_info if self.crs else []
        sign = -1 if len(axes) > 2 and axes[2].direction == "down" else 1
        if self.unit:
            length = length_in_metres(self.unit)
            if length is None:
                raise InputError(f"{self.path} gives its heights in {self.unit!r}, not a length")
            return sign * length
        if len(axes) > 2:
            return sign * axes[2].unit_conversion_factor
        if self.crs and self.crs.is_projected and axes[0].unit_conversion_factor != 1:
            raise InputError(
                f"{self.path} has positions in {axes[0].unit_name}, and no unit for its heights; "
                "state it in the file, as with `gdal_edit -units ft`"
            )
        return 1.0

    def _cleaned(self, values: Array) -> Array:
        heights = values * self._metres
        null = (np.abs(heights) > _HIGHEST) | np.isin(values, _CUSTOMARY_NULLS)
        return np.where(null, np.nan, heights)
