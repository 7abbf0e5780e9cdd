"""Decorrugation: removing the level errors, long on a line and unlike its neighbours', that ties
cannot fix.

As in Minty (1991), lines are low-passed along their length and high-passed across. Here the pass
across the lines is the line smoother itself, which takes uneven spacing as it comes, finds how much
of the line-to-line difference is error, and lets anomalies through. Channels are on the lines' own
axes, where a body that runs along the lines shows in only two of the five.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy import optimize

from ..._arrays import Array, rms
from ...kalman import StateSpace, kalman_filter
from ...models import processes
from ...models.line import WHITE, LineModel
from ..lines import tracks
from ..lines.crossovers import all_crossovers
from ..lines.partitions import Partitions
from ..lines.survey import Layout, Line
from ..tensor import CHANNELS, from_axes, line_axes, mix, stack, with_tensor

_FEWEST = 5  # lines side by side that can tell stripes from geology
# Across, along, down: the first channel is Tzz - Txx, and the second what is left of the diagonal.
_STRIKE = np.column_stack([[-1, 0, 1, 0, 0, 0], [-0.5, 1, -0.5, 0, 0, 0], CHANNELS[:, 2:]])


def _at_stations(along: Array, values: Array, stations: Array, width: float) -> Array:
    """Gaussian-weighted means of a line's values; NaN at stations that the line does not reach."""
    order = np.argsort(along)
    bins = np.round((along[order] - along.min()) / width * 4).astype(int)
    seen = np.isfinite(values[order].sum(1))
    columns = np.column_stack([seen, np.where(seen[:, None], np.c_[along, values][order], 0)])
    sums = np.column_stack([np.bincount(bins, column) for column in columns.T])
    smooth = processes.local_mean(sums, 4)[sums[:, 0] > 0]
    out = np.full((len(stations), values.shape[1]), np.nan)
    if len(smooth):
        known = along[order][seen]
        places = sums[sums[:, 0] > 0, 1] / sums[sums[:, 0] > 0, 0]
        near = np.searchsorted(known, stations + width) > np.searchsorted(known, stations - width)
        for j, column in enumerate((smooth[:, 2:] / smooth[:, :1]).T):
            out[near, j] = np.interp(stations[near], places, column)
    return out


def _fit_across(profiles: Array, across: Array, ceiling: float) -> Array:
    """One channel's geology variance and length, and its stripes' variance, by likelihood."""
    profiles = profiles - processes.centre_of(profiles, axis=1)
    steps = np.diff(across, append=across[:, -1:], axis=1)
    total = rms(profiles) ** 2 + 1e-9

    def cost(logs: Array) -> float:
        variance, length, stripes = np.exp(logs)
        model: StateSpace = processes.summed([(processes.matern(steps, length), variance)], stripes)
        return (
            -float(kalman_filter(model, profiles[..., None]).log_likelihood.sum()) / profiles.size
        )

    bounds = np.log(
        [
            (1e-4 * total, 1e3 * total),
            (1.5, 100),
            (1e-8 * total, max(min(ceiling, 2 * total), 2e-8 * total)),
        ]
    )
    start = np.clip(np.log([total, 4, total / 10]), *bounds.T)
    return np.exp(optimize.minimize(cost, start, bounds=bounds, tol=1e-6).x)


class _Family(NamedTuple):
    """Parallel lines."""

    tracks: Array
    azimuth: float
    spacing: float

    @property
    def mixing(self) -> Array:
        return from_axes(line_axes(self.azimuth)) @ _STRIKE

    def within(self, layout: Layout) -> Iterator[tuple[int, Line, Array]]:
        """Each member's number in the family, its line, and its places across and along."""
        numbers = {track: number for number, track in enumerate(self.tracks.tolist())}
        for line in layout.lines:
            if line.track in numbers:
                place = layout.rotated(layout.points[line.rows], self.azimuth)
                yield numbers[line.track], line, place


def _families(layout: Layout) -> Iterator[_Family]:
    remaining = [line for line in layout.lines if not line.tie and line.length > 0]
    while remaining:
        azimuths, lengths = np.array([(line.azimuth, line.length) for line in remaining]).T
        azimuth = tracks.dominant_azimuth(azimuths, lengths)
        parallel = tracks.angle_between(azimuths, azimuth) < tracks.PARALLEL
        members = np.array([line.track for line in remaining])[parallel]
        remaining = [line for line, taken in zip(remaining, parallel, strict=True) if not taken]
        if len(members) >= _FEWEST:
            yield _Family(members, azimuth, layout.spacing_of(azimuth) or layout.step)


