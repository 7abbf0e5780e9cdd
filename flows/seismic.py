"""The seismic pipeline: SEG-Y sections and earthquake records."""

from collections.abc import Sequence
from pathlib import Path, PurePosixPath

from geoproc.io.segy import is_segy
from geoproc.io.waveform import read_wavelet
from geoproc.plot.report import Picture, Section

from . import records, sections
from .cache import Facts, Product, Source
from .filtering import check_filter, filter_batch
from .many import Steps, process_each, repairs_of
from .run import Outcome, Run
from .settings import SeismicSettings

_CAPTIONS = {
    "section": "The input, the output and the part removed, on one scale.",
    "record": "The input, the output and the part removed, on one scale.",
    "reflectivity": "The reflectivity.",
    "spectra": "Power spectra.",
    "wavelet": "The wavelet.",
}
_MEASURES = {
    "snr_db": "SNR, dB",
    "removed_variance": "Variance removed",
    "mse_to_butterworth": "mse to Butterworth",
    "peak_change_percent": "Peak change, %",
}


def _reported(name: str, outcome: Outcome, drawn: Sequence[Product], method: str) -> list[Section]:
    pictures = []
    for product in drawn:
        for file in sorted(
            (f for f in product.files if f.endswith(".png")),
            key=lambda f: list(_CAPTIONS).index(f.split(".")[-2]),
        ):
            kind = file.split(".")[-2]
            outcome.add(product, group=name, names={file: f"maps/{name}.{file}"})
            pictures.append(
                Picture(f"maps/{name}.{file}", _CAPTIONS[kind], kind not in ("spectra", "wavelet"))
            )
    outcome.previews, facts = [picture.file for picture in pictures[:1]], outcome.facts
    outcome.warnings += facts["warnings"] + repairs_of(facts)
    outcome.quality = [
        {"Traces": traces, "Filter": label}
        | {heading: found[key][measure] for measure, heading in _MEASURES.items()}
        for traces, found in facts["measures"].items()
        for key, label in (("filter", method), ("butterworth", "Butterworth baseline"))
    ]
    note = (
        "The SNR is that of Durmaz (2007): the output's power over the power removed. It says "
        "how much was removed, not how well."
    )
    return [Section(name, [note], pictures, outcome.quality)]


def _section(
    run: Run,
    file: Source,
    name: str,
    outcome: Outcome,
    settings: SeismicSettings,
    wavelet: Source | None,
) -> Steps:
    (fitted,) = yield [run.start(f"fit {name}", sections.fit_traces, file)]
    parts, method = sections.trace_batches(file, fitted), settings.deconvolution.method
    batches = yield [
        run.start(f"filter traces {p.label} of {name}", filter_batch, p, settings.filter)
        for p in parts
    ]
    started = [
        run.start(f"write {name}", sections.write_traces, file, batches, "values"),
        run.start(
            f"draw {name}", sections.draw_section, parts[len(parts) // 2], batches[len(parts) // 2]
        ),
    ]
    if method != "none":
        (source,) = yield [
            run.start(
                f"fit the wavelet of {name}", sections.fit_source, file, fitted, method, wavelet
            )
        ]
        found = yield [
            run.start(f"deconvolve traces {p.label} of {name}", sections.deconvolve, p, source)
            for p in parts
        ]
        started += [
            run.start(f"write the {k} of {name}", sections.write_traces, file, found, k)
            for k in ("reflectivity", "variance")
        ]
        started.append(
            run.start(
                f"draw the reflectivity of {name}",
                sections.draw_reflectivity,
                parts[len(parts) // 2],
                found[len(parts) // 2],
                source,
            )
        )
    written, drawn, *more = yield started
    outcome.add(written, group=name, names={"traces": name})
    outcome.facts = fitted.facts | written.facts | drawn.facts
    if more:
        for product, suffix in zip(
            more, (".reflectivity.sgy", ".reflectivity-variance.sgy"), strict=False
        ):
            outcome.add(
                product, group=name, names={"traces": str(PurePosixPath(name).with_suffix(suffix))}
            )
        outcome.facts["deconvolution"] = source.facts
    outcome.summary = [
        (
            f"SEG-Y, {fitted.facts['traces']:,} traces of {fitted.facts['samples']:,} samples; "
            f"noise is {fitted.facts['noise_percent']:.1f}% of the power"
        )
    ]
    return _reported(name, outcome, [drawn, *more[2:]], settings.filter.method)


def _record(
    run: Run, file: Source, name: str, outcome: Outcome, settings: SeismicSettings
) -> Steps:
    (loaded,) = yield [run.start(f"load {name}", records.load_records, file)]
    batches = yield [
        run.start(f"filter part {number} of {name}", filter_batch, batch, settings.filter)
        for number, batch in enumerate(records.record_batches(loaded), 1)
    ]
    (written,) = yield [
        run.start(
            f"write {name}", records.write_records, file, loaded, batches, settings.seismic.format
        )
    ]
    facts: Facts = loaded.facts | written.facts
    outcome.add(
        written,
        group=name,
        names={f: name + f.removeprefix("record") for f in written.files if not f.endswith(".png")},
    )
    change = min(
        (found["filter"]["peak_change_percent"] for found in facts["measures"].values()),
        default=0.0,
    )
    outcome.facts, outcome.summary = (
        facts,
        [
            (
                f"{facts['format']}, {sum(facts['samples']):,} samples; the peak "
                f"changed by {change:+.2f}%"
            )
        ],
    )
    if settings.deconvolution.method != "none":
        outcome.warnings.append("not deconvolved: that applies to SEG-Y only")
    return _reported(name, outcome, [written], settings.filter.method)


def pipeline(run: Run, inputs: Sequence[Path], settings: SeismicSettings) -> Outcome:
    check_filter(settings.filter)
    given = settings.deconvolution.wavelet
    wavelet = run.source(given) if given else None
    if wavelet:
        read_wavelet(wavelet.path)  # a bad one is the settings' fault, not each file's

    def steps(path: Path, name: str, outcome: Outcome) -> Steps:
        file = run.source(path)
        if is_segy(path):
            return (yield from _section(run, file, name, outcome, settings, wavelet))
        return (yield from _record(run, file, name, outcome, settings))

    return process_each(run, inputs, steps, "Seismic")
