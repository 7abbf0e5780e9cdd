"""The audit: terrain first, since hills are not noise; then turbulence, the lag and the north."""

from dataclasses import replace
from typing import Literal, NamedTuple

import numpy as np
import xarray as xr

from ..._arrays import Array
from ...errors import InputError
from ...parallel import each, once
from ...storage import Lazy
from ..lines.checks import follows_far_north
from ..lines.partitions import Partitions
from ..lines.survey import subset, true_north
from ..tensor import COMPONENTS
from ..terrain.of_survey import (
    Models,
    has_terrain,
    terrain_under,
    with_channels,
    with_column,
    with_difference,
)
from ..terrain.surfaces import WATER, Terrain
from . import realisations
from .alignment import NEGLIGIBLE, WINDOW, fit_alignment
from .correction import Cleaned, Plan, audit_partition, clean, correct, pooled
from .density import TerrainFit, fit_terrain
from .findings import (
    Agreement,
    Correction,
    Estimate,
    Findings,
    Given,
    Placement,
    Untested,
    findings,
)
from .model_error import assessed
from .pattern import Pattern
from .registration import Fixed, registered, tested_merge
from .turbulence import find_turbulence

North = Literal["auto", "grid", "true"]
_NEAR_ENOUGH = 0.1  # g/cm3; a given density this near to the one found is not contradicted
_PLACES = 20_000  # at which the meridian is taken, for its mean
_DECISIVE = 9.0  # in chi-squared, by which true north must fit better than grid north


class Checks(NamedTuple):
    """What to look for. A number fixes a correction, so that 0 switches it off."""

    terrain: bool = True
    density: float | None = None
    gusts: bool = True
    lag: float | None = None
    north: North = "auto"
    turn: float | None = None
    placing: Fixed = Fixed()


def _usable(terrain: Terrain, source: str) -> tuple[list[str], list[str]]:
    """The surfaces to try, and warnings about the others. One that the user gave must be sound."""
    if source != "auto" and source in terrain.names:
        return [terrain.require(source, "terrain.source is set")], []
    if "dem" in terrain.names:
        terrain.require("dem", "terrain.dem is set")
    fault = terrain.fault("column") if "column" in terrain.names else None
    spent = fault or terrain.placement.merged  # a merged model holds all that the column knows
    names = [name for name in terrain.names if not (spent and name == "column")]
    return names, [f"the terrain column was not audited: {fault}"] if fault else []


