"""Filtering a log's curves, whatever their order of depth, their nulls and their gaps."""

from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from .. import filters
from .._arrays import Array
from ..ftg.lines.tracks import typical_step
from ..models.beds import fit_beds
from ..models.strata import Strata
from .hole import find_spikes, voters

_FEWEST = 30  # samples that can show a curve's noise and its beds
_TURNS = 0.1  # the share of steps that a repeat section may take against the run of the log


def in_order(depth: Array) -> tuple[Array, Array]:
    """The rows that have a depth, in the order to filter them, and their positions in steps."""
    rows = np.flatnonzero(np.isfinite(depth))
    way = np.sign(np.diff(depth[rows]))
    # A repeat section turns back once or twice, and is filtered as it was logged.
    if not 0 < min((way > 0).sum(), (way < 0).sum()) < _TURNS * len(way):
        rows = rows[np.argsort(depth[rows], kind="stable")]
    steps = np.abs(np.diff(depth[rows]))
    return rows, np.round(np.r_[0, np.cumsum(steps / typical_step(steps))] * 64) / 64


def filter_curve(
    values: Array, position: Array, longest_gap: int, **options: Any
) -> filters.Result:
    """By one model, afresh after each long gap. Nulls stay null."""
    live, (out, sigma) = np.flatnonzero(np.isfinite(values)), np.full((2, len(values)), np.nan)
    if len(live):
        steps, samples = np.diff(position[live]), values[live, None]
        long = steps > longest_gap + 1.5
        closed = np.r_[0, np.cumsum(np.where(long, 1, steps))]
        model = fit_beds(samples, closed)
        for a, b in pairwise([0, *np.flatnonzero(long) + 1, len(live)]):
            found = filters.apply(filters.Series(samples[a:b], closed[a:b], model), **options)
            out[live[a:b]] = found.values[:, 0]
            sigma[live[a:b]] = np.nan if found.sigma is None else found.sigma[:, 0]
    return filters.Result(out, None if np.isnan(sigma).all() else sigma)


class Bedded(NamedTuple):
    curves: list[filters.Result]
    spikes: Array  # (curve, sample)
    starts: Array  # the first sample of each bed
    chances: Array  # that each bed's first boundary is real; NaN for the log's own start


def filter_together(
    names: list[str], values: Array, position: Array, longest_gap: int, **options: Any
) -> Bedded:
    """(curve, sample) values, by the beds that they share. One too short for that goes alone."""
    spikes = np.array([find_spikes(curve) for curve in values])
    cleaned = np.where(spikes, np.nan, values)
    varied = np.fmax.reduce(cleaned, axis=1) > np.fmin.reduce(cleaned, axis=1)
    joined = varied & (np.isfinite(cleaned).sum(1) >= _FEWEST)
    found = {
        number: filter_curve(values[number], position, longest_gap, **options)
        for number in np.flatnonzero(~joined)
    }
    starts, chances = np.zeros(0, int), np.zeros(0)
    if joined.any():
        voting = voters([n for n, j in zip(names, joined, strict=True) if j], cleaned[joined])
        strata = Strata(cleaned[joined], position, voting, longest_gap)
        means, sigmas = filters.apply(
            filters.Series(cleaned[joined, :, None], position, strata), **options
        )
        for number, mean, sigma in zip(
            np.flatnonzero(joined), means, np.asarray(sigmas), strict=True
        ):
            null = np.where(np.isnan(values[number]), np.nan, 0)
            found[number] = filters.Result(mean[:, 0] + null, sigma[:, 0] + null)
        starts, chances = strata.boundaries()
    curves = [found[number] for number in sorted(found)]
    return Bedded(curves, spikes & joined[:, None], np.r_[0, starts], np.r_[np.nan, chances])
