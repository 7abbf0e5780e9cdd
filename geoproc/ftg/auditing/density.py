"""How much of each surface's effect is in the data.

Terrain is the shallowest source, so it rules the short wavelengths, where geology is least likely
to mimic it. There the effect must be given the contractor's low-pass filter. It may also have a lag
and an azimuth error of its own, since a correction need not share those of the instrument.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import product
from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy import fft, optimize

from ..._arrays import Array
from ..lines.survey import Layout, subset
from ..tensor import TURNING, channels_of, to_channels, turned
from ..terrain.surfaces import WATER, Terrain
from .findings import Estimate, SurfaceFit
from .regression import Regression

FREE_AIR = 1.2  # g/cm3; more than this is real ground, and less is what a correction left
_SAMPLES = 40_000  # on whole lines, which fix a density as well as geology allows
_FEWEST = 200  # whitened values that can give a density
_FLAT = 0.01  # Eötvös rms at 1 g/cm3, below which a surface has no effect to look for
_WORTHWHILE = 0.02  # the share of the misfit that a further surface must explain
_FILTERED = 100.0  # in chi-squared, that a filter must gain; neighbours are not quite independent
_LONGEST_CUTOFF = 1200.0  # m
_MATERIAL = 0.2  # g/cm3, a difference between long and short wavelengths that is worth a warning
_FARTHEST = {"lag": 300.0, "turn": 45.0}  # m and degrees that one step may move the effect


class LowPass(NamedTuple):
    """A filter along the lines, run in both directions."""

    wavelength: float  # m, that it halves
    order: float

    def __call__(self, layout: Layout, values: Array) -> Array:
        """Of (sample, m) values in the order of the layout's lines."""
        parts = np.split(values, np.cumsum([len(line.rows) for line in layout.lines])[:-1])
        return np.vstack([self._one(p, n.step) for p, n in zip(parts, layout.lines, strict=True)])

    def _one(self, values: Array, step: float) -> Array:
        trend = np.linspace(values[0], values[-1], len(values))
        frequency = np.arange(1, len(values) + 1)[:, None] / (2 * len(values) * step)
        gain = 1 / (1 + (frequency * self.wavelength) ** (2 * self.order))
        return trend + fft.idst(gain * fft.dst(values - trend, axis=0), axis=0)


def _distortions(layout: Layout, effect: Array) -> dict[str, Array]:
    """How a (sample, 5) effect in line order changes with a lag, a turn and a slight blur."""
    by_row, half = np.zeros((len(layout.track), 5)), layout.step / 2
    by_row[layout.rows] = effect
    before, after = (layout.behind(by_row, metres)[layout.rows] for metres in (half, -half))
    return {
        "lag": (before - after) / layout.step,
        "turn": effect @ TURNING,
        "blur": before + after - 2 * effect,
    }


@dataclass(frozen=True)
class Pattern:
    """The terrain's effect as it lies in a delivery."""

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
                changes = _distortions(layout, effect)
                total += sum(size * changes[kind] for kind, size in self.distortions.items())
        return total


class TerrainFit(NamedTuple):
    surface: str  # the one that explains the data best
    surfaces: dict[str, SurfaceFit]
    broad: Estimate | None  # its density from the long wavelengths, if that differs
    pattern: Pattern  # what is significant
    alignment: dict[str, Estimate]  # the lag and turn of the instrument, if the ground shows them

    @property
    def density(self) -> Estimate:
        return self.surfaces[self.surface].density


def _best(regression: Regression, names: Sequence[str]) -> str:
    """An elevation model knows the ground between the lines, so a column must be clearly better."""
    misfits = {name: regression.fit([name]).misfit for name in names}
    if "dem" in misfits:
        misfits["dem"] *= 1 - _WORTHWHILE
    return min(misfits, key=misfits.__getitem__)


def _lowpass(regression: Regression, layout: Layout, sharp: Array) -> LowPass | None:
    def misfit(logs: Array) -> float:
        return regression.misfit_with(LowPass(*np.exp(logs))(layout, sharp))

    bounds = np.log([(layout.step, max(_LONGEST_CUTOFF, 4 * layout.step)), (1, 8)])
    trials = np.array(list(product(np.linspace(bounds[0, 0], bounds[0, 1], 9)[1:], np.log([2, 4]))))
    start, unfiltered = min(trials, key=misfit), regression.misfit_with(sharp)
    if misfit(start) > unfiltered * (1 - _FILTERED / regression.count):
        return None
    simplex = start - [[0, 0], [0.15, 0], [0, 0.3]]
    options = {"initial_simplex": simplex, "xatol": 0.01, "fatol": np.inf}
    best = optimize.minimize(misfit, start, method="Nelder-Mead", bounds=bounds, options=options)
    return LowPass(*np.exp(best.x).tolist())


def _alignment(terms: dict[str, Estimate], density: Estimate) -> dict[str, Estimate]:
    """The further lag and turn of the effect."""
    return {
        name: Estimate(value=term.value / density.value, sigma=term.sigma / abs(density.value))
        for name, term in terms.items()
        if name in _FARTHEST and density.differs_from()
    }


