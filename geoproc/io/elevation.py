"""Elevation models: one grid, a folder of tiles, or fine ones inside coarse ones."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
import pyproj
from scipy import ndimage
from scipy.interpolate import RBFInterpolator

from .._arrays import Array
from ..errors import InputError
from .crs import transform, vertical_datum
from .nulls import impossible_heights
from .raster import Patch, Raster
from .text.files import grids_in
from .units import length_in_metres

WIDEST_VOID = 500.0  # m; across a wider one, the rim says little of the ground
_RIM, _RIM_NODES = 2, 400  # nodes deep, which gives a fill its slope; and the most that are used
_DEGREE = 111_000.0  # m, near enough to tell a fine model from a coarse one
_COMPARED = 60  # points along a side, at which two models are compared
_COUNTED = 4000  # nodes along a side, on which voids are counted

Files = str | Path | Sequence[str | Path]


def elevation_files(given: Files) -> list[Path]:
    """With each folder's grids in its place."""
    found: list[Path] = []
    for path in map(Path, [given] if isinstance(given, str | Path) else given):
        files = grids_in(path) if path.is_dir() else [path]
        if not files:
            raise InputError(f"{path} holds no GeoTIFF or other grid")
        found += [file.absolute() for file in files]
    return found


class _File(Raster):
    """A grid of heights, given in metres."""

    def __init__(self, path: Path, crs: str | None) -> None:
        super().__init__(path, crs)
        self._metres = self._height_unit()

    def _height_unit(self) -> float:
        """In metres, and negative if the file holds depths."""
        axes = self.crs.axis_info if self.crs else []
        is_down = len(axes) > 2 and axes[2].direction == "down"
        # Charts count depths down. Many grids that are called so hold negative heights.
        named = "depth" in self.description.lower() and np.nanmedian(self._overview) > 0
        sign = -1 if is_down or named else 1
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
        return sign

    @property
    def datum(self) -> str | None:
        if not self.crs or len(self.crs.axis_info) < 3:
            return vertical_datum(self.description)
        return "geoid" if self.crs.is_compound else "ellipsoid"

    def _read(self, low: Array, high: Array) -> Array:
        values = super()._read(low, high)
        return np.where(impossible_heights(values, self._metres), np.nan, values * self._metres)

    def corner_in(self, other: "_File") -> Array | None:
        """The row and column of the other's grid at which this begins, if they share a grid."""
        corner = other._to_pixels[:, 2] - self._to_pixels[:, 2]
        alike = np.allclose(self._to_pixels[:, :2], other._to_pixels[:, :2], 1e-9, 0)
        aligned = np.allclose(corner, corner.round(), 0, 0.01)
        return corner.round().astype(int) if self.crs == other.crs and alike and aligned else None


def _small_voids(patch: Patch) -> Iterator[tuple[tuple[slice, ...], Array]]:
    """Each one that is narrow and has heights all round: a box about it, and its nodes there."""
    labels = ndimage.label(np.isnan(patch.values))[0]
    for label, box in enumerate(ndimage.find_objects(labels), 1):
        low, high = np.array([(side.start, side.stop) for side in box]).T
        enclosed = (low > 0).all() and (high < labels.shape).all()
        if enclosed and (high - low).max() * patch.step <= WIDEST_VOID:
            box = tuple(map(slice, np.maximum(low - _RIM, 0), high + _RIM))
            yield box, labels[box] == label


