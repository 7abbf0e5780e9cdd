"""Which traces are neighbours: found from the headers, and cut into blocks that fit in memory."""

import math
from collections.abc import Iterator, Mapping
from itertools import product, starmap
from typing import NamedTuple

import numpy as np

from .._arrays import Array
from ..errors import InputError
from ..models.wavenumbers import FEWEST, margin

KINDS = ("auto", "line", "volume", "gathers", "traces")
# The first byte of each, in a standard trace header.
HEADERS = {"record": 9, "cdp": 21, "offset": 37, "inline": 189, "crossline": 193}
BATCH = 2_000_000  # samples that a task holds
_FILLED = 0.25  # of its bounding grid, that a volume's traces must cover
_VOLUME_BLOCK = 7_000_000  # samples; its margin then about doubles the work
_SMALLEST_SIDE = 24  # traces


class Geometry(NamedTuple):
    kind: str
    panels: list[Array]  # of trace numbers, each (rows, columns), with -1 where there is no trace

    def __str__(self) -> str:
        rows, columns = self.panels[0].shape
        return {
            "line": "a 2-D line",
            "volume": f"a 3-D volume of {rows:,} × {columns:,}",
            "gathers": f"{len(self.panels):,} gathers",
            "traces": "traces that are filtered one by one",
        }[self.kind]


def _starts(*keys: Array) -> Array:
    """Of the runs in which no key changes."""
    return np.flatnonzero(np.r_[True, (np.diff(keys) != 0).any(0)])


def _places(numbers: Array) -> Array:
    return (numbers - numbers.min()) // max(np.gcd.reduce(numbers - numbers.min()), 1)


def _grid(inline: Array, crossline: Array) -> Array | None:
    row, column = _places(inline.astype(np.int64)), _places(crossline.astype(np.int64))
    shape = int(row.max()) + 1, int(column.max()) + 1
    if min(shape) < 2 or len(row) < _FILLED * math.prod(shape):
        return None
    grid = np.full(shape, -1)
    grid[row, column] = np.arange(len(row))
    if (grid >= 0).sum() < len(row):  # several traces share a place
        return None
    return grid if len(_starts(row)) <= len(_starts(column)) else grid.T  # rows as in the file


def _gather_starts(headers: Mapping[str, Array]) -> Array | None:
    """By the key whose runs are longest, but for one that never changes."""
    if "gather" in headers:
        return _starts(headers["gather"])
    keys = [headers["record"]], [headers["cdp"]], [headers["inline"], headers["crossline"]]
    count = len(headers["cdp"])
    runs = [starts for starts in starmap(_starts, keys) if 1 < len(starts) <= count / 2]
    return min(runs, key=len, default=None)


def find_geometry(headers: Mapping[str, Array], kind: str = "auto") -> Geometry:
    """`headers` holds each trace's `HEADERS`, and `gather` if the user named a field for that."""
    numbers, steps = np.arange(len(headers["cdp"])), np.diff(headers["cdp"])
    grid = _grid(headers["inline"], headers["crossline"]) if kind in ("auto", "volume") else None
    starts = _gather_starts(headers)
    if kind == "auto":
        # A stack has one trace at each CDP, in order, whatever its other headers have kept.
        stacked = ((steps > 0).all() or (steps < 0).all()) and "gather" not in headers
        kind = "line" if starts is None or stacked else "gathers"
        if (
            grid is not None
            and "gather" not in headers
            and not (starts is not None and np.ptp(headers["offset"]))
        ):
            kind = "volume"
    if kind == "volume":
        if grid is None:
            raise InputError(
                "the inline and crossline numbers make no grid; see seismic.inline_byte and "
                "seismic.crossline_byte"
            )
        return Geometry(kind, [grid])
    if kind == "gathers" and starts is None:
        raise InputError("no header tells the gathers apart; set seismic.gather_byte")
    parts = np.split(numbers, starts[1:]) if kind == "gathers" and starts is not None else [numbers]
    return Geometry(kind, [part[None] for part in parts])


class Block(NamedTuple):
    numbers: Array  # of its traces and of their neighbours, on one axis or two
    own: Array  # marks those whose result is its to give


def _cut(panel: Array, sides: tuple[int, ...]) -> Iterator[Block]:
    extra = margin(panel.ndim)
    for corner in product(*(range(0, n, side) for n, side in zip(panel.shape, sides, strict=True))):
        spans = list(zip(corner, sides, strict=True))
        numbers = panel[*(slice(max(a - extra, 0), a + side + extra) for a, side in spans)]
        own = np.zeros(numbers.shape, bool)
        own[*(slice(min(a, extra), min(a, extra) + side) for a, side in spans)] = True
        own = own & (numbers >= 0)
        if own.any():
            yield Block(numbers, own)


def _side(length: int, most: float, axes: int) -> int:
    """About equal parts, each a whole number of the filter's steps."""
    step = margin(axes) // 3
    return step * math.ceil(length / math.ceil(length / most) / step)


def blocks(geometry: Geometry, samples: int, size: int) -> Iterator[Block]:
    """A line's have about `size` samples. Their results join with no seam."""
    for panel in geometry.panels:
        if min(panel.shape) >= FEWEST:
            most = max(math.sqrt(_VOLUME_BLOCK / samples), _SMALLEST_SIDE)
            yield from _cut(panel, tuple(_side(n, most, 2) for n in panel.shape))
            continue
        for line in panel if len(panel) <= panel.shape[1] else panel.T:
            yield from _cut(line, (_side(len(line), max(size / samples, 1), 1),))
