"""A survey of any size, as partitions: runs of its rows that hold whole tracks.

Tracks are numbered through the whole survey, partition after partition. A small survey is one
partition, and is then its own decimated copy, its own sample of lines and its own middle.
"""

from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from ..._arrays import Array
from ...parallel import each, once
from ...storage import Lazy
from .survey import Layout
from .tiling import SIDE, WHOLE, Tiling, plan_tiles
from .tracks import in_flight_order, usual_step

_FEWEST = 3  # samples of each track in a decimated survey
# Samples that stand for a survey, however small its partitions are. Fewer would give another
# density, lag and noise model than the whole survey does.
_ENOUGH = 100_000
_OUTLINED = 8  # samples for each one of an outline, unless the survey is too small or too large


def joined(parts: Iterable[xr.Dataset]) -> xr.Dataset:
    """End to end, with the first one's attributes."""
    first, *rest = parts
    if not rest:
        return first
    return xr.concat([first, *rest], "sample", "minimal", "minimal", "override", join="exact")


def _thinned(part: xr.Dataset, stride: int) -> xr.Dataset:
    """Rows from end to end of every track, with the step that was flown."""
    distance, kept = part.distance.values, np.zeros(part.sizes["sample"], bool)
    rows, firsts = in_flight_order(part.track.values, distance)
    lines = np.split(rows, firsts[1:])
    for own in lines:
        count = max(len(own) // stride, _FEWEST)
        kept[own[np.linspace(0, len(own) - 1, count).astype(int)]] = True
    step = usual_step([distance[own] for own in lines])
    return part.isel(sample=np.flatnonzero(kept)).assign_attrs(flown_step=step)


def _joined_thinned(parts: Sequence[xr.Dataset]) -> xr.Dataset:
    step = np.median([part.attrs["flown_step"] for part in parts])
    return joined(parts).assign_attrs(flown_step=step)


class Square(NamedTuple):
    lines: xr.Dataset  # with a halo
    owns: Callable[[Array], Array]  # which of (n, 2) points are its own


@dataclass(frozen=True, eq=False)
class Partitions:
    """Iterating gives a Dataset for each partition, and `load` gives one for them all."""

    parts: Lazy[xr.Dataset]
    side: float = SIDE  # of the tiles in which it is fitted and gridded, in line spacings
    added: dict[str, Any] = field(default_factory=dict)  # attributes, over those of the parts
    description: Any = None  # of the delivery, from the reader
    ground: Any = None  # the surfaces that the audit made of its terrain columns
    kept: Lazy[xr.Dataset] | None = None  # its decimated copy, by `shared`
    acceptance: Any = None  # what `accept` found, with its profiles; later steps do not keep it
    misties: Array | None = None  # (crossover, 6) that `level` left, for the next step
    tiled: bool = False  # whether it needed several tiles when it was read

    @classmethod
    def of(cls, *held: xr.Dataset) -> "Partitions":
        return cls(Lazy.of(*held))

    def __len__(self) -> int:
        return len(self.parts)

    def __getitem__(self, number: int) -> xr.Dataset:
        return self.parts[number].assign_attrs(self.added)

    def __iter__(self) -> Iterator[xr.Dataset]:
        return map(self.__getitem__, range(len(self)))

    def __getstate__(self) -> dict[str, Any]:
        return {own.name: getattr(self, own.name) for own in fields(self)}

    @property
    def in_one(self) -> bool:
        return len(self) == 1

    @property
    def attrs(self) -> dict[str, Any]:
        return self[0].attrs

    @property
    def is_large(self) -> bool:
        """Whether it is worked on in several partitions or tiles."""
        return self.tiled or not self.in_one

    def in_tiles_of(self, side: float) -> "Partitions":
        layout = self.layout
        tiled = bool(layout.spacing and not plan_tiles(layout, layout.spacing, side).whole)
        return replace(self, side=side, tiled=tiled)

    def load(self) -> xr.Dataset:
        return joined(self)

    def holding(self, parts: Lazy[xr.Dataset]) -> "Partitions":
        """The same survey, with other data."""
        return replace(self, parts=parts, added={}, kept=None, acceptance=None, misties=None)

    def map(self, change: Callable[..., xr.Dataset], *others: "Partitions") -> "Partitions":
        """`change` takes a partition, and the same one of each of the `others`, when it is used."""
        return self.holding(Lazy(lambda n: change(*(s[n] for s in (self, *others))), len(self)))

    def computed(self, label: str) -> "Partitions":
        """With each partition made now, and only once."""
        return self.holding(each(label, self.__getitem__, len(self)))

    def only(self, names: Collection[str]) -> "Partitions":
        return self.map(lambda part: part.drop_vars(set(part.data_vars) - set(names)))

    def with_attrs(self, **attrs: Any) -> "Partitions":
        return replace(self, added=self.added | attrs, kept=None)

    def where(self, keep: Callable[[xr.Dataset], Array]) -> xr.Dataset:
        """The rows that `keep` picks from each partition."""
        return joined(part.isel(sample=keep(part)) for part in self)

    @cached_property
    def _spare(self) -> int:
        """What thins the survey to just enough samples."""
        return len(self) * self[0].sizes["sample"] // _ENOUGH + 1

    @property
    def _stride(self) -> int:
        """What thins the survey to about one partition's samples."""
        return min(len(self), self._spare)

    @property
    def _outline_stride(self) -> int:
        return max(self._stride, min(self._spare, _OUTLINED))

    @cached_property
    def _decimated(self) -> xr.Dataset:
        return _joined_thinned([_thinned(part, self._stride) for part in self])

    @property
    def decimated(self) -> xr.Dataset:
        """Every track from end to end, thinned to about one partition's samples in all."""
        return (self.kept or self)[0] if self.in_one or self.kept else self._decimated

    @cached_property
    def outline(self) -> xr.Dataset:
        """Only the coordinates, thinned further. They are enough to plan tiles by."""
        places = self.only(())
        if self.in_one:
            return places[0]
        parts = [_thinned(part, self._outline_stride) for part in places]
        numbers = np.repeat(np.arange(len(parts)), [part.sizes["sample"] for part in parts])
        return _joined_thinned(parts).assign(partition=("sample", numbers))

    @cached_property
    def layout(self) -> Layout:
        """Of the outline."""
        return Layout(self.outline)

    def shared(self) -> "Partitions":
        """With its decimated copy made now, for many workers to use."""
        return self if self.in_one else replace(self, kept=once("decimate", lambda: self.decimated))

    def tracks(self, numbers: Sequence[int]) -> xr.Dataset:
        return self.where(lambda part: np.isin(part.track.values, numbers))

    def some_lines(self, also: Sequence[int] = ()) -> xr.Dataset:
        """Whole tracks from all over, of about one partition's samples in all; and `also` these."""

        def chosen(part: xr.Dataset) -> Array:
            track = part.track.values
            return ((track >= 0) & (track % self._stride == 0)) | np.isin(track, also)

        return self[0] if self.in_one else self.where(chosen)

    def middle(self, samples: int) -> xr.Dataset:
        """A part that holds `Layout.central(samples)`, with room to spare."""
        if self.in_one:
            return self[0]
        layout = self.layout
        turned = layout.rotated(
            layout.points[layout.central(2 * samples // self._outline_stride + 1)]
        )
        box = [turned.min(0).tolist(), turned.max(0).tolist()]
        spacing = layout.spacing or layout.step
        return self.tiles(Tiling(azimuth=layout.azimuth, spacing=spacing, boxes=[box]))[0]

    def tiles(self, tiling: Tiling) -> Lazy[xr.Dataset]:
        """Each tile's usable rows, with its halo's. They are cut when they are asked for."""
        near = [[0]] * len(tiling.boxes)
        if not self.in_one:
            partition, held = self.outline.partition.values, tiling.rows(self.outline)
            near = [np.unique(partition[rows]).tolist() or [0] for rows in held]

        def tile(number: int) -> xr.Dataset:
            parts = map(self.__getitem__, near[number])
            return joined(part.isel(sample=tiling.rows_of(number, part)) for part in parts)

        return Lazy(tile, len(near))

    def squares(self) -> Lazy[Square]:
        """The survey by place, in parts that are no larger than a partition or a tile."""
        if self.in_one:
            return Lazy(lambda _: Square(self[0], partial(WHOLE.owns, 0)), 1)
        layout = self.layout
        spacing = layout.spacing or layout.step
        side = np.sqrt(sum(line.length for line in layout.lines) / spacing / len(self))
        tiling = plan_tiles(layout, spacing, min(side, self.side))
        tiles, whole = self.tiles(tiling), {"tile_of": [tiling.azimuth, spacing]}
        return Lazy(
            lambda n: Square(tiles[n].assign_attrs(whole), partial(tiling.owns, n)), len(tiles)
        )
