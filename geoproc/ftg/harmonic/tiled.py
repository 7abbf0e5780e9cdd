"""Fitting a large survey in steps that each need one tile, or only a little of every tile.

1. The tiles are fitted roughly, in rounds that tune one prior for them all.
2. The lines less the tiles' short wavelengths, averaged in blocks, give the whole survey's long
   ones, and each line's offset and drift.
3. Each tile's short wavelengths are fitted to what those leave.

Steps 2 and 3 are block Gauss-Seidel steps on the whole fit's own equations.
"""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy import sparse

from ..._arrays import ROUNDING, Array
from ...models.line import Colour
from ..lines.survey import Layout
from ..noise.model import Noise
from ..tensor import (
    CHANNELS,
    COMPONENTS,
    RECORDED,
    measured_channels,
    mix,
    to_channels,
    with_tensor,
)
from .field import LEAST_PADDING, Frame, Plane
from .inversion import FAIR, FINE, Inversion, Solution, gain_of
from .potential import Potential, error_realisations, with_errors
from .tuning import Evidence, Tuning, one_round, shorter_than, tune

_SIMULATED = 4  # tiles that are also solved for a synthetic realisation
_SIMULATED_SAMPLES = 250_000  # which so many usual tiles hold; of a smaller survey, all are
_SPLIT = 8.0  # line spacings: the shortest of the long wavelengths
# A block's length in line spacings, which is also the cell of those wavelengths' plane. The
# shortest agrees best with a whole fit, and the longest still samples them.
_BLOCK = 2.0, 3.5
_BLOCKS = 150_000  # beyond which they lengthen, to spare the memory of their one solve
_PER_TRACK = 2**24  # blocks, so that one number names a track and a block on it
_LONG_DRAWS = 8  # a few wavelengths hold most of gz's error, so its sigma needs many
_FIXED = 1e-8  # the scale of an error that is known


class Blocks(NamedTuple):
    """Sums over stretches of line, each numbered by its track and its place on that."""

    numbers: Array
    place: Array  # (block, 6): 1, easting, northing, height, the noise's power and the sources'
    present: Array  # (block, 5)
    data: Array
    short: Array  # the short wavelengths in them
    realisations: Array  # (block, 5 for each)

    def merged(self) -> "Blocks":
        numbers, index = np.unique(self.numbers, return_inverse=True)
        adding = sparse.csr_array((np.ones(len(index)), (index, np.arange(len(index)))))
        return Blocks(numbers, *(adding @ values for values in self[1:]))


class CoarseSolution(NamedTuple):
    """A tile's fit, to a loose tolerance."""

    gain: Array
    white: Array
    evidence: Evidence
    blocks: Blocks  # of the tile's share of each sample


def tile_frame(layout: Layout, height: Array) -> Frame:
    frame = Frame.of(layout, height)
    split, padding = _SPLIT * frame.spacing, LEAST_PADDING * frame.spacing
    flown = sum(line.length for line in layout.lines)
    block = float(np.clip(flown / _BLOCKS, *np.multiply(_BLOCK, frame.spacing)))
    return frame.model_copy(update={"split": split, "block": block, "padding": (padding,) * 2})


def _long_frame(blocks: xr.Dataset, frame: Frame) -> Frame:
    whole, cell = Frame.of(Layout(blocks), blocks.height.values), frame.block
    coarse = {"spacing": 2 * cell, "cell": cell, "padding": whole.padding, "band": "long"}
    return frame.model_copy(update=coarse)


def simulated_tiles(samples: Sequence[int]) -> list[int]:
    """A few tiles, spread over those that are well filled, given how many samples each has."""
    if sum(samples) < _SIMULATED_SAMPLES:
        return list(range(len(samples)))
    full = np.flatnonzero(np.array(samples) >= max(samples) / 2)
    return np.unique(
        full[(len(full) * (np.arange(_SIMULATED) + 0.4) / _SIMULATED).astype(int)]
    ).tolist()


def _blocks(tile: xr.Dataset, rows: Array, frame: Frame) -> tuple[Array, Array]:
    """Each row's track in the whole survey, and its distance along that in blocks."""
    distance = tile.whole_distance.values[rows] / frame.block
    return tile.whole_track.values[rows].astype(np.int64), distance


def coarse_solution(
    tile: xr.Dataset,
    noise: Noise,
    frame: Frame,
    weight: Array,
    seed: int | None,
    tuning: Tuning | None,
    before: CoarseSolution | None,
) -> CoarseSolution:
    """One round of tuning. `weight` is the tile's share of each sample."""
    known = (np.array(tuning.scales), np.array(tuning.variances)) if tuning else (None, None)
    inversion = Inversion(tile, noise, frame, *known)
    if tuning and before:
        inversion.gain = before.gain
        inversion.refit_gain(before.white, tuning.power)
    solution, evidence = one_round(inversion, seed)
    blocks = _block_sums(tile, inversion, solution, weight[inversion.layout.rows])
    return CoarseSolution(inversion.gain, solution.white, evidence, blocks)


def _short_part(plane: Plane) -> Array:
    """Of each wave's amplitude. What is left then has the power that the long band expects."""
    return 1 - np.sqrt(plane.frame.long_share(plane.k))


