"""The tasks for SEG-Y. None holds more than one batch of traces."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path, PurePosixPath
from typing import Any, NamedTuple

import numpy as np

from geoproc._arrays import Array
from geoproc.io.segy import Segy, open_segy
from geoproc.io.waveform import read_wavelet
from geoproc.models.section import fit_section
from geoproc.models.sparse import Prior
from geoproc.models.wavenumbers import leakage
from geoproc.parallel import each
from geoproc.plot import seismic as plot
from geoproc.plot.figure import save
from geoproc.seismic.deconvolution import fit_sparseness
from geoproc.seismic.geometry import BATCH, HEADERS, Block, blocks, find_geometry
from geoproc.seismic.measures import compare
from geoproc.seismic.sections import filter_block, filter_traces, reflectivity
from geoproc.storage import Lazy

from ..runtime.cache import Cache, published
from ..runtime.stored import Stored, cached
from ..runtime.task import cached_task, task
from . import settings
from .results import Arranged, Comparison, Deconvolution, Fitted, Model, Written

_SHOWN = 600  # traces in a picture
_SUFFIXES = {"reflectivity": ".reflectivity.sgy", "variance": ".reflectivity-variance.sgy"}


def _pilot(segy: Segy) -> Array:
    return segy.spread(min(max(BATCH // segy.samples, 1), 1000))


@dataclass(frozen=True)
class Contents:
    """What a first look at a SEG-Y file finds."""

    fitted: Fitted
    arranged: Arranged
    batches: Lazy[list[Block]]  # of neighbours
    shown: Array  # the line, the inline or the gather at the middle of the file


class Traces(NamedTuple):
    """A batch of results."""

    numbers: Array
    kinds: dict[str, Array]

    @classmethod
    def of(cls, segy: Segy, numbers: Array, **kinds: Array) -> "Traces":
        return cls(
            numbers, {k: v if segy.format == 6 else v.astype("f4") for k, v in kinds.items()}
        )


@dataclass(frozen=True)
class Section:
    path: Path
    contents: Contents

    @property
    def is_large(self) -> bool:
        return len(self.contents.batches) > 1

    def smooth(self, **options: Any) -> Lazy[Traces]:
        def batch(number: int) -> Traces:
            segy, own = open_segy(self.path), self.contents.batches[number]
            model = self.contents.fitted.model.built()
            alone = self.contents.arranged.geometry_kind == "traces"
            values = [filter_block(segy.take, block, model, alone, **options) for block in own]
            numbers = np.concatenate([block.numbers[block.own] for block in own])
            return Traces.of(segy, numbers, values=np.vstack(values))

        return each("filter traces", batch, len(self.contents.batches))


def _fitted(segy: Segy) -> Fitted:
    model, unstated = fit_section(_pilot(segy)), "no header gives the sample interval"
    return Fitted(
        format="SEG-Y",
        traces=segy.traces,
        samples=segy.samples,
        interval_us=segy.interval,
        model=Model.of(model),
        noise_percent=100 * min(model.noise, 1),
        warnings=[*segy.warnings]
        + ([] if segy.interval or segy.exact_interval else [f"{unstated}; pictures assume 1 ms"]),
    )


def _read(path: Path, chosen: settings.Seismic) -> Contents:
    segy = open_segy(path)
    places = HEADERS | {"inline": chosen.inline_byte, "crossline": chosen.crossline_byte}
    places |= {"gather": chosen.gather_byte} if chosen.gather_byte else {}
    geometry = find_geometry(segy.fields(places), chosen.geometry)
    batches: list[list[Block]] = [[]]
    for block in blocks(geometry, segy.samples, BATCH):
        if sum(held.own.sum() for held in batches[-1]) * segy.samples > BATCH / 2:
            batches.append([])
        batches[-1].append(block)
    panel = geometry.panels[len(geometry.panels) // 2]
    line = max(np.roll(panel, len(panel) // 2, axis=0), key=lambda row: (row >= 0).sum())
    shown = line[line >= 0][_middle((line >= 0).sum())]
    arranged = Arranged(geometry=str(geometry), geometry_kind=geometry.kind, batches=len(batches))
    return Contents(_fitted(segy), arranged, Lazy.of(*batches), shown)


@task("read {path.name}")
def read_section(path: Path, chosen: settings.Seismic, cache: Cache) -> Stored[Contents]:
    return cached(partial(_read, path, chosen), cache=cache)


def _middle(count: int) -> slice:
    """The traces that a picture shows."""
    return slice(max(count - _SHOWN, 0) // 2, max(count - _SHOWN, 0) // 2 + _SHOWN)


def _gathered(batches: Lazy[Traces], kind: str) -> Callable[[Array], Array]:
    """It gives traces by their numbers, from whichever batches hold them."""
    spans = [(batch.numbers.min(), batch.numbers.max()) for batch in batches]
    samples = batches[0].kinds[kind].shape[1]

    def take(numbers: Array) -> Array:
        out = np.empty((len(numbers), samples))
        for number, (low, high) in enumerate(spans):
            if low <= numbers.max() and high >= numbers.min():
                held = batches[number]
                _, wanted, rows = np.intersect1d(numbers, held.numbers, True, True)
                out[wanted] = held.kinds[kind][rows]
        return out

    return take


@cached_task("write the {kind} of {name}")
def write_traces(path: Path, batches: Lazy[Traces], kind: str, name: str) -> Written:
    if kind in _SUFFIXES:
        name = str(PurePosixPath(name).with_suffix(_SUFFIXES[kind]))
    segy = open_segy(path)
    size = max(BATCH // segy.samples, 1)
    runs = np.split(np.arange(segy.traces), range(size, segy.traces, size))
    parts = map(_gathered(batches, kind), runs)
    return Written(repairs=segy.write(published(name), parts, keep_others=kind == "values"))


def _draw(name: str, segy: Segy, parts: Mapping[str, Array], first: int) -> None:
    path = published(f"maps/{name}.png")
    save(path, plot.sections, parts, segy.seconds, segy.delay / 1000, first, segy.path.name)


@cached_task("draw {name}")
def draw_section(section: Section, filtered: Lazy[Traces], name: str) -> Written:
    segy, shown = open_segy(section.path), section.contents.shown
    model, seconds = section.contents.fitted.model.built(), segy.seconds
    before, after = segy.take(shown), _gathered(filtered, "values")(shown)
    baseline = filter_traces(before, model, method="butterworth")
    parts = {"Input": before, "Output": after, "Removed": before - after}
    _draw(f"{name}.section", segy, parts, int(shown[0]))
    parts["Butterworth baseline"] = baseline
    save(published(f"maps/{name}.spectra.png"), plot.spectra, parts, seconds)
    title = "The minimum-phase wavelet of the data"
    save(published(f"maps/{name}.wavelet.png"), plot.wavelet, model.wavelet(), seconds, title)
    ours, theirs = (compare(before, values, baseline) for values in (after, baseline))
    leaked = 100 * leakage(after, before - after)
    both = Comparison(filter=ours, butterworth=theirs, leakage_percent=leaked)
    return Written(measures={f"{shown[0] + 1} to {shown[-1] + 1}": both})


@cached_task("fit the wavelet")
def fit_source(section: Section, chosen: settings.Deconvolution) -> Deconvolution:
    pilot, model = _pilot(open_segy(section.path)), section.contents.fitted.model.built()
    if chosen.wavelet:
        model = fit_section(pilot, read_wavelet(chosen.wavelet))
    return Deconvolution(
        method=chosen.method,
        wavelet="given" if chosen.wavelet else "estimated",
        model=Model.of(model),
        sparseness=fit_sparseness(pilot, model)._asdict() if chosen.method == "sparse" else None,
    )


def _deconvolve(section: Section, source: Deconvolution) -> Lazy[Traces]:
    fitted = section.contents.fitted
    count = math.ceil(fitted.traces / max(BATCH // fitted.samples, 1))
    size = math.ceil(fitted.traces / count)

    def batch(number: int) -> Traces:
        segy, prior = open_segy(section.path), source.sparseness
        numbers = np.arange(size * number, min(size * (number + 1), fitted.traces))
        traces = segy.read(size * number, len(numbers))
        found = reflectivity(traces, source.model.built(), Prior(**prior) if prior else None)
        return Traces.of(segy, numbers, reflectivity=found.mean, variance=found.variance)

    return each("deconvolve traces", batch, math.ceil(fitted.traces / size))


@task("deconvolve")
def deconvolve(section: Section, source: Stored[Deconvolution]) -> Stored[Lazy[Traces]]:
    return cached(partial(_deconvolve, section, source), large=True)  # type: ignore[arg-type]


@cached_task("draw the reflectivity of {name}")
def draw_reflectivity(path: Path, found: Lazy[Traces], source: Deconvolution, name: str) -> None:
    segy, (numbers, kinds) = open_segy(path), found[len(found) // 2]
    mean, variance = (kinds[kind][_middle(len(numbers))] for kind in _SUFFIXES)
    parts = {f"Reflectivity, {source.method}": mean, "Its standard deviation": variance**0.5}
    _draw(f"{name}.reflectivity", segy, parts, int(numbers[_middle(len(numbers))][0]))
    if source.wavelet == "given":
        picture, taps = published(f"maps/{name}.given.wavelet.png"), source.model.built().wavelet()
        save(picture, plot.wavelet, taps, segy.seconds, "The wavelet given")
