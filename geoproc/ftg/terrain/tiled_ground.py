"""A large survey's terrain column, kriged a tile at a time and blended."""

from collections.abc import Iterable, Mapping
from functools import lru_cache, partial
from itertools import chain
from pathlib import Path

import numpy as np
import xarray as xr
from numpy.typing import DTypeLike

from ..._arrays import Array
from ..tiling import Tiling
from .column import DRAWS, KrigedGround, Surface, as_elevation
from .relief import Elevation

_HELD = 16  # tiles' surfaces, at about 6 MB each
_FEWEST = 3  # heights that give a surface


def save_ground(surfaces: Iterable[Surface], path: Path, kind: DTypeLike = float) -> None:
    arrays = [(s.easting, s.northing, np.asarray(s.heights, kind)) for s in surfaces]
    np.savez(path, *(array for three in arrays for array in three))


def krige_tile(lines: xr.Dataset, path: Path) -> None:
    """It stores the ground and the draws of its error, or nothing if the column is blank."""
    if np.isfinite(lines.terrain.values).sum() >= _FEWEST:
        ground = KrigedGround(lines)
        save_ground(chain(ground.layers, *ground.errors()), path, np.float32)


def load_ground(path: Path, draw: int = 0) -> Elevation:
    """Draw 0 is the ground itself."""
    with np.load(path) as file:
        arrays = [file[name] for name in file.files[6 * draw :][:6]]
    return as_elevation(Surface(*arrays[:3]), Surface(*arrays[3:]))


class TiledGround:
    """It answers as a `KrigedGround` does, but with NaN where there is no tile."""

    def __init__(self, tiling: Tiling, files: Mapping[int, Path]) -> None:
        self._tiling, self._files, self._load = tiling, files, lru_cache(_HELD)(load_ground)
        self.elevation: Elevation = partial(self._heights, 0)

    def alternatives(self) -> list[Elevation]:
        return [partial(self._heights, draw + 1) for draw in range(DRAWS)]

    def _heights(self, draw: int, points: Array, cell: float) -> Array:
        ground, error, total = np.zeros((3, len(points)))
        for number, near, weight in self._tiling.shares(points, self._files):
            total[near] += weight
            ground[near] += weight * self._load(self._files[number], 0)(points[near], cell)
            if draw:  # tiles draw independently, so their variances are what is blended
                drawn = self._load(self._files[number], draw)(points[near], cell)
                error[near] += np.sqrt(weight) * drawn
        total[total == 0] = np.nan
        return ground / total + error / np.sqrt(total)
