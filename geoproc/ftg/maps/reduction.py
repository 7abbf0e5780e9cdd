"""Putting the terrain's effect back in lines and grids, or taking it out at another density."""

from collections.abc import Callable

import numpy as np
import xarray as xr

from ..auditing.findings import Findings, findings
from ..grids.nodes import nodes_of
from ..tensor import FIELDS, stack, with_tensor
from ..terrain.surfaces import Densities, Terrain


def _less_only(grids: xr.Dataset, ground: Callable[[], Terrain], wanted: Densities) -> xr.Dataset:
    """With `wanted` taken out in place of what the audit took out.

    The chain's grids have no gz, and lie on the flown surface.
    """
    removed = findings(grids).removed
    back = {name: removed.get(name, 0) - wanted.get(name, 0) for name in {**removed, **wanted}}
    densities = {name: density for name, density in back.items() if density}
    nodes, fitted = nodes_of(grids), "gz" in grids
    if not densities or not nodes.near.any():
        return grids
    terrain = ground()
    if "height" in grids:
        height = grids["height"].values[nodes.near]
    elif fitted:
        height = np.full(nodes.near.sum(), grids.attrs["height"])
    else:
        height = terrain.flown(nodes)
    effect = terrain.at(densities, np.column_stack(nodes.points), height, gz=fitted)
    grids = grids.copy(deep=True)
    for name, column in zip(FIELDS, effect.T, strict=False):
        grids[name].values[nodes.near] += column
    return grids


def with_terrain(grids: xr.Dataset, terrain: Callable[[], Terrain]) -> xr.Dataset:
    """Final grids, with the `ground` and the effect at 1 g/cm3 of the audit's surface, if any."""
    found, nodes, values = findings(grids), nodes_of(grids), {}
    points, height = np.column_stack(nodes.points), grids["height"].values[nodes.near]
    if found.surface:
        effect = terrain().at({found.surface: 1.0}, points, height, gz=True)
        values = {f"terrain_{name}": column for name, column in zip(FIELDS, effect.T, strict=True)}
    if found.ground:
        values["ground"] = terrain().heights(points, nodes.cell)
    return grids.assign(nodes.dataset(values).astype(np.float32)) if values else grids


def at_density(grids: xr.Dataset, terrain: Terrain, density: float) -> xr.Dataset:
    """Final grids with the terrain taken out at the user's choice of density."""
    found, wanted = findings(grids), {}
    if density:
        wanted = {name: value for name, value in found.removed.items() if name == "water"}
        wanted[found.surface or terrain.require("auto", "final.density is set")] = density
    return _less_only(grids, lambda: terrain, wanted)


def removed_density(found: Findings, chosen: float | None) -> dict[str, float]:
    """The attribute of final grids that says how much of their unit effect was taken out."""
    if not found.surface:
        return {}
    return {"removed_density": found.removed.get(found.surface, 0.0) if chosen is None else chosen}


def grids_as_delivered(grids: xr.Dataset, terrain: Callable[[], Terrain]) -> xr.Dataset:
    """With the terrain put back, less only the user's own correction. It is fetched if needed."""
    given = findings(grids).given
    if given:
        grids = grids.assign_attrs(terrain_density=given.density)
    restored = _less_only(grids, terrain, given.densities if given else {})
    return restored.drop_vars("height", errors="ignore")


def as_delivered(lines: xr.Dataset, audited: xr.Dataset) -> xr.Dataset:
    """With the terrain put back that the `audited` lines lost, less only the user's correction."""
    tensor, given = stack(lines), findings(audited).given
    if "removed" in audited:
        tensor += audited.removed.values
    if given:
        tensor -= audited.given.values
        lines = lines.assign_attrs(terrain_density=given.density)
    return with_tensor(lines, tensor)
