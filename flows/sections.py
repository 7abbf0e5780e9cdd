"""The stages for SEG-Y. None holds more than one batch of traces."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from geoproc import filters
from geoproc._arrays import Array
from geoproc.io.segy import Segy, open_segy
from geoproc.io.waveform import read_wavelet
from geoproc.models.section import SectionModel, fit_section, trace_scale
from geoproc.models.sparse import Prior
from geoproc.plot import seismic as plot
from geoproc.plot.figure import save
from geoproc.seismic.deconvolution import fit_sparseness, minimum_variance, sparse
from geoproc.seismic.measures import compare

from .cache import Facts, Product, Source

_BATCH = 2_000_000  # samples read by one task
_STACK = 200_000  # and filtered at once
_SHOWN = 600  # traces in a picture


def _pilot(segy: Segy) -> Array:
    return segy.spread(min(max(_BATCH // segy.samples, 1), 1000))


def _stacks(traces: Array) -> list[Array]:
    return np.array_split(traces, min(traces.size // _STACK + 1, len(traces)))


def _as_facts(model: SectionModel) -> Facts:
    return {
        name: getattr(model, name) for name in ("numerator", "denominator", "reflectivity", "noise")
    }


def _model(product: Product) -> SectionModel:
    found = product.facts["model"]
    return SectionModel(
        np.array(found["numerator"]),
        np.array(found["denominator"]),
        found["reflectivity"],
        found["noise"],
    )


def _seconds(segy: Segy) -> float:
    return (segy.interval or 1000) / 1e6


def fit_traces(out: Path, file: Source) -> Facts:
    segy = open_segy(file.path)
    model = fit_section(_pilot(segy))
    warnings = (
        [] if segy.interval else ["no header gives the sample interval; pictures assume 1 ms"]
    )
    sizes = {"traces": segy.traces, "samples": segy.samples, "interval_us": segy.interval}
    return {
        "format": "SEG-Y",
        **sizes,
        "model": _as_facts(model),
        "noise_percent": 100 * min(model.noise, 1),
        "warnings": warnings,
    }


@dataclass(frozen=True)
class TraceBatch:
    file: Source
    fitted: Product
    first: int
    count: int

    @property
    def label(self) -> str:
        return f"{self.first + 1} to {self.first + self.count}"

    def traces(self) -> Array:
        return open_segy(self.file.path).read(self.first, self.count)

    def series(self) -> list[filters.Series]:
        traces, model = self.traces(), _model(self.fitted)
        return [filters.Series.even(s, model) for s in _stacks(traces / trace_scale(traces))]

    def arrays(self, results: Sequence[filters.Result]) -> dict[str, Array]:
        traces = self.traces()
        values = np.concatenate([result.values[..., 0] for result in results]) * trace_scale(traces)
        return {"values": self.stored(np.where(traces == 0, 0, values))}

    def stored(self, values: Array) -> Array:
        return values if open_segy(self.file.path).format == 6 else values.astype(np.float32)


def trace_batches(file: Source, fitted: Product) -> list[TraceBatch]:
    traces = fitted.facts["traces"]
    size = -(-traces // -(-traces // max(_BATCH // fitted.facts["samples"], 1)))
    return [
        TraceBatch(file, fitted, first, min(size, traces - first))
        for first in range(0, traces, size)
    ]


def write_traces(out: Path, file: Source, batches: Sequence[Product], name: str) -> Facts:
    parts = (np.load(batch / f"{name}.npy").astype(float) for batch in batches)
    return {
        "repairs": open_segy(file.path).write(out / "traces", parts, keep_others=name == "values")
    }


def _middle(batch: TraceBatch) -> slice:
    return slice(first := max(batch.count - _SHOWN, 0) // 2, first + _SHOWN)


def draw_section(out: Path, batch: TraceBatch, filtered: Product) -> Facts:
    """Pictures and measures of the traces at the middle of the file."""
    segy, shown, model = open_segy(batch.file.path), _middle(batch), _model(batch.fitted)
    before, after = batch.traces()[shown], np.load(filtered / "values.npy")[shown].astype(float)
    series = filters.Series.even(before, model)
    baseline = np.where(before == 0, 0, filters.apply(series, "butterworth").values[..., 0])
    parts, first = (
        {"Input": before, "Output": after, "Removed": before - after},
        batch.first + shown.start,
    )
    save(
        out / "section.png",
        plot.sections,
        parts,
        _seconds(segy),
        segy.delay / 1000,
        first,
        batch.file.path.name,
    )
    save(
        out / "spectra.png",
        plot.spectra,
        parts | {"Butterworth baseline": baseline},
        _seconds(segy),
    )
    save(
        out / "wavelet.png",
        plot.wavelet,
        model.wavelet(),
        _seconds(segy),
        "The minimum-phase wavelet of the data",
    )
    measures = {
        "filter": compare(before, after, baseline),
        "butterworth": compare(before, baseline, baseline),
    }
    return {"measures": {f"{first + 1} to {first + len(before)}": measures}}


def fit_source(
    out: Path, file: Source, fitted: Product, method: str, wavelet: Source | None
) -> Facts:
    pilot = _pilot(open_segy(file.path))
    model = fit_section(pilot, read_wavelet(wavelet.path)) if wavelet else _model(fitted)
    prior = fit_sparseness(pilot, model)._asdict() if method == "sparse" else None
    return {
        "method": method,
        "wavelet": "given" if wavelet else "estimated",
        "model": _as_facts(model),
        "sparseness": prior,
    }


def deconvolve(out: Path, batch: TraceBatch, source: Product) -> None:
    traces, model, prior = batch.traces(), _model(source), source.facts["sparseness"]
    found = [
        sparse(stack, model, Prior(**prior)) if prior else minimum_variance(stack, model)
        for stack in _stacks(traces)
    ]
    for name, parts in zip(("reflectivity", "variance"), zip(*found, strict=True), strict=True):
        np.save(out / name, batch.stored(np.vstack(parts)))


def draw_reflectivity(out: Path, batch: TraceBatch, found: Product, source: Product) -> None:
    segy, shown = open_segy(batch.file.path), _middle(batch)
    mean, variance = (
        np.load(found / f"{name}.npy")[shown] for name in ("reflectivity", "variance")
    )
    parts = {
        f"Reflectivity, {source.facts['method']}": mean,
        "Its standard deviation": np.sqrt(variance),
    }
    save(
        out / "reflectivity.png",
        plot.sections,
        parts,
        _seconds(segy),
        segy.delay / 1000,
        batch.first + shown.start,
        batch.file.path.name,
    )
    if source.facts["wavelet"] == "given":
        save(
            out / "given.wavelet.png",
            plot.wavelet,
            _model(source).wavelet(),
            _seconds(segy),
            "The wavelet given",
        )