def _filled(patch: Patch, kernel: str) -> Patch:
    values = patch.values.copy()
    for box, void in _small_voids(patch):
        known = patch.values[box]
        rim = np.argwhere(ndimage.binary_dilation(void, iterations=_RIM) & np.isfinite(known))
        rim = rim[:: len(rim) // _RIM_NODES + 1]
        values[box][void] = RBFInterpolator(rim, known[*rim.T], kernel=kernel)(np.argwhere(void))
    return patch._replace(values=values)


class _Mosaic(Raster):
    """Files on one grid, which are read as one, with their small voids filled."""

    def __init__(self, files: Sequence[_File], crs: str | None, kernel: str) -> None:
        super().__init__(files[0].path, crs)
        corners = np.array([file.corner_in(files[0]) for file in files])
        self._to_pixels[:, 2] -= corners.min(0)
        self._files, self._corners, self._kernel = files, corners - corners.min(0), kernel
        self._ends = self._corners + [file._shape for file in files]
        self._shape, self._west = self._ends.max(0), min(file._west for file in files)

    @property
    def pixel(self) -> float:
        """Its side, in metres."""
        unit = self.crs.axis_info[0].unit_conversion_factor if self.crs else 1.0
        unit = _DEGREE if self.crs and self.crs.is_geographic else unit
        return unit / np.sqrt(abs(np.linalg.det(self._to_pixels[:, :2])))

    def scattered_points(self) -> Array:
        """From all over it."""
        pixels = self._shape * (np.indices([_COMPARED] * 2).reshape(2, -1).T + 0.5) / _COMPARED
        points = np.linalg.solve(self._to_pixels[:, :2], (pixels - self._to_pixels[:, 2]).T).T
        target: pyproj.CRS | None = self._target
        return transform(self.crs.to_2d(), target, points) if self.crs and target else points

    def _read(self, low: Array, high: Array) -> Array:
        values = np.full(high - low, np.nan, "float32")
        for file, corner, end in zip(self._files, self._corners, self._ends, strict=True):
            first, last = np.maximum(low, corner), np.minimum(high, end)
            if (first < last).all():
                part = values[*map(slice, first - low, last - low)]
                np.copyto(part, file._read(first - corner, last - corner), where=np.isnan(part))
        return values

    def _patch(self, points: Array, cell: float, margin: float = 0.0) -> Patch | None:
        patch = super()._patch(points, cell, margin)
        if patch and np.isnan(patch.values).any():  # a void must be seen whole to be filled alike
            patch = super()._patch(points, cell, WIDEST_VOID)
            return patch and _filled(patch, self._kernel)
        return patch

    def void_areas(self, points: Array, cell: float) -> list[float]:
        patch = super()._patch(points, cell, WIDEST_VOID)
        return [void.sum() * patch.step**2 for _, void in _small_voids(patch)] if patch else []


class ElevationModel:
    """Heights in metres, from the finest file that has them.

    A coarser file is raised or lowered to meet the finer ones, as their datums may differ. Small
    voids are filled by a spline with this `kernel`.
    """

    def __init__(self, files: Files, crs: str | None, kernel: str = "thin_plate_spline") -> None:
        self._given, grids = (files, crs), list[list[_File]]()
        self._files = [_File(path, crs) for path in elevation_files(files)]
        for file in self._files:
            alike = next((grid for grid in grids if file.corner_in(grid[0]) is not None), [])
            if not alike:
                grids.append(alike)
            alike.append(file)
        self._layers: list[tuple[_Mosaic, float]] = []
        for mosaic in sorted((_Mosaic(g, crs, kernel) for g in grids), key=lambda m: m.pixel):
            self._layers.append((mosaic, self._offset(mosaic)))

    def _offset(self, coarse: _Mosaic) -> float:
        apart = [0.0]
        for fine, offset in self._layers:
            points = fine.scattered_points()
            cell = max(coarse.pixel, np.ptp(points, axis=0).max() / _COUNTED)
            apart += list(fine(points, cell) + offset - coarse(points, cell))
        return float(np.nanmedian(apart))

    def __call__(self, points: Array, cell: float) -> Array:
        """At (n, 2) points, averaged over about `cell` metres; NaN where there is none."""
        heights = np.full(len(points), np.nan)
        for mosaic, offset in self._layers:
            lacking = np.isnan(heights)
            if lacking.any():
                heights[lacking] = mosaic(points[lacking], cell) + offset
        return heights

    def void_areas(self, points: Array) -> list[float]:
        """In square metres, of those that are filled in a box about the points."""
        cell = max(np.ptp(points, axis=0).max() / _COUNTED, 1.0)
        return [area for mosaic, _ in self._layers for area in mosaic.void_areas(points, cell)]

    def warnings(self, points: Array, datum: str | None) -> list[str]:
        """Of the files under these points, for a survey whose heights are on this datum."""
        files = [file for file in self._files if file.holds(points).any()]
        other = [file for file in files if datum and file.datum not in (None, datum)]
        found = [
            f"the survey's heights are on the {datum}, and {file.path.name} is on the "
            f"{file.datum}; they may be tens of metres apart, so check the shift that is reported"
            for file in other[:1]
        ]
        return found + [warning for file in files for warning in file.warnings()]

    def flatly_filled(self) -> "ElevationModel":
        """With fills that ignore the slope of a void's rim. The difference shows their error."""
        return ElevationModel(*self._given, kernel="linear")
