"""A survey's lines cut into tiles, so that a worker reads only its own. A small survey is one."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from ..._arrays import Array
from ...parallel import once
from ...storage import Lazy, spill
from ..lines.partitions import Partitions
from ..lines.survey import Layout, subset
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


def _of_tile(lines: xr.Dataset, rows: Array, survey: Layout) -> xr.Dataset:
    """They remember their place in the whole survey."""
    whole = {f"whole_{name}": lines[name].variable[rows] for name in ("track", "distance")}
    return subset(lines, rows).assign(whole).assign_attrs(tile_of=[survey.azimuth, survey.spacing])


def cut(survey: Partitions, fixed: bool = False) -> Tiles:
    def tiles() -> Tiles:
        decimated = survey.decimated
        layout = Layout(decimated)
        tiling = plan_tiles(layout, require_spacing(layout), survey.side, fixed)
        lines = spill((_of_tile(*tile, layout) for tile in survey.tiles(tiling)), len(tiling.boxes))
        return Tiles(tiling, lines, float(decimated.height.values[layout.rows].mean()))

    return once("cut into tiles", tiles)[0]
