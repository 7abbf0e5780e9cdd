"""A potential in two parts: the whole survey's long waves, and each tile's short ones."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from ..._arrays import Array
from ..gridding import require_spacing
from ..noise import Noise
from ..survey import Layout
from ..tiling import SIDE, Tiling, plan_tiles
from . import tiled
from .potential import Potential, fit_potential
from .tuning import ROUNDS, retuned

_Evaluate = Callable[[Potential, Array, Array], Array]


@dataclass(frozen=True)
class Mosaic:
    """It answers as a `Potential` does. A tile is fetched only while it is in use."""

    long: Potential
    tiling: Tiling
    short: Mapping[int, Callable[[], Potential]]  # by tile; any of them

    @property
    def spacing(self) -> float:
        return self.tiling.spacing

    @property
    def lowest(self) -> float:
        return next(iter(self.short.values()))().lowest

    @property
    def error_scales(self) -> Array:
        return next(iter(self.short.values()))().error_scales

    def filtered(self, response: Callable[[Array], Array]) -> "Mosaic":
        def later(fetch: Callable[[], Potential]) -> Callable[[], Potential]:
            return lambda: fetch().filtered(response)

        short = {number: later(fetch) for number, fetch in self.short.items()}
        return replace(self, long=self.long.filtered(response), short=short)

    def _both(self, evaluate: _Evaluate, points: Array, height: Array) -> Array:
        long = evaluate(self.long, points, height)
        short, total = np.zeros_like(long), np.zeros_like(long)
        for number, near, weight in self.tiling.shares(points, self.short):
            values = evaluate(self.short[number](), points[near], height[near])
            weights = np.isfinite(values) * weight.reshape(-1, *[1] * (long.ndim - 1))
            short[near] += weights * np.nan_to_num(values)
            total[near] += weights
        return long + short / np.where(total > 0, total, np.nan)

    def fields(self, points: Array, height: Array) -> Array:
        return self._both(Potential.fields, points, height)

    def sigmas(self, points: Array, height: Array) -> Array:
        return np.sqrt(self._both(lambda part, *at: part.sigmas(*at) ** 2, points, height))

    def doubted(self, points: Array, height: Array) -> Array:
        return self._both(Potential.doubted, points, height)

    def simulated_gz(self, points: Array, height: Array) -> Array:
        """The short waves add next to nothing to it."""
        return self.long.simulated_gz(points, height)


Fitted = Potential | Mosaic


def fit_tiles(lines: xr.Dataset, noise: Noise, tiling: Tiling) -> Mosaic:
    """The steps of `tiled`, one after another."""
    frame, rows = tiled.tile_frame(Layout(lines), lines.height.values), list(tiling.rows(lines))

    def tile(number: int) -> tuple[xr.Dataset, Noise]:
        return tiling.cut(lines, rows[number]), noise.of(lines, rows[number])

    samples, tuning = [len(each) for each in rows], None
    twins, rough = tiled.twinned(samples), dict[int, tiled.Sketch]()
    for number in range(ROUNDS):
        for n in tiled.in_round(samples, number):
            part, its_noise = tile(n)
            weight = tiling.weight(n, np.c_[part.easting, part.northing])
            rough[n] = tiled.sketch(
                part, its_noise, frame, weight, number, n in twins, tuning, rough.get(n)
            )
        tuning = retuned([rough[n].evidence for n in sorted(rough)])
    assert tuning
    blocks = [rough[n].blocks for n in sorted(rough)]
    long = tiled.fit_long_waves(blocks, noise, frame, tuning, lines)

    def fitted(number: int) -> Callable[[], Potential]:
        short = tiled.fit_short_waves(*tile(number), frame, tuning, rough[number], long)
        return lambda: short

    return Mosaic(long.potential, tiling, {n: fitted(n) for n in range(len(rows))})


def fit_survey(
    lines: xr.Dataset, noise: Noise, *, draws: int | None = None, side: float = SIDE
) -> Fitted:
    """Whole, or in tiles if it is large."""
    layout = Layout(lines)
    tiling = plan_tiles(layout, require_spacing(layout), side)
    return (
        fit_potential(lines, noise, draws=draws)
        if tiling.whole
        else fit_tiles(lines, noise, tiling)
    )
