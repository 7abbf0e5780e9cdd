"""Accepting a survey's flights: first each line alone, and then the lines against each other."""

import json
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from itertools import filterfalse
from typing import NamedTuple

import numpy as np
import xarray as xr

from ..._arrays import Array, rms
from ...errors import InputError
from ...parallel import each, once
from ..auditing.findings import findings as audit_findings
from ..auditing.turbulence import noise_along
from ..lines.partitions import Partitions
from ..lines.survey import Layout
from ..noise.model import by_track, estimate_in_partitions
from ..tensor import RECORDED, turned
from . import agreement, choices, contract
from .coverage import Coverage
from .findings import Acceptance, Finding, Flight, Limits
from .in_tiles import among_neighbours
from .plan import Plan
from .repair import repaired
from .steady_noise import steady
from .worth import Prior

_FLYING = ["time", "turbulence", "drape"]  # of how a line was flown; no later step needs them


class Wishes(NamedTuple):
    """The `acceptance` settings that are not limits."""

    exclude: Sequence[str] = ()
    keep: Sequence[str] = ()
    neighbours: bool = True
    repair: bool = True


def flights_by_track(lines: xr.Dataset) -> dict[int, str]:
    """In the order in which the flights were read."""
    names = json.loads(lines.attrs.get("flights", '["1"]'))
    codes = lines.flight.values if "flight" in lines else np.zeros(lines.sizes["sample"], int)
    pairs = sorted((codes[line.rows[0]], line.track) for line in Layout(lines).lines)
    return {track: names[code] for code, track in pairs}


def _on_the_plan(plan: Plan | None, layout: Layout) -> bool:
    reach = layout.spacing or 4 * layout.step
    return plan is not None and any(
        (plan.under(layout.points[line.rows], line.azimuth, reach).pieces >= 0).any()
        for line in layout.lines
    )


def _among_neighbours(
    survey: "_Survey", warnings: list[str], test: bool
) -> tuple[list[Finding], Callable[[Array], Prior] | None]:
    try:
        return among_neighbours(survey.audited, survey.delivered, survey.noise, test)
    except InputError as error:  # as for blocks that are too far apart for one fit
        warnings.append(f"the lines were not tested against their neighbours: {error}")
        return [], None


def _as_delivered(finding: Finding, turn: float) -> Finding:
    """A step was measured on grid north."""
    if not finding.step:
        return finding
    return finding.model_copy(update={"step": turned(np.array([finding.step]), turn)[0].tolist()})


class _Survey:
    """What is known of a survey's tracks, and what has been found on them so far."""

    def __init__(self, survey: Partitions, audited: Partitions, noise: Partitions | None) -> None:
        self.delivered, self.audited, self._noise = survey, audited, noise
        self.decimated = survey.only(()).decimated
        self.layout, self.flights = Layout(self.decimated), flights_by_track(survey.outline)
        self.lines = {line.track: line for line in self.layout.lines}
        self.found: list[Finding] = []
        self.kept: list[Finding] = []
        self._steady: Partitions | None = None
        self._crossings: agreement.Crossings | None = None

    def note(self, found: Sequence[Finding]) -> None:
        """Later checks see the lines as these findings leave them."""
        found = choices.with_kept(found, self.kept)
        self.found += found
        if any(finding.action in ("repaired", "left out") for finding in found):
            self.audited = self.audited.map(partial(repaired, findings=found))
            self._noise = self._steady = self._crossings = None

    @property
    def noise(self) -> Partitions:
        if not self._steady:
            model = self._noise or estimate_in_partitions(self.audited)
            self._steady = self.audited.map(steady, model).computed("steady the noise")
        return self._steady

    @property
    def crossings(self) -> agreement.Crossings:
        if not self._crossings:
            self._crossings = agreement.Crossings.of(self.audited.only(RECORDED))
        return self._crossings

    def levels(self) -> dict[int, float]:
        noise = by_track(self.noise)
        return {
            int(track): rms(sigma) for track, sigma in zip(noise.tracks, noise.sigma, strict=True)
        }


def _by_line(
    survey: _Survey, plan: Plan | None, limits: Limits, noise: contract.UsualNoise
) -> list[Finding]:
    spacing, model = survey.layout.spacing or 4 * survey.layout.step, by_track(survey.noise)
    usual = contract.usual_of(survey.delivered.only(_FLYING).some_lines(), spacing, noise)
    delivered, audited = survey.delivered, survey.audited

    def check(number: int) -> list[Finding]:
        levels = noise_along(audited[number], model)
        return list(contract.against_the_contract(delivered[number], levels, plan, limits, usual))

    return [f for found in each("check the contract", check, len(delivered)) for f in found]


def _by_pairs(survey: _Survey, limits: Limits, noise: float) -> list[Finding]:
    """A line that has a finding is not listed again for what that would cause."""
    listed = {finding.track for finding in survey.found if finding.spoils}
    lines = survey.audited.only(RECORDED)
    repeats = once("compare repeats", lambda: [*agreement.repeats(lines, noise, limits)])[0]
    found = [finding for other, finding in repeats if other not in listed]
    found += agreement.misties(survey.crossings, survey.lines, limits)
    strayed = {finding.track for finding in survey.found if finding.finding == "off track"}
    apart = [f for f in agreement.separations(survey.layout, limits) if f.track not in strayed]
    return [finding for finding in found if finding.track not in listed] + apart


