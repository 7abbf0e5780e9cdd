"""Placing an elevation model: first against the terrain column, and then against the data.

Each tries shifts on a coarse lattice, and goes on from the best by Gauss-Newton steps. The data's
steps are taken together with those of the density, the lag, the azimuth error and the
contractor's filter, which blurs the hills much as a greater height would.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._arrays import Array
from ..lines.survey import Layout, moved_back, subset
from ..tensor import channels_of, to_channels, turned
from ..terrain.relief import lattice, underfoot
from ..terrain.surfaces import Terrain
from .density import DENSEST, FEWEST, FLAT
from .findings import Correction, Estimate, Placement
from .pattern import LowPass, Pattern, distortions_of, fit_lowpass
from .regression import Regression

AXES = ("east", "north", "up")
_NEGLIGIBLE = {"east": 5.0, "north": 5.0, "up": 2.0}  # m, which move the effect by a few percent
_SAMPLES, _FEWEST_LINES = 4000, 8  # enough to place a model within a few metres
_COLUMN_TRIALS = np.arange(-400.0, 401, 80)  # m east and north
_DATA_TRIALS = np.arange(-320.0, 321, 160)  # the effect is smoother than the ground
_SEARCH_CLEARANCE = 64.0  # m; trials need only the broad hills, which cost less
_LEAST_CLEARANCE = 30.0  # m, to which a model that stands too high is lowered before the steps
_NUDGE = 2.0  # m, for slopes
_STEPS = 10
_LONGEST_STEP = 100.0  # m across, over which the effect is near linear
_NEAR = 20.0  # m; after a smaller step the short wavelengths can take over
_SEEN = 7.0  # sigmas of density; the best of many trials on geology alone stays under this
_MATCHED = 0.5  # of the column's relief, the most that a model of the same ground leaves
_ROUGHEST = 20.0  # m rms; no public model is worse, in forest or in mountains
_COLUMN_OFF = 10.0  # m; what a merged model still has wrong can mimic a smaller shift
_UNDER_A_FILTER = 1.5  # times the height's sigma, as a filter blurs alike and its form is not known
_SHARED = 2.0  # times the column's sigma, since neighbouring lines cross the same woods
# Two directions are tested, on sigmas from some twenty blocks, so Student's t has longer tails.
_FEW_BLOCKS = 1.27
_ONE_HILL = 1500.0  # m across, within which all of the strongest effect is that of one hill
_LIGHTEST_HILL = 1.8  # g/cm3, of loose sediment
_BLURRED = 2.0  # sigmas; a blur is fitted only if it shows, as it doubles the height's sigma
_SAME = 1.0  # m rms, under which a column has nothing to add to a model


class Fixed(NamedTuple):
    """The `terrain` settings. A number fixes a shift, so that 0 forbids it."""

    east: float | None = None
    north: float | None = None
    up: float | None = None
    merge: bool | None = None

    def shifts(self) -> dict[str, float]:
        return {name: m for name, m in zip(AXES, self, strict=False) if m is not None}


def _some_lines(terrain: Terrain) -> tuple[Layout, Array]:
    """From all over, and of every heading, which tells a shift from a lag. Also their rows."""
    lines = sorted(terrain.layout.lines, key=lambda line: (line.azimuth + 45) % 360 // 90)
    every = min(len(terrain.layout.rows) // _SAMPLES + 1, max(len(lines) // _FEWEST_LINES, 1))
    kept = np.sort(np.concatenate([line.rows for line in lines[::every]]))
    layout = Layout(subset(terrain.survey, kept))
    return layout, kept[layout.rows]


def _applied(placement: Placement, found: Mapping[str, Estimate]) -> Placement:
    """With each estimate that is sharper than the one it has, or that contradicts it."""
    best: dict[str, Estimate] = {}
    for name, new in found.items():
        old = getattr(placement, name).found
        better = old is None or new.sigma < old.sigma or new.differs_from(old.value, 3 * old.sigma)
        best[name] = new if better else old
    wider = {n: Estimate(value=e.value, sigma=_FEW_BLOCKS * e.sigma) for n, e in best.items()}
    tested = best | {name: wider[name] for name in best.keys() - {"up"}}
    real = {name for name, e in tested.items() if e.differs_from(by=_NEGLIGIBLE[name])}
    if real - {"up"}:  # east and north are one shift
        real |= best.keys() - {"up"}
    shifts = {n: Correction(found=e, applied=e.value * (n in real)) for n, e in best.items()}
    return placement.model_copy(update=shifts)


def _fit_column(terrain: Terrain, fixed: Mapping[str, float]) -> dict[str, Estimate]:
    """The shifts east and north that make the model's profiles most like the column's."""
    (layout, rows), free = _some_lines(terrain), [n for n in AXES[:2] if n not in fixed]
    points, column = layout.points[layout.rows], terrain.survey.terrain.values[rows]

    def heights(shifts: Array, cell: float = 8.0) -> Array:
        assert terrain.model
        at = (points - shifts[:, None]).reshape(-1, 2)
        return underfoot(terrain.model, at, cell).reshape(len(shifts), -1)

    trials = lattice(*(np.atleast_1d(fixed.get(name, _COLUMN_TRIALS)) for name in AXES[:2]))
    left = np.ma.masked_invalid(column - heights(trials, 40.0))
    spreads = np.where(left.count(1) > left.count(1).max() / 2, left.std(1), np.inf)
    shift, found = trials[np.argmin(spreads)], {}
    for _ in range(_STEPS if free else 0):
        here, *nudged = heights(shift - _NUDGE * np.eye(3, 2, -1))[..., None]
        slopes = {name: (here - other) / _NUDGE for name, other in zip(AXES, nudged, strict=False)}
        regression = Regression(layout, column[:, None] - here, slopes, broad=True)  # above speckle
        if regression.count < FEWEST:
            return {}
        steps = regression.fit(free).terms
        step = np.array([steps[name].value if name in free else 0.0 for name in AXES[:2]])
        shift = shift + np.clip(step, -_LONGEST_STEP / 2, _LONGEST_STEP / 2)
        found = {
            n: Estimate(value=shift[AXES.index(n)], sigma=_SHARED * steps[n].sigma) for n in free
        }
        if np.abs(step).max() < 0.5:
            return found
    return {}


def _matched(terrain: Terrain, given: Fixed) -> Placement:
    """By the settings and the column."""
    assert terrain.model
    placement, rows = Placement().moved(given.shifts()), terrain.layout.rows
    if hasattr(terrain.model, "void_areas"):
        areas = terrain.model.void_areas(terrain.layout.points[rows])
        placement = placement.model_copy(update={"voids": len(areas), "void_area": sum(areas)})
    if "column" not in terrain.names or terrain.fault("column"):
        return placement
    moved = _applied(placement, _fit_column(terrain, given.shifts()))
    column, points = terrain.survey.terrain.values[rows], terrain.layout.points[rows]
    left = column - underfoot(terrain.model, points - moved.shift[:2])
    seen = np.isfinite(left)
    left, relief = left[seen], column[seen].std() if seen.any() else 0.0
    if len(left) < FEWEST or (left.std() > min(_MATCHED * relief, _ROUGHEST) and not given.merge):
        return placement
    if given.up is None:
        # Each line is taken as one measurement, as woods and fields are large.
        sigma = left.std() / np.sqrt(len(terrain.layout.lines))
        moved = _applied(moved, {"up": Estimate(value=left.mean(), sigma=sigma)})
    return moved.model_copy(update={"from_column": left.std()})


class SomeLines(NamedTuple):
    """Those that a model is tested on."""

    layout: Layout
    rows: Array
    data: Array

    @classmethod
    def of(cls, terrain: Terrain) -> "SomeLines":
        layout, rows = _some_lines(terrain)
        return cls(layout, rows, channels_of(terrain.survey)[rows])

    def places(self, terrain: Terrain, lag: float = 0.0) -> Array:
        at = moved_back(terrain.survey.isel(sample=self.rows), lag)
        return np.c_[at.easting, at.northing, at.height]

    def clearance(self, terrain: Terrain, shift: Array | float = 0.0) -> Array:
        at = self.places(terrain) - shift
        return at[:, 2] - terrain.heights(at[:, :2], 8.0)

    def effects(self, terrain: Terrain, shifts: Array, pattern: Pattern, least: float) -> Array:
        """(shift, sample, 5), were the model moved further by each of (n, 3) shifts."""
        at = (self.places(terrain, pattern.lag) - shifts[:, None]).reshape(-1, 3)
        effect = to_channels(terrain.displaced(at[:, :2], at[:, 2], least, len(shifts)))
        return turned(effect, pattern.turn).reshape(len(shifts), -1, 5)


def _searched(terrain: Terrain, lines: SomeLines, free: list[str]) -> Placement:
    """At the trial whose effect is most like the data's long wavelengths."""
    trials = lattice(*(_DATA_TRIALS if name in free else np.zeros(1) for name in AXES[:2]))
    trials = np.c_[trials, np.zeros(len(trials))]
    for trial in trials if "up" in free else ():
        trial[2] = min(np.quantile(lines.clearance(terrain, trial), 0.05) - _LEAST_CLEARANCE, 0)
    effects = lines.effects(terrain, trials, Pattern(), _SEARCH_CLEARANCE)
    regression = Regression(lines.layout, lines.data, {}, broad=True)
    best = trials[np.argmin([regression.misfit_with(effect) for effect in effects])]
    return terrain.placement.moved(dict(zip(AXES, best + terrain.placement.shift, strict=True)))


