"""A survey's potential: whole, or as its long wavelengths and each tile's short ones."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import xarray as xr

from ..._arrays import Array
from ...parallel import each, once
from ...storage import Lazy
from ..grids.tiles import Tiles, cut
from ..lines.partitions import Partitions
from ..lines.survey import Layout
from ..lines.tiling import Tiling
from ..noise.model import Noise, by_track, estimate_in_partitions, with_noise
from ..tensor import RECORDED
from . import tiled
from .field import Frame
from .potential import Potential, Tuned, fit_potential
from .tuning import ROUNDS, Tuning, retuned

_Evaluate = Callable[[Potential, Array, Array], Array]
_Coarse = Lazy[tiled.CoarseSolution]


@dataclass(frozen=True)
class Mosaic:
    """It answers as a `Potential` does. A tile is loaded only while it is in use."""

    long: Lazy[Potential]  # of one item
    tiling: Tiling
    short: Lazy[Potential]
    numbers: list[int]  # of the tiles in `short`

    @property
    def spacing(self) -> float:
        return self.tiling.spacing

    @property
    def lowest(self) -> float:
        return self.short[0].lowest

    @property
    def error_scales(self) -> Array:
        return self.short[0].error_scales

    def tuned(self) -> Tuned:
        return self.short[0].tuned()

    def in_tile(self, number: int) -> "Mosaic":
        """With only that tile's short wavelengths, which then hold over all of its halo."""
        return replace(self, short=Lazy.of(self.short[number]), numbers=[number])

    def filtered(self, response: Callable[[Array], Array]) -> "Mosaic":
        change = partial(Potential.filtered, response=response)
        return replace(self, long=self.long.map(change), short=self.short.map(change))

    def _both(self, evaluate: _Evaluate, points: Array, height: Array) -> Array:
        long = evaluate(self.long[0], points, height)
        short, total = np.zeros_like(long), np.zeros_like(long)
        for number, near, weight in self.tiling.shares(points, self.numbers):
            values = evaluate(self.short[self.numbers.index(number)], points[near], height[near])
            weights = np.isfinite(values) * weight.reshape(-1, *[1] * (long.ndim - 1))
            short[near] += weights * np.nan_to_num(values)
            total[near] += weights
        return long + short / np.where(total > 0, total, np.nan)

    def fields(self, points: Array, height: Array) -> Array:
        return self._both(Potential.fields, points, height)

    def sigmas(self, points: Array, height: Array) -> Array:
        return np.sqrt(self._both(lambda part, *at: part.sigmas(*at) ** 2, points, height))

    def realised_errors(self, points: Array, height: Array) -> Array:
        return self._both(Potential.realised_errors, points, height)

    def simulated_gz(self, points: Array, height: Array) -> Array:
        """The short wavelengths add next to nothing to it."""
        return self.long[0].simulated_gz(points, height)


Fitted = Potential | Mosaic


def tile_with_noise(tiles: Tiles, noise: Noise, number: int) -> tuple[xr.Dataset, Noise]:
    """Of tiles cut from a survey `with_noise`. `noise` is that survey's `by_track`."""
    lines = tiles.lines[number]
    return lines, noise.on(lines.assign_coords(track=lines.whole_track))


def _tuned(tiles: Tiles, noise: Noise, frame: Frame) -> tuple[Tuning, _Coarse]:
    """The first round need only bring the prior near, which a few tiles can do."""
    simulated = tiled.simulated_tiles([lines.sizes["sample"] for lines in tiles.lines])

    def solve(round_: int, tuning: Tuning | None, before: _Coarse, n: int) -> tiled.CoarseSolution:
        number = n if round_ else simulated[n]
        lines, own = tile_with_noise(tiles, noise, number)
        weight = tiles.tiling.weight(number, np.c_[lines.easting, lines.northing])
        seed, start = round_ if number in simulated else None, before[n] if round_ > 1 else None
        return tiled.coarse_solution(lines, own, frame, weight, seed, tuning, start)

    tuning = None
    solutions: _Coarse = Lazy.of()
    for round_ in range(ROUNDS):
        count = len(tiles) if round_ else len(simulated)
        solutions = each(
            f"tune, round {round_ + 1}", partial(solve, round_, tuning, solutions), count
        )
        tuning = retuned([solution.evidence for solution in solutions])
    assert tuning
    return tuning, solutions


def fit_survey(
    survey: Partitions, noise: Partitions | None = None, draws: int | None = None
) -> Fitted:
    """Whole, or by the steps of `tiled` if it is large."""
    noise = noise or estimate_in_partitions(survey)
    tiles = cut(with_noise(survey.only([*RECORDED, "realisations"]), noise))
    tracks = by_track(noise)
    tile = partial(tile_with_noise, tiles, tracks)
    if tiles.tiling.whole:
        return once("fit", lambda: fit_potential(*tile(0), draws=draws))[0]

    def framed() -> Frame:
        decimated = survey.only(()).decimated
        return tiled.tile_frame(Layout(decimated), decimated.height.values)

    frame = once("frame the tiles", framed)[0]
    tuning, coarse = _tuned(tiles, tracks, frame)

    def fit_long() -> tiled.Long:
        return tiled.fit_long_wavelengths(coarse, tracks, frame, tuning, tiles.lines[0])

    def fit_short(number: int) -> Potential:
        return tiled.fit_short_wavelengths(*tile(number), frame, tuning, coarse[number], long[0])

    long = once("fit the long wavelengths", fit_long)
    short = each("fit the short wavelengths", fit_short, len(tiles))
    return Mosaic(long.map(lambda fit: fit.potential), tiles.tiling, short, [*range(len(tiles))])


def field_between(lines: xr.Dataset, points: Array, height: Array) -> Array:
    """(n, 6) components at any places among some lines."""
    return fit_survey(Partitions.of(lines), draws=0).fields(points, height)[:, :6]
