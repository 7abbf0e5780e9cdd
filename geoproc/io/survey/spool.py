"""The rows of a delivery, kept on disk until it is known how to cut them into partitions."""

import shutil
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ... import storage
from ..._arrays import Array
from ...ftg.lines.making import Whole, usable_rows
from ..text.table import check_size
from .parts import Part

_SAMPLED = 100  # rows, of which one stands for the others
_RETURNS = 3  # runs of rows for each name, beyond which lines are interleaved


class Room(NamedTuple):
    folder: Path
    rows: int  # to hold at once


class _Summary(NamedTuple):
    """Of one part."""

    rows: int
    names: set[str]  # of its arrays
    runs: Array  # (run, 2): the first row of each line, and how many of its rows are usable
    lines: int
    places: Array  # (n, 3), of some usable rows
    seen: Array
    marked: bool  # whether any row is said to be on a tie
    named: Array  # whether any row's name is not like a tie's, and whether any is


def _summary(arrays: dict[str, Array], above: str | None) -> _Summary:
    points, tensor, line = arrays["points"], arrays["tensor"], arrays.get("line")
    usable, height = usable_rows(points, tensor), arrays.get("height", np.zeros(len(points)))
    starts = np.arange(0, len(points), _SAMPLED)
    if line is not None:
        starts = np.flatnonzero(np.r_[True, line[1:] != line[:-1]])
    runs = np.c_[starts, np.add.reduceat(usable, starts, dtype=int)]
    if line is not None and line[0] == above:
        runs[0, 0] = -1  # the line goes on
    some, named = np.flatnonzero(usable)[::_SAMPLED], arrays.get("named_tie", np.zeros(1, bool))
    return _Summary(
        len(points),
        set(arrays),
        runs,
        len(starts if line is None else np.unique(line[starts])),
        np.c_[points[some], height[some]],
        np.array([np.isfinite(column[usable]).any() for column in tensor.T]),
        bool(np.any(arrays.get("tie", False))),
        np.array([not named.all(), named.any()]),
    )


class Spool:
    """Without a `room`, it holds all the rows and makes one partition of them."""

    def __init__(self, room: Room | None) -> None:
        self._room = room
        self._above: str | None = None
        self._held: dict[int, dict[str, Array]] = {}
        self._parts: list[_Summary] = []
        self._files: list[Path] = []

    def __len__(self) -> int:
        return sum(part.rows for part in self._parts)

    def add(self, path: Path, part: Part) -> None:
        if self._room and self._held:
            number, arrays = self._held.popitem()
            folder = self._room.folder / str(number)
            shutil.rmtree(folder, ignore_errors=True)  # a file that was left out may have had it
            storage.save(arrays, folder)
        self._held[len(self._parts)] = part.arrays
        self._parts.append(_summary(part.arrays, self._above))
        self._files.append(path)
        self._above = part.arrays["line"][-1] if "line" in part.arrays else None

    def drop(self, path: Path) -> None:
        """The parts of the last file, which could not be read to its end."""
        while self._files and self._files[-1] == path:
            self._files.pop()
            self._parts.pop()
            self._held.pop(len(self._parts), None)
        self._above = None

    def lacking(self, name: str) -> list[Path]:
        """The files that do not have an array."""
        pairs = zip(self._files, self._parts, strict=True)
        return list(dict.fromkeys(path for path, part in pairs if name not in part.names))

    def _ties_are_named(self, path: Path) -> bool:
        """A file in which every name is like a tie's means something else by it."""
        named = [p.named for each, p in zip(self._files, self._parts, strict=True) if each == path]
        return bool(np.any(named, axis=0).all())

    @property
    def marked(self) -> bool:
        """Whether the delivery says which lines are ties."""
        return any(p.marked for p in self._parts) or any(map(self._ties_are_named, self._files))

    def whole(self) -> Whole:
        places = np.vstack([part.places for part in self._parts])
        heights = places[np.isfinite(places[:, 2]), 2]
        seen = np.any([part.seen for part in self._parts], axis=0)
        return Whole(places[:, :2], heights.mean() if len(heights) else 0.0, seen)

    def partitions(self) -> list[slice]:
        """Runs of whole lines, with like numbers of usable rows. Interleaved lines are one run."""
        firsts = np.cumsum([0] + [part.rows for part in self._parts])
        starts, usable = np.vstack([part.runs for part in self._parts]).T
        count = round(usable.sum() / self._room.rows) if self._room else 1
        if count < 2 or len(starts) > _RETURNS * sum(part.lines for part in self._parts):
            return [slice(0, firsts[-1])]
        before = np.cumsum(usable) - usable
        rows = starts + np.repeat(firsts[:-1], [len(part.runs) for part in self._parts])
        cuts = (starts >= 0) & (usable > 0)
        share = before[cuts] * count // usable.sum()
        edges = rows[cuts][np.diff(share, prepend=0) > 0]
        return [slice(*ends) for ends in pairwise([0, *edges, firsts[-1]])]

    def _arrays(self, number: int, rows: slice) -> dict[str, Array]:
        if number in self._held:
            arrays = {name: values[rows] for name, values in self._held[number].items()}
        else:
            assert self._room
            saved = storage.load(self._room.folder / str(number))
            arrays = {name: values[rows].copy() for name, values in saved.items()}
        if "named_tie" in arrays:
            arrays["tie"] = arrays.pop("named_tie") & self._ties_are_named(self._files[number])
        return arrays

    def take(self, rows: slice) -> dict[str, Array]:
        """With NaN where a file lacks an array that another has."""
        check_size(self._files[0], rows=rows.stop - rows.start)
        firsts, taken = np.cumsum([0] + [part.rows for part in self._parts]), []
        for number, (first, stop) in enumerate(pairwise(firsts)):
            if first < rows.stop and stop > rows.start:
                own = slice(max(rows.start - first, 0), rows.stop - first)
                taken.append(self._arrays(number, own))
        for name in {name for part in self._parts for name in part.names} - {"tie", "named_tie"}:
            for arrays in taken:
                if name not in arrays:
                    shape = arrays["tensor"].shape
                    arrays[name] = np.full(shape if name == "terrain_effect" else shape[0], np.nan)
        if len(taken) == 1:
            return taken[0]
        return {name: np.concatenate([arrays[name] for arrays in taken]) for name in taken[0]}