def _filter_slopes(layout: Layout, effect: Array, lowpass: LowPass) -> dict[str, Array]:
    changed = {
        "cutoff": lowpass._replace(wavelength=1.01 * lowpass.wavelength),
        "order": lowpass._replace(order=1.01 * lowpass.order),
    }
    return {
        name: 100 * (other(layout, effect) - lowpass(layout, effect))
        for name, other in changed.items()
    }


class _Step(NamedTuple):
    density: Estimate
    density_sigma: float  # with all else free too
    shifts: dict[str, Estimate]  # further ones; but in all, once they have settled
    pattern: Pattern  # the lag, turn and filter for the next step


def _step(
    terrain: Terrain, lines: SomeLines, free: list[str], pattern: Pattern, broad: bool
) -> _Step | None:
    layout, nudges = lines.layout, -_NUDGE * np.eye(3)[[AXES.index(name) for name in free]]
    here, *nudged = lines.effects(
        terrain, np.vstack([np.zeros(3), nudges]), pattern, _LEAST_CLEARANCE / 2
    )
    regression = Regression(layout, lines.data, {"dem": pattern.filtered(layout, here)}, broad)
    if here.std(0).max() < FLAT or regression.count < FEWEST:
        return None
    pattern = replace(pattern, lowpass=None if broad else fit_lowpass(regression, layout, here))
    terms = {"dem": here} | {n: (here - e) / _NUDGE for n, e in zip(free, nudged, strict=True)}
    others = ["water"] * bool(terrain.water) + ["channels"] * ("channels" in terrain.names)
    terms |= {name: pattern.sharp(terrain, name, lines.rows) for name in others}
    terms = {name: pattern.filtered(layout, term) for name, term in terms.items()}
    terms |= distortions_of(layout, terms["dem"])
    if pattern.lowpass:
        terms |= _filter_slopes(layout, here, pattern.lowpass)
    if broad or pattern.lowpass:
        del terms["blur"]
    regression = Regression(layout, lines.data, terms, broad)
    blur = regression.fit(list(terms)).terms.get("blur")
    if blur and abs(blur.value) < _BLURRED * blur.sigma:
        del terms["blur"]
    density, found = regression.fit(["dem"]).terms["dem"], regression.fit(list(terms)).terms
    if "channels" in terms:  # they may be the same hills, or a wrong surface that was subtracted
        both = regression.fit(["dem", "channels"]).terms
        if both["dem"].differs_from() and both["channels"].value < 0:
            density = both["dem"]
        else:
            found = regression.fit([name for name in terms if name != "channels"]).terms
    if not density.differs_from():
        return None
    scale = density.value
    steps = {
        n: Estimate(value=e.value / scale, sigma=e.sigma / abs(scale)) for n, e in found.items()
    }
    if pattern.lowpass and "up" in free:
        steps["up"] = Estimate(value=steps["up"].value, sigma=_UNDER_A_FILTER * steps["up"].sigma)
    lag, turn = (steps[name].value * steps[name].differs_from() for name in ("lag", "turn"))
    pattern = replace(pattern, lag=pattern.lag + lag, turn=pattern.turn + turn)
    return _Step(density, found["dem"].sigma, {name: steps[name] for name in free}, pattern)


