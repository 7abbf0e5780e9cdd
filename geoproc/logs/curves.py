"""Filtering a log's curves, whatever their order of depth, their nulls and their gaps."""

from itertools import pairwise
from typing import Any

import numpy as np

from .. import filters
from .._arrays import Array
from ..ftg.tracks import typical_step
from ..models.beds import fit_beds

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
