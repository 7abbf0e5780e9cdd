"""A survey's lines cut into tiles, so that a worker reads only its own. A small survey is one."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import xarray as xr

from ...parallel import once
from ...storage import Lazy, spill
from ..lines.partitions import Partitions
from ..lines.survey import subset
from ..lines.tiling import Tiling, plan_tiles
from .nodes import Nodes, require_spacing


@dataclass(frozen=True)
class Tiles:
    tiling: Tiling
    lines: Lazy[xr.Dataset]  # each tile's, with its halo
    height: float  # the mean of those flown

    def __len__(self) -> int:
        return len(self.lines)

    def own(self, number: int, nodes: Nodes) -> Nodes | None:
        """Those that a tile has a share in, if any."""
        if self.tiling.whole:
            return nodes
        near = nodes.near.copy()
        near[nodes.near] = self.tiling.weight(number, np.column_stack(nodes.points)) > 0
        return nodes._replace(near=near).cropped() if near.any() else None

    def weighted(self, number: int, grids: xr.Dataset) -> xr.Dataset:
        """A tile's grids, ready to be blended with the others'."""
        if self.tiling.whole:
            return grids
        points = np.dstack(np.meshgrid(grids.easting, grids.northing)).reshape(-1, 2)
        weight = self.tiling.weight(number, points).reshape(grids.tzz.shape)
        mapped = np.isfinite(grids.tzz.values)
        return grids.assign(weight=(grids.tzz.dims, mapped * weight)).astype(np.float32)


def _of_tile(lines: xr.Dataset, tile_of: list[float]) -> xr.Dataset:
    """They remember their place in the whole survey."""
    whole = {f"whole_{name}": lines[name].variable for name in ("track", "distance")}
    return subset(lines, slice(None)).assign(whole).assign_attrs(tile_of=tile_of)


def planned(survey: Partitions, fixed: bool = False) -> Tiles:
    """Each is cut whenever it is used, which suits a step that uses it once."""
    layout, spacing = survey.layout, require_spacing(survey.layout)
    tiling = plan_tiles(layout, spacing, survey.side, fixed)
    lines = survey.tiles(tiling).map(partial(_of_tile, tile_of=[layout.azimuth, spacing]))
    return Tiles(tiling, lines, float(survey.outline.height.values[layout.rows].mean()))


def cut(survey: Partitions) -> Tiles:
    """Now, and only once."""

    def stored() -> Tiles:
        tiles = planned(survey)
        return replace(tiles, lines=spill(tiles.lines, len(tiles)))

    return once("cut into tiles", stored)[0]