def _fit_data(terrain: Terrain, lines: SomeLines, free: list[str], broad: bool) -> _Step | None:
    """None if the data do not show the model's hills, or the steps do not settle."""
    pattern = Pattern()
    for _ in range(_STEPS):
        made = _step(terrain, lines, free, pattern, broad)
        if made is None:
            return None
        (density, _, steps, pattern), found = made, {}
        room = np.median(lines.clearance(terrain)) / 2
        for name, step in steps.items():
            limit = max(room, _NUDGE) if name == "up" else _LONGEST_STEP
            value = getattr(terrain.placement, name).applied + np.clip(step.value, -limit, limit)
            found[name] = Estimate(value=value, sigma=step.sigma)
        small = _NEAR if broad else _NUDGE
        settled = all(abs(step.value) < max(2 * step.sigma, small) for step in steps.values())
        if settled and not broad:
            return (
                made._replace(shifts=found) if abs(density.value) > _SEEN * density.sigma else None
            )
        broad = broad and not settled
        terrain = terrain.placed(terrain.placement.moved({n: e.value for n, e in found.items()}))
    return None


def _may_be_a_body(terrain: Terrain, lines: SomeLines, found: _Step) -> bool:
    """A lone hill can be moved to look like any lone body, though seldom at a rock's density."""
    if _LIGHTEST_HILL < abs(found.density.value) < DENSEST:
        return False
    moved = terrain.placed(terrain.placement.moved({n: e.value for n, e in found.shifts.items()}))
    effect = lines.effects(moved, np.zeros((1, 3)), found.pattern, _LEAST_CLEARANCE / 2)[0]
    size = np.linalg.norm(effect - np.median(effect, axis=0), axis=1)
    strong = lines.places(moved)[size > size.max() / 2, :2]
    return bool(np.ptp(strong, axis=0).max() < _ONE_HILL)


