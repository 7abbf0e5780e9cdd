"""The test against the neighbours, tile by tile. An added flight repeats only the tiles it touches.

Tiles lie on a fixed lattice, so most keep their samples as the survey grows. Each new flight also
moves the audit's corrections and the noise model a little. So a tile that needed no repair is taken
to need none still, as long as nothing in it has moved by more than a small part of its noise.
"""

import hashlib
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
import xarray as xr

from ..._arrays import Array
from ...parallel import each, once
from ...storage import memo
from ..grids.tiles import Tiles, planned
from ..harmonic.field import LEAST_PADDING, Frame
from ..harmonic.fitting import tile_with_noise
from ..lines.partitions import Partitions
from ..lines.survey import Layout, subset
from ..noise.model import Noise, by_track, with_noise
from ..tensor import CHANNELS, RECORDED, channels_of
from .findings import Finding
from .neighbours import Start, against_neighbours, in_the_whole
from .worth import Prior

_MIDDLE = 12_000  # samples, on which the tiles' tuning is begun
# What may move, in a tile whose test still holds: its values in units of their noise, that noise as
# a share of itself, and its positions in line spacings.
_VALUES, _NOISE, _POSITIONS = 0.25, 0.1, 0.025
_AXES = ("easting", "northing")


class _Passed(NamedTuple):
    state: Array  # what was tested
    prior: Prior


def _as_flown(audited: xr.Dataset, delivered: xr.Dataset) -> xr.Dataset:
    """At the delivered positions, so that a change of lag moves no sample to another tile."""
    moves = {f"{name}_move": audited[name].variable - delivered[name].variable for name in _AXES}
    return audited.assign(moves).assign_coords({name: delivered[name].variable for name in _AXES})


def _as_audited(lines: xr.Dataset) -> xr.Dataset:
    places = {name: lines[name].variable + lines[f"{name}_move"].variable for name in _AXES}
    return lines.assign_coords(places)


def _state(lines: xr.Dataset, noise: Noise) -> Array:
    """(sample, 12): the channels, the logarithms of their noise, and how the audit moved them."""
    variances = [noise.variances(n, CHANNELS)[:5] for n in range(len(noise.tracks))]
    sigmas = np.sqrt(variances)[lines.track.values] * noise.gusts[:, None]
    values = np.nan_to_num(channels_of(lines, noise.cleaned(lines)))
    moves = [lines[f"{name}_move"].values for name in _AXES]
    return np.column_stack([values, np.log(sigmas), *moves]).astype(np.float32)


def _still_holds(before: Array, now: Array, spacing: float) -> bool:
    values, noise, positions = np.split(np.abs(now - before), [5, 10], axis=1)
    return bool(
        (values <= _VALUES * np.exp(now[:, 5:10])).all()
        and (noise <= _NOISE).all()
        and (positions <= _POSITIONS * spacing).all()
    )


def _tested(
    lines: xr.Dataset, noise: Noise, start: Start | None, test: bool
) -> tuple[list[Finding], Prior]:
    earlier = memo.get()
    if not (start and earlier):
        return against_neighbours(_as_audited(lines), noise, test, start)
    samples = np.column_stack([lines[name].values for name in (*_AXES, "track")])
    key, state = (
        f"tile {test} {hashlib.sha256(samples.tobytes()).hexdigest()}",
        _state(lines, noise),
    )
    passed = earlier.recall(key)
    if passed and _still_holds(passed.state, state, start.frame.spacing):
        return [], passed.prior
    found, prior = against_neighbours(_as_audited(lines), noise, test, start)
    if not found:
        earlier.remember(key, _Passed(state, prior))
    return found, prior


def _in_tile(
    tiles: Tiles, noise: Noise, start: Start | None, test: bool, number: int
) -> tuple[list[Finding], Prior]:
    """Those findings that lie in the tile's own ground. A step then runs to the line's end."""
    lines, own = tile_with_noise(tiles, noise, number)
    found, prior = _tested(lines, own, start, test)
    layout, kept = Layout(lines), []
    for finding in found:
        line = layout.lines[finding.track]
        from_the_start = finding.start == 0
        edge = [finding.end if from_the_start else finding.start]
        places = np.array(edge) if finding.step else np.linspace(finding.start, finding.end)
        if tiles.tiling.owns(number, layout.along(line, places)).any():
            whole = in_the_whole(finding, lines)
            ends = {"start": 0.0} if from_the_start else {"end": np.inf}
            kept.append(whole.model_copy(update=ends) if finding.step else whole)
    return kept, prior


def _joined(found: Sequence[Finding]) -> list[Finding]:
    """Tiles see parts of one finding."""
    joined: list[Finding] = []
    for finding in sorted(found, key=lambda f: (f.track, f.finding, f.start)):
        last = joined[-1] if joined else None
        if (
            last
            and (last.track, last.finding) == (finding.track, finding.finding)
            and finding.start <= last.end
            and not finding.step
        ):
            joined[-1] = last.model_copy(update={"end": max(last.end, finding.end)})
        else:
            joined.append(finding)
    return joined


def _start(tiles: Tiles, noise: Noise, frame: Frame, fullest: int) -> Start:
    """From the middle of the `fullest` tile. `frame` is the whole survey's."""
    frame = frame.model_copy(update={"padding": (LEAST_PADDING * frame.spacing,) * 2})
    lines, own = tile_with_noise(tiles, noise, fullest)
    kept = np.flatnonzero(Layout(lines).central(_MIDDLE))
    middle = subset(_as_audited(lines), kept).drop_vars(["whole_track", "whole_distance"])
    return Start.of(middle, own.of(lines, kept), frame)


def among_neighbours(
    audited: Partitions, delivered: Partitions, noise: Partitions, test: bool
) -> tuple[list[Finding], Callable[[Array], Prior]]:
    """The findings, and the fit's prior at any place. Without the `test`, there is only that."""
    lines = with_noise(audited.only([*RECORDED, "removed"]), noise).map(_as_flown, delivered)
    tiles, tracks, start = planned(lines, fixed=True), by_track(noise), None
    # The fullest go first, so that no worker is left with a large one at the end.
    sizes = [len(rows) for rows in tiles.tiling.rows(lines.outline)]
    order = np.argsort(np.negative(sizes), kind="stable").tolist()
    if not tiles.tiling.whole:
        frame = Frame.of(lines.layout, lines.outline.height.values, detailed=False)
        start = once("tune the test", partial(_start, tiles, tracks, frame, order[0]))[0]
    in_tile = partial(_in_tile, tiles, tracks, start, test)
    results = each("test the lines", lambda n: in_tile(order[n]), len(tiles))

    def prior(place: Array) -> Prior:
        shares = [tiles.tiling.weight(number, place[None, :2])[0] for number in order]
        return results[int(np.argmax(shares))][1]

    return _joined([finding for found, _ in results for finding in found]), prior