def _of_models(terrain: Terrain) -> list[str]:
    """What the elevation models' files have to say. A model may also be a plain function."""
    points, datum = (
        terrain.layout.points[terrain.layout.rows],
        terrain.survey.attrs.get("height_datum"),
    )
    points, bed = points[:: len(points) // _PLACES + 1], terrain.water and terrain.water.bed
    if terrain.water and bed and not (bed(points, terrain.layout.step) < terrain.water.level).any():
        raise InputError(
            "terrain.bathymetry lies nowhere below terrain.water_level under the survey; it must "
            "hold heights, so negate it if it holds depths"
        )
    files = [model for model in (terrain.model, bed) if model and hasattr(model, "warnings")]
    return [warning for model in files for warning in model.warnings(points, datum)]


def _registered(terrain: Terrain, checks: Checks) -> Placement:
    if terrain.model and checks.terrain:
        return registered(terrain, checks.placing)
    return Placement().moved(checks.placing.shifts())


def _merged(terrain: Terrain, checks: Checks) -> Terrain:
    if terrain.placement.merged:
        return terrain.placed(tested_merge(terrain, checks.placing))
    return terrain


def _fitted(
    terrain: Terrain, names: list[str], checks: Checks
) -> tuple[TerrainFit | None, Placement]:
    """Without the elevation model, if the data are not what it would give."""
    fit = fit_terrain(terrain, names) if names else None
    if not (fit and terrain.model and "dem" in fit.surfaces):
        return fit, terrain.placement
    placement, others = assessed(terrain, fit, checks.placing), [n for n in names if n != "dem"]
    if placement.unexplained:
        fit = fit_terrain(terrain.placed(placement), others) if others else None
    return fit, placement


def _with_water(terrain: Terrain, name: str, density: float) -> dict[str, float]:
    return {name: density} | ({"water": WATER} if terrain.water and name != "channels" else {})


def _agreement(computed: Array, delivered: Array) -> Agreement:
    varied = computed.std() * delivered.std() > 0
    return Agreement(
        correlation=np.corrcoef(computed, delivered)[0, 1] if varied else None,
        computed_rms=computed.std(),
        delivered_rms=delivered.std(),
        difference_rms=(computed - delivered).std(),
    )


def _given(terrain: Terrain, source: str, density: float, fit: TerrainFit | None) -> Given:
    name, against = terrain.require(source, "terrain.density is set"), {}
    if name != "channels" and "channels" in terrain.names:
        rows = terrain.layout.rows
        ours, theirs = terrain.along(name, rows), terrain.along("channels", rows)
        against = {c: _agreement(ours[:, i], theirs[:, i]) for i, c in enumerate(COMPONENTS)}
    found = fit.surfaces.get(name) if fit else None
    return Given(
        source=name,
        density=density,
        densities=_with_water(terrain, name, density),
        contradicted=found is not None and found.density.differs_from(density, by=_NEAR_ENOUGH),
        against_channels=against,
    )


def _pattern(
    fit: TerrainFit | None, given: Given | None, fixed: dict[str, float] | None
) -> Pattern:
    """What to take out: a fixed density; else a given one that the data allow; else their own."""
    found = fit.pattern if fit else Pattern()
    if fixed is not None:
        return replace(found, densities=fixed, distortions={})
    if given and not given.contradicted and len(found.densities.keys() - {"water"}) < 2:
        return replace(found, densities=given.densities)
    return found


def _combined(geology: Estimate | None, ground: Estimate | None) -> Estimate | None:
    """The hills' estimate is far the sharper, but holds only where the geology's agrees."""
    if geology is None or ground is None:
        return geology or ground
    if abs(geology.value - ground.value) > 3 * np.hypot(geology.sigma, ground.sigma):
        return geology
    weights = np.array([geology.sigma, ground.sigma]) ** -2
    mean = np.average([geology.value, ground.value], weights=weights)
    return Estimate(value=mean, sigma=weights.sum() ** -0.5)


def _measured_alignment(
    survey: xr.Dataset, fit: TerrainFit | None, checks: Checks, meridian: float
) -> dict[str, Estimate | None]:
    free = ["lag"] if checks.lag is None else []
    if checks.turn is None or (checks.north == "auto" and abs(meridian) > NEGLIGIBLE["turn"]):
        free.append("turn")
    ground = {name: e for name, e in (fit.alignment if fit else {}).items() if name in free}
    stated = (checks.turn or 0.0) + (meridian if checks.north == "true" else 0.0)
    start = {"lag": checks.lag or 0.0, "turn": stated}
    start |= {name: e.value for name, e in ground.items() if e.differs_from(start[name])}
    try:
        geology = fit_alignment(survey, start, free) if free else {}
    except InputError:  # a single line, or blocks too far apart for one fit
        geology = {}
    return {name: _combined(geology.get(name), ground.get(name)) for name in free}


def _north(found: Estimate | None, checks: Checks, meridian: float) -> tuple[bool, float]:
    """Whether the axes follow the meridian, and their further azimuth error."""
    true = checks.north == "true"
    if found is None:
        return true, checks.turn or 0.0
    if checks.north == "auto":
        turn = found.value - (checks.turn or 0.0)
        true = turn**2 - (turn - meridian) ** 2 > _DECISIVE * found.sigma**2
    if checks.turn is not None:
        return true, checks.turn
    expected = meridian if true else 0.0
    if not found.differs_from(expected, by=NEGLIGIBLE["turn"]):
        return true, 0.0
    return (False, found.value) if checks.north == "auto" else (true, found.value - expected)


def _density_sigma(fit: TerrainFit) -> float:
    """Where long and short wavelengths disagree, the truth may be anywhere between."""
    apart = fit.broad.value - fit.density.value if fit.broad else 0.0
    return float(np.hypot(fit.density.sigma, apart / 2))


def examine(
    terrain: Terrain, middle: Terrain, checks: Checks, density: float | None, source: str
) -> tuple[Plan, Cleaned]:
    """Terrain and turbulence are judged on lines from all over, the alignment in the `middle`."""
    survey = terrain.survey
    if checks.north == "auto" and follows_far_north(middle.survey):
        checks = checks._replace(north="true")
    names, warnings = _usable(terrain, source) if checks.terrain else ([], [])
    warnings += _of_models(terrain)
    fit, placement = _fitted(terrain, names, checks)
    untested: Untested = "flat" if names else "absent" if checks.terrain else "off"
    given = None if density is None else _given(terrain, source, density, fit)
    fixed = None
    if checks.density is not None:
        name = fit.surface if fit else terrain.require(source, "audit.density is set")
        fixed = _with_water(terrain, name, checks.density) if checks.density else {}
    pattern = _pattern(fit, given, fixed)
    cleaned, gusts = clean(middle, pattern), None
    if checks.gusts:
        gusts = find_turbulence((cleaned if middle is terrain else clean(terrain, pattern)).lines)
    cleaned = cleaned.with_turbulence(gusts)

    points = middle.layout.points[middle.layout.rows]
    meridian = float(
        true_north(survey.attrs.get("crs"), points[:: len(points) // _PLACES + 1]).mean()
    )
    measured = _measured_alignment(cleaned.lines, fit, checks, meridian)
    lag = checks.lag or 0.0
    seen = measured.get("lag")
    if seen and seen.differs_from(by=NEGLIGIBLE["lag"]):
        lag = seen.value
    true, further = _north(measured.get("turn"), checks, meridian)

    done = {"terrain": bool(pattern.densities), "lag": bool(lag), "north": true or bool(further)}
    done["gusts"] = "gusts" in cleaned.lines
    ground = terrain.placed(placement).ground
    sigma = _density_sigma(fit) if fit else 0.0
    with_height = placement.density_sigma if fit and fit.surface == "dem" else 0.0
    found = Findings(
        measured=survey.attrs.get("measured", "").split(),
        delivered_density=survey.attrs.get("delivered_density"),
        terrain_density=fit.density.value if fit else None,
        terrain_density_sigma=max(sigma, with_height) if fit else None,
        surface=fit.surface if fit else None,
        untested=None if fit or placement.unexplained else untested,
        ground=ground
        if ground in names and not (ground == "dem" and placement.unexplained)
        else None,
        surfaces=fit.surfaces if fit else {},
        broad_density=fit.broad if fit else None,
        removed=pattern.densities,
        given=given,
        dem=placement if terrain.model else None,
        lag=Correction(found=measured.get("lag"), applied=lag),
        turn=Correction(found=measured.get("turn"), applied=further + (meridian if true else 0.0)),
        gusts=gusts,
        north="true" if true else "grid",
        true_north=meridian if "crs" in survey.attrs else None,
        corrected=[name for name, was in done.items() if was],
        warnings=warnings,
    )
    # A model that stays where it is has no error of height, unless it is too small to show.
    sigma = max(sigma, with_height) if placement.up.applied else sigma
    plan = Plan(found=found, pattern=pattern, sigma=sigma, turn=further)
    return plan, cleaned


def _audited(
    terrain: Terrain, checks: Checks, density: float | None, source: str
) -> tuple[xr.Dataset, Terrain]:
    terrain = _merged(terrain.placed(_registered(terrain, checks)), checks)
    plan, cleaned = examine(terrain, terrain, checks, density, source)
    terrain = terrain.placed(plan.found.dem or terrain.placement)
    of_ground = realisations.of_ground(terrain, plan.pattern.densities, plan.pattern.lag)
    return realisations.with_more(correct(terrain, plan, cleaned), of_ground), terrain


def audit_survey(
    terrain: Terrain, checks: Checks, density: float | None = None, source: str = "auto"
) -> xr.Dataset:
    """`terrain.survey`, corrected. `density` and `source` are the user's own terrain correction.

    It gains the attribute `audit`, which `findings` reads, and where they apply the variables
    `gusts`, `removed` (the terrain's effect), `given` (the user's) and `realisations`.
    """
    return _audited(terrain, checks, density, source)[0]


def audit_partitions(
    survey: Partitions, models: Models, checks: Checks, density: float | None, source: str
) -> Partitions:
    """As `audit_survey`. A large survey is examined once, and each partition follows the plan.

    It then lacks the effects of its ground's errors, which `realisations.completed` adds.
    """

    def whole() -> Partitions:
        lines, terrain = _audited(terrain_under(survey, models), checks, density, source)
        return replace(survey.holding(Lazy.of(lines)), ground=terrain.made())

    def under(part: xr.Dataset) -> Terrain:
        return terrain_under(survey, models, subset(part, slice(None)), placement)

    def planned() -> Plan:
        spread = _merged(under(survey.some_lines()), checks)
        middle = under(survey.middle(WINDOW)).placed(spread.placement)
        return examine(spread, middle, checks, density, source)[0]

    def corrected(number: int) -> xr.Dataset:
        return audit_partition(terrain_under(survey, models, survey[number], plan.found.dem), plan)

    if survey.in_one:
        return once("examine and correct", whole)[0]
    placement = Placement()
    if has_terrain(survey, models):
        survey = with_column(survey).shared()
    if models.dem:
        placement = once("register", lambda: _registered(under(survey.some_lines()), checks))[0]
        survey = with_difference(survey, models, placement)
    plan = once("examine", planned)[0]
    audited = survey.holding(each("correct", corrected, len(survey)))
    found = pooled([findings(part) for part in audited])
    audited = audited.with_attrs(audit=found.model_dump_json())
    used = {*found.removed, *(found.given.densities if found.given else ())}
    return with_channels(audited) if "channels" in used else audited
