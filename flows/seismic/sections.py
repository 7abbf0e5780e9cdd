"""The stages for SEG-Y. None holds more than one batch of traces."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import Any

import numpy as np

from geoproc._arrays import Array
from geoproc.io.segy import Segy, open_segy
from geoproc.io.waveform import read_wavelet
from geoproc.models.section import fit_section
from geoproc.models.sparse import Prior
from geoproc.models.wavenumbers import leakage
from geoproc.plot import seismic as plot
from geoproc.plot.figure import save
from geoproc.seismic.deconvolution import fit_sparseness
from geoproc.seismic.geometry import BATCH, HEADERS, Block, blocks, find_geometry
from geoproc.seismic.measures import compare
from geoproc.seismic.sections import filter_block, filter_traces, reflectivity

from ..runtime.cache import Source
from ..runtime.product import Product, published
from .results import Arranged, Comparison, Deconvolution, Fitted, Model, Written
from .settings import Seismic

_SHOWN = 600  # traces in a picture
_SUFFIXES = {"reflectivity": ".reflectivity.sgy", "variance": ".reflectivity-variance.sgy"}


def _pilot(segy: Segy) -> Array:
    return segy.spread(min(max(BATCH // segy.samples, 1), 1000))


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


def _store(out: Path, segy: Segy, numbers: Array, **kinds: Array) -> None:
    np.save(out / "numbers.npy", numbers)
    for kind, values in kinds.items():
        np.save(out / kind, values if segy.format == 6 else values.astype("f4"))


def _in_order(segy: Segy, batches: Sequence[Product[None]], kind: str) -> Iterator[Array]:
    """Runs of traces as the file has them, from whichever batches hold them."""
    numbers, size = (
        [np.load(batch / "numbers.npy") for batch in batches],
        max(BATCH // segy.samples, 1),
    )
    spans = [(held.min(), held.max()) for held in numbers]
    for first in range(0, segy.traces, size):
        run = np.empty((min(size, segy.traces - first), segy.samples))
        for batch, held, (low, high) in zip(batches, numbers, spans, strict=True):
            if low < first + size and high >= first:
                rows = np.flatnonzero((held >= first) & (held < first + size))
                run[held[rows] - first] = np.load(batch / f"{kind}.npy", "r")[rows]
        yield run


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


def _draw(path: Path, segy: Segy, parts: Mapping[str, Array], first: int) -> None:
    save(path, plot.sections, parts, segy.seconds, segy.delay / 1000, first, segy.path.name)


def arrange(out: Path, file: Source, chosen: Seismic) -> Arranged:
    """It keeps each batch's blocks of neighbours, and a line of traces to show."""
    segy = open_segy(file.path)
    places = HEADERS | {"inline": chosen.inline_byte, "crossline": chosen.crossline_byte}
    places |= {"gather": chosen.gather_byte} if chosen.gather_byte else {}
    geometry = find_geometry(segy.fields(places), chosen.geometry)
    batches: list[list[Block]] = [[]]
    for block in blocks(geometry, segy.samples, BATCH):
        if sum(each.own.sum() for each in batches[-1]) * segy.samples > BATCH / 2:
            batches.append([])
        batches[-1].append(block)
    for number, batch in enumerate(batches):
        np.savez(out / f"{number}.npz", *(array for block in batch for array in block))
    panel = geometry.panels[len(geometry.panels) // 2]
    line = max(np.roll(panel, len(panel) // 2, axis=0), key=lambda row: (row >= 0).sum())
    np.save(out / "shown.npy", line[line >= 0][max((line >= 0).sum() - _SHOWN, 0) // 2 :][:_SHOWN])
    return Arranged(geometry=str(geometry), geometry_kind=geometry.kind, batches=len(batches))


@dataclass(frozen=True)
class BlockBatch:
    file: Source
    fitted: Product[Fitted]
    arranged: Product[Arranged]
    number: int

    def filter(self, out: Path, **options: Any) -> None:
        segy, model = open_segy(self.file.path), self.fitted.result.model.built()
        with np.load(self.arranged / f"{self.number}.npz") as file:
            arrays = list(file.values())
        own, alone = (
            list(map(Block, arrays[::2], arrays[1::2])),
            self.arranged.result.geometry_kind == "traces",
        )
        values = np.vstack(
            [filter_block(segy.take, block, model, alone, **options) for block in own]
        )
        _store(
            out, segy, np.concatenate([block.numbers[block.own] for block in own]), values=values
        )


def trace_batches(file: Source, fitted: Product[Fitted]) -> list[TraceBatch]:
    traces, most = fitted.result.traces, max(BATCH // fitted.result.samples, 1)
    size = math.ceil(traces / math.ceil(traces / most))
    return [TraceBatch(file, fitted, n, min(size, traces - n)) for n in range(0, traces, size)]


def write_traces(
    out: Path, file: Source, batches: Sequence[Product[None]], kind: str, name: str
) -> Written:
    if kind in _SUFFIXES:
        name = str(PurePosixPath(name).with_suffix(_SUFFIXES[kind]))
    segy = open_segy(file.path)
    parts = _in_order(segy, batches, kind)
    return Written(repairs=segy.write(published(out, name), parts, keep_others=kind == "values"))


def draw_section(
    out: Path,
    file: Source,
    fitted: Product[Fitted],
    arranged: Product[Arranged],
    written: Product[Written],
    name: str,
) -> Written:
    """Pictures and measures of the line, the inline or the gather at the middle of the file."""
    segy, shown = open_segy(file.path), np.load(arranged / "shown.npy")
    model, seconds = fitted.result.model.built(), segy.seconds
    before, after = segy.take(shown), open_segy(written.output(name)).take(shown)
    baseline = filter_traces(before, model, method="butterworth")
    parts = {"Input": before, "Output": after, "Removed": before - after}
    _draw(published(out, f"maps/{name}.section.png"), segy, parts, int(shown[0]))
    parts["Butterworth baseline"] = baseline
    save(published(out, f"maps/{name}.spectra.png"), plot.spectra, parts, seconds)
    title = "The minimum-phase wavelet of the data"
    save(published(out, f"maps/{name}.wavelet.png"), plot.wavelet, model.wavelet(), seconds, title)
    ours, theirs = (compare(before, values, baseline) for values in (after, baseline))
    leaked = 100 * leakage(after, before - after)
    both = Comparison(filter=ours, butterworth=theirs, leakage_percent=leaked)
    return Written(measures={f"{shown[0] + 1} to {shown[-1] + 1}": both})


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
    numbers = batch.first + np.arange(batch.count)
    _store(
        out, open_segy(batch.file.path), numbers, reflectivity=found.mean, variance=found.variance
    )


def draw_reflectivity(
    out: Path, batch: TraceBatch, found: Product[None], source: Product[Deconvolution], name: str
) -> None:
    mean, variance = (np.load(found / f"{kind}.npy")[batch.middle] for kind in _SUFFIXES)
    parts = {f"Reflectivity, {source.result.method}": mean, "Its standard deviation": variance**0.5}
    segy, first = open_segy(batch.file.path), batch.first + batch.middle.start
    _draw(published(out, f"maps/{name}.reflectivity.png"), segy, parts, first)
    if source.result.wavelet == "given":
        taps, seconds = source.result.model.built().wavelet(), segy.seconds
        path = published(out, f"maps/{name}.given.wavelet.png")
        save(path, plot.wavelet, taps, seconds, "The wavelet given")
