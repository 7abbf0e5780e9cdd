"""The body of the seismic flow: SEG-Y sections and earthquake records."""

from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

from geoproc.io.segy import is_segy
from geoproc.io.waveform import read_wavelet

from .. import tasks
from ..runtime.many import process_each
from ..runtime.run import Outcome, Run
from . import records, report, sections
from .settings import SeismicSettings

Later = Callable[[], Outcome]


def _section(run: Run, path: Path, name: str, settings: SeismicSettings) -> Later:
    survey = sections.read_section.submit(path, settings.seismic, run.cache)
    section = sections.Section(path, survey)
    filtered = tasks.smooth.submit(section, **settings.filter.options())
    written = sections.write_traces.submit(path, filtered, "values", name)
    drawn = sections.draw_section.submit(section, filtered, name)
    source = None
    if settings.deconvolution.method != "none":
        source = sections.fit_source.submit(section, settings.deconvolution)
        found = sections.deconvolve.submit(section, source)
        for kind in "reflectivity", "variance":
            sections.write_traces.submit(path, found, kind, name)
        sections.draw_reflectivity.submit(path, found, source, name)
    made = survey, written, drawn, source
    return lambda: report.of_section(run, name, settings, *run.values(made, name))


def _record(run: Run, path: Path, name: str, settings: SeismicSettings) -> Later:
    read = records.read_records.submit(path, run.cache)
    filtered = tasks.smooth.submit(read, **settings.filter.options())
    written = records.write_records.submit(path, read, filtered, settings.seismic.format, name)
    return lambda: report.of_record(run, name, settings, *run.values((read, written), name))


def _one_file(run: Run, path: Path, name: str, settings: SeismicSettings) -> Later:
    return (_section if is_segy(path) else _record)(run, path, name, settings)


def pipeline(run: Run, inputs: Sequence[Path], settings: SeismicSettings) -> Outcome:
    settings.filter.check()
    if settings.deconvolution.wavelet:
        read_wavelet(settings.deconvolution.wavelet)  # a bad one is no fault of each file's
    return process_each(run, inputs, partial(_one_file, settings=settings), "Seismic")
