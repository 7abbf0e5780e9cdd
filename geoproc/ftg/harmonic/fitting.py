"""Fitting a survey of any size: whole, in tiles, or in tiles and regions."""

from functools import partial

import numpy as np
import xarray as xr

from ..._arrays import Array
from ...parallel import Mapper, each, in_turn, once
from ...storage import Lazy
from ..grids.tiles import Tiles, cut
from ..lines.partitions import Partitions
from ..lines.survey import Layout
from ..noise.model import Noise, by_track, estimate_in_partitions, with_noise
from ..tensor import RECORDED, measured_channels
from . import tiled
from .blocks import Averaged, Blocks
from .field import Frame
from .inversion import Inversion
from .long_wavelengths import Long, fit_at_once, tuned_inversion
from .mosaic import Fitted, Mosaic
from .potential import Potential, fit_potential, solve_whole
from .regions import Regions, fit_in_regions
from .tuning import ROUNDS, Tuning, retuned, shorter_than

_Coarse = Lazy[tiled.CoarseSolution]
# Line spacings square, from which a whole survey is tuned on blocks too. That matters sooner
# without Txz and Tyz, as the prior alone then sets the slope and the curvature of gz.
_WIDE, _WIDE_WITHOUT_SLOPES = 60, 24


def tile_with_noise(tiles: Tiles, noise: Noise, number: int) -> tuple[xr.Dataset, Noise]:
    """Of tiles cut from a survey `with_noise`. `noise` is that survey's `by_track`."""
    lines = tiles.lines[number]
    return lines, noise.on(lines.assign_coords(track=lines.whole_track))


def _tuned(tiles: Tiles, noise: Noise, frame: Frame, mapped: Mapper) -> tuple[Tuning, _Coarse]:
    """The first round need only bring the prior near, which a few tiles can do."""
    simulated = tiled.simulated_tiles([lines.sizes["sample"] for lines in tiles.lines])

    def solve(round_: int, tuning: Tuning | None, before: _Coarse, n: int) -> tiled.CoarseSolution:
        number = n if round_ else simulated[n]
        lines, own = tile_with_noise(tiles, noise, number)
        weight = partial(tiles.tiling.weight, number)
        # Tiles of one shape would draw alike from one seed, and their evidence would not average.
        seeds = [ROUNDS * number + round_] if number in simulated else []
        start = before[n] if round_ > 1 else None
        return tiled.coarse_solution(lines, own, frame, weight, seeds, tuning, start)

    tuning = None
    solutions: _Coarse = Lazy.of()
    for round_ in range(ROUNDS):
        count = len(tiles) if round_ else len(simulated)
        solutions = mapped(
            f"tune, round {round_ + 1}", partial(solve, round_, tuning, solutions), count
        )
        tuning = retuned([solution.evidence for solution in solutions])
    assert tuning
    return tuning, solutions


def _on_blocks(
    tiles: Tiles, noise: Noise, frame: Frame, tuning: Tuning, coarse: _Coarse
) -> tuple[Averaged, Inversion]:
    """The tiles' blocks, and their inversion, tuned further on them."""
    blocks = Blocks.joined(each.blocks for each in coarse)
    averaged = Averaged.of(blocks, noise, frame, tuning, tiles.lines[0])
    shorter = shorter_than([each.evidence for each in coarse], 2 * frame.split, frame)
    return averaged, tuned_inversion(averaged, frame, np.array(tuning.variances), [shorter])


def _fit_whole(tiles: Tiles, noise: Noise, draws: int | None) -> Potential:
    """A survey that holds long wavelengths is tuned as it would be in tiles.

    One simulation in each round would leave their prior, and so the slope of gz, partly to chance.
    """
    lines, own = tile_with_noise(tiles, noise, 0)
    layout, height = Layout(lines), lines.height.values
    whole = Frame.of(layout, height)
    least = _WIDE if measured_channels(lines)[3:].all() else _WIDE_WITHOUT_SLOPES
    if np.prod(np.ptp(layout.rotated(layout.points), axis=0) / whole.spacing) < least**2:
        return fit_potential(lines, own, draws=draws)
    frame = tiled.tile_frame(layout, height).model_copy(update={"padding": whole.padding})
    tuning, coarse = _tuned(tiles, noise, frame, in_turn)
    long = _on_blocks(tiles, noise, frame, tuning, coarse)[1]
    scales = np.r_[tuning.scales[:2], long.errors.scales[2:]]
    inversion = Inversion(lines, own, whole, scales, long.variances)
    inversion.gain = coarse[0].gain
    return solve_whole(lines, inversion, inversion.refit_gain(coarse[0].white, tuning.power), draws)


def fit_survey(
    survey: Partitions, noise: Partitions | None = None, draws: int | None = None
) -> Fitted:
    """Whole, or by the steps of `tiled` if it is large."""
    noise = noise or estimate_in_partitions(survey)
    tiles = cut(with_noise(survey.only([*RECORDED, "realisations"]), noise))
    tracks = by_track(noise)
    tile = partial(tile_with_noise, tiles, tracks)
    if tiles.tiling.whole:
        return once("fit", partial(_fit_whole, tiles, tracks, draws))[0]

    def planned() -> tuple[Frame, Regions]:
        frame = tiled.tile_frame(survey.layout, survey.outline.height.values)
        return frame, Regions.of(survey.layout, frame.spacing)

    frame, regions = once("frame the tiles", planned)[0]
    tuning, coarse = _tuned(tiles, tracks, frame, each)

    def fit_long() -> Long:
        averaged, inversion = _on_blocks(tiles, tracks, frame, tuning, coarse)
        return fit_at_once(averaged, frame, inversion)

    def fit_short(number: int) -> Potential:
        return tiled.fit_short_wavelengths(*tile(number), frame, tuning, coarse[number], long[0])

    if regions.tiling.whole:
        long = once("fit the long wavelengths", fit_long)
    else:
        long = Lazy.of(fit_in_regions(regions, coarse, tracks, frame, tuning, tiles.lines))
    short = each("fit the short wavelengths", fit_short, len(tiles))
    return Mosaic(long.map(lambda fit: fit.potential), tiles.tiling, short, [*range(len(tiles))])


def field_between(lines: xr.Dataset, points: Array, height: Array) -> Array:
    """(n, 6) components at any places among some lines."""
    return fit_survey(Partitions.of(lines), draws=0).fields(points, height)[:, :6]
