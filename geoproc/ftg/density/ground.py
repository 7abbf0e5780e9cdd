"""The ground that a model lies under."""

import numpy as np
import xarray as xr
from scipy import ndimage

from ..._arrays import Array
from ..grids.nodes import flown_surface, nodes_of
from ..terrain.column import Surface

USUAL_CLEARANCE = 80.0  # m, that surveys are flown at


def extended(grid: xr.DataArray) -> Surface:
    """With each masked node as the nearest one that is not."""
    nearest = ndimage.distance_transform_edt(grid.isnull().values, return_indices=True)[1]
    return Surface(grid.easting.values, grid.northing.values, grid.values[*nearest].astype(float))


class Ground:
    """From final grids; else from the lines' terrain column; else below the flown surface."""

    def __init__(self, final: xr.Dataset, lines: xr.Dataset) -> None:
        self.is_known = "ground" in final
        if self.is_known:
            self._surface = extended(final.ground)
            return
        used, under = lines.track.values >= 0, lines.height - USUAL_CLEARANCE
        if "terrain" in lines and (lines.terrain < lines.height).values[used].all():
            self.is_known, under = True, lines.terrain
        nodes = nodes_of(final)
        heights = flown_surface(lines.assign_coords(height=under.variable))(nodes)
        self._surface = extended(nodes.dataset({"ground": heights}).ground)

    def at(self, places: Array) -> Array:
        """Of complex places, of any shape."""
        return self._surface.at(np.c_[places.real.ravel(), places.imag.ravel()]).reshape(
            places.shape
        )
