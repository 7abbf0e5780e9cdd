"""The stages for SEG-Y. None holds more than one batch of traces."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import Any

import numpy as np

from geoproc._arrays import Array
from geoproc.io.segy import Segy, open_segy
from geoproc.io.waveform import read_wavelet
from geoproc.models.section import fit_section
from geoproc.models.sparse import Prior
from geoproc.plot import seismic as plot
from geoproc.plot.figure import save
from geoproc.seismic.deconvolution import fit_sparseness
from geoproc.seismic.measures import compare
from geoproc.seismic.sections import filter_traces, reflectivity

from ..runtime.cache import Source
from ..runtime.product import Product, published
from .results import Comparison, Deconvolution, Fitted, Model, Written

_BATCH = 2_000_000  # samples read by one task
_SHOWN = 600  # traces in a picture
_SUFFIXES = {"reflectivity": ".reflectivity.sgy", "variance": ".reflectivity-variance.sgy"}


def _pilot(segy: Segy) -> Array:
    return segy.spread(min(max(_BATCH // segy.samples, 1), 1000))


def fit_traces(out: Path, file: Source) -> Fitted:
    segy = open_segy(file.path)
    model, unstated = fit_section(_pilot(segy)), "no header gives the sample interval"
    return Fitted(
        format="SEG-Y",
        traces=segy.traces,
        samples=segy.samples,
        interval_us=segy.interval,
        model=Model.of(model),
        noise_percent=100 * min(model.noise, 1),
        warnings=[] if segy.interval else [f"{unstated}; pictures assume 1 ms"],
    )


@dataclass(frozen=True)
class TraceBatch:
    file: Source
    fitted: Product[Fitted]
    first: int
    count: int

    def __str__(self) -> str:
        return f"{self.first + 1} to {self.first + self.count}"

    @property
    def middle(self) -> slice:
        """The traces that pictures show."""
        first = max(self.count - _SHOWN, 0) // 2
        return slice(first, first + _SHOWN)

    def traces(self) -> Array:
        return open_segy(self.file.path).read(self.first, self.count)

    def store(self, path: Path, values: Array) -> None:
        np.save(path, values if open_segy(self.file.path).format == 6 else values.astype("f4"))

    def filter(self, out: Path, **options: Any) -> None:
        model = self.fitted.result.model.built()
        self.store(out / "values", filter_traces(self.traces(), model, **options))

    def draw(self, path: Path, parts: Mapping[str, Array]) -> None:
        segy, first = open_segy(self.file.path), self.first + self.middle.start
        save(path, plot.sections, parts, segy.seconds, segy.delay / 1000, first, segy.path.name)


def trace_batches(file: Source, fitted: Product[Fitted]) -> list[TraceBatch]:
    traces, most = fitted.result.traces, max(_BATCH // fitted.result.samples, 1)
    size = math.ceil(traces / math.ceil(traces / most))
    return [TraceBatch(file, fitted, n, min(size, traces - n)) for n in range(0, traces, size)]


def write_traces(
    out: Path, file: Source, batches: Sequence[Product[None]], kind: str, name: str
) -> Written:
    parts = (np.load(batch / f"{kind}.npy").astype(float) for batch in batches)
    if kind in _SUFFIXES:
        name = str(PurePosixPath(name).with_suffix(_SUFFIXES[kind]))
    segy = open_segy(file.path)
    return Written(repairs=segy.write(published(out, name), parts, keep_others=kind == "values"))


def draw_section(out: Path, batch: TraceBatch, filtered: Product[None], name: str) -> Written:
    """Pictures and measures of the traces at the middle of the file."""
    model, seconds = batch.fitted.result.model.built(), open_segy(batch.file.path).seconds
    before = batch.traces()[batch.middle]
    after = np.load(filtered / "values.npy")[batch.middle].astype(float)
    baseline = filter_traces(before, model, method="butterworth")
    parts = {"Input": before, "Output": after, "Removed": before - after}
    batch.draw(published(out, f"maps/{name}.section.png"), parts)
    parts["Butterworth baseline"] = baseline
    save(published(out, f"maps/{name}.spectra.png"), plot.spectra, parts, seconds)
    title = "The minimum-phase wavelet of the data"
    save(published(out, f"maps/{name}.wavelet.png"), plot.wavelet, model.wavelet(), seconds, title)
    ours, theirs = (compare(before, values, baseline) for values in (after, baseline))
    first = batch.first + batch.middle.start
    traces = f"{first + 1} to {first + len(before)}"
    return Written(measures={traces: Comparison(filter=ours, butterworth=theirs)})


def fit_source(
    out: Path, file: Source, fitted: Product[Fitted], method: str, wavelet: Source | None
) -> Deconvolution:
    pilot = _pilot(open_segy(file.path))
    model = (
        fit_section(pilot, read_wavelet(wavelet.path)) if wavelet else fitted.result.model.built()
    )
    return Deconvolution(
        method=method,
        wavelet="given" if wavelet else "estimated",
        model=Model.of(model),
        sparseness=fit_sparseness(pilot, model)._asdict() if method == "sparse" else None,
    )


def deconvolve(out: Path, batch: TraceBatch, source: Product[Deconvolution]) -> None:
    model, prior = source.result.model.built(), source.result.sparseness
    found = reflectivity(batch.traces(), model, Prior(**prior) if prior else None)
    for kind, values in zip(_SUFFIXES, found, strict=True):
        batch.store(out / kind, values)


def draw_reflectivity(
    out: Path, batch: TraceBatch, found: Product[None], source: Product[Deconvolution], name: str
) -> None:
    mean, variance = (np.load(found / f"{kind}.npy")[batch.middle] for kind in _SUFFIXES)
    parts = {f"Reflectivity, {source.result.method}": mean, "Its standard deviation": variance**0.5}
    batch.draw(published(out, f"maps/{name}.reflectivity.png"), parts)
    if source.result.wavelet == "given":
        taps, seconds = source.result.model.built().wavelet(), open_segy(batch.file.path).seconds
        path = published(out, f"maps/{name}.given.wavelet.png")
        save(path, plot.wavelet, taps, seconds, "The wavelet given")