def _block_sums(
    tile: xr.Dataset, inversion: Inversion, solution: Solution, weight: Array
) -> Blocks:
    plane, rows, present = inversion.plane, inversion.layout.rows, ~inversion.missing
    short = inversion.sampler.sample(_short_part(plane) * solution.transform)
    sources = (inversion.gain * solution.white)[tuple(inversion.places.round().astype(int).T)]
    at = np.c_[np.ones(len(rows)), inversion.layout.points[rows], tile.height.values[rows]]
    values = (
        np.c_[at, inversion.errors.turbulence**2, sources**2],
        present,
        present * (inversion.data + inversion.level),
        present * short,
        error_realisations(tile, inversion).swapaxes(0, 1).reshape(len(rows), -1),
    )
    own, (track, distance) = weight > 0, _blocks(tile, rows, plane.frame)
    numbers = track * _PER_TRACK + distance.astype(np.int64)
    return Blocks(numbers[own], *(weight[own, None] * each[own] for each in values)).merged()


class Long(NamedTuple):
    potential: Potential
    variances: Array  # of the layers, as all wavelengths show them
    trends: Array  # (track, 2, 5): each one's error at its start, and its change in a block


def _block_survey(
    blocks: Blocks, noise: Noise, frame: Frame, like: xr.Dataset
) -> tuple[xr.Dataset, Noise]:
    count = blocks.place[:, 0]
    _, easting, northing, height, gusts, _ = blocks.place.T / count
    tracks, track = np.unique(blocks.numbers // _PER_TRACK, return_inverse=True)
    distance = frame.block * (blocks.numbers % _PER_TRACK)
    values = {"easting": easting, "northing": northing, "height": height, "track": track}
    values |= {"distance": distance, "line": track, "tie": track < 0}
    survey = xr.Dataset(
        {name: ("sample", count) for name in RECORDED if name in like},
        {name: ("sample", each) for name, each in values.items()},
        like.attrs | {"tile_of": [frame.azimuth, frame.spacing]},
    )
    channels = (blocks.data - blocks.short) / np.where(blocks.present > 0, blocks.present, np.nan)
    channels[:, ~measured_channels(like)] = 0
    survey = with_tensor(survey, mix(channels, CHANNELS[:, :5]))
    patterns = (blocks.realisations / count[:, None]).reshape(len(count), -1, 5).swapaxes(0, 1)
    return survey.assign(realisations=(("realisation", "sample", "channel"), patterns)), replace(
        noise,
        colour=Colour(1.0, 1.0, 1.0),
        covariance=noise.covariance[noise.tracks.searchsorted(tracks)],
        spikes=np.zeros((len(count), len(COMPONENTS)), bool),
        gusts=np.sqrt(gusts * np.median(count) / count),
    )


def fit_long_wavelengths(
    coarse: Iterable[CoarseSolution], noise: Noise, frame: Frame, tuning: Tuning, like: xr.Dataset
) -> Long:
    """`noise` and `like` are the whole survey's noise and lines, whose samples are not needed."""
    parts, evidence = zip(*((each.blocks, each.evidence) for each in coarse), strict=True)
    blocks = Blocks(*map(np.concatenate, zip(*parts, strict=True))).merged()
    survey, averaged = _block_survey(blocks, noise, frame, like)
    scales = np.array(tuning.scales)
    scales[0] *= noise.colour.spectrum(np.zeros(1)) / np.median(blocks.place[:, 0])
    variances = np.array(tuning.variances)
    inversion = Inversion(survey, averaged, _long_frame(survey, frame), scales, variances)
    # As in a whole fit, the level is the mean of the data. It sets the slope of gz.
    inversion.set_level(blocks.data.sum(0) / np.maximum(blocks.present.sum(0), 1))
    count, power = (inversion.plane.binned(inversion.places, blocks.place[:, j]) for j in (0, -1))
    inversion.gain = gain_of(power / (count + 1e-30) / tuning.power, count > 0)
    tune(inversion, beside=shorter_than(evidence, 2 * frame.split, frame))
    solve = partial(inversion.solve, inversion.data, FINE)
    potential, solution = with_errors(
        inversion, solve, error_realisations(survey, inversion), _LONG_DRAWS
    )
    trends = np.zeros((noise.tracks.max() + 1, 2, 5))
    found = inversion.errors.trends(inversion.errors.weigh(solution.residuals))
    trends[np.unique(blocks.numbers // _PER_TRACK)] = found
    return Long(potential, inversion.variances, trends)


def fit_short_wavelengths(
    tile: xr.Dataset, noise: Noise, frame: Frame, tuning: Tuning, coarse: CoarseSolution, long: Long
) -> Potential:
    scales, short = np.array(tuning.scales), frame.model_copy(update={"band": "short"})
    known = np.r_[scales[:2], np.full((2, 5), _FIXED)]
    inversion = Inversion(tile, noise, short, known, long.variances)
    inversion.gain, plane, rows = coarse.gain, inversion.plane, inversion.layout.rows
    inversion.refit_gain(coarse.white, tuning.power)
    part = _short_part(plane) / np.sqrt(short.share(plane.k) + ROUNDING)
    sources = part * plane.forward(coarse.gain * coarse.white)
    white = plane.inverse(sources) / inversion.gain
    at = (inversion.layout.points[rows], tile.height.values[rows])
    track, distance = _blocks(tile, rows, frame)
    start, slope = long.trends[track].swapaxes(0, 1)
    # A block's mean lies half a block beyond its start.
    explained = (
        to_channels(long.potential.fields(*at)[:, :6]) + start + slope * (distance[:, None] - 0.5)
    )
    left = inversion.data + inversion.level - explained
    realisations = error_realisations(tile, inversion) - to_channels(
        long.potential.realised_errors(*at)[..., :6]
    ).swapaxes(0, 1)
    potential, _ = with_errors(
        inversion, partial(inversion.solve, left, FAIR, white), realisations, 1
    )
    sizes = np.sqrt(scales * inversion.errors.typical)
    return replace(potential, level=np.zeros((1, 5)), error_scales=scales, error_rms=sizes)
