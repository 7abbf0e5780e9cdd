"""The seismic pipeline: SEG-Y sections and earthquake records."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path

from geoproc.io.segy import is_segy
from geoproc.io.waveform import read_wavelet

from ..runtime.cache import Source
from ..runtime.filtering import check_filter, filter_batch
from ..runtime.many import process_each
from ..runtime.product import Product
from ..runtime.run import Outcome, Run
from . import records, report, sections
from .results import Deconvolution
from .settings import SeismicSettings


def _deconvolve(
    run: Run, parts: list[sections.TraceBatch], name: str, method: str, wavelet: Source | None
) -> Product[Deconvolution]:
    file, fitted, middle = parts[0].file, parts[0].fitted, len(parts) // 2
    source = run.start(
        f"fit the wavelet of {name}", sections.fit_source, file, fitted, method, wavelet
    )
    found = [
        run.start(f"deconvolve traces {part} of {name}", sections.deconvolve, part, source)
        for part in parts
    ]
    for kind in "reflectivity", "variance":
        run.start(f"write the {kind} of {name}", sections.write_traces, file, found, kind, name)
    shown = parts[middle], found[middle], source, name
    run.start(f"draw the reflectivity of {name}", sections.draw_reflectivity, *shown)
    return source


def _section(
    run: Run, file: Source, name: str, settings: SeismicSettings, wavelet: Source | None
) -> Outcome:
    fitted = run.start(f"fit {name}", sections.fit_traces, file)
    arranged = run.start(f"find the geometry of {name}", sections.arrange, file, settings.seismic)
    batches = [
        sections.BlockBatch(file, fitted, arranged, n) for n in range(arranged.result.batches)
    ]
    filtered = [
        run.start(f"filter part {number} of {name}", filter_batch, batch, settings.filter)
        for number, batch in enumerate(batches, 1)
    ]
    written = run.start(f"write {name}", sections.write_traces, file, filtered, "values", name)
    drawn = run.start(f"draw {name}", sections.draw_section, file, fitted, arranged, written, name)
    source, method = None, settings.deconvolution.method
    if method != "none":
        source = _deconvolve(
            run, sections.trace_batches(file, fitted), name, method, wavelet
        ).result
    found = fitted.result, arranged.result, written.result, drawn.result
    return report.of_section(run, settings, *found, source)


def _record(run: Run, file: Source, name: str, settings: SeismicSettings) -> Outcome:
    loaded = run.start(f"load {name}", records.load_records, file)
    filtered = [
        run.start(f"filter part {number} of {name}", filter_batch, batch, settings.filter)
        for number, batch in enumerate(records.record_batches(loaded), 1)
    ]
    form = settings.seismic.format
    written = run.start(f"write {name}", records.write_records, file, loaded, filtered, form, name)
    return report.of_record(run, settings, loaded.result, written.result)


def _one_file(
    run: Run, path: Path, name: str, settings: SeismicSettings, wavelet: Source | None
) -> Outcome:
    file = run.source(path)
    if is_segy(path):
        return _section(run, file, name, settings, wavelet)
    return _record(run, file, name, settings)


def pipeline(run: Run, inputs: Sequence[Path], settings: SeismicSettings) -> Outcome:
    check_filter(settings.filter)
    if wavelet := run.optional(settings.deconvolution.wavelet):
        read_wavelet(wavelet.path)  # a bad one is the settings' fault, not each file's
    one = partial(_one_file, settings=settings, wavelet=wavelet)
    return process_each(run, inputs, one, "Seismic")
