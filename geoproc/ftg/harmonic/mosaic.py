"""A survey's potential: whole, or as its long wavelengths and each tile's short ones."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from operator import methodcaller

import numpy as np

from ..._arrays import Array
from ...storage import Lazy
from ..lines.tiling import Tiling
from .potential import Potential, Tuned


@dataclass(frozen=True)
class Mosaic:
    """It answers as a `Potential` does. A tile is loaded only while it is in use."""

    long: Lazy["Fitted"]  # of one item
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
        change = methodcaller("filtered", response)
        return replace(self, long=self.long.map(change), short=self.short.map(change))

    def _both(self, evaluate: Callable[..., Array], points: Array, height: Array) -> Array:
        long = evaluate(self.long[0], points, height)
        if len(self.short) == 1:  # there is nothing to blend
            return long + evaluate(self.short[0], points, height)
        short, total = np.zeros_like(long), np.zeros_like(long)
        for number, near, weight in self.tiling.shares(points, self.numbers):
            values = evaluate(self.short[self.numbers.index(number)], points[near], height[near])
            weights = np.isfinite(values) * weight.reshape(-1, *[1] * (long.ndim - 1))
            short[near] += weights * np.nan_to_num(values)
            total[near] += weights
        return long + short / np.where(total > 0, total, np.nan)

    def fields(self, points: Array, height: Array) -> Array:
        return self._both(lambda part, *at: part.fields(*at), points, height)

    def sigmas(self, points: Array, height: Array) -> Array:
        return np.sqrt(self._both(lambda part, *at: part.sigmas(*at) ** 2, points, height))

    def realised_errors(self, points: Array, height: Array) -> Array:
        return self._both(lambda part, *at: part.realised_errors(*at), points, height)

    def simulated_gz(self, points: Array, height: Array) -> Array:
        """A tile's short wavelengths add next to nothing to it, but a region's do."""
        if self.short[0].plane.frame.finest:
            return self._both(lambda part, *at: part.simulated_gz(*at), points, height)
        return self.long[0].simulated_gz(points, height)


Fitted = Potential | Mosaic
