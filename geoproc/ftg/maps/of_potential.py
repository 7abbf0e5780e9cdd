"""Grids of a fitted potential, tile by tile. They are free of the terrain."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import xarray as xr
from scipy import ndimage

from ..._arrays import Array
from ...errors import InputError
from ...parallel import each, once
from ...storage import Lazy
from ..grids.nodes import Nodes, final_nodes, flown_surface, grid_nodes, nodes_of, placed
from ..grids.tiles import cut
from ..grids.windows import Grids
from ..harmonic.mosaic import Fitted
from ..lines.partitions import Partitions
from ..lines.survey import Layout
from ..tensor import FIELDS
from ..terrain.surfaces import Terrain
from .reduction import with_terrain

_AVERAGING = 1.5  # line spacings, over which a few realisations' squares give a local variance


def _named(fields: Array, sigmas: Array) -> dict[str, Array]:
    names = [*FIELDS, *(f"{name}_sigma" for name in FIELDS)]
    return dict(zip(names, [*fields.T, *sigmas.T], strict=True))


def _local_means(nodes: Nodes, values: Array, width: float) -> Array:
    grids = np.zeros((*nodes.near.shape, values.shape[1] + 1))
    grids[nodes.near] = np.c_[np.ones(len(values)), np.nan_to_num(values)]
    cells = width / nodes.cell
    sums = ndimage.gaussian_filter(grids, cells, mode="constant", axes=(0, 1))[nodes.near]
    return sums[:, 1:] / sums[:, :1]


def final_grids(potential: Fitted, nodes: Nodes, height: Array) -> xr.Dataset:
    """With the variable `height`, and sigmas that include the errors of the audit's corrections."""
    points = np.column_stack(nodes.points)
    variance = potential.sigmas(points, height) ** 2
    realised, more = potential.realised_errors(points, height), {}
    if realised.size:
        of_terrain = _local_means(nodes, (realised**2).sum(1), _AVERAGING * potential.spacing)
        variance += of_terrain
        more["terrain_tzz_sigma"] = np.sqrt(of_terrain[:, FIELDS.index("tzz")])
    values = _named(potential.fields(points, height), np.sqrt(variance)) | more
    errors = potential.error_scales.ravel().tolist()
    attrs = {"line_spacing": potential.spacing, "line_errors": errors}
    return nodes.dataset(values | {"height": height}, **attrs)


def level_grids(potential: Fitted, nodes: Nodes, height: float) -> xr.Dataset:
    """With the attribute `height`. The audit's errors cancel when the terrain is put back."""
    points = np.column_stack(nodes.points)
    at = points, np.full(len(points), height)
    return nodes.dataset(_named(potential.fields(*at), potential.sigmas(*at)), height=height)


def potential_tiles(
    survey: Partitions,
    potential: Fitted,
    terrain: Callable[[], Terrain],
    *,
    cell: float | None,
    reach: float | None,
    height: float | None,
    clearance: float | None,
    final: bool,
) -> Lazy[xr.Dataset | None]:
    """On a level surface, at a clearance above the ground, or else on the one that was flown."""
    if height is not None and clearance is not None:
        raise InputError("give final.height or final.clearance, not both")
    tiles = cut(survey.only(()))

    def heights(lines: xr.Dataset, nodes: Nodes) -> Array:
        if height is not None:
            return np.full(nodes.near.sum(), float(height))
        if clearance is None:
            return flown_surface(lines)(nodes)
        ground = terrain()
        ground.require(ground.ground or "dem", "final.clearance is set")
        return ground.heights(np.column_stack(nodes.points), nodes.cell) + clearance

    def tile(number: int) -> xr.Dataset | None:
        lines, own = tiles.lines[number], potential.in_tile(number)
        nodes = tiles.own(
            number, (final_nodes if final else grid_nodes)(Layout(lines), cell, reach)
        )
        if nodes is None:
            return None
        if final:
            grids = placed(final_grids(own, nodes, heights(lines, nodes)), lines)
            return tiles.weighted(number, with_terrain(grids, terrain))
        grids = level_grids(own, nodes, tiles.height if height is None else height)
        return tiles.weighted(number, placed(grids, lines))

    return each("grid", tile, len(tiles))


def separated(final: xr.Dataset, potential: Fitted, lift: float) -> tuple[xr.Dataset, xr.Dataset]:
    """The field `lift` metres higher, which is the regional one, and the final field less that."""
    nodes = nodes_of(final)
    if not nodes.near.any():
        return final, final
    height = final["height"].values[nodes.near]
    responses = (lambda k: np.exp(-k * lift)), (lambda k: -np.expm1(-k * lift))
    regional, residual = (final_grids(potential.filtered(r), nodes, height) for r in responses)
    regional["height"].values[:] += lift
    for name in FIELDS:  # so the two sum to the final grids, with what regional gravity added
        regional[name] = final[name].copy(data=final[name].values - residual[name].values)
    regional = regional.assign_attrs(final.attrs, title=f"Continued {lift:g} m upward")
    residual = residual.assign_attrs(final.attrs, title=f"Final, less the field {lift:g} m higher")
    return regional.astype(final.tzz.dtype), residual.astype(final.tzz.dtype)


def separate(final: Grids, potential: Fitted, lift: float) -> tuple[Grids, Grids]:
    count = len(final.windows)
    both = each("continue upward", lambda n: separated(final.windows[n], potential, lift), count)

    def joined() -> tuple[Grids, Grids]:
        regional = replace(final, windows=both.map(lambda pair: pair[0]))
        residual = replace(final, windows=both.map(lambda pair: pair[1]))
        return regional.centred(float(final.overview(["gz"]).gz.mean())), residual.centred()

    return once("join the windows", joined)[0]
