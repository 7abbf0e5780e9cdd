"""The terrain's effect as it lies in a delivery.

It must be given the contractor's low-pass filter. It may also have a lag and an azimuth error of
its own, since a correction need not share those of the instrument.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy import fft, optimize

from ..._arrays import Array
from ..lines.survey import Layout
from ..tensor import TURNING, to_channels, turned
from ..terrain.surfaces import Terrain
from .regression import Regression

_FILTERED = 100.0  # in chi-squared, that a filter must gain; neighbours are not quite independent
_LONGEST_CUTOFF = 1200.0  # m
_ORDERS = 2.0, 8.0  # a gentler filter would only mimic a model's false detail, and bias the density


class _Sines(NamedTuple):
    """One line's (sample, m) values, as a trend and a sum of sine waves."""

    trend: Array
    frequency: Array  # cycles per metre
    amplitudes: Array


def _sines(layout: Layout, values: Array) -> Iterator[_Sines]:
    parts = np.split(values, np.cumsum([len(line.rows) for line in layout.lines])[:-1])
    for part, line in zip(parts, layout.lines, strict=True):
        trend = np.linspace(part[0], part[-1], len(part))
        frequency = np.arange(1, len(part) + 1)[:, None] / (2 * len(part) * line.step)
        yield _Sines(trend, frequency, fft.dst(part - trend, axis=0))


class LowPass(NamedTuple):
    """A filter along the lines, run in both directions."""

    wavelength: float  # m, that it halves
    order: float

    def __call__(self, layout: Layout, values: Array) -> Array:
        """Of (sample, m) values in the order of the layout's lines."""
        return self.passed(_sines(layout, values))

    def passed(self, lines: Iterable[_Sines]) -> Array:
        return np.vstack([trend + fft.idst(self._gain(f) * a, axis=0) for trend, f, a in lines])

    def _gain(self, frequency: Array) -> Array:
        return 1 / (1 + (frequency * self.wavelength) ** (2 * self.order))


def distortions_of(layout: Layout, effect: Array) -> dict[str, Array]:
    """How a (sample, 5) effect in line order changes with a lag, a turn and a slight blur."""
    by_row, half = layout.by_row(effect), layout.step / 2
    before, after = (layout.behind(by_row, metres)[layout.rows] for metres in (half, -half))
    return {
        "lag": (before - after) / layout.step,
        "turn": effect @ TURNING,
        "blur": before + after - 2 * effect,
    }


@dataclass(frozen=True)
class Pattern:
    densities: dict[str, float] = field(default_factory=dict)
    lag: float = 0.0
    turn: float = 0.0
    lowpass: LowPass | None = None
    surface: str = ""  # whose effect is distorted further, by these amounts:
    distortions: dict[str, float] = field(default_factory=dict)

    def sharp(self, terrain: Terrain, name: str, rows: Array) -> Array:
        """(rows, 5) channels of one surface, for 1 g/cm3, before the filter."""
        return turned(to_channels(terrain.along(name, rows, self.lag)), self.turn)

    def filtered(self, layout: Layout, effect: Array) -> Array:
        return self.lowpass(layout, effect) if self.lowpass else effect

    def whole(self, terrain: Terrain, layout: Layout) -> Array:
        """In the order of the layout's lines."""
        total = np.zeros((len(layout.rows), 5))
        for name, density in self.densities.items():
            effect = self.filtered(layout, self.sharp(terrain, name, layout.rows))
            total += density * effect
            if name == self.surface and self.distortions:
                changes = distortions_of(layout, effect)
                total += sum(size * changes[kind] for kind, size in self.distortions.items())
        return total


def fit_lowpass(regression: Regression, layout: Layout, sharp: Array) -> LowPass | None:
    lines = list(_sines(layout, sharp))

    def misfit(logs: Array) -> float:
        return regression.misfit_with(LowPass(*np.exp(logs)).passed(lines))

    bounds = np.log([(layout.step, max(_LONGEST_CUTOFF, 4 * layout.step)), _ORDERS])
    trials = np.array(
        list(product(np.linspace(bounds[0, 0], bounds[0, 1], 9)[1:], np.log([2.7, 4])))
    )
    start, unfiltered = min(trials, key=misfit), regression.misfit_with(sharp)
    if misfit(start) > unfiltered * (1 - _FILTERED / regression.count):
        return None
    simplex = start - [[0, 0], [0.15, 0], [0, 0.3]]
    options = {"initial_simplex": simplex, "xatol": 0.01, "fatol": np.inf}
    best = optimize.minimize(misfit, start, method="Nelder-Mead", bounds=bounds, options=options)
    return LowPass(*np.exp(best.x).tolist())