def _significant(regression: Regression, best: str, others: Sequence[str]) -> dict[str, Estimate]:
    """The best surface, its distortions that are real, and further surfaces that are needed."""
    terms = regression.fit([best, "lag", "turn", "blur"]).terms
    chosen = [name for name, term in terms.items() if name == best or term.differs_from()]
    for name in others:
        without, together = regression.fit(chosen), regression.fit([*chosen, name])
        needed = together.misfit < (1 - _WORTHWHILE) * without.misfit
        if needed and together.terms[name].differs_from():
            chosen.append(name)
    terms = regression.fit(chosen).terms
    return terms if any(term.differs_from() for term in terms.values()) else {}


class _Trial(NamedTuple):
    """The data beside each surface's effect, under one lag, turn and filter."""

    pattern: Pattern
    data: Array
    effects: dict[str, Array]
    regression: Regression
    further: dict[str, Estimate]  # lag and turn


def _trial(
    terrain: Terrain, layout: Layout, rows: Array, names: Sequence[str], pattern: Pattern
) -> _Trial | None:
    """`pattern.densities` are known, and are taken out of the data."""
    sharp = {name: pattern.sharp(terrain, name, rows) for name in names}
    sharp = {name: effect for name, effect in sharp.items() if effect.std(0).max() > _FLAT}
    data = channels_of(terrain.survey)[rows]
    for name, density in pattern.densities.items():
        data -= density * pattern.filtered(layout, pattern.sharp(terrain, name, rows))
    effects = {name: pattern.filtered(layout, effect) for name, effect in sharp.items()}
    regression = Regression(layout, data, effects) if effects else None
    if regression is None or regression.count < _FEWEST:
        return None
    pattern = replace(
        pattern, lowpass=_lowpass(regression, layout, sharp[_best(regression, [*sharp])])
    )
    effects = {name: pattern.filtered(layout, effect) for name, effect in sharp.items()}
    best = _best(Regression(layout, data, effects), list(effects))
    regression = Regression(layout, data, effects | _distortions(layout, effects[best]))
    terms = regression.fit([best, "lag", "turn", "blur"]).terms
    further = _alignment(terms, terms[best])
    return _Trial(replace(pattern, surface=best), data, effects, regression, further)


def _converged(
    terrain: Terrain, layout: Layout, rows: Array, names: Sequence[str], known: dict[str, float]
) -> _Trial | None:
    pattern = Pattern(known)
    for _ in range(6):
        trial = _trial(terrain, layout, rows, names, pattern)
        if trial is None:
            return None
        steps = {
            name: step.value
            for name, step in trial.further.items()
            if step.differs_from() and abs(step.value) < _FARTHEST[name]
        }
        if not steps and bool(trial.pattern.lowpass) == bool(pattern.lowpass):
            break
        lag, turn = pattern.lag + steps.get("lag", 0), pattern.turn + steps.get("turn", 0)
        pattern = replace(trial.pattern, lag=lag, turn=turn)
    return trial


def _some_lines(survey: xr.Dataset) -> Array:
    track = survey.track.values
    return np.flatnonzero((track >= 0) & (track % (len(track) // _SAMPLES + 1) == 0))


def _fit(terrain: Terrain, names: Sequence[str], known: dict[str, float]) -> TerrainFit | None:
    kept = _some_lines(terrain.survey)
    layout = Layout(subset(terrain.survey, kept))
    trial = _converged(terrain, layout, kept[layout.rows], names, known)
    if trial is None:
        return None
    pattern, data, effects, regression, further = trial
    best, total = pattern.surface, regression.fit([]).misfit + 1e-30
    found = _significant(regression, best, [name for name in effects if name != best])
    densities = {name: term.value for name, term in found.items() if name in effects}
    surfaces = {}
    for name in effects:
        alone = regression.fit([name])
        density = found[name] if list(densities) == [name] else alone.terms[name]
        surfaces[name] = SurfaceFit(density=density, explained=100 * (1 - alone.misfit / total))

    long_wavelengths = Regression(layout, data, {best: effects[best]}, broad=True)
    broad = long_wavelengths.fit([best]).terms[best] if long_wavelengths.count >= _FEWEST else None
    density = surfaces[best].density
    differs = broad and broad.differs_from(density.value, by=max(_MATERIAL, 3 * density.sigma))
    alignment = {
        name: Estimate(value=getattr(pattern, name) + step.value, sigma=step.sigma)
        for name, step in further.items()
        if density.value > FREE_AIR
    }
    distortions = {name: term.value for name, term in found.items() if name not in effects}
    pattern = replace(pattern, densities=densities | known, distortions=distortions)
    return TerrainFit(best, surfaces, broad if differs else None, pattern, alignment)


def fit_terrain(terrain: Terrain, names: Sequence[str]) -> TerrainFit | None:
    """None if no surface has relief, or the lines are too short."""
    if terrain.water and terrain.ground in names:
        # At sea the water's effect is the bed's reversed, so its density cannot be fitted too.
        wet = _fit(terrain, [name for name in names if name != "channels"], {"water": WATER})
        if wet and wet.density.value > FREE_AIR:
            return wet
    return _fit(terrain, names, {})
