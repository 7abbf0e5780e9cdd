"""The body of the FTG flow: from delivered lines to maps."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import dask.array  # noqa: F401, since xarray would import it in each worker, and later

from .. import tasks
from ..model import outputs as model_outputs
from ..runtime.run import TASKS_DONE, Outcome, Run
from . import checks, files, flights, interpretation, pictures, preflight, report
from .results import Lines, Maps
from .settings import FtgSettings
from .shortlist import shortlist
from .style import map_style

_VERDICT = 0.35  # of a run's time, by which the flights are judged


def _audited(lines: Any, settings: FtgSettings) -> tuple[Any, Any]:
    audited = tasks.audit.submit(lines, **settings.audit_options())
    return audited, tasks.estimate_noise.submit(audited, **settings.noise.model_dump())


def _lines(run: Run, raw: Any, settings: FtgSettings) -> Lines:
    thinned = tasks.thin.submit(raw, stride=settings.stride())
    audited, noise = _audited(thinned, settings)
    limits = settings.acceptance.model_dump()
    accepted = tasks.accept.submit(thinned, audited=audited, noise_model=noise, **limits)
    found = run.values(accepted).acceptance  # the crew hears of it before any map is begun
    run.announce(flights.said(found, run.values(raw).description, run.destination))
    run.advance_to(TASKS_DONE)
    if found.changes_the_data:
        audited, noise = _audited(accepted, settings)

    filtered = levelled = tasks.smooth.submit(audited, noise=noise, **settings.filter.options())
    if settings.levelling.enabled:
        levelled = tasks.level.submit(filtered)
    smooth = levelled
    if settings.decorrugation.enabled:
        smooth = tasks.decorrugate.submit(levelled, limit=settings.decorrugation.limit)
    return Lines(raw, thinned, accepted, audited, noise, filtered, levelled, smooth)


def _maps(lines: Lines, settings: FtgSettings) -> Maps:
    gridding, wanted = settings.grid.model_dump(), settings.targets
    grids = {"grids": tasks.grid.submit(lines.smooth, **gridding)}
    if not settings.harmonic.enabled:
        density = settings.final.density
        final = tasks.grid.submit(lines.smooth, **gridding, final=True, density=density)
        return Maps(grids | {"final": final, "derived": tasks.derive.submit(final)})

    potential = tasks.potential.submit(lines.audited, noise=lines.noise)
    fitted = {"potential": potential, "cell": settings.grid.cell, "reach": settings.grid.reach}
    regional = settings.regional.model_dump() if settings.regional.file else None
    final = tasks.fit.submit(
        lines.audited, **fitted, **settings.final.model_dump(), regional=regional
    )
    level = tasks.fit.submit(lines.audited, **fitted, height=settings.harmonic.height, final=False)
    grids |= {"harmonic": level, "final": final, "derived": tasks.derive.submit(final)}
    if wanted.continuation:
        both = tasks.separate.submit(final, potential, continuation=wanted.continuation)
        grids |= {"continued": files.pick.submit(both, 0), "residual": files.pick.submit(both, 1)}
    model = None
    if settings.model.enabled:
        model = tasks.model.submit(
            lines.audited, final, noise=lines.noise, **settings.model.options()
        )
    return Maps(
        grids,
        potential,
        tasks.sources.submit(lines.audited, final, noise=lines.noise) if wanted.sources else None,
        tasks.lineaments.submit(final) if wanted.lineaments else None,
        model,
        tasks.edges.submit(final) if wanted.lineaments else None,
        tasks.broad_anomalies.submit(final),
    )


def pipeline(run: Run, inputs: Sequence[Path], settings: FtgSettings) -> Outcome:
    run.advance_to(_VERDICT)
    paths, left_out = preflight.checked_inputs(inputs, run.destination, settings, bool(run.folder))
    reading = settings.input.model_dump() | settings.tiles.model_dump()
    raw = tasks.read.submit(paths, cache=run.cache, **reading, skip_broken=bool(run.folder))
    title = (run.folder or inputs[0]).name
    style = map_style.submit(raw, settings.maps, title, settings.export.formats)
    if settings.regional.file:
        preflight.try_regional.submit(raw, settings.regional)
    if settings.acceptance.plan:
        preflight.try_plan.submit(raw, settings.acceptance.plan)
    survey = run.values(raw).description  # so a bad file stops the run before the long tasks
    # These need only the delivery. In turn, they use a core that the audit leaves idle.
    written = files.write_survey.submit(raw, raw, ["raw.nc"])
    pictures.draw_plan.submit(raw, style, wait_for=[written])

    lines = _lines(run, raw, settings)
    maps = _maps(lines, settings) if survey.spacing else None
    if maps:
        maps = replace(maps, targets=shortlist.submit(maps))

    flights.write_acceptance.submit(lines.accepted)
    flights.draw_flights.submit(lines.thinned, lines.accepted)
    removed = files.write_all(lines, maps, style, settings)
    checked = checks.check_all(lines, maps, settings)
    pictures.draw_all(lines, maps, checked.noise, style)
    for name, grids in maps.grids.items() if maps else ():
        tasks.render.submit(grids, name=name, style=style)
    if maps:
        interpretation.write_files.submit(maps)
        interpretation.draw_maps.submit(maps, style)
    model = None
    if maps and maps.model:
        model = model_outputs.write_all(maps.model, maps.grids["final"], style, settings.model)
    made = run.values((lines, maps, removed, checked, style, model))
    outcome = report.outcome(run.destination, *made)
    outcome.warnings += left_out
    return outcome
