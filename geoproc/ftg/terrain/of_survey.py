"""The terrain under a survey of any size."""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import xarray as xr

from ..auditing.findings import Placement, findings
from ..harmonic.fitting import fit_survey
from ..lines.partitions import Partitions
from ..lines.survey import moved_back
from ..tensor import leading
from .relief import Elevation
from .surfaces import Ground, Terrain, Water, less_model
from .tiled_ground import krige_in_tiles


class Models(NamedTuple):
    """What the user has given."""

    dem: Elevation | None = None
    water: Water | None = None


def _as_recorded(lines: xr.Dataset) -> xr.Dataset:
    """The terrain columns belong to the recorded positions, whatever the instrument's lag."""
    if "recorded_easting" in lines.coords:
        return lines.assign_coords(
            {n: lines[f"recorded_{n}"].variable for n in ("easting", "northing")}
        )
    return moved_back(lines, -findings(lines).lag.applied)  # as they are read from a file


def has_terrain(survey: Partitions, models: Models) -> bool:
    first = survey[0]
    return any(models) or "terrain" in first or f"tc_{leading(first)}_100" in first


def terrain_under(
    survey: Partitions,
    models: Models,
    part: xr.Dataset | None = None,
    placement: Placement | None = None,
) -> Terrain:
    """Under a `part` of the lines as they were recorded, or else under their decimated copy.

    The elevation model lies by default where the audit put it.
    """
    if part is not None and not has_terrain(survey, models):
        return Terrain(part, placement=placement)
    whole = _as_recorded(survey.decimated)
    placement = placement or findings(whole).dem
    return Terrain(whole if part is None else part, *models, whole, survey.ground, placement)


def _can_tile(survey: Partitions, name: str) -> bool:
    """A survey in one partition needs no tiles, and lone lines make no surface."""
    return not survey.in_one and name in survey[0] and bool(survey.description.spacing)


def with_column(survey: Partitions) -> Partitions:
    if not _can_tile(survey, "terrain"):
        return survey
    return replace(survey, ground=Ground(krige_in_tiles(survey)))


def with_difference(survey: Partitions, models: Models, placement: Placement) -> Partitions:
    """With the column's height above the elevation model kriged, if the two are to be merged."""
    if not (models.dem and placement.merged and _can_tile(survey, "terrain")):
        return survey
    apart = survey.only(["terrain"]).map(partial(less_model, dem=models.dem, placement=placement))
    difference = krige_in_tiles(apart.computed("compare the column with the model"))
    return replace(survey, ground=(survey.ground or Ground())._replace(difference=difference))


def with_channels(survey: Partitions) -> Partitions:
    """With the contractor's terrain effect fitted, so that it is known between the lines."""
    made = survey.ground or Ground()
    if made.channels or not _can_tile(survey, f"tc_{leading(survey[0])}_100"):
        return survey
    effect = survey.map(lambda lines: Terrain(_as_recorded(lines)).channels_to_fit())
    fitted = fit_survey(effect.computed("take the terrain channels"))
    return replace(survey, ground=made._replace(channels=fitted))
