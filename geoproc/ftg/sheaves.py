"""A survey that is too large to hold, as sheaves: runs of its rows that hold whole tracks.

Tracks are numbered through the whole survey, sheaf after sheaf. A small survey is one sheaf, and
is then its own outline, its own sample of lines and its own middle.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cache, cached_property, partial
from typing import NamedTuple

import numpy as np
import xarray as xr

from .._arrays import Array
from .survey import Layout
from .tiling import Tiling, plan_tiles

_FEWEST = 3  # samples of each track in an outline


def joined(parts: Iterable[xr.Dataset]) -> xr.Dataset:
    """End to end, with the first one's attributes."""
    first, *rest = parts
    if not rest:
        return first
    return xr.concat([first, *rest], "sample", "minimal", "minimal", "override", join="exact")


class Square(NamedTuple):
    lines: xr.Dataset  # with a rim
    owns: Callable[[Array], Array]  # which of (n, 2) points are its own


class Sheaves:
    def __init__(self, fetch: Callable[[int], xr.Dataset], count: int) -> None:
        self._fetch, self._count = cache(fetch) if count == 1 else fetch, count

    @classmethod
    def of(cls, *held: xr.Dataset) -> "Sheaves":
        return cls(held.__getitem__, len(held))

    def __len__(self) -> int:
        return self._count

    def __getitem__(self, number: int) -> xr.Dataset:
        return self._fetch(number)

    def __iter__(self) -> Iterator[xr.Dataset]:
        return map(self._fetch, range(self._count))

    @property
    def in_one(self) -> bool:
        return self._count == 1

    def map(self, change: Callable[..., xr.Dataset], *others: "Sheaves") -> "Sheaves":
        """`change` takes a sheaf, and the same one of each of the `others`."""
        return Sheaves(lambda n: change(*(each[n] for each in (self, *others))), self._count)

    def with_attrs(self, **attrs: object) -> "Sheaves":
        return self.map(lambda sheaf: sheaf.assign_attrs(attrs))

    def where(
        self, keep: Callable[[xr.Dataset], Array], among: Sequence[int] | None = None
    ) -> xr.Dataset:
        """The rows that `keep` picks from each sheaf, or from those `among` them."""
        sheaves = self if among is None else map(self._fetch, among)
        return joined(sheaf.isel(sample=keep(sheaf)) for sheaf in sheaves)

    @cached_property
    def _outlines(self) -> list[xr.Dataset]:
        def thinned(sheaf: xr.Dataset) -> xr.Dataset:
            layout, kept = Layout(sheaf), []
            for line in layout.lines:
                count = max(len(line.rows) // self._count, _FEWEST)
                kept.append(line.rows[np.linspace(0, len(line.rows) - 1, count).astype(int)])
            rows = np.unique(np.concatenate(kept))
            return sheaf.isel(sample=rows).assign_attrs(flown_step=layout.step)

        return [thinned(sheaf) for sheaf in self]

    def outline(self) -> xr.Dataset:
        """Every track from end to end, thinned to about one sheaf's samples in all."""
        if self.in_one:
            return self[0]
        step = np.median([each.attrs["flown_step"] for each in self._outlines])
        return joined(self._outlines).assign_attrs(flown_step=step)

    def tracks(self, numbers: Sequence[int]) -> xr.Dataset:
        return self.where(lambda sheaf: np.isin(sheaf.track.values, numbers))

    def some_lines(self, also: Sequence[int] = ()) -> xr.Dataset:
        """Whole tracks from all over, of about one sheaf's samples in all; and `also` these."""

        def chosen(sheaf: xr.Dataset) -> Array:
            track = sheaf.track.values
            return ((track >= 0) & (track % self._count == 0)) | np.isin(track, also)

        return self[0] if self.in_one else self.where(chosen)

    def middle(self, samples: int) -> xr.Dataset:
        """A part that holds `Layout.central(samples)`, with room to spare."""
        if self.in_one:
            return self[0]
        layout = Layout(self.outline())
        turned = layout.rotated(layout.points[layout.central(2 * samples // self._count + 1)])
        box = [turned.min(0).tolist(), turned.max(0).tolist()]
        spacing = layout.spacing or layout.step
        ((held, _),) = self.tiles(Tiling(azimuth=layout.azimuth, spacing=spacing, boxes=[box]))
        return held

    def _near(self, tiling: Tiling) -> xr.Dataset:
        def inside(sheaf: xr.Dataset) -> Array:
            return np.unique(np.concatenate(list(tiling.rows(sheaf))))

        return self.where(inside, [n for n, each in enumerate(self._outlines) if len(inside(each))])

    def tiles(self, tiling: Tiling) -> Iterator[tuple[xr.Dataset, Array]]:
        """For each tile: some lines, and the rows of them that are the tile's or its rim's."""
        for boxes in np.array_split(tiling.boxes, min(self._count, len(tiling.boxes))):
            some = tiling.model_copy(update={"boxes": boxes.tolist()})
            held = self[0] if self.in_one else self._near(some)
            yield from ((held, rows) for rows in some.rows(held))

    def squares(self) -> Iterator[Square]:
        """The survey by place, about a sheaf's samples at a time."""
        if self.in_one:
            yield Square(self[0], lambda points: np.ones(len(points), bool))
            return
        layout = Layout(self.outline())
        spacing = layout.spacing or layout.step
        side = np.sqrt(sum(line.length for line in layout.lines) / spacing / self._count)
        tiling = plan_tiles(layout, spacing, side)
        for number, (held, rows) in enumerate(self.tiles(tiling)):
            lines = held.isel(sample=rows).assign_attrs(tile_of=[tiling.azimuth, spacing])
            yield Square(lines, partial(tiling.owns, number))
