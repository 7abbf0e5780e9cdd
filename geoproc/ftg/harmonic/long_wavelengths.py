"""A large survey's long wavelengths, and each line's offset and drift, from its lines' blocks."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
import xarray as xr

from ..._arrays import Array
from ...storage import Lazy
from ..lines.survey import Layout
from ..lines.tiling import WHOLE, Tiling
from ..tensor import to_channels
from .blocks import Averaged
from .field import Frame
from .inversion import FINE, Inversion, Solution
from .mosaic import Fitted
from .potential import Potential, error_realisations, with_errors
from .tuning import Evidence, tune_on_blocks

DRAWS = 8  # a few wavelengths hold most of gz's error, so its sigma needs many


class Long(NamedTuple):
    potential: Fitted
    variances: Array  # of the layers, as all wavelengths show them
    regions: Tiling
    trends: Lazy[Array]  # each region's (track, 2, 5): the error at the start, and in a metre

    def line_errors(self, lines: xr.Dataset, rows: Array) -> Array:
        """(row, 5) of lines that know their place in the whole survey."""
        points, errors = np.c_[lines.easting, lines.northing][rows], np.zeros((len(rows), 5))
        track, distance = lines.whole_track.values[rows], lines.whole_distance.values[rows]
        for number, near, share in self.regions.shares(points, range(len(self.trends))):
            start, slope = self.trends[number][track[near]].swapaxes(0, 1)
            errors[near] += share[:, None] * (start + slope * distance[near, None])
        return errors

    def left_of(self, lines: xr.Dataset, inversion: Inversion) -> tuple[Array, Array]:
        """What its field leaves of an inversion's data, and of the realisations of their errors."""
        rows = inversion.layout.rows
        at = inversion.layout.points[rows], lines.height.values[rows]
        data = inversion.data + inversion.level - to_channels(self.potential.fields(*at)[:, :6])
        realised = to_channels(self.potential.realised_errors(*at)[..., :6]).swapaxes(0, 1)
        return data, error_realisations(lines, inversion) - realised


def _trends(averaged: Averaged, inversion: Inversion, solution: Solution) -> Array:
    errors, layout = inversion.errors, inversion.layout
    start, slope = errors.trends(errors.weigh(solution.residuals)).swapaxes(0, 1)
    firsts = averaged.lines.isel(sample=[line.rows[0] for line in layout.lines])
    slope = slope / np.array([[line.step] for line in layout.lines])
    trends = np.zeros((averaged.noise.tracks.max() + 1, 2, 5))
    start = start - slope * firsts.whole_distance.values[:, None]
    trends[firsts.whole_track.values] = np.stack([start, slope], axis=1)
    return trends


def long_band(solved: Potential, frame: Frame) -> Potential:
    """Of a solve on blocks, which has shorter waves too. `frame` is the tiles'.

    Two bands share a wave's estimate as they share its power, and its errors as their amplitudes.
    """
    kept = solved.filtered(frame.long_part)
    return replace(kept.filtered(lambda k: 1 - frame.short_part(k)), errors=kept.errors)


def tuned_inversion(
    averaged: Averaged, frame: Frame, variances: Array, shorter: Sequence[Evidence]
) -> Inversion:
    """`frame` is the tiles'. Evidence of `shorter` wavelengths helps to tune the layers."""
    whole = Frame.of(Layout(averaged.lines), averaged.lines.height.values)
    own = frame.coarsened().model_copy(update={"padding": whole.padding})
    inversion = averaged.inversion(own, variances)
    tune_on_blocks(inversion, shorter)
    return inversion


def fit_at_once(averaged: Averaged, frame: Frame, inversion: Inversion) -> Long:
    """With its `tuned_inversion`."""
    solve = partial(inversion.solve, inversion.data, FINE)
    realisations = error_realisations(averaged.lines, inversion)
    potential, solution = with_errors(inversion, solve, realisations, DRAWS)
    trends = _trends(averaged, inversion, solution)
    trends[:, 0] -= potential.level - inversion.level  # the offset that all lines share is in that
    return Long(long_band(potential, frame), inversion.variances, WHOLE, Lazy.of(trends))


def fit_rest(averaged: Averaged, frame: Frame, longer: Long) -> tuple[Potential, Array]:
    """What the `longer` wavelengths leave in one region, and its lines' trends."""
    inversion = averaged.inversion(frame.model_copy(update={"band": "short"}), longer.variances)
    left, realisations = longer.left_of(averaged.lines, inversion)
    solve = partial(inversion.solve, left, FINE)
    potential, solution = with_errors(inversion, solve, realisations, DRAWS)
    return replace(potential, level=np.zeros((1, 5))), _trends(averaged, inversion, solution)
