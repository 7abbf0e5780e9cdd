"""A regular mesh of cells."""

from typing import NamedTuple

import numpy as np
import xarray as xr

from ..._arrays import Array
from ...errors import InputError

AXES = ("elevation", "northing", "easting")


class Mesh(NamedTuple):
    """The cells' centres along each axis, in metres and rising."""

    elevation: Array
    northing: Array
    easting: Array

    @classmethod
    def of(cls, model: xr.Dataset | xr.DataArray) -> "Mesh":
        axes = [np.asarray(model[name].values, float) for name in AXES]
        for name, steps in zip(AXES, map(np.diff, axes), strict=True):
            if not len(steps) or steps[0] <= 0 or not np.allclose(steps, steps[0], rtol=1e-4):
                raise InputError(
                    f"a model's {name} must rise in even steps, through two cells or more"
                )
        return cls(*axes)

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(len, self))

    @property
    def cell(self) -> Array:
        """Its sides, in the order of the axes."""
        return np.array([axis[1] - axis[0] for axis in self])

    @property
    def places(self) -> Array:
        """(northing, easting) of complex eastings and northings."""
        return self.easting + 1j * self.northing[:, None]
