"""The nodes of a grid, their mask, and the surface that was flown over them."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import verde
import xarray as xr
from scipy import ndimage

from ..._arrays import Array, corners
from ...errors import InputError
from ..lines.survey import Layout
from ..tensor import (
    describe,
    measured_names,
)
from . import transforms
from .kriging import TiledKriging, block_means
from .long_wavelengths import LongWavelengths

MOST_NODES = 50_000_000
_STUB = 2.5  # line spacings: half the width of the widest stub, where two ties run together
_HEIGHT = {"long_name": "height of the grid", "units": "m", "positive": "up"}
_SPLINE_HALO = 4  # nodes beyond those that a spline serves, over which its ringing dies away
_UNSTEADY = 15.0  # m; a pilot's own departures from the drape, counted high as they last so long


class Nodes(NamedTuple):
    easting: Array
    northing: Array
    near: Array  # (northing, easting): close enough to data to be mapped

    @property
    def points(self) -> tuple[Array, Array]:
        row, column = np.nonzero(self.near)
        return self.easting[column], self.northing[row]

    @property
    def cell(self) -> float:
        return float(self.easting[1] - self.easting[0])

    def cropped(self) -> "Nodes":
        """To those that are mapped and one more, which leaves enough to tell the cell."""
        ((rows, columns),) = ndimage.find_objects(
            ndimage.binary_dilation(self.near).astype(np.uint8)
        )
        return Nodes(self.easting[columns], self.northing[rows], self.near[rows, columns])

    def implied(self, channels: Array, measured: Array, long: LongWavelengths | None) -> Array:
        """All five channels and gz at `points`, from the measured ones there.

        A tile is given the `long` waves, and transforms only what they leave.
        """
        known = long.at(self.points) if long else np.zeros((1, 6))
        grids = np.full((*self.near.shape, 5), np.nan)
        grids[self.near] = channels - known[:, :5]
        return known + transforms.implied(grids, measured, self.cell)[self.near]

    def dataset(self, values: dict[str, Array], **attrs: Any) -> xr.Dataset:
        """Grids of values given at `points`."""
        grids = np.full((len(values), *self.near.shape), np.nan)
        for grid, column in zip(grids, values.values(), strict=True):
            grid[self.near] = column
        out = verde.make_xarray_grid((self.easting, self.northing), tuple(grids), list(values))
        for name in values:
            out[name].attrs = _HEIGHT if name == "height" else describe(name)
        for name, letter in ("easting", "x"), ("northing", "y"):
            standard = f"projection_{letter}_coordinate"
            out[name].attrs = {"units": "m", "axis": letter.upper(), "standard_name": standard}
        return out.assign_attrs(attrs)


def require_spacing(layout: Layout) -> float:
    if layout.spacing is None:
        raise InputError("a grid needs at least two lines side by side")
    return layout.spacing


def check_nodes(nodes: float, cure: str, most: int = MOST_NODES) -> None:
    if nodes > most:
        raise InputError(
            f"the grid would have {nodes:,.0f} nodes, and the limit is {most:,}; {cure}"
        )


def grid_nodes(layout: Layout, cell: float | None = None, reach: float | None = None) -> Nodes:
    """Nodes on round coordinates, a quarter of the line spacing apart unless `cell` says otherwise.

    Those farther than `reach` from any sample, by default 1.5 line spacings, are masked.
    """
    spacing = require_spacing(layout)
    cell = cell or float(f"{spacing / 4:.2g}")
    points = layout.points[layout.track >= 0]
    least, greatest = corners(points) / cell
    low, high = np.floor(least), np.ceil(greatest)
    check_nodes(np.prod(high - low + 1), "raise grid.cell, or process distant blocks apart")
    easting, northing = (
        cell * verde.line_coordinates(a, max(b, a + 1), spacing=1)
        for a, b in zip(low, high, strict=True)
    )
    return Nodes(easting, northing, _within(easting, northing, points, reach or 1.5 * spacing))


def _within(easting: Array, northing: Array, points: Array, reach: float) -> Array:
    """Moving each point to its node settles all but the nodes near the limit."""
    cell, empty = easting[1] - easting[0], np.ones((len(northing), len(easting)), bool)
    column, row = np.round((points - [easting[0], northing[0]]) / cell).astype(int).T
    empty[row, column] = False
    away = ndimage.distance_transform_edt(empty, cell)
    near, (row, column) = away < reach, np.nonzero(np.abs(away - reach) < cell)
    if len(row):
        unsettled = easting[column], northing[row]
        near[row, column] = verde.distance_mask(tuple(points.T), np.nextafter(reach, 0), unsettled)
    return near


def final_nodes(layout: Layout, cell: float | None = None, reach: float | None = None) -> Nodes:
    """`grid_nodes`, less the stubs where ties overshoot the lines, unless a `reach` is given."""
    nodes, spacing = grid_nodes(layout, cell, reach), require_spacing(layout)
    if reach or all(line.tie == layout.lines[0].tie for line in layout.lines):
        return nodes
    radius, flown = _STUB * spacing / nodes.cell, np.zeros(nodes.near.shape, bool)
    points = layout.points[np.concatenate([line.rows for line in layout.lines if not line.tie])]
    column, row = (
        np.round((points - [nodes.easting[0], nodes.northing[0]]) / nodes.cell).astype(int).T
    )
    flown[row, column] = True
    solid = ndimage.distance_transform_edt(np.pad(nodes.near, 1))[1:-1, 1:-1] > radius
    kept = ndimage.distance_transform_edt(~flown) <= spacing / nodes.cell
    kept |= solid.any() & (ndimage.distance_transform_edt(~solid) <= radius - spacing / nodes.cell)
    return nodes._replace(near=nodes.near & ndimage.binary_fill_holes(kept))


def placed(grids: xr.Dataset, lines: xr.Dataset) -> xr.Dataset:
    """With the CRS and the findings of the lines that they were made from."""
    kept = {
        key: lines.attrs[key] for key in ("crs", "audit", "delivered_density") if key in lines.attrs
    }
    kept["measured"] = " ".join(measured_names(lines))
    return grids.assign_attrs(kept | ({"north": "grid"} if "audit" in kept else {}))


def nodes_of(grids: xr.Dataset) -> Nodes:
    return Nodes(grids.easting.values, grids.northing.values, np.isfinite(grids.tzz.values))


def flown_surface(survey: xr.Dataset) -> Callable[[Nodes], Array]:
    """A smooth surface through the flown heights, at the `points` of some nodes."""
    layout = Layout(survey)
    spacing, height = require_spacing(layout), survey.height.values[layout.rows, None]
    points, alike = layout.points[layout.rows], np.ones(len(height))
    # Where the pilot's departures outweigh the drape, longer blocks give the same smooth surface.
    block = spacing if height.std() < _UNSTEADY else spacing / 2
    at, means, _ = block_means(points, height, alike, block)
    gridder = TiledKriging(spacing, _UNSTEADY**2 / (means.var() + 1) * spacing / 2 / block)
    gridder.fit(tuple(at.T), tuple(means.T))
    usual, limits = height.mean(), (height.min(), height.max())

    def at_nodes(nodes: Nodes) -> Array:
        # It is no sharper than its blocks, so a spline through fewer nodes serves for the rest.
        step = max(round(block / nodes.cell), 1)
        places = np.array(np.nonzero(nodes.near)) / step + _SPLINE_HALO
        wanted = np.zeros(np.array(nodes.near.shape) // step + 2 * _SPLINE_HALO + 1, bool)
        wanted[tuple(places.astype(int))] = True
        wanted = ndimage.maximum_filter(wanted, 2 * _SPLINE_HALO + 1)
        north, east = (np.array(np.nonzero(wanted)) - _SPLINE_HALO) * step * nodes.cell
        coarse = np.full(wanted.shape, np.nan)
        (coarse[wanted],) = gridder.predict((nodes.easting[0] + east, nodes.northing[0] + north))
        coarse = np.nan_to_num(coarse, nan=usual)
        return np.clip(ndimage.map_coordinates(coarse, places, mode="nearest"), *limits)

    return at_nodes
