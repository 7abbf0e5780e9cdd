"""Rasters of any size, read a window at a time."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyproj
import rasterio
from rasterio.windows import Window
from scipy import ndimage

from .._arrays import Array
from ..errors import InputError
from .crs import in_degrees, transform
from .nulls import undeclared_nulls
from .text.files import head

_STRIP = 8_000_000  # pixels read at once
_MARGIN = 8  # pixels about a window, over which a cubic spline forgets its edge
_OVERVIEW = 500  # pixels along a side, among which nulls are looked for
_COARSEST_DEGREES = 0.5  # no grid of a survey's ground has pixels of so few metres
_VARIED, _CLIFF = 10, 5.0  # distinct values of a measured grid; times its steeper steps
_SMEAR = 2  # pixels that a cubic resampling reaches


class Patch(NamedTuple):
    """The part of a raster that lies about some points."""

    values: Array
    step: float  # m between them
    inside: Array  # which of the points lie in the raster
    at: Array  # (2, n) rows and columns of those


def _crs_of(file: Any, target: pyproj.CRS | None) -> pyproj.CRS | None:
    """None if it shares the survey's. A local system names no place on the Earth, so it does."""
    crs = pyproj.CRS(file.crs.to_wkt()) if file.crs else None
    if crs and (crs.is_projected or crs.is_geographic):
        return crs
    in_range = (np.abs(file.bounds) <= [361, 91, 361, 91]).all()
    if in_range and max(file.res) <= _COARSEST_DEGREES:
        return in_degrees(target) if target else pyproj.CRS(4326)
    return None


def _band(file: Any, **part: Any) -> Array:
    """The first, with NaN where a null or a mask says. GDAL heeds an alpha band of bytes only."""
    values = file.read(1, masked=True, **part).astype("float32").filled(np.nan)
    for number, meaning in enumerate(file.colorinterp, 1):
        if meaning.name == "alpha":
            values[file.read(number, **part) == 0] = np.nan
    return values


def _collar(values: Array) -> list[float]:
    """The commonest value, if it fills an area whose edge is everywhere a cliff."""
    distinct, counts = np.unique(values[np.isfinite(values)], return_counts=True)
    if len(distinct) < _VARIED or counts.max() < 0.01 * values.size:
        return []
    value = distinct[counts.argmax()]
    pairs = np.hstack([[v[1:].ravel(), v[:-1].ravel()] for v in (values, values.T)])
    pairs = pairs[:, np.isfinite(pairs).all(0)]
    steps, sides = np.abs(pairs[0] - pairs[1]), (pairs == value).sum(0)
    if not (sides == 0).any() or not (sides == 1).any():
        return []
    is_cliff = (
        np.quantile(steps[sides == 1], 0.1) > _CLIFF * np.quantile(steps[sides == 0], 0.9) > 0
    )
    outside = value in (distinct[0], distinct[-1])
    return [float(value)] if is_cliff and outside else []


def _smeared(values: Array) -> Array:
    """Beside a void, the pixels into which resampling has mixed its null."""
    near = ndimage.binary_dilation(np.isnan(values), np.ones((3, 3)), _SMEAR)
    if near.all() or not near.any():
        return np.zeros(values.shape, bool)
    side = 4 * _SMEAR + 1
    low = ndimage.minimum_filter(np.where(near, np.inf, values), side)
    high = ndimage.maximum_filter(np.where(near, -np.inf, values), side)
    allowed = np.where(high >= low, 3 * (high - low) + 1, np.nan)
    return near & ((values < low - allowed) | (values > high + allowed))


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
            self.crs = _crs_of(file, self._target)
            self.files = list(dict.fromkeys([path, *map(Path, file.files)]))
            self.description: str = file.descriptions[0] or ""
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

    @cached_property
    def _overview(self) -> Array:
        with rasterio.Env(GDAL_CACHEMAX=64), self.opened() as file:
            return _band(file, out_shape=tuple(np.minimum(self._shape, _OVERVIEW)))

    @cached_property
    def _nulls(self) -> list[float]:
        """That the file does not declare. They are found once, so that all windows agree."""
        values = self._overview
        found = np.unique(values[undeclared_nulls(values.ravel()).reshape(values.shape)]).tolist()
        return found + _collar(np.where(np.isin(values, found), np.nan, values))

    def warnings(self) -> list[str]:
        null, name = np.isin(self._overview, self._nulls), self.path.name
        kinds = " and ".join(f"{value:.7g}" for value in self._nulls)
        found = [f"took {kinds} for voids in {name}, {null.mean():.1%} of its pixels"] * bool(kinds)
        count = _smeared(np.where(null, np.nan, self._overview)).sum()
        if count:
            found.append(f"took {count:,} or more pixels of {name} for voids: a null is mixed in")
        return found

    def _read(self, low: Array, high: Array) -> Array:
        """The pixels from row and column `low`, up to `high`."""
        first, last = np.maximum(low - 3 * _SMEAR, 0), np.minimum(high + 3 * _SMEAR, self._shape)
        window = Window(first[1], first[0], last[1] - first[1], last[0] - first[0])
        with self.opened() as file:
            values, scale, offset = _band(file, window=window), file.scales[0], file.offsets[0]
        values[np.isin(values, self._nulls)] = np.nan
        values[_smeared(values)] = np.nan
        return values[*map(slice, low - first, high - first)] * scale + offset

    def _block_means(self, low: Array, high: Array, block: int) -> Array:
        """Of the pixels that have values."""
        height, strips = block * max(_STRIP // (block * int(high[1] - low[1])), 1), []
        for row in range(low[0], high[0], height):
            values = self._read(np.r_[row, low[1]], np.r_[min(row + height, high[0]), high[1]])
            total, count = (_block_sums(v, block) for v in (values, np.isfinite(values)))
            strips.append(total / np.where(count > 0, count, np.nan))
        return np.vstack(strips)

    def _within(self, pixels: Array) -> Array:
        return np.asarray(((pixels >= 0) & (pixels <= self._shape)).all(1))

    def holds(self, points: Array) -> Array:
        return self._within(self._pixels(points))

    def _patch(self, points: Array, cell: float, margin: float = 0.0) -> Patch | None:
        """About those of the points that lie in the raster, and `margin` metres beyond them."""
        at = self._pixels(points)
        inside = self._within(at)
        if not inside.any():
            return None
        nearby = self._pixels(points[inside.argmax()] + cell * np.array([[0, 0], [1, 0], [0, 1]]))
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


def files_of(path: Path) -> list[Path]:
    """All that a grid is made of, such as a header and its values."""
    return Raster(path, "EPSG:4326").files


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
