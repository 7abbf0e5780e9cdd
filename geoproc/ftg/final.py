"""Grids of audited lines: the one to interpret, and those that show the field as delivered.

Any part of a grid can be made alone, so gz's level is left for `centred` to set.
"""

from collections.abc import Callable

import numpy as np
import xarray as xr
from scipy import ndimage

from .._arrays import Array
from ..errors import InputError
from .auditing.findings import findings
from .gridding import Nodes, flown_surface, nodes_of, require_spacing
from .harmonic.mosaic import Fitted
from .long_waves import LongWaves
from .survey import Layout
from .tensor import FIELDS, measured_channels, stack, to_channels, with_tensor
from .terrain.surfaces import Densities, Terrain

_DOUBT_WIDTH = 1.5  # line spacings, over which a few draws' squares give a local variance


def _named(fields: Array, sigmas: Array) -> dict[str, Array]:
    names = [*FIELDS, *(f"{name}_sigma" for name in FIELDS)]
    return dict(zip(names, np.c_[fields, sigmas].T, strict=True))


def centred(grids: xr.Dataset, mean: float = 0.0) -> xr.Dataset:
    if "gz" not in grids:
        return grids
    return grids.assign(gz=grids.gz.copy(data=grids.gz.values - np.nanmean(grids.gz) + mean))


def _local_means(nodes: Nodes, values: Array, width: float) -> Array:
    grids = np.zeros((*nodes.near.shape, values.shape[1] + 1))
    grids[nodes.near] = np.c_[np.ones(len(values)), np.nan_to_num(values)]
    cells = width / nodes.cell
    sums = ndimage.gaussian_filter(grids, cells, mode="constant", axes=(0, 1))[nodes.near]
    return sums[:, 1:] / sums[:, :1]


def output_heights(
    terrain: Terrain, nodes: Nodes, height: float | None, clearance: float | None
) -> Array:
    """A level surface, one at a clearance above the ground, or else the surface that was flown."""
    points = np.column_stack(nodes.points)
    if height is not None and clearance is not None:
        raise InputError("give final.height or final.clearance, not both")
    if height is not None:
        return np.full(len(points), float(height))
    if clearance is None:
        return terrain.flown(nodes)
    terrain.require(terrain.ground or "dem", "final.clearance is set")
    return terrain.heights(points, nodes.cell) + clearance


def final_grids(potential: Fitted, nodes: Nodes, height: Array) -> xr.Dataset:
    """With the variable `height`, and sigmas that include the audit's doubts."""
    points = np.column_stack(nodes.points)
    variance = potential.sigmas(points, height) ** 2
    if (doubts := potential.doubted(points, height)).size:
        variance += _local_means(nodes, (doubts**2).sum(1), _DOUBT_WIDTH * potential.spacing)
    values = _named(potential.fields(points, height), np.sqrt(variance))
    errors = potential.error_scales.ravel().tolist()
    attrs = {"line_spacing": potential.spacing, "line_errors": errors}
    return nodes.dataset(values | {"height": height}, **attrs)


def separated(final: xr.Dataset, potential: Fitted, lift: float) -> tuple[xr.Dataset, xr.Dataset]:
    """The field `lift` metres higher, which is the regional one, and the final field less that."""
    nodes = nodes_of(final)
    height = final["height"].values[nodes.near]
    responses = (lambda k: np.exp(-k * lift)), (lambda k: -np.expm1(-k * lift))
    regional, residual = (final_grids(potential.filtered(r), nodes, height) for r in responses)
    regional["height"].values[:] += lift
    regional = regional.assign_attrs(final.attrs, title=f"Continued {lift:g} m upward")
    residual = residual.assign_attrs(final.attrs, title=f"Final, less the field {lift:g} m higher")
    return remainder(regional, final, residual), residual


def remainder(regional: xr.Dataset, final: xr.Dataset, residual: xr.Dataset) -> xr.Dataset:
    """So the two sum to the final grids, with whatever those gained from regional gravity."""
    return regional.assign(
        {name: final[name].copy(data=final[name].values - residual[name].values) for name in FIELDS}
    )


def level_grids(potential: Fitted, nodes: Nodes, height: float) -> xr.Dataset:
    """With the attribute `height`. Its doubts cancel when the terrain is put back."""
    points = np.column_stack(nodes.points)
    at = points, np.full(len(points), height)
    return nodes.dataset(_named(potential.fields(*at), potential.sigmas(*at)), height=height)


def chain_sigmas(lines: xr.Dataset) -> Array:
    """One rough figure for each of `FIELDS`, from the chain's lines or their outline."""
    if "tzz_sigma" in lines:
        sigma = np.nanmedian(stack(lines, "_sigma"), axis=0)
    else:
        sigma = np.full(6, lines.attrs.get("mistie_after", np.nan) / np.sqrt(2))
    if not measured_channels(lines).all():  # Tzz has about twice the error of the others
        sigma = np.where(sigma > 0, sigma, sigma.max() * np.array([1, 1, 2, 1, 1, 1]))
    # Errors that last for two line spacings, integrated over all wavelengths of the survey.
    patch = 2 * require_spacing(layout := Layout(lines))
    octaves = np.log(max(np.ptp(layout.points[layout.rows], axis=0).max() / patch, 2))
    return np.append(sigma, 1e-4 * sigma[2] * patch * np.sqrt(octaves / (2 * np.pi)))


def final_from_chain(
    grids: xr.Dataset, lines: xr.Dataset, long: LongWaves | None, sigmas: Array
) -> xr.Dataset:
    """The like of `final_grids` without a fit."""
    nodes, measured = nodes_of(grids), measured_channels(lines)
    tensor = stack(grids)[nodes.near]
    fields = np.c_[tensor, nodes.implied(to_channels(tensor), measured, long)[:, 5]]
    values = _named(fields, np.tile(sigmas, (len(fields), 1)))
    return nodes.dataset(values | {"height": flown_surface(lines)(nodes)})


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


def at_density(grids: xr.Dataset, terrain: Terrain, density: float) -> xr.Dataset:
    """Final grids with the terrain taken out at the user's choice of density."""
    found, wanted = findings(grids), {}
    if density:
        wanted = {name: value for name, value in found.removed.items() if name == "water"}
        wanted[found.surface or terrain.require("auto", "final.density is set")] = density
    return _less_only(grids, lambda: terrain, wanted)


def grids_as_delivered(grids: xr.Dataset, terrain: Callable[[], Terrain]) -> xr.Dataset:
    """With the terrain put back, less only the user's own correction. It is fetched if needed."""
    if given := findings(grids).given:
        grids = grids.assign_attrs(terrain_density=given.density)
    return _less_only(grids, terrain, given.densities if given else {})


def as_delivered(lines: xr.Dataset) -> xr.Dataset:
    """Audited lines with the terrain put back, less only the user's own correction."""
    tensor = stack(lines)
    if "removed" in lines:
        tensor += lines.removed.values
    if given := findings(lines).given:
        tensor -= lines.given.values
        lines = lines.assign_attrs(terrain_density=given.density)
    return with_tensor(bare(lines), tensor)


def bare(lines: xr.Dataset) -> xr.Dataset:
    """Without the audit's working variables."""
    return lines.drop_vars(["removed", "given", "doubts"], errors="ignore")
