"""Correcting lines for what the audit found."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr

from ..._arrays import Array, rms
from ...results import Record
from ..lines.survey import Layout, true_north
from ..tensor import component_rms, from_channels, stack, to_channels, turned, with_tensor
from ..terrain.surfaces import Terrain
from .alignment import aligned
from .density import USUAL
from .findings import Findings, Turbulence
from .pattern import Pattern
from .turbulence import find_turbulence


class Plan(Record):
    """What to do to every line."""

    found: Findings  # but for the turbulence, and the size of what is removed
    pattern: Pattern
    sigma: float  # g/cm3, by which the density that is removed may be wrong
    turn: float  # degrees, beyond true north if the axes follow it
    gusts: bool  # whether to look for turbulence noise


class Cleaned(NamedTuple):
    lines: xr.Dataset  # less the terrain, and with any turbulence noise
    removed: Array  # (sample, 5)
    gusts: Turbulence | None


def _with_turbulence(lines: xr.Dataset, levels: Array) -> xr.Dataset:
    label = "noise level, as a multiple of the line's usual one"
    return lines.assign(gusts=("sample", levels, {"long_name": label, "units": "1"}))


def clean(terrain: Terrain, pattern: Pattern, seek_turbulence: bool) -> Cleaned:
    lines, layout = terrain.survey, terrain.layout
    removed = np.broadcast_to(0.0, (len(layout.track), 5))
    if pattern.densities:
        removed = _by_row(layout, pattern.whole(terrain, layout))
        lines = with_tensor(lines, stack(lines) - from_channels(removed))
    gusts, levels = find_turbulence(lines) if seek_turbulence else (None, np.ones(0))
    return Cleaned(
        _with_turbulence(lines, levels) if gusts and gusts.followed else lines, removed, gusts
    )


def _error_realisations(terrain: Terrain, plan: Plan) -> list[Array]:
    """What the removed effect may be wrong by: (sample, 5) patterns whose squares add."""
    realisations, layout, pattern, sigma = [], terrain.layout, plan.pattern, plan.sigma
    if (
        terrain.placement.unexplained and not plan.found.surface
    ):  # hills like these may be in the map
        realisations.append(USUAL * to_channels(terrain.along("dem", layout.rows)))
    if sigma and pattern.surface in pattern.densities:
        realisations.append(
            sigma * to_channels(terrain.along(pattern.surface, layout.rows, pattern.lag))
        )
    # A correction that was made from the column itself is undone as well as it can be known.
    for name in "dem", "column":
        density = pattern.densities.get(name, 0.0)
        if density > 0:
            draws = terrain.unknown(name, pattern.lag)
            realisations += [density * to_channels(draw) for draw in draws]
    return realisations


def _by_row(layout: Layout, values: Array) -> Array:
    out = np.zeros((len(layout.track), values.shape[1]))
    out[layout.rows] = values
    return out


def correct(terrain: Terrain, plan: Plan, cleaned: Cleaned) -> xr.Dataset:
    layout, found, (lines, removed, gusts) = terrain.layout, plan.found, cleaned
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
        lines["given"] = (("sample", "component"), _by_row(layout, effect), eotvos)
        given = given.model_copy(update={"removed_rms": component_rms([effect])})
    realisations = _error_realisations(terrain, plan)
    if realisations:
        drawn = np.array([_by_row(layout, realisation) for realisation in realisations], np.float32)
        lines["realisations"] = (("realisation", "sample", "channel"), drawn, eotvos)
    size = rms(from_channels(removed[layout.rows] - removed[layout.rows].mean(0)))
    done = found.corrected + (["gusts"] if "gusts" in lines else [])
    more = {"removed_rms": size, "given": given, "gusts": gusts, "corrected": done}
    return with_findings(lines, found.model_copy(update=more))


def audit_partition(terrain: Terrain, plan: Plan) -> xr.Dataset:
    """One of a large survey's, with findings of its own that `pooled` joins."""
    if "dem" in {*plan.pattern.densities, plan.found.given and plan.found.given.source}:
        terrain.require("dem", "terrain.dem is set")
    return correct(terrain, plan, clean(terrain, plan.pattern, plan.gusts))


def pooled(partitions: Sequence[Findings]) -> Findings:
    """With the turbulence noise of the partition that has the strongest."""

    def strength(found: Findings) -> tuple[bool, float]:
        return (found.gusts.followed, found.gusts.spread.value) if found.gusts else (False, 0.0)

    worst = max(partitions, key=strength)
    given = worst.given
    if given:
        sizes = [list(each.given.removed_rms.values()) for each in partitions if each.given]
        given = given.model_copy(update={"removed_rms": component_rms([np.array(sizes)])})
    size = rms(np.array([each.removed_rms for each in partitions]))
    return worst.model_copy(update={"removed_rms": size, "given": given})


def with_findings(lines: xr.Dataset, found: Findings) -> xr.Dataset:
    if (
        "gusts" in found.corrected and "gusts" not in lines
    ):  # a calm partition of a turbulent survey
        lines = _with_turbulence(lines, np.ones(lines.sizes["sample"]))
    return lines.assign_attrs(audit=found.model_dump_json())
