"""The audit: one stage for a small survey; for a large one, a plan that each sheaf follows."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path

from geoproc.ftg.auditing.alignment import WINDOW
from geoproc.ftg.auditing.audit import NO_CHECKS, Checks, audit_survey, examine
from geoproc.ftg.auditing.correction import Plan, audit_sheaf, pooled, with_findings
from geoproc.ftg.auditing.findings import Findings, findings
from geoproc.ftg.final import as_delivered
from geoproc.ftg.sheaves import Sheaves
from geoproc.ftg.survey import subset
from geoproc.io.netcdf import write_netcdf
from geoproc.io.sheaves import store

from ..runtime.product import Product
from ..runtime.run import Run
from . import settings
from .ground import GROUND, Ground
from .loading import publish
from .products import WORK, dataset, sheaves


def _asked(ground: Ground, options: settings.Audit) -> tuple[Checks, float | None, str]:
    checks = Checks(**options.model_dump(exclude={"enabled"})) if options.enabled else NO_CHECKS
    return checks, ground.given.density, ground.given.source


def _hand_on(out: Path, lines: Sheaves, ground: Ground) -> None:
    publish(out, lines := store(lines, out), ground.raw, "audited.nc")
    if ground.given.density is not None:
        publish(out, lines.map(as_delivered), ground.raw, "corrected.nc")


def audit(out: Path, ground: Ground, options: settings.Audit) -> Findings:
    lines = audit_survey(terrain := ground.terrain(), *_asked(ground, options))
    terrain.keep_ground(out / GROUND)
    _hand_on(out, Sheaves.of(lines), ground)
    return findings(lines)


def plan(out: Path, ground: Ground, options: settings.Audit) -> Plan:
    survey = sheaves(ground.raw)
    parts = survey.some_lines(), survey.middle(WINDOW)
    spread, middle = (ground.terrain(subset(part, slice(None))) for part in parts)
    return examine(spread, middle, *_asked(ground, options))[0]


def correct(out: Path, ground: Ground, number: int, planned: Product[Plan]) -> Findings:
    lines = audit_sheaf(ground.terrain(sheaves(ground.raw)[number]), planned.result)
    write_netcdf(lines, out / WORK)
    return findings(lines)


def pool(out: Path, ground: Ground, parts: Sequence[Product[Findings]]) -> Findings:
    found, lines = (
        pooled([p.result for p in parts]),
        Sheaves(lambda n: dataset(parts[n]), len(parts)),
    )
    _hand_on(out, lines.map(partial(with_findings, found=found)), ground)
    return found


def start(run: Run, ground: Ground, options: settings.Audit) -> Product[Findings]:
    if (count := len(ground.raw.result.sheaves)) == 1:
        return run.start("audit", audit, ground, options)
    planned = run.start("plan the audit", plan, ground, options)
    parts = [run.start(f"audit, sheaf {n + 1}", correct, ground, n, planned) for n in range(count)]
    return run.start("audit", pool, ground, parts)
