"""How much of each surface's effect is in the data.

Terrain is the shallowest source, so it rules the short wavelengths, where geology is least likely
to mimic it.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import xarray as xr

from ..._arrays import Array
from ..lines.survey import Layout, subset
from ..tensor import channels_of
from ..terrain.surfaces import WATER, Terrain
from .findings import Estimate, SurfaceFit
from .pattern import Pattern, distortions_of, fit_lowpass
from .regression import Regression

FREE_AIR = 1.2  # g/cm3; more than this is real ground, and less is what a correction left
USUAL, DENSEST = 2.4, 3.6  # g/cm3, of hills, and above that of any common rock
_SAMPLES = 40_000  # on whole lines, which fix a density as well as geology allows
FEWEST = 200  # whitened values that can give a density
FLAT = 0.01  # Eötvös rms at 1 g/cm3, below which a surface has no effect to look for
_WORTHWHILE = 0.02  # the share of the misfit that a further surface must explain
_MATERIAL = 0.2  # g/cm3, a difference between long and short wavelengths that is worth a warning
_FARTHEST = {"lag": 300.0, "turn": 45.0}  # m and degrees that one step may move the effect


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
    sharp = {name: effect for name, effect in sharp.items() if effect.std(0).max() > FLAT}
    data = channels_of(terrain.survey)[rows]
    for name, density in pattern.densities.items():
        data -= density * pattern.filtered(layout, pattern.sharp(terrain, name, rows))
    effects = {name: pattern.filtered(layout, effect) for name, effect in sharp.items()}
    regression = Regression(layout, data, effects) if effects else None
    if regression is None or regression.count < FEWEST:
        return None
    pattern = replace(
        pattern, lowpass=fit_lowpass(regression, layout, sharp[_best(regression, [*sharp])])
    )
    effects = {name: pattern.filtered(layout, effect) for name, effect in sharp.items()}
    best = _best(Regression(layout, data, effects), list(effects))
    regression = Regression(layout, data, effects | distortions_of(layout, effects[best]))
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
    broad = long_wavelengths.fit([best]).terms[best] if long_wavelengths.count >= FEWEST else None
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
