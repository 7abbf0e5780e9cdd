"""The FTG pipeline: from delivered lines to maps."""

from collections.abc import Sequence
from pathlib import Path

from ..runtime.run import Outcome, Run
from . import auditing, checks, grids, ground, lines, loading, look, pictures, report, targets
from .products import Lines
from .settings import FtgSettings


def pipeline(run: Run, inputs: Sequence[Path], settings: FtgSettings) -> Outcome:
    raw = loading.load(run, inputs, settings)
    style = look.start(run, raw, settings.maps, inputs[0].name)
    terrain = ground.start(run, raw, settings)
    regional = grids.regional(run, raw, settings.regional)

    audited = auditing.start(run, terrain, settings.audit)
    noise = run.start("estimate noise", lines.find_noise, audited, settings.noise)
    filtered = lines.smooth(run, raw, audited, noise, settings.filter)
    levelled = run.start("level", lines.level, raw, filtered, settings.levelling)
    smooth = run.start("decorrugate", lines.decorrugate, raw, levelled, settings.decorrugation)
    run.start("export lines", lines.export, raw, smooth)
    flown = Lines(raw, audited, noise, filtered, levelled, smooth)
    pictures.of_lines(run, flown, style)

    gridded = found = None
    if raw.result.spacing is not None:
        terrain = ground.for_grids(run, terrain, audited, settings)
        gridded = grids.start(run, flown, terrain, regional, settings)
        found = targets.start(run, flown, gridded, terrain, style, settings)
        pictures.of_grids(run, flown, gridded, found, style)

    checked = checks.start(run, flown, gridded, settings)
    run.finish()
    return report.outcome(flown, gridded, found, checked, style)
