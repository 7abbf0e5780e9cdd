"""Decorrugation: removing the level errors, long on a line and unlike its neighbours', that ties
cannot fix.

As in Minty (1991), lines are low-passed along their length and high-passed across. Here the pass
across the lines is the line smoother itself, which takes uneven spacing as it comes, finds how much
of the line-to-line difference is error, and lets anomalies through. Channels are on the lines' own
axes, where a body that runs along the lines shows in only two of the five.
"""

from collections.abc import Iterator

import numpy as np
import xarray as xr
from scipy import optimize

from .._arrays import Array, rms
from ..kalman import StateSpace, kalman_filter
from ..models import processes
from ..models.line import Colour, LineModel
from . import tracks
from .crossovers import find_crossovers
from .survey import Layout, Line
from .tensor import CHANNELS, from_axes, line_axes, mix, stack, with_tensor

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


def _stripes(
    layout: Layout,
    lines: list[Line],
    azimuth: float,
    values: Array,
    misties: Array,
    limit: float | None,
) -> Iterator[Array]:
    """The correction to each of a family of parallel lines."""
    spacing = layout.spacing_of(azimuth) or layout.step
    mixing = from_axes(line_axes(azimuth)) @ _STRIKE
    unmix = np.linalg.inv(mixing)[:5]
    places = [layout.rotated(layout.points[line.rows], azimuth) for line in lines]
    stations = spacing * np.unique(np.round(np.concatenate(places)[:, 1] / spacing))
    table = np.stack(
        [
            _at_stations(
                place[:, 1],
                np.c_[place[:, 0], mix(values[line.rows], unmix)],
                stations,
                0.7 * spacing,
            )
            for line, place in zip(lines, places, strict=True)
        ],
        axis=1,
    )
    middles = np.array([place[:, 0].mean() for place in places])
    across = np.where(np.isnan(table[..., 0]), middles, table[..., 0]) / spacing
    order = np.argsort(across, axis=1)
    across = np.take_along_axis(across, order, 1)
    profiles = np.take_along_axis(table[..., 1:], order[..., None], 1)
    # Two lines' errors meet in a mis-tie, so half its variance bounds the stripes.
    ceiling = [
        rms(column) ** 2 if len(column) >= 10 else np.inf for column in mix(misties, unmix).T
    ]
    some = slice(None, None, max(profiles[..., 0].size // 4000, 1))
    fits = np.array([_fit_across(profiles[some, :, j], across[some], ceiling[j]) for j in range(5)])
    variance, length, stripes = np.vstack([fits, [1, 1, 1]]).T
    model = LineModel(np.eye(6), variance, length, stripes, Colour(1.0, 1.0, 1.0), reach=1.0)
    found = np.full_like(profiles, np.nan)
    for station, profile in enumerate(profiles):
        seen = np.flatnonzero(np.isfinite(profile).all(1))
        if len(seen) >= _FEWEST:
            padded = np.pad(profile[seen], ((0, 0), (0, 1)))
            geology, _ = model.smooth(padded, across[station, seen], "reduction")
            found[station, order[station, seen]] = (padded - geology)[:, :5]
    found = np.clip(found, -3 * np.sqrt(stripes[:5]), 3 * np.sqrt(stripes[:5]))
    for place, column in zip(places, found.swapaxes(0, 1), strict=True):
        known = np.isfinite(column[:, 0])
        channels = [
            np.interp(place[:, 1], stations[known], c) for c in column[known].T if known.any()
        ]
        correction = np.reshape(channels or np.zeros((5, len(place))), (5, -1)).T @ mixing[:, :5].T
        if limit is not None:  # scaled as a whole, which keeps it traceless
            correction *= limit / np.maximum(np.abs(correction).max(1, keepdims=True), limit)
        yield correction


def decorrugate(survey: xr.Dataset, *, limit: float | None = None) -> xr.Dataset:
    """The survey with the stripes taken from its flight lines.

    No correction exceeds three standard deviations of the stripes found, nor `limit` Eötvös.
    """
    layout, values = Layout(survey), stack(survey)
    misties, squares = find_crossovers(layout).misties(values), 0.0
    remaining = [line for line in layout.lines if not line.tie and line.length > 0]
    while remaining:
        azimuths, lengths = np.array([(line.azimuth, line.length) for line in remaining]).T
        azimuth = tracks.dominant_azimuth(azimuths, lengths)
        parallel = tracks.angle_between(azimuths, azimuth) < tracks.PARALLEL
        family = [line for line, keep in zip(remaining, parallel, strict=True) if keep]
        remaining = [line for line, keep in zip(remaining, parallel, strict=True) if not keep]
        if len(family) >= _FEWEST:
            found = _stripes(layout, family, azimuth, values, misties, limit)
            for line, correction in zip(family, found, strict=True):
                values[line.rows] -= correction
                squares += np.sum(correction**2)
    stripes = np.sqrt(squares / values.shape[1] / len(layout.rows))
    return with_tensor(survey, values).assign_attrs(stripes_rms=stripes)
