"""The long wavelengths of the fields that a survey's channels imply, which no one tile can know."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ..._arrays import Array
from ..lines.partitions import Partitions
from ..lines.survey import Layout
from ..tensor import measured_channels, stack, to_channels
from . import transforms

_CELL = 2.0  # line spacings, so that every cell inside a survey holds some samples
_MARGIN = 6  # cells about the survey, over which the smoothing dies away


class LongWavelengths(NamedTuple):
    corner: Array
    cell: float
    fields: Array  # (6, northing, easting): the channels and gz, about a mean of zero

    def at(self, points: tuple[Array, Array]) -> Array:
        places = [(points[i] - self.corner[i]) / self.cell for i in (1, 0)]
        return np.column_stack([ndimage.map_coordinates(grid, places) for grid in self.fields])


def find_long_wavelengths(survey: Partitions) -> LongWavelengths:
    decimated = survey.decimated
    layout, measured = Layout(decimated), measured_channels(decimated)
    cell, points = _CELL * (layout.spacing or layout.step), layout.points[layout.rows]
    corner = points.min(0) - _MARGIN * cell
    shape = tuple((np.ptp(points, axis=0) / cell).astype(int)[::-1] + 2 * _MARGIN)
    sums = np.zeros((6, np.prod(shape)))
    for partition in survey:
        channels, at = to_channels(stack(partition)), np.c_[partition.northing, partition.easting]
        used = np.isfinite(channels).all(1)
        places = np.round((at[used] - corner[::-1]) / cell).astype(int)
        cells = np.ravel_multi_index(tuple(places.T), shape, mode="clip")
        sums += [np.bincount(cells, each, sums.shape[1]) for each in (None, *channels[used].T)]
    means = sums[1:] / np.where(sums[0] > 0, sums[0], np.nan)
    grids = np.nan_to_num(means - np.nanmean(means, axis=1, keepdims=True)).reshape(5, *shape)
    # Smooth enough to be interpolated without adding short wavelengths of its own.
    grids = ndimage.gaussian_filter(grids, 1.0, axes=(1, 2))
    fields = np.moveaxis(transforms.implied(np.moveaxis(grids, 0, -1), measured, cell), -1, 0)
    fields[:5][measured] = grids[measured]
    return LongWavelengths(corner, cell, fields.astype(np.float32))
