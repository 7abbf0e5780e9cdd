"""From what a step is given to what the science takes, and back."""

import json
from collections.abc import Callable
from functools import cached_property
from pathlib import Path
from typing import Any

import xarray as xr

from ...errors import InputError
from ...io.elevation import ElevationModel, elevation_files
from ..grids.windows import Grids
from ..lines.partitions import Partitions
from ..noise.model import estimate_in_partitions
from ..terrain.of_survey import Models, terrain_under
from ..terrain.surfaces import Terrain, Water

File = str | Path
Lines = xr.Dataset | Partitions
Gridded = xr.Dataset | Grids


def as_partitions(lines: Lines) -> Partitions:
    return lines if isinstance(lines, Partitions) else Partitions.of(lines)


def as_grids(grids: Gridded) -> Grids:
    return grids if isinstance(grids, Grids) else Grids.of(grids)


def like(given: Lines | Gridded, result: Partitions | Grids) -> Any:
    """A Dataset, if the step was given one."""
    return result.load() if isinstance(given, xr.Dataset) else result


def noise_of(survey: Partitions, noise: Lines | None) -> Partitions:
    if noise is None:
        return estimate_in_partitions(survey)
    parts = as_partitions(noise)
    if [part.sizes["sample"] for part in parts] != [part.sizes["sample"] for part in survey]:
        raise InputError("the noise was estimated on other lines")
    return parts


def models_of(survey: Partitions) -> Models:
    """From the attribute `terrain_models`, in which the audit notes what it was given."""
    given, crs = json.loads(survey.attrs.get("terrain_models", "{}")), survey.attrs.get("crs")
    level, files = given.get("water_level"), (given.get("dem"), given.get("bathymetry"))
    if given.get("bathymetry") and level is None:
        raise InputError("terrain.bathymetry needs terrain.water_level")
    dem, bed = (ElevationModel(file, crs) if file else None for file in files)
    return Models(dem, None if level is None else Water(level, bed))


def with_models(survey: Partitions, **given: Any) -> Partitions:
    known = json.loads(survey.attrs.get("terrain_models", "{}"))
    for name, value in given.items():
        if value is not None:
            known[name] = value if name == "water_level" else [*map(str, elevation_files(value))]
    return survey.with_attrs(terrain_models=json.dumps(known)) if known else survey


class LazyTerrain:
    """A survey's terrain, which is built by the first call, in whichever process makes it."""

    def __init__(self, survey: Partitions) -> None:
        self._survey = survey

    def __reduce__(self) -> tuple[Callable[..., Any], tuple[Partitions]]:
        return LazyTerrain, (self._survey,)

    @cached_property
    def _terrain(self) -> Terrain:
        return terrain_under(self._survey, models_of(self._survey))

    def __call__(self) -> Terrain:
        return self._terrain
