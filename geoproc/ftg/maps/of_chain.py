"""Grids of the Kalman chain's lines, tile by tile. They are free of the terrain."""

from collections.abc import Callable

import numpy as np
import xarray as xr

from ..._arrays import Array
from ...parallel import each, once
from ...storage import Lazy
from ..auditing.findings import findings
from ..chain.gridding import Method, grid_at
from ..grids.long_wavelengths import LongWavelengths, find_long_wavelengths
from ..grids.nodes import flown_surface, grid_nodes, nodes_of, placed, require_spacing
from ..grids.tiles import cut
from ..lines.partitions import Partitions
from ..lines.survey import Layout
from ..tensor import FIELDS, measured_channels, stack, to_channels
from ..terrain.surfaces import Terrain
from .reduction import with_terrain

# These two bring gz's sigma to its error on known surveys. The first is the line spacings over
# which an error lasts, since levelling and decorrugation take broad geology with the stripes. The
# second is a factor, since Tzz is then derived from a field that the survey's edges cut short.
_LASTING, _WITHOUT_TZZ = 4.0, 1.5


def _rough_sigmas(lines: xr.Dataset) -> Array:
    """One figure for each of `FIELDS`."""
    if "tzz_sigma" in lines:
        sigma = np.nanmedian(stack(lines, "_sigma"), axis=0)
    else:
        sigma = np.full(6, lines.attrs.get("mistie_after", np.nan) / np.sqrt(2))
    if not measured_channels(lines).all():  # Tzz has about twice the error of the others
        sigma = np.where(sigma > 0, sigma, sigma.max() * np.array([1, 1, 2, 1, 1, 1]))
    # Those errors, integrated over all wavelengths of the survey.
    layout = Layout(lines)
    patch = _LASTING * require_spacing(layout)
    octaves = np.log(max(np.ptp(layout.points[layout.rows], axis=0).max() / patch, 2))
    gz = 1e-4 * sigma[2] * patch * np.sqrt(octaves / (2 * np.pi))
    return np.append(sigma, gz if measured_channels(lines)[0] else _WITHOUT_TZZ * gz)


def _as_final(
    grids: xr.Dataset, lines: xr.Dataset, long: LongWavelengths | None, sigmas: Array
) -> xr.Dataset:
    """With gz, sigmas and the flown surface, as the fit's final grids have."""
    nodes = nodes_of(grids)
    tensor = stack(grids)[nodes.near]
    gz = nodes.implied(to_channels(tensor), measured_channels(lines), long)[:, 5]
    values = dict(zip(FIELDS, [*tensor.T, gz], strict=True))
    values |= {f"{name}_sigma": sigma for name, sigma in zip(FIELDS, sigmas, strict=True)}
    return placed(nodes.dataset(values | {"height": flown_surface(lines)(nodes)}), lines)


def chain_tiles(
    survey: Partitions,
    terrain: Callable[[], Terrain],
    cell: float | None,
    reach: float | None,
    method: Method,
    final: bool,
) -> Lazy[xr.Dataset | None]:
    tiles, audit, long = cut(survey), findings(survey), None
    # gz comes from a Fourier transform, and so does what was not measured.
    if len(tiles) > 1 and (final or "measured" in survey.attrs):
        long = once("find the long wavelengths", lambda: find_long_wavelengths(survey))
    sigmas = once("estimate sigmas", lambda: _rough_sigmas(survey.decimated)) if final else None

    def tile(number: int) -> xr.Dataset | None:
        lines, known = tiles.lines[number], long[0] if long else None
        every = grid_nodes(Layout(lines), cell, reach)
        own = tiles.own(number, every)
        if own is None:
            return None
        nodes = every if long else own  # a transform needs the halo
        grids = grid_at(lines, nodes, method, known)
        if sigmas:
            grids = _as_final(grids, lines, known, sigmas[0])
            return tiles.weighted(number, with_terrain(grids, terrain))
        if len(tiles) > 1 and (audit.removed or audit.given):  # the terrain goes back there
            grids = grids.assign(nodes.dataset({"height": flown_surface(lines)(nodes)}))
        return tiles.weighted(number, grids.assign_attrs(height=tiles.height))

    return each("grid", tile, len(tiles))