class _Profiles(NamedTuple):
    """Across a family, at stations one spacing apart along it."""

    stations: Array
    across: Array  # (station, line), in spacings
    channels: Array  # (station, line, 5)


def _profiles(survey: Partitions, family: _Family) -> _Profiles:
    steps = [
        np.unique(np.round(place[:, 1] / family.spacing))
        for partition in survey
        for _, _, place in family.within(Layout(partition))
    ]
    stations = family.spacing * np.unique(np.concatenate(steps))
    table, unmix = np.empty((len(stations), len(family.tracks), 6)), np.linalg.inv(family.mixing)
    for partition in survey:
        values = stack(partition)
        for number, line, place in family.within(Layout(partition)):
            columns = np.c_[place[:, 0], mix(values[line.rows], unmix[:5])]
            found = _at_stations(place[:, 1], columns, stations, 0.7 * family.spacing)
            found[np.isnan(found[:, 0]), 0] = place[:, 0].mean()
            table[:, number] = found
    return _Profiles(stations, table[..., 0] / family.spacing, table[..., 1:])


def _stripes(profiles: _Profiles, misties: Array) -> Array:
    """(station, line, 5). `misties` are in the profiles' channels."""
    across, channels = profiles.across, profiles.channels
    order = np.argsort(across, axis=1)
    some = slice(None, None, max(across.size // 4000, 1))
    places = np.take_along_axis(across[some], order[some], 1)
    values = np.take_along_axis(channels[some], order[some, :, None], 1)
    # Two lines' errors meet in a mis-tie, so half its variance bounds the stripes.
    ceiling = [rms(column) ** 2 if len(column) >= 10 else np.inf for column in misties.T]
    fits = [_fit_across(values[..., j], places, ceiling[j]) for j in range(5)]
    variance, length, stripes = np.vstack([fits, [1, 1, 1]]).T
    model = LineModel(np.eye(6), variance, length, stripes, WHITE, reach=1.0)
    found, largest = np.full(channels.shape, np.nan), 3 * np.sqrt(stripes[:5])
    for station, in_order in enumerate(order):
        seen = in_order[np.isfinite(channels[station, in_order]).all(1)]
        if len(seen) >= _FEWEST:
            padded = np.pad(channels[station, seen], ((0, 0), (0, 1)))
            geology, _ = model.smooth(padded, across[station, seen], "reduction")
            found[station, seen] = np.clip((padded - geology)[:, :5], -largest, largest)
    return found


def decorrugate(survey: Partitions, limit: float | None) -> Partitions:
    misties, stripes = survey.misties, []
    if misties is None:
        misties = np.vstack([at.misties(stack(lines)) for lines, at in all_crossovers(survey)])
    for family in _families(Layout(survey.decimated)):
        profiles, unmix = _profiles(survey, family), np.linalg.inv(family.mixing)[:5]
        stripes.append((family, profiles.stations, _stripes(profiles, mix(misties, unmix))))

    def corrections(partition: xr.Dataset) -> xr.Dataset:
        layout, out = Layout(partition), np.zeros((partition.sizes["sample"], 6))
        for family, stations, found in stripes:
            mixing = family.mixing[:, :5]
            for number, line, place in family.within(layout):
                known = np.isfinite(found[:, number, 0])
                if known.any():
                    own = found[known, number].T
                    channels = [np.interp(place[:, 1], stations[known], c) for c in own]
                    out[line.rows] = (mixing @ channels).T
        if limit is not None:  # scaled as a whole, which keeps it traceless
            out *= limit / np.maximum(np.abs(out).max(1, keepdims=True), limit)
        return xr.Dataset({"stripes": (("sample", "component"), out)}, {"track": partition.track})

    removed = survey.map(corrections).computed("decorrugate")
    sums = [
        (np.sum(each.stripes.values**2), 6 * np.sum(each.track.values >= 0)) for each in removed
    ]
    squares, count = np.sum(sums, axis=0)
    smooth = survey.map(lambda s, less: with_tensor(s, stack(s) - less.stripes.values), removed)
    return smooth.with_attrs(stripes_rms=np.sqrt(squares / count))