def _reversed_flights(survey: _Survey) -> list[Finding]:
    if len(set(survey.flights.values())) < 2:
        return []
    names = agreement.reversed_flights(survey.crossings, survey.flights)
    lines = [line for line in survey.lines.values() if survey.flights[line.track] in names]
    return [Finding.on(line, "sign", action="repaired") for line in lines]


def _summary(
    survey: _Survey,
    plan: Plan | None,
    noise: dict[int, float],
    prior: Callable[[Array], Prior] | None,
) -> Acceptance:
    coverage, named = Coverage(survey.decimated, plan, survey.found, noise), []
    for finding in filterfalse(coverage.is_outline, survey.found):
        line = survey.lines[finding.track]
        finding = finding.model_copy(update={"end": min(finding.end, line.length)})
        names = {"line": line.name, "label": line.label, "flight": survey.flights[line.track]}
        reflown = coverage.mended_by(finding) if finding.spoils else ""
        named.append(
            finding.model_copy(update=names | {"nth": line.nth or 1, "mended_by": reflown})
        )
    order = list(survey.flights)
    named.sort(key=lambda finding: (order.index(finding.track), finding.start))
    standing = [finding for finding in named if not finding.mended_by]
    counts = sum(
        np.bincount(p.track.values + 1, minlength=max(order) + 2) for p in survey.delivered
    )
    flights = []
    for name in dict.fromkeys(survey.flights.values()):
        own = [track for track in order if survey.flights[track] == name]
        flown, accepted = np.sum([coverage.km(survey.lines[track]) for track in own], axis=0)
        samples = np.take(counts, np.add(own, 1)).sum()
        flights.append(
            Flight(name=name, lines=len(own), samples=samples, flown_km=flown, accepted_km=accepted)
        )
    planned, accepted = (
        coverage.planned_km() if plan else (None, sum(f.accepted_km for f in flights))
    )
    paths = [line.points[:, :2] for line in plan.lines] if plan else []
    return Acceptance(
        flights=flights,
        findings=standing,
        mended=[finding for finding in named if finding.mended_by],
        reflights=coverage.reflights(standing, prior),
        planned_km=planned,
        flown_km=sum(flight.flown_km for flight in flights),
        accepted_km=accepted,
        plan=[np.vstack([path[:: len(path) // 20 + 1], path[-1]]).tolist() for path in paths],
    )


def _applied(survey: Partitions, found: Acceptance) -> Partitions:
    """Lines that need no change are not copied."""

    def changed(lines: xr.Dataset) -> xr.Dataset:
        done = repaired(lines, [*found.findings, *found.mended])
        return done.drop_vars(_FLYING, errors="ignore")

    if found.changes_the_data or any(name in survey[0] for name in _FLYING):
        return survey.map(changed).computed("apply the findings")
    return survey


def accept(
    delivered: Partitions,
    audited: Partitions,
    noise: Partitions | None,
    plan: Plan | None,
    limits: Limits,
    wishes: Wishes,
) -> Partitions:
    """The `delivered` lines, repaired. `audited` are the same rows, free of the terrain."""
    survey, prior = _Survey(delivered, audited, noise), None
    every = survey.layout.lines
    excluded, warnings = choices.chosen(wishes.exclude, every, survey.flights, "exclude")
    survey.kept, unknown = choices.chosen(wishes.keep, every, survey.flights, "keep")
    if plan and not _on_the_plan(plan, survey.layout):
        plan = None
        unknown.append("no flown line lies on acceptance.plan, so it is not used; check its CRS")
    frozen = each(
        "find frozen stretches", lambda n: [*contract.frozen(delivered[n])], len(delivered)
    )
    survey.note([*excluded, *(finding for found in frozen for finding in found)])
    if wishes.neighbours:
        survey.note(_reversed_flights(survey))
    if survey.layout.spacing and wishes.neighbours:
        found, prior = _among_neighbours(survey, warnings, test=True)
        survey.note(found)
    levels = survey.levels()
    usual = contract.UsualNoise.of(levels, survey.flights)
    survey.note(_by_line(survey, plan, limits, usual))
    survey.note(_by_pairs(survey, limits, usual.level))

    if survey.layout.spacing and not wishes.neighbours and any(f.spoils for f in survey.found):
        prior = _among_neighbours(survey, warnings, test=False)[1]
    turn, median = audit_findings(audited).turn.applied, np.median(list(levels.values()))
    survey.found = [_as_delivered(finding, turn) for finding in survey.found]
    if not wishes.repair:
        survey.found = [
            f
            if f.finding == "excluded" or f.action == "kept"
            else f.model_copy(update={"action": "none"})
            for f in survey.found
        ]
    summary = _summary(survey, plan, {t: level / median for t, level in levels.items()}, prior)
    summary = summary.model_copy(update={"warnings": warnings + unknown})
    lines = _applied(delivered, summary)
    return replace(
        lines.with_attrs(acceptance=summary.brief().model_dump_json()), acceptance=summary
    )
