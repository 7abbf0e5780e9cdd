"""The steps that list targets. Each gives a table."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from ...io.elevation import Files
from ...parallel import each, once
from ...results import Record
from ..grids.tiles import cut
from ..grids.windows import Grids
from ..harmonic.fitting import tile_with_noise
from ..interpret.broad import BroadAnomaly, find_broad_anomalies
from ..interpret.lineaments import Edge, Lineament, find_edges, find_lineaments
from ..interpret.seeds import find_seeds
from ..interpret.sources import Source, bearing_on, fit_sources, ranked
from ..interpret.topography import NEEDED, Topography
from ..noise.model import by_track, with_noise
from ..tensor import FIELDS, RECORDED
from .arguments import (
    Gridded,
    LazyTerrain,
    Lines,
    as_grids,
    as_partitions,
    noise_of,
    with_models,
)

_KINDS: dict[str, type[Record]] = {
    "source": Source,
    "lineament": Lineament,
    "edge": Edge,
    "anomaly": BroadAnomaly,
}
_SLOPES = ["tzz", "txz", "tyz", "txz_sigma", "tyz_sigma"]


def _table(found: Sequence[Record], dimension: str) -> xr.Dataset:
    kind, rows = _KINDS[dimension], [record.model_dump() for record in found]
    variables = {
        name: (dimension, [np.nan if row[name] is None else row[name] for row in rows])
        for name in kind.model_fields
        if name != "points"
    }
    if "points" in kind.model_fields:
        paths = [", ".join(f"{x:.1f} {y:.1f}" for x, y in row["points"]) for row in rows]
        variables["geometry"] = dimension, [f"LINESTRING ({path})" for path in paths]
    return xr.Dataset(variables, {dimension: np.arange(len(rows)) + 1})


def _flagged(found: Sequence[Source | Lineament | Edge], final: Grids) -> list[Record]:
    return list(map(Topography(final.overview(NEEDED)).flagged, found))


def records(table: xr.Dataset) -> list[Any]:
    """The rows of one of these tables."""
    kind = next(kind for dimension, kind in _KINDS.items() if dimension in table.dims)
    columns = {name: table[name].values.tolist() for name in kind.model_fields if name in table}
    if "geometry" in table:
        numbers = (re.findall(r"-?[\d.]+", text) for text in table.geometry.values)
        columns["points"] = [np.array(own, float).reshape(-1, 2).tolist() for own in numbers]
    rows = ([None if v != v else v for v in row] for row in zip(*columns.values(), strict=True))
    return [kind.model_validate(dict(zip(columns, row, strict=True))) for row in rows]


def sources(
    lines: Lines, final: Gridded, *, noise: Lines | None = None, dem: Files | None = None
) -> xr.Dataset:
    """As in sources.csv, from audited lines and the grids that `fit` made of them.

    Depths are below the ground that the audit was given, or below that of this `dem`.

    Args:
        lines: Audited lines, as a Dataset or as `Partitions`.
        final: The grids that `fit` gave.
        noise: What `estimate_noise` gave for these lines. By default it is estimated again.
        dem: An elevation model: a file, a folder of tiles, or a list of either.

    Returns:
        A table on the dimension `source`, the strongest first.

    Examples:
        >>> table = ftg.sources(lines, final, noise=noise).to_dataframe()
    """
    survey, grids = with_models(as_partitions(lines), dem=dem), as_grids(final)
    model, scales = noise_of(survey, noise), final.attrs["line_errors"]
    samples, shown = sum(part.sizes["sample"] for part in survey), [*FIELDS, "tzz_sigma", "height"]
    seeds = once("seed sources", lambda: find_seeds(grids.overview(shown), samples))[0]
    tiles, tracks = cut(with_noise(survey.only(RECORDED), model)), by_track(model)

    def in_tile(number: int) -> list[Source]:
        places = np.reshape([seed.centre for seed in seeds], (-1, 2))
        own = bearing_on(
            seeds, tiles.tiling.owns(number, places), tiles.tiling.holds([number], places)
        )
        return fit_sources(*tile_with_noise(tiles, tracks, number), scales, own) if own else []

    found = list(each("fit sources", in_tile, len(tiles)))
    listed = once("rank sources", lambda: ranked(found, LazyTerrain(survey)()))[0]
    return _table(_flagged(listed, grids), "source")


def lineaments(final: Gridded) -> xr.Dataset:
    """As in lineaments.geojson, with the `easting` and `northing` of each `end`.

    The variable `geometry` has each one's whole path, as well-known text.

    Args:
        final: The grids that `fit` gave.

    Returns:
        A table on the dimension `lineament`, the strongest first.

    Examples:
        >>> strikes = ftg.lineaments(final).strike
    """
    found = find_lineaments(as_grids(final).overview(_SLOPES))
    ends = np.reshape([(own.points[0], own.points[-1]) for own in found], (-1, 2, 2))
    return _table(_flagged(found, as_grids(final)), "lineament").assign(
        easting=(("lineament", "end"), ends[..., 0]),
        northing=(("lineament", "end"), ends[..., 1]),
    )


def edges(final: Gridded) -> xr.Dataset:
    """Where the density changes sharply: ridges of the horizontal gradient, curved or closed.

    Args:
        final: The grids that `fit` gave.

    Returns:
        A table on the dimension `edge`, the strongest first. Lengths are in metres, and `geometry`
        is well-known text.

    Examples:
        >>> paths = ftg.edges(final).geometry
    """
    found = find_edges(as_grids(final).overview(_SLOPES))
    return _table(_flagged(found, as_grids(final)), "edge")


def broad_anomalies(final: Gridded) -> xr.Dataset:
    """The strongest highs and lows of gz that are over ten line spacings wide.

    Args:
        final: The grids that `fit` gave.

    Returns:
        A table on the dimension `anomaly`, the strongest first. Amplitudes are in mGal, and widths
        in metres.

    Examples:
        >>> widths = ftg.broad_anomalies(final).width
    """
    grids = as_grids(final).overview(["tzz", "gz", "gz_sigma"])
    return _table(find_broad_anomalies(grids) if "gz_sigma" in grids else [], "anomaly")
