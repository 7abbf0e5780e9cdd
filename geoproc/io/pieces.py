"""Grids that are made, written and read one window at a time."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import product
from pathlib import Path

import numpy as np
import xarray as xr

from .._arrays import Array
from ..ftg.final import centred
from ..ftg.gridding import check_nodes
from ..ftg.tiling import stitched
from .netcdf import read_netcdf, write_netcdf, write_window

Window = tuple[slice, slice]  # of rows and columns
_SIDE = 512  # nodes
_MOST_NODES = 500_000_000  # in the bounding box, since a GeoTIFF is made from one whole variable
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


@dataclass(frozen=True)
class Pieces:
    axes: tuple[Array, ...]  # northing and easting
    corners: Array  # (window, 2) first row and column; none if the grids are in one piece
    piece: Callable[[Window], xr.Dataset]

    @classmethod
    def whole(cls, grids: xr.Dataset) -> "Pieces":
        return cls(
            tuple(grids[name].values for name in _AXES), np.zeros((0, 2), int), lambda _: grids
        )

    @classmethod
    def stored(cls, path: Path, corners: Array) -> "Pieces":
        empty = read_netcdf(path, names=())
        axes = tuple(empty[name].values for name in _AXES)
        return cls(
            axes, corners, lambda window: read_netcdf(path, dict(zip(_AXES, window, strict=True)))
        )

    @classmethod
    def of_tiles(cls, paths: Sequence[Path]) -> "Pieces":
        """Each tile's grids have the variable `weight`."""
        empty = [read_netcdf(path, names=()) for path in paths]
        own = [[each[name].values for each in empty] for name in _AXES]
        axes = tuple(_axis(parts) for parts in own)
        check_nodes(
            len(axes[0]) * len(axes[1]),
            "raise grid.cell, or process distant blocks apart",
            _MOST_NODES,
        )
        touching: dict[tuple[int, ...], list[Path]] = {}
        for path, *its in zip(paths, *own, strict=True):
            ends = [
                np.searchsorted(axis, part[[0, -1]]) // _SIDE
                for axis, part in zip(axes, its, strict=True)
            ]
            for corner in product(*(range(a * _SIDE, (b + 1) * _SIDE, _SIDE) for a, b in ends)):
                touching.setdefault(corner, []).append(path)

        def piece(window: Window) -> xr.Dataset:
            parts = map(read_netcdf, touching[window[0].start, window[1].start])
            return stitched(parts, axes[1][window[1]], axes[0][window[0]])

        return cls(axes, np.array(sorted(touching)), piece)

    @property
    def in_one(self) -> bool:
        return not len(self.corners)

    def windows(self) -> list[Window]:
        cut = [(slice(r, r + _SIDE), slice(c, c + _SIDE)) for r, c in self.corners.tolist()]
        return cut or [(slice(None), slice(None))]

    def map(self, change: Callable[[xr.Dataset], xr.Dataset]) -> "Pieces":
        return replace(self, piece=lambda window: change(self.piece(window)))

    def _empty(self, like: xr.Dataset, stride: int = 1) -> xr.Dataset:
        axes = {n: (n, a[::stride], like[n].attrs) for n, a in zip(_AXES, self.axes, strict=True)}
        return xr.Dataset({}, axes, like.attrs)

    def overview(self) -> xr.Dataset:
        """Enough of the nodes to draw the grids, and to find things in them."""
        if self.in_one:
            return self.piece(self.windows()[0])
        nodes = len(self.axes[0]) * len(self.axes[1])
        stride, out = max(int(np.sqrt(nodes / _OVERVIEW)) + 1, 1 + (nodes > _PICTURE)), None
        for window in self.windows():
            piece = self.piece(window)
            if out is None:
                out = self._empty(piece, stride)
                for name, grid in piece.data_vars.items():
                    out[name] = (
                        _AXES,
                        np.full([out.sizes[n] for n in _AXES], np.nan, grid.dtype),
                        grid.attrs,
                    )
            taken = tuple(slice(-each.start % stride, None, stride) for each in window)
            placed = tuple(
                slice(-(-each.start // stride), -(-each.stop // stride)) for each in window
            )
            for name, grid in piece.data_vars.items():
                out[name].values[placed] = grid.values[taken]
        assert out is not None
        return out

    def write(self, path: Path, gz_mean: float) -> "Pieces":
        """Returns them as they are stored."""
        if self.in_one:
            write_netcdf(grids := centred(self.overview(), gz_mean), path)
            return Pieces.whole(grids)
        total = count = 0.0
        for number, window in enumerate(self.windows()):
            piece = self.piece(window)
            if not number:
                write_netcdf(self._empty(piece), path)
            write_window(piece, path, window)
            if "gz" in piece:
                total += np.nansum(piece.gz.values, dtype=float)
                count += np.isfinite(piece.gz.values).sum()
        for window in self.windows() if count else ():
            gz = read_netcdf(path, dict(zip(_AXES, window, strict=True)), names=["gz"])
            write_window(gz + float(gz_mean - total / count), path, window)
        return Pieces.stored(path, self.corners)
