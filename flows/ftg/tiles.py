"""Cutting lines into tiles, so that each later stage reads only its own. A small survey is one."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from geoproc._arrays import Array
from geoproc.ftg.gridding import Nodes, require_spacing
from geoproc.ftg.harmonic.field import Frame
from geoproc.ftg.harmonic.tiled import tile_frame
from geoproc.ftg.noise import Noise
from geoproc.ftg.survey import Layout
from geoproc.ftg.tiling import Tiling, plan_tiles
from geoproc.io.netcdf import read_netcdf, write_netcdf
from geoproc.io.survey.description import Description
from geoproc.results import Record

from ..runtime.product import Product
from .products import NoiseFound, by_track, sheaves

PART = "part.nc"
_STAGES = 8  # that each tile goes through, about


class Cut(Record):
    tiling: Tiling
    frame: Frame
    height: float  # the mean of those flown
    samples: list[int]


def cut(out: Path, source: Product[Any], names: Sequence[str], like: Product[Cut] | float) -> Cut:
    """Those variables, in the tiles of another cut or in tiles of that side."""
    survey, samples = sheaves(source, names), []
    layout, height = Layout(outline := survey.outline()), outline.height.values
    if isinstance(like, Product):
        tiling = like.result.tiling
    else:
        tiling = plan_tiles(layout, require_spacing(layout), like)
    for number, (lines, rows) in enumerate(survey.tiles(tiling)):
        write_netcdf(tiling.cut(lines, rows), out / f"lines{number}.nc")
        samples.append(len(rows))
    frame, mean = tile_frame(layout, height), height[layout.rows].mean()
    return Cut(tiling=tiling, frame=frame, height=mean, samples=samples)


@dataclass(frozen=True)
class Tile:
    cut: Product[Cut]
    number: int
    count: int

    def named(self, label: str) -> str:
        return f"{label}, tile {self.number + 1}" if self.count > 1 else label

    def lines(self) -> xr.Dataset:
        return read_netcdf(self.cut / f"lines{self.number}.nc")

    def with_noise(self, noise: Product[NoiseFound]) -> tuple[xr.Dataset, Noise]:
        """If it was cut from that stage's sheaves."""
        lines = self.lines()
        return lines, by_track(noise).on(lines.assign_coords(track=lines.whole_track))

    def weight(self, easting: Array, northing: Array) -> Array:
        return self.cut.result.tiling.weight(self.number, np.c_[easting, northing])

    def own(self, nodes: Nodes) -> Nodes | None:
        """Those that it has a share in, if any."""
        if self.count == 1:
            return nodes
        near = nodes.near.copy()
        near[nodes.near] = self.weight(*nodes.points) > 0
        return nodes._replace(near=near).cropped() if near.any() else None

    def keep(self, grids: xr.Dataset, path: Path) -> None:
        """Its part of some grids, for `Pieces.of_tiles`."""
        if self.count > 1:
            weight = self.weight(*(a.ravel() for a in np.meshgrid(grids.easting, grids.northing)))
            mapped = np.isfinite(grids.tzz.values)
            grids = grids.assign(weight=(grids.tzz.dims, mapped * weight.reshape(mapped.shape)))
            grids = grids.astype(np.float32)
        write_netcdf(grids, path)


def stages_for(survey: Description, side: int) -> int:
    """A guess for a run's progress, since tiles are not named until the lines have been cut."""
    if survey.spacing is None:
        return 0
    return round(_STAGES * 1000 * survey.line_km / survey.spacing / side**2)


def tiles_of(made: Product[Cut], count: int) -> list[Tile]:
    return [Tile(made, number, count) for number in range(count)]
