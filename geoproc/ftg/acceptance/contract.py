"""The checks that need one line at a time: how it was flown, and what its instrument recorded."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from scipy import ndimage

from ..._arrays import Array, median_of, rms
from ...models.processes import centre_of
from ..lines.survey import Layout, Line
from ..tensor import DIFFERENCES, measured_names
from .findings import Finding, Limits, Profile, runs
from .plan import Plan

TIMES_USUAL = (
    2.2  # good lines differ by a fifth, so fewer than one in a thousand is this much worse
)
_NOISY_FLIGHT, _ITS_LINES = 1.8, 3  # the same for a flight of so many lines, which says more
_NOISIEST = 25.0  # Eötvös rms; a first flight has no others to be compared with
_FALCON = 5.0  # Eötvös, the usual contract's limit on (A - B) / 2
_QUIETEST = 1.0  # Eötvös, under which noise is of no account
_FROZEN, _FROZEN_SAMPLES = 250.0, 5  # m and samples; rounding alone can repeat a value for less
_STRAIGHT = 0.005  # of the usual bend between samples, under which a stretch was interpolated
_NOISE_FREE = 0.05  # Eötvös of usual bend, under which a smooth field could look so too
_SPEED_OVER = 500.0  # m, since positions and times are rounded


class UsualNoise(NamedTuple):
    level: float  # Eötvös rms
    noisy: list[int]  # the tracks of flights that are far above it

    @classmethod
    def of(cls, levels: Mapping[int, float], flights: Mapping[int, str]) -> "UsualNoise":
        """Half of a young survey may be one noisy flight, so such flights are not counted."""
        by_flight: dict[str, list[float]] = {}
        for track, level in levels.items():
            by_flight.setdefault(flights[track], []).append(level)
        judged = {
            n: float(np.median(own)) for n, own in by_flight.items() if len(own) >= _ITS_LINES
        }
        limit = _NOISY_FLIGHT * min(judged.values(), default=np.inf)
        usual = float(
            np.median([v for t, v in levels.items() if judged.get(flights[t], 0) <= limit])
        )
        return cls(usual, [t for t in levels if judged.get(flights[t], 0) > _NOISY_FLIGHT * usual])

    def limit(self, track: int) -> float:
        times = _NOISY_FLIGHT if track in self.noisy else TIMES_USUAL
        return float(np.clip(times * self.level, _QUIETEST, _NOISIEST))


class Usual(NamedTuple):
    """Of the whole survey."""

    spacing: float
    noise: UsualNoise
    speed: float  # in metres for each unit of the time column
    turbulence: float
    drape: float  # m by which heights lie above the drape, which may be on another datum


def speeds(line: Line, time: Array) -> Array:
    width = 2 * round(_SPEED_OVER / line.step / 2) + 1
    steps = np.abs([np.diff(line.distance, append=np.nan), np.diff(time, append=np.nan)])
    steps[:, ~(steps[0] < 2.5 * line.step) | np.isnan(steps[1])] = 0  # the clock runs on in a gap
    metres, seconds = ndimage.uniform_filter1d(steps, width, axis=1, mode="constant")
    return metres / np.where(seconds > 1e-6 * seconds.max(), seconds, np.nan)


def usual_of(lines: xr.Dataset, spacing: float, noise: UsualNoise) -> Usual:
    def median(values: Any) -> float:
        known = np.asarray(values)[np.isfinite(values)]
        return float(np.median(known)) if known.size else np.nan

    blank = np.full(lines.sizes["sample"], np.nan)
    time, turbulence, drape = (
        np.asarray(lines.get(n, blank)) for n in ("time", "turbulence", "drape")
    )
    speed = median([median(speeds(line, time[line.rows])) for line in Layout(lines).lines])
    return Usual(spacing, noise, speed, median(turbulence), median(lines.height.values - drape))


def _beyond(
    line: Line, finding: str, excess: Array, limit: float, length: float, unit: str, shown: Profile
) -> Iterator[Finding]:
    for run in runs(np.abs(excess) > limit, line, length):
        size = float(np.median(np.abs(excess[run])))
        yield Finding.on(line, finding, run, value=size, limit=limit, unit=unit, profile=shown)


def _wanted_heights(own: xr.Dataset, planned: Array, limits: Limits, usual: Usual) -> Array:
    if limits.clearance is not None and "terrain" in own:
        return own.terrain.values + limits.clearance
    if "drape" in own and np.isnan(planned).all():
        return own.drape.values + usual.drape
    return planned


def _flying(
    line: Line, own: xr.Dataset, plan: Plan | None, limits: Limits, usual: Usual
) -> Iterator[Finding]:
    along, height, planned = line.distance, own.height.values, np.full(len(line.rows), np.nan)
    if plan:
        under = plan.under(np.c_[own.easting, own.northing], line.azimuth, usual.spacing)
        shown, planned = Profile.of("Aside, m", along, under.aside, 0.0), under.points[:, 2]
        yield from _beyond(line, "off track", under.aside, limits.across, limits.length, "m", shown)
        if (under.pieces < 0).all() and line.length > limits.length:
            yield Finding.on(line, "unplanned", action="kept")
    wanted = _wanted_heights(own, planned, limits, usual)
    shown = Profile.of("Height, m", along, height, wanted)
    yield from _beyond(line, "height", height - wanted, limits.height, limits.length, "m", shown)
    if "time" in own:
        speed, nominal = speeds(line, own.time.values), limits.speed or usual.speed
        shown, excess = Profile.of("Speed, m/s", along, speed, nominal), 100 * (speed / nominal - 1)
        yield from _beyond(line, "speed", excess, limits.speed_tolerance, limits.length, "%", shown)
    if "turbulence" in own:
        limit, level = limits.turbulence or TIMES_USUAL * usual.turbulence, own.turbulence.values
        level = ndimage.median_filter(
            np.nan_to_num(level), min(round(limits.length / line.step) | 1, len(level))
        )
        shown = Profile.of("Turbulence", along, level, limit)
        yield from _beyond(line, "turbulence", level, limit or np.inf, limits.length, "", shown)


def _measured(own: xr.Dataset) -> Array:
    return np.column_stack([own[name].values for name in measured_names(own)])


def _shown(line: Line, own: xr.Dataset, column: int) -> Profile:
    name = measured_names(own)[column]
    return Profile.of(f"{name.capitalize()}, E", line.distance, own[name].values)


def _gaps(line: Line, own: xr.Dataset, limit: float) -> Iterator[Finding]:
    """Lost rows, and rows that lack most of their components."""
    whole = np.flatnonzero(np.isfinite(_measured(own)).mean(1) >= 0.5)
    edges = np.r_[0, whole, len(line.rows) - 1]
    for before in np.flatnonzero(np.diff(line.distance[edges]) > max(limit, 2.5 * line.step)):
        rows = slice(edges[before], edges[before + 1] + 1)
        size = {"value": np.ptp(line.distance[rows]), "limit": limit, "unit": "m"}
        yield Finding.on(line, "gap", rows, **size, profile=_shown(line, own, 0))


def _noise(
    line: Line, own: xr.Dataset, levels: Array, limits: Limits, usual: Usual
) -> Iterator[Finding]:
    limit = limits.noise or usual.noise.limit(line.track)
    halves = [own[name].values for name in DIFFERENCES if name in own]
    if halves and np.isfinite(halves).any():
        level, limit = max(rms(half - centre_of(half)) for half in halves), limits.noise or _FALCON
        levels = np.full(len(line.rows), level)
    shown = Profile.of("Noise, E", line.distance, levels, limit)
    if rms(levels) > limit and line.length > limits.length:
        yield Finding.on(line, "noise", value=rms(levels), limit=limit, unit="E", profile=shown)
    else:
        yield from _beyond(line, "noise", levels, limit, limits.length, "E", shown)


def against_the_contract(
    lines: xr.Dataset, levels: Array, plan: Plan | None, limits: Limits, usual: Usual
) -> Iterator[Finding]:
    """`levels` is each sample's noise, in Eötvös rms."""
    for line in Layout(lines).lines:
        own = lines.isel(sample=line.rows)
        yield from _flying(line, own, plan, limits, usual)
        yield from _gaps(line, own, limits.gap)
        yield from _noise(line, own, levels[line.rows], limits, usual)


def frozen(lines: xr.Dataset) -> Iterator[Finding]:
    """Stretches where a component repeats its value, or all of them run in a straight line."""
    layout, values = Layout(lines), _measured(lines)
    usual = median_of(np.abs(np.diff(values[layout.rows], 2, axis=0)))
    noisy = usual > _NOISE_FREE
    for line in layout.lines if noisy.any() else ():
        own, least = values[line.rows], max(_FROZEN, _FROZEN_SAMPLES * line.step)
        same = np.abs(np.diff(own, axis=0, prepend=np.nan)) < 1e-6 * usual
        bend = np.abs(np.diff(own, 2, axis=0, prepend=np.nan, append=np.nan))
        still = np.c_[same & noisy, (bend < _STRAIGHT * usual)[:, noisy].all(1)]
        flags = np.zeros(still.shape, bool)
        for column in np.flatnonzero(still.sum(0) >= _FROZEN_SAMPLES):
            for run in runs(still[:, column], line, least):
                flags[run, column] = True
        for run in runs(flags.sum(1) > 0, line, 0.0):
            shown = _shown(line, lines.isel(sample=line.rows), flags[run, :-1].sum(0).argmax())
            yield Finding.on(line, "frozen", run, action="left out", profile=shown)
