"""Correcting lines for what the audit found."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr

from ..._arrays import Array, rms
from ...results import Record
from ..survey import Layout, true_north
from ..tensor import component_rms, from_channels, stack, to_channels, turned, with_tensor
from ..terrain.surfaces import Terrain
from .alignment import aligned
from .density import Pattern
from .findings import Findings, Gusts
from .gusts import find_gusts


class Plan(Record):
    """What to do to every line."""

    found: Findings  # but for the gusts, and the size of what is removed
    pattern: Pattern
    turn: float  # degrees, beyond true north if the axes follow it
    gusts: bool  # whether to look for them


class Cleaned(NamedTuple):
    lines: xr.Dataset  # less the terrain, and with any gusts
    removed: Array  # (sample, 5)
    gusts: Gusts | None


def _with_gusts(lines: xr.Dataset, levels: Array) -> xr.Dataset:
    label = "noise level, as a multiple of the line's usual one"
    return lines.assign(gusts=("sample", levels, {"long_name": label, "units": "1"}))


def clean(terrain: Terrain, pattern: Pattern, seek_gusts: bool) -> Cleaned:
    lines, layout = terrain.survey, terrain.layout
    removed = np.broadcast_to(0.0, (len(layout.track), 5))
    if pattern.densities:
        removed = _by_row(layout, pattern.whole(terrain, layout))
        lines = with_tensor(lines, stack(lines) - from_channels(removed))
    gusts, levels = find_gusts(lines) if seek_gusts else (None, np.ones(0))
    return Cleaned(
        _with_gusts(lines, levels) if gusts and gusts.followed else lines, removed, gusts
    )


def _doubts(terrain: Terrain, layout: Layout, pattern: Pattern, sigma: float) -> list[Array]:
    """What the removed effect may be wrong by: (sample, 5) patterns whose squares add."""
    doubts = []
    if sigma and pattern.surface in pattern.densities:
        doubts.append(sigma * to_channels(terrain.along(pattern.surface, layout.rows, pattern.lag)))
    # A correction that was made from the column itself is undone as well as it can be known.
    if (density := pattern.densities.get("column", 0.0)) > 0:
        doubts += [density * to_channels(draw) for draw in terrain.unknown(pattern.lag)]
    return doubts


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
    lines = aligned(lines, lag, turn).copy()
    if plan.pattern.densities:
        lines["removed"] = (("sample", "component"), from_channels(turned(removed, -turn)), eotvos)
    if given:
        effect = np.sum(
            [d * terrain.along(n, layout.rows, lag) for n, d in given.densities.items()], 0
        )
        lines["given"] = (("sample", "component"), _by_row(layout, effect), eotvos)
        given = given.model_copy(update={"removed_rms": component_rms([effect])})
    if doubts := _doubts(terrain, layout, plan.pattern, found.terrain_density_sigma or 0.0):
        drawn = np.array([_by_row(layout, doubt) for doubt in doubts], np.float32)
        lines["doubts"] = (("doubt", "sample", "channel"), drawn, eotvos)
    size = rms(from_channels(removed[layout.rows] - removed[layout.rows].mean(0)))
    done = found.corrected + (["gusts"] if "gusts" in lines else [])
    more = {"removed_rms": size, "given": given, "gusts": gusts, "corrected": done}
    return with_findings(lines, found.model_copy(update=more))


def audit_sheaf(terrain: Terrain, plan: Plan) -> xr.Dataset:
    """One of a large survey's, with findings of its own that `pooled` joins."""
    if "dem" in {*plan.pattern.densities, plan.found.given and plan.found.given.source}:
        terrain.require("dem", "terrain.dem is set")
    return correct(terrain, plan, clean(terrain, plan.pattern, plan.gusts))


def pooled(sheaves: Sequence[Findings]) -> Findings:
    """With the gusts of the sheaf that has the strongest."""

    def gustiness(found: Findings) -> tuple[bool, float]:
        return (found.gusts.followed, found.gusts.spread.value) if found.gusts else (False, 0.0)

    worst = max(sheaves, key=gustiness)
    if given := worst.given:
        sizes = [list(each.given.removed_rms.values()) for each in sheaves if each.given]
        given = given.model_copy(update={"removed_rms": component_rms([np.array(sizes)])})
    size = rms(np.array([each.removed_rms for each in sheaves]))
    return worst.model_copy(update={"removed_rms": size, "given": given})


def with_findings(lines: xr.Dataset, found: Findings) -> xr.Dataset:
    if "gusts" in found.corrected and "gusts" not in lines:  # a calm sheaf of a gusty survey
        lines = _with_gusts(lines, np.ones(lines.sizes["sample"]))
    return lines.assign_attrs(audit=found.model_dump_json())
