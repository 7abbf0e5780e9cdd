"""How wrong an elevation model still is, once it is in place.

The data hold the effect of the true ground alone. So the share of a model's fine detail that they
lack is the share that is false, as in any regression with errors in its variables.
"""

from functools import partial

import numpy as np

from ..._arrays import Array, rms
from ..lines.survey import Layout
from ..tensor import to_channels, turned
from ..terrain.relief import Elevation
from ..terrain.roughness import roughened, smoothed
from ..terrain.surfaces import Terrain
from .density import DENSEST, FEWEST, FREE_AIR, USUAL, TerrainFit
from .findings import Placement
from .pattern import Pattern, fit_lowpass
from .registration import Fixed, SomeLines
from .regression import Regression

_SHARES = (0.0, 0.5, 0.75, 1.0)  # of the detail that may be false; less cannot be told from none
_ALLOWED = 50.0  # in chi-squared; it is large, as neighbouring values are not quite independent
_LEAST = 1.0  # m rms; a smaller error is that of a smooth model, which has no detail to judge
_TRIAL = 5.0  # m rms, of the random error whose effect is scaled to fit
_MATERIAL = 10.0  # Eötvös rms of terrain, under which geology could hide it
_CLIMBS = 25.0  # m rms of flying height, which shows hills whatever the model says
_STRONG = 0.3  # of the terrain's power; what is left of the data could then be other hills
_FOLLOWED = 0.25  # of the power of the aircraft's climbs, the most that the true hills leave


def _effect(terrain: Terrain, lines: SomeLines, pattern: Pattern, ground: Elevation) -> Array:
    """(sample, 5) of another ground, before the contractor's filter."""
    at = lines.places(terrain, pattern.lag)
    return turned(to_channels(terrain.effect_of(ground, at[:, :2], at[:, 2])), pattern.turn)


def _false_share(regression: Regression, layout: Layout, whole: Array, detail: Array) -> float:
    """A contractor's filter takes detail away too, so this is the most that the data allow."""

    def misfit(share: float) -> float:
        effect = whole - share * detail
        lowpass = fit_lowpass(regression, layout, effect)
        return regression.misfit_with(lowpass(layout, effect) if lowpass else effect)

    misfits = {share: misfit(share) for share in _SHARES}
    limit = min(min(misfits.values()) + _ALLOWED, regression.misfit_with(whole) - _ALLOWED)
    return max((share for share in _SHARES if misfits[share] < limit), default=0.0)


def _error(terrain: Terrain, lines: SomeLines, pattern: Pattern) -> float:
    """Metres rms of a random error whose detail is as strong as the false detail."""
    effect, ground = partial(_effect, terrain, lines, pattern), terrain.placed_model
    whole, layout = pattern.sharp(terrain, "dem", lines.rows), lines.layout
    detail = whole - effect(smoothed(ground))
    regression = Regression(layout, lines.data, {"dem": pattern.filtered(layout, whole)})
    share = _false_share(regression, layout, whole, detail)
    if not share:
        return 0.0
    rough = roughened(ground, _TRIAL, 0)
    added = effect(rough) - effect(smoothed(rough)) - detail
    return _TRIAL * np.sqrt(share * regression.power(detail) / regression.power(added))


def _is_draped(terrain: Terrain, lines: SomeLines) -> bool:
    """Whether the aircraft climbed where the model has hills, which shows that they are there."""
    height = lines.places(terrain)[:, 2:]
    ground = height - lines.clearance(terrain)[:, None]
    regression = Regression(lines.layout, height, {"ground": ground}, broad=True)
    fit = regression.fit(["ground"])
    return fit.terms["ground"].value > 0 and fit.misfit < _FOLLOWED * regression.fit([]).misfit


def _leaves_much(terrain: Terrain, lines: SomeLines, pattern: Pattern) -> bool:
    """Whether enough of the data is left, at long and short wavelengths, to be other hills."""
    effect = USUAL * pattern.filtered(lines.layout, pattern.sharp(terrain, "dem", lines.rows))
    bands = [Regression(lines.layout, lines.data, {"dem": effect}, b) for b in (False, True)]
    climbs = lines.places(terrain)[:, 2].std() > _CLIMBS
    return (climbs or rms(effect - effect.mean(0)) > _MATERIAL) and all(
        band.count >= FEWEST and band.fit(["dem"]).misfit > _STRONG * band.power(effect)
        for band in bands
    )


def assessed(terrain: Terrain, fit: TerrainFit, fixed: Fixed) -> Placement:
    """The model's placement, with its `error`, or marked as `unexplained`."""
    placement, lines = terrain.placement, SomeLines.of(terrain)
    rock = placement.in_data and FREE_AIR < abs(fit.surfaces["dem"].density.value) < DENSEST
    if not rock and placement.from_column is None:
        # A drape confirms the hills to a few hundred metres, which is as far as a search reaches.
        searched = fixed.east is None and fixed.north is None
        confirmed = searched and _is_draped(terrain, lines)
        if not confirmed and _leaves_much(terrain, lines, fit.pattern):
            return placement.model_copy(update={"unexplained": True})
    if placement.merged or fit.pattern.densities.get("dem", 0.0) <= 0:
        return placement
    error = _error(terrain, lines, fit.pattern)
    return placement.model_copy(update={"error": error if error > _LEAST else 0.0})
