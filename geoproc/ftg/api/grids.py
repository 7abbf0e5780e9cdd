"""The steps that make grids."""

from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from ...errors import InputError
from ...io.regional import read_regional
from ...parallel import once
from ..auditing import realisations
from ..auditing.findings import findings
from ..chain.gridding import Method, check_method
from ..grids import derived
from ..grids.nodes import nodes_of
from ..grids.windows import Grids
from ..harmonic.fitting import fit_survey
from ..harmonic.mosaic import Fitted
from ..lines.partitions import Partitions
from ..maps import of_potential
from ..maps.of_chain import chain_tiles
from ..maps.reduction import at_density, grids_as_delivered, removed_density
from ..maps.regional import block_size, tie_to_regional
from ..terrain.of_survey import with_channels
from ..terrain.relief import lattice
from ..terrain.surfaces import Terrain
from .arguments import (
    Gridded,
    LazyTerrain,
    Lines,
    as_grids,
    as_partitions,
    like,
    models_of,
    noise_of,
)


def _title(height: float | None, clearance: float | None, density: float | None) -> str:
    surface = "on the flown surface" if height is None else f"at {height:g} m"
    surface = surface if clearance is None else f"{clearance:g} m above ground"
    terrain = "audited" if density is None else f"terrain removed at {density:g} g/cm³"
    return f"Final, {surface}, {terrain}"


def _terrain(survey: Partitions, final: bool, density: float | None) -> LazyTerrain:
    """What the tiles of final grids will need of it is made now, and once."""
    surface = findings(survey).surface
    if final and (surface == "channels" or (density and not surface)):
        survey = with_channels(survey)
    return LazyTerrain(survey.shared() if final else survey)


def _fitted(survey: Partitions, noise: Lines | None) -> Fitted:
    model = noise_of(survey, noise)
    if realisations.PENDING in survey[0]:
        survey = realisations.completed(survey, models_of(survey))
    return fit_survey(survey, model)


def _reduced(
    grids: Grids, terrain: Callable[[], Terrain], final: bool, density: float | None
) -> Grids:
    if not final:
        return grids.map(partial(grids_as_delivered, terrain=terrain))
    if density is not None:
        grids = grids.map(partial(at_density, terrain=terrain(), density=density))
    return grids.with_attrs(**removed_density(findings(grids), density))


def _tied(
    grids: Grids, fitted: Fitted, terrain: Terrain, given: dict[str, Any]
) -> tuple[Grids, float]:
    """To regional gravity. Also gives the mean that gz then has."""
    seen, file = grids.overview(), Path(given.pop("file"))
    cell = block_size(seen, fitted.spacing) / 2
    points = lattice(*(np.arange(axis[0], axis[-1], cell) for axis in nodes_of(seen)[:2]))
    stated = given.pop("unit", None), given.pop("kind", None)
    stations = read_regional(file, seen.attrs.get("crs"), points, cell, *stated)
    tied, tie = tie_to_regional(seen, fitted, terrain, stations, **given)
    return grids.map(tied).with_attrs(regional=tie.model_dump_json()), float(tied(seen).gz.mean())


def grid(
    survey: Lines,
    *,
    cell: float | None = None,
    reach: float | None = None,
    method: Method = "kriging",
    final: bool = False,
    density: float | None = None,
) -> Any:
    """Traceless grids of smoothed lines, as in grids.nc: with the terrain as it was delivered.

    `method` is "kriging", "spline", "cubic", or any verde gridder of one component. With `final`
    they are as in the final.nc of a run without the fit: free of the terrain, at the audit's
    `density` or at this one, and with gz and a rough sigma.

    Args:
        survey: Lines, as a Dataset or as `Partitions`.
        cell: The nodes' spacing in metres. By default it suits the line spacing.
        reach: Metres from the nearest sample, beyond which nodes are blank.
        method: The gridder, or its name.
        final: Whether to leave the terrain out, and add gz.
        density: With `final`, the density in g/cm³ at which the terrain is taken out.

    Returns:
        The six components in Eötvös, on `northing` and `easting`.

    Examples:
        >>> grids = ftg.grid(levelled, cell=100)
    """
    check_method(method)
    if density is not None and not final:
        raise InputError("density applies to final grids; set final=True")
    parts = as_partitions(survey)
    terrain = _terrain(parts, final, density)
    tiles = chain_tiles(parts, terrain, cell, reach, method, final)

    def joined() -> Grids:
        grids = _reduced(Grids.blended(tiles), terrain, final, density).centred()
        return grids.with_attrs(title=_title(None, None, density)) if final else grids

    return like(survey, once("join the tiles", joined)[0])


