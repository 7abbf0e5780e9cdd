"""A survey's terrain column, kriged a tile at a time about one broad shape, and blended."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache, partial

import numpy as np

from ..._arrays import Array
from ...parallel import each, once
from ...storage import Lazy
from ..grids.tiles import cut
from ..lines.partitions import Partitions
from ..lines.tiling import Tiling
from .column import DRAWS, BroadGround, KrigedGround, Surface, as_elevation
from .relief import Elevation

_HELD = 16  # tiles' surfaces, at about 6 MB each
_FEWEST = 3  # heights that give a surface


@dataclass(frozen=True)
class TiledGround:
    """It answers as a `KrigedGround` does, but with NaN where a tile's column is blank."""

    tiling: Tiling
    tiles: Lazy[list[list[Surface]]]  # the layers of the ground, and then of each draw of its error

    def __getstate__(self) -> dict[str, object]:
        return {"tiling": self.tiling, "tiles": self.tiles}

    @cached_property
    def _surfaces(self) -> Callable[[int], list[Elevation]]:
        tiles = self.tiles  # through `self` they would form a cycle, and pile up in a worker
        return lru_cache(_HELD)(lambda n: [as_elevation(*layers) for layers in tiles[n]])

    def elevation(self, points: Array, cell: float, draw: int = 0) -> Array:
        if self.tiling.whole and not draw:
            return self._surfaces(0)[0](points, cell)
        ground, total = np.zeros((2, len(points)))
        for number, near, weight in self.tiling.shares(points, range(len(self.tiles))):
            surfaces, own = self._surfaces(number), points.take(near, axis=0)
            if surfaces:
                error = surfaces[draw](own, cell) if draw else 0.0
                ground[near] += weight * (surfaces[0](own, cell) + error)
                total[near] += weight
        return ground / np.where(total > 0, total, np.nan)

    def alternatives(self) -> list[Elevation]:
        return [partial(self.elevation, draw=draw + 1) for draw in range(DRAWS)]


def krige_in_tiles(survey: Partitions) -> TiledGround:
    column = survey.only(["terrain"])
    tiles = cut(column)
    broad = once(
        "krige the ground's broad shape",
        lambda: BroadGround.of(column.decimated, column.some_lines()),
    )

    def tile(number: int) -> list[list[Surface]]:
        lines = tiles.lines[number]
        if np.isfinite(lines.terrain.values).sum() < _FEWEST:
            return []
        ground = KrigedGround(lines, broad[0], partial(tiles.tiling.needs, number))
        return [
            [replace(layer, heights=layer.heights.astype(np.float32)) for layer in layers]
            for layers in ground.with_errors()
        ]

    return TiledGround(tiles.tiling, each("krige the ground", tile, len(tiles)))
