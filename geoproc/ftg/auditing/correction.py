"""Correcting lines for what the audit found."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr

from ..._arrays import Array, rms
from ...results import Record
from ..lines.survey import true_north
from ..tensor import component_rms, from_channels, stack, to_channels, turned, with_tensor
from ..terrain.surfaces import Terrain
from . import realisations
from .alignment import aligned
from .density import USUAL
from .findings import Findings, Turbulence
from .pattern import Pattern
from .turbulence import noise_levels


class Plan(Record):
    """What to do to every line."""

    found: Findings  # but for the size of what is removed
    pattern: Pattern
    sigma: float  # g/cm3, by which the density that is removed may be wrong
    turn: float  # degrees, beyond true north if the axes follow it


class Cleaned(NamedTuple):
    lines: xr.Dataset  # less the terrain
    removed: Array  # (sample, 5)

    def with_turbulence(self, found: Turbulence | None) -> "Cleaned":
        if not (found and found.followed):
            return self
        about = {"long_name": "noise level, as a multiple of the line's usual one", "units": "1"}
        levels = noise_levels(self.lines, found)
        return self._replace(lines=self.lines.assign(gusts=("sample", levels, about)))


def clean(terrain: Terrain, pattern: Pattern) -> Cleaned:
    lines, layout = terrain.survey, terrain.layout
    if not pattern.densities:
        return Cleaned(lines, np.broadcast_to(0.0, (len(layout.track), 5)))
    removed = layout.by_row(pattern.whole(terrain, layout))
    return Cleaned(with_tensor(lines, stack(lines) - from_channels(removed)), removed)


def _density_errors(terrain: Terrain, plan: Plan) -> list[Array]:
    """Realisations of an error in the density that is removed."""
    errors, rows, pattern = [], terrain.layout.rows, plan.pattern
    if terrain.placement.unexplained and not plan.found.surface:  # such hills may be in the map
        errors.append(USUAL * to_channels(terrain.along("dem", rows)))
    if plan.sigma and pattern.surface in pattern.densities:
        errors.append(plan.sigma * to_channels(terrain.along(pattern.surface, rows, pattern.lag)))
    return errors


def correct(terrain: Terrain, plan: Plan, cleaned: Cleaned) -> xr.Dataset:
    layout, found, (lines, removed) = terrain.layout, plan.found, cleaned
    lag, given, eotvos = found.lag.applied, found.given, {"units": "1e-9 s-2"}
    turn: Array | float = plan.turn
    if found.north == "true":
        turn = true_north(lines.attrs.get("crs"), layout.points) + plan.turn
    if lag and terrain.names:  # the terrain columns belong to these positions
        recorded = {f"recorded_{name}": lines[name].variable for name in ("easting", "northing")}
        lines = lines.assign_coords(recorded)
    lines = aligned(lines, lag, turn).copy()
    if plan.pattern.densities:
        lines["removed"] = (("sample", "component"), from_channels(turned(removed, -turn)), eotvos)
    if given:
        effect = np.sum(
            [d * terrain.along(n, layout.rows, lag) for n, d in given.densities.items()], 0
        )
        lines["given"] = (("sample", "component"), layout.by_row(effect), eotvos)
        given = given.model_copy(update={"removed_rms": component_rms([effect])})
    lines = realisations.with_more(lines, _density_errors(terrain, plan))
    size = rms(from_channels(removed[layout.rows] - removed[layout.rows].mean(0)))
    found = found.model_copy(update={"removed_rms": size, "given": given})
    return lines.assign_attrs(audit=found.model_dump_json())


def audit_partition(terrain: Terrain, plan: Plan) -> xr.Dataset:
    """One of a large survey's, with findings of its own that `pooled` joins."""
    if "dem" in {*plan.pattern.densities, plan.found.given and plan.found.given.source}:
        terrain.require("dem", "terrain.dem is set")
    lines = correct(terrain, plan, clean(terrain, plan.pattern).with_turbulence(plan.found.gusts))
    return lines.assign({realisations.PENDING: True}) if plan.pattern.densities else lines


def pooled(partitions: Sequence[Findings]) -> Findings:
    """They differ only in the size of what was removed."""
    given = partitions[0].given
    if given:
        sizes = [list(each.given.removed_rms.values()) for each in partitions if each.given]
        given = given.model_copy(update={"removed_rms": component_rms([np.array(sizes)])})
    size = rms(np.array([each.removed_rms for each in partitions]))
    return partitions[0].model_copy(update={"removed_rms": size, "given": given})