def potential(lines: Lines, *, noise: Lines | None = None) -> Fitted:
    """One potential, fitted to lines that are audited and not smoothed.

    It is the costly half of `fit`, which can take it to make grids at other heights or nodes.

    Args:
        lines: Audited lines, as a Dataset or as `Partitions`.
        noise: What `estimate_noise` gave for these lines. By default it is estimated again.

    Returns:
        An object to hand to `fit` or `separate`.

    Examples:
        >>> potential = ftg.potential(lines, noise=noise)
    """
    return _fitted(as_partitions(lines), noise)


def fit(
    lines: Lines,
    *,
    noise: Lines | None = None,
    cell: float | None = None,
    reach: float | None = None,
    height: float | None = None,
    regional: Mapping[str, Any] | None = None,
    density: float | None = None,
    clearance: float | None = None,
    potential: Fitted | None = None,
    final: bool = True,
) -> Any:
    """Grids as in final.nc, from one potential fitted to lines that have not been smoothed.

    With `final=False` they are as in harmonic.nc: level, and with the terrain as it was delivered.

    Args:
        lines: Audited lines, as a Dataset or as `Partitions`.
        noise: What `estimate_noise` gave for these lines. By default it is estimated again.
        cell: The nodes' spacing in metres. By default it suits the line spacing.
        reach: Metres from the nearest sample, beyond which nodes are blank.
        height: The height of a level surface, in metres. By default it is the flown surface.
        regional: The `regional` settings, as a dict.
        density: The density in g/cm³ at which the terrain is taken out. By default, the audit's.
        clearance: The height of the grids above the ground, in metres.
        potential: What `potential` gave for these lines.
        final: Whether the terrain is left out.

    Returns:
        The six components in Eötvös and gz in mGal, each with its `_sigma`.

    Examples:
        >>> final = ftg.fit(lines, potential=potential, cell=100)
    """
    if not final and (density, clearance, regional) != (None, None, None):
        raise InputError("density, clearance and regional apply only to final grids")
    parts = as_partitions(lines)
    fitted = potential or _fitted(parts, noise)
    terrain = _terrain(parts, final, density)
    where = {"cell": cell, "reach": reach, "height": height, "clearance": clearance}
    tiles = of_potential.potential_tiles(parts, fitted, terrain, **where, final=final)

    def joined() -> Grids:
        grids, mean = Grids.blended(tiles), 0.0
        if regional:
            grids, mean = _tied(grids, fitted, terrain(), dict(regional))
        grids = _reduced(grids, terrain, final, density).centred(mean)
        return grids.with_attrs(title=_title(height, clearance, density)) if final else grids

    return like(lines, once("join the tiles", joined)[0])


def separate(final: Gridded, potential: Fitted, *, continuation: float) -> tuple[Any, Any]:
    """As in continued.nc and residual.nc: the field that many metres higher, and what it leaves.

    Args:
        final: The grids that `fit` gave.
        potential: The one that they were made from.
        continuation: Metres to lift the field.

    Returns:
        The regional grids, and the residual ones.

    Examples:
        >>> regional, residual = ftg.separate(final, potential, continuation=500)
    """
    regional, residual = of_potential.separate(as_grids(final), potential, continuation)
    return like(final, regional), like(final, residual)


def derive(grids: Gridded) -> Any:
    """Invariants, dimensionality, total horizontal gradient, curvature, strike and tilt.

    Args:
        grids: What `fit` or `grid` gave.

    Returns:
        Those grids, on the same nodes.

    Examples:
        >>> gradient = ftg.derive(final).horizontal_gradient
    """
    if isinstance(grids, xr.Dataset):
        return derived.derive(grids)
    products = grids.map(derived.derive)
    if "height" not in grids.names:
        return products
    return products.with_attrs(height=np.nanmean(grids.overview(["height"]).height, dtype=float))
