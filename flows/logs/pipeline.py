"""The well-log pipeline."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path

from geoproc.plot.report import Picture, Row, Section

from ..runtime.filtering import check_filter, filter_batch
from ..runtime.many import process_each, repaired
from ..runtime.run import Outcome, Run
from .settings import LogSettings
from .stages import CurveBatch, Written, write_log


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
        [Section(name, (), drawn, table)],
    )


def _one_log(run: Run, path: Path, name: str, settings: LogSettings) -> Outcome:
    file = run.source(path)
    curves = CurveBatch(file, settings.input, settings.logs)
    filtered = run.start(f"filter {name}", filter_batch, curves, settings.filter)
    written = run.start(f"write {name}", write_log, file, filtered, name)
    pictures = [output for output, _, _ in written.entry.outputs() if output.startswith("maps/")]
    return _outcome(name, written.result, pictures)


def pipeline(run: Run, inputs: Sequence[Path], settings: LogSettings) -> Outcome:
    check_filter(settings.filter)
    return process_each(run, inputs, partial(_one_log, settings=settings), "Well logs")
