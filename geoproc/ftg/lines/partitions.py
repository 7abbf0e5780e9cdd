"""A survey of any size, as partitions: runs of its rows that hold whole tracks.

Tracks are numbered through the whole survey, partition after partition. A small survey is one
partition, and is then its own decimated copy, its own sample of lines and its own middle.
"""

import hashlib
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
from .tiling import SIDE, Tiling, plan_tiles

_FEWEST = 3  # samples of each track in a decimated survey
# Samples that stand for a survey, however small its partitions are. Fewer would give another
# density, lag and noise model than the whole survey does.
_ENOUGH = 100_000
_REMEMBERED = 256  # partitions, whose thinned rows take at most a megabyte each
_thinnings: dict[tuple[bytes, int], tuple[Array, float]] = {}


def joined(parts: Iterable[xr.Dataset]) -> xr.Dataset:
    """End to end, with the first one's attributes."""
    first, *rest = parts
    if not rest:
        return first
    return xr.concat([first, *rest], "sample", "minimal", "minimal", "override", join="exact")


def _thinning(part: xr.Dataset, stride: int) -> tuple[Array, float]:
    """Rows from end to end of every track, and the step that was flown.

    Nearly every step asks for them, and few steps change the tracks. So they are remembered.
    """
    digest = hashlib.sha256(part.track.values.tobytes() + part.distance.values.tobytes())
    key = digest.digest(), stride
    found = _thinnings.get(key)
    if found is None:
        layout, kept = Layout(part), np.zeros(part.sizes["sample"], bool)
        for line in layout.lines:
            count = max(len(line.rows) // stride, _FEWEST)
            kept[line.rows[np.linspace(0, len(line.rows) - 1, count).astype(int)]] = True
        if len(_thinnings) >= _REMEMBERED:
            _thinnings.clear()
        found = _thinnings[key] = np.flatnonzero(kept).astype(np.int32), layout.step
    return found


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
        layout = Layout(self.decimated)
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

    def where(
        self, keep: Callable[[xr.Dataset], Array], among: Sequence[int] | None = None
    ) -> xr.Dataset:
        """The rows that `keep` picks from each partition, or from those `among` them."""
        parts = self if among is None else map(self.__getitem__, among)
        return joined(part.isel(sample=keep(part)) for part in parts)

    @cached_property
    def _stride(self) -> int:
        """What thins the survey to about one partition's samples."""
        return min(len(self), len(self) * self[0].sizes["sample"] // _ENOUGH + 1)

    @cached_property
    def _thinned(self) -> list[xr.Dataset]:
        def thinned(part: xr.Dataset) -> xr.Dataset:
            rows, step = _thinning(part, self._stride)
            return part.isel(sample=rows).assign_attrs(flown_step=step)

        return [thinned(part) for part in self]

    @property
    def decimated(self) -> xr.Dataset:
        """Every track from end to end, thinned to about one partition's samples in all."""
        if self.in_one or self.kept:
            return (self.kept or self)[0]
        step = np.median([part.attrs["flown_step"] for part in self._thinned])
        return joined(self._thinned).assign_attrs(flown_step=step)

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
        layout = Layout(self.decimated)
        turned = layout.rotated(layout.points[layout.central(2 * samples // self._stride + 1)])
        box = [turned.min(0).tolist(), turned.max(0).tolist()]
        spacing = layout.spacing or layout.step
        ((held, _),) = self.tiles(Tiling(azimuth=layout.azimuth, spacing=spacing, boxes=[box]))
        return held

    def _near(self, tiling: Tiling) -> xr.Dataset:
        def inside(part: xr.Dataset) -> Array:
            points, held = np.c_[part.easting, part.northing], part.track.values >= 0
            return np.flatnonzero(held & tiling.holds(range(len(tiling.boxes)), points))

        return self.where(inside, [n for n, part in enumerate(self._thinned) if len(inside(part))])

    def tiles(self, tiling: Tiling) -> Iterator[tuple[xr.Dataset, Array]]:
        """For each tile: some lines, and the rows of them that are the tile's or its halo's."""
        for boxes in np.array_split(tiling.boxes, min(len(self), len(tiling.boxes))):
            some = tiling.model_copy(update={"boxes": boxes.tolist()})
            held = self[0] if self.in_one else self._near(some)
            yield from ((held, rows) for rows in some.rows(held))

    def squares(self) -> Iterator[Square]:
        """The survey by place, about a partition's samples at a time."""
        if self.in_one:
            yield Square(self[0], lambda points: np.ones(len(points), bool))
            return
        layout = Layout(self.decimated)
        spacing = layout.spacing or layout.step
        side = np.sqrt(sum(line.length for line in layout.lines) / spacing / len(self))
        tiling = plan_tiles(layout, spacing, side)
        for number, (held, rows) in enumerate(self.tiles(tiling)):
            lines = held.isel(sample=rows).assign_attrs(tile_of=[tiling.azimuth, spacing])
            yield Square(lines, partial(tiling.owns, number))