def registered(terrain: Terrain, fixed: Fixed) -> Placement:
    """Where the model belongs. It is marked as `merged` if that is worth trying."""
    placement, lines = _matched(terrain, fixed), SomeLines.of(terrain)
    terrain, free = terrain.placed(placement), [n for n in AXES if n not in fixed.shifts()]
    if placement.from_column is None and free:
        terrain = terrain.placed(_searched(terrain, lines, free))
    found = _fit_data(terrain, lines, free, broad=terrain.placement != placement)
    if found is not None:
        shifted = _applied(placement, found.shifts)
        if shifted.shift == placement.shift or not _may_be_a_body(terrain, lines, found):
            placement = shifted.model_copy(update={"in_data": True})
            if "up" in free and placement.up.found == found.shifts.get("up"):
                placement = placement.model_copy(update={"density_sigma": found.density_sigma})
    apart = placement.from_column
    merged = apart is not None and (apart > _SAME if fixed.merge is None else fixed.merge)
    return placement.model_copy(update={"merged": merged})


def _merging_helps(merged: Terrain, plain: Terrain, lines: SomeLines) -> bool:
    """Not if it is the column that sees the treetops, or if the data hold no terrain."""
    with_column, without = (Pattern().sharp(each, "dem", lines.rows) for each in (merged, plain))
    # The slope along their difference is the density if the column is right, and 0 if it is not.
    terms = {"dem": without, "merging": with_column - without}
    regression = Regression(lines.layout, lines.data, terms, broad=True)
    if regression.count < FEWEST:
        return False
    found = regression.fit(list(terms)).terms
    return found["dem"].differs_from() and found["merging"].value > abs(found["dem"].value) / 2


def tested_merge(terrain: Terrain, fixed: Fixed) -> Placement:
    """Of a model that is marked as merged. The column may be on another datum too."""
    lines, placement = SomeLines.of(terrain), terrain.placement
    plain = terrain.placed(placement.model_copy(update={"merged": False}))
    if fixed.up is None:
        found = _fit_data(terrain, lines, ["up"], broad=False)
        if found and found.shifts["up"].differs_from(placement.up.applied, _COLUMN_OFF):
            lift = found.shifts["up"].value - placement.up.applied
            terrain = terrain.placed(placement.model_copy(update={"column_up": lift}))
    return (terrain if fixed.merge or _merging_helps(terrain, plain, lines) else plain).placement
