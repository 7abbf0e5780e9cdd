"""Grids of any size, held as square windows. Empty ground has none, and small grids are one."""

from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import numpy as np
import xarray as xr

from ..._arrays import Array
from ...storage import Lazy, spill
from ..lines.tiling import stitched
from .nodes import check_nodes

_SIDE = 512  # nodes
_MOST_NODES = 500_000_000  # in the bounding box, all of which a GeoTIFF must cover
# An overview keeps every node of a grid as large as a picture, and half of them while it can.
_PICTURE, _OVERVIEW = 1_000_000, 4_500_000
_AXES = ("northing", "easting")


def _axis(parts: Sequence[Array]) -> Array:
    """All the nodes from the first to the last, on the same round coordinates."""
    cell = parts[0][1] - parts[0][0]
    known = np.unique(np.concatenate(parts))
    index = np.round((known - known[0]) / cell).astype(int)
    axis = known[0] + cell * np.arange(index[-1] + 1)
    axis[index] = known
    return axis


@dataclass(frozen=True, eq=False)
class Grids:
    """`load` gives them as one Dataset, and `overview` gives enough nodes to draw them."""

    northing: Array
    easting: Array
    corners: list[tuple[int, ...]]  # each window's first row and column
    windows: Lazy[xr.Dataset]

    @classmethod
    def of(cls, grids: xr.Dataset) -> "Grids":
        return cls(grids.northing.values, grids.easting.values, [(0, 0)], Lazy.of(grids))

    @classmethod
    def blended(cls, tiles: Lazy[Any]) -> "Grids":
        """From each tile's grids, with their variable `weight`; a tile may have none."""
        if len(tiles) == 1:
            return cls.of(tiles[0])
        own = {
            number: [tile[name].values.copy() for name in _AXES]
            for number, tile in enumerate(tiles)
            if tile is not None
        }
        northing, easting = (_axis(parts) for parts in zip(*own.values(), strict=True))
        cure = "raise grid.cell, or process distant blocks apart"
        check_nodes(len(northing) * len(easting), cure, _MOST_NODES)
        touching: dict[tuple[int, ...], list[int]] = {}
        for number, (rows, columns) in own.items():
            ends = northing.searchsorted(rows[[0, -1]]), easting.searchsorted(columns[[0, -1]])
            for corner in product(*(range(a - a % _SIDE, b + 1, _SIDE) for a, b in ends)):
                touching.setdefault(corner, []).append(number)
        corners = sorted(touching)

        def window(number: int) -> xr.Dataset:
            row, column = corners[number]
            parts = (tiles[each] for each in touching[row, column])
            return stitched(parts, easting[column:][:_SIDE], northing[row:][:_SIDE])

        return cls(northing, easting, corners, Lazy(window, len(corners)))

    @property
    def in_one(self) -> bool:
        return len(self.windows) == 1

    @property
    def is_large(self) -> bool:
        return not self.in_one

    @property
    def attrs(self) -> dict[str, Any]:
        return self.windows[0].attrs

    @property
    def names(self) -> list[str]:
        return list(map(str, self.windows[0].data_vars))

    def map(self, change: Callable[[xr.Dataset], xr.Dataset]) -> "Grids":
        return replace(self, windows=self.windows.map(change))

    def only(self, names: Sequence[str]) -> "Grids":
        return self.map(lambda window: window[list(names)])

    def with_attrs(self, **attrs: Any) -> "Grids":
        return self.map(lambda window: window.assign_attrs(attrs))

    def centred(self, mean: float = 0.0) -> "Grids":
        """With that mean of gz, if they have it. Each window is made now, and only once."""
        made = replace(self, windows=spill(self.windows, len(self.windows)))
        if "gz" not in made.names:
            return made
        sums = [(np.nansum(w.gz.values, dtype=float), int(w.gz.count())) for w in made.windows]
        total, count = np.sum(sums, axis=0).tolist()
        return made.map(lambda w: w.assign(gz=w.gz.copy(data=w.gz.values - total / count + mean)))

    def empty(self, stride: int = 1) -> xr.Dataset:
        """Their axes and attributes."""
        like = self.windows[0]
        axes = {name: (name, getattr(self, name)[::stride], like[name].attrs) for name in _AXES}
        return xr.Dataset({}, axes, like.attrs)

    def placed(self, stride: int = 1) -> Iterator[tuple[xr.Dataset, tuple[slice, ...]]]:
        """Each window's share of one node in `stride`, and its rows and columns among those."""
        for corner, window in zip(self.corners, self.windows, strict=True):
            taken = [slice(-first % stride, None, stride) for first in corner]
            part = window.isel(dict(zip(_AXES, taken, strict=True)))
            firsts = zip(_AXES, (-(-first // stride) for first in corner), strict=True)
            yield part, tuple(slice(first, first + part.sizes[name]) for name, first in firsts)

    def load(self, names: Collection[str] | None = None, stride: int = 1) -> xr.Dataset:
        wanted = [name for name in self.names if names is None or name in names]
        if self.in_one:
            return self.windows[0][wanted]
        out = self.empty(stride)
        shape = [out.sizes[name] for name in _AXES]
        for name, grid in self.windows[0][wanted].items():
            out[name] = _AXES, np.full(shape, np.nan, grid.dtype), grid.attrs
        for part, place in self.placed(stride):
            for name in wanted:
                out[name].values[place] = part[name].values
        return out

    def overview(self, names: Collection[str] | None = None) -> xr.Dataset:
        nodes = len(self.northing) * len(self.easting)
        return self.load(names, max(int(np.sqrt(nodes / _OVERVIEW)) + 1, 1 + (nodes > _PICTURE)))
