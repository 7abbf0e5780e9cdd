"""The body of the well-log flow."""

from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

from geoproc.plot.report import Picture, Row, Section

from .. import tasks
from ..runtime.many import process_each, repaired
from ..runtime.run import Outcome, Run
from .settings import LogSettings
from .stages import Written, read_log, write_log

_NOTE = "Each filtered curve is drawn over the raw one, and should keep every bed that it shows."
_MEASURES = (
    "The part removed is the noise that was found. Sigma is the likely error of the filtered "
    "curve. Both are root-mean-square (rms) sizes."
)


def _outcome(name: str, written: Written, pictures: list[str]) -> Outcome:
    table: list[Row] = [
        {
            "Curve": curve,
            "Unit": found.unit,
            "Samples": found.samples,
            "Removed, rms": found.removed_rms,
            "Sigma, rms": found.sigma_rms,
            "Spikes": found.spikes,
        }
        for curve, found in written.curves.items()
    ]
    curves = ", ".join(written.curves) or "nothing"
    if written.beds:
        curves += f"; {written.beds:,} beds"
    drawn = [Picture(file, "Raw and filtered curves.", True) for file in pictures]
    return Outcome(
        name,
        {name: [written]},
        [f"{written.format}, {written.rows:,} rows; filtered {curves}"],
        written.warnings + repaired(written.repairs),
        table,
        pictures[:1],
        [
            Section(name, [_NOTE], drawn),
            Section(f"{name}: each curve", [_MEASURES], (), table, folded=True),
        ],
    )


def _one_log(run: Run, path: Path, name: str, settings: LogSettings) -> Callable[[], Outcome]:
    log = read_log.submit(path, settings.input, run.cache)
    filtered = tasks.smooth.submit(log, **settings.logs.model_dump(), **settings.filter.options())
    written = write_log.submit(path, filtered, name)
    return lambda: _outcome(name, run.values(written, name), run.pictures(name))


def pipeline(run: Run, inputs: Sequence[Path], settings: LogSettings) -> Outcome:
    settings.filter.check()
    return process_each(run, inputs, partial(_one_log, settings=settings), "Well logs")
