"""The stages for earthquake records."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from geoproc._arrays import Array
from geoproc.io.waveform import read_waveforms
from geoproc.plot import seismic as plot
from geoproc.plot.figure import save
from geoproc.seismic import records
from geoproc.seismic.measures import compare

from ..runtime.cache import Source
from ..runtime.product import Product, published
from .results import Comparison, Loaded, Quiet, Written

_DRAWN = 6  # channels of one file
_FITTING = 5000  # samples that take as long to filter as a window's model takes to fit

Window = tuple[int, int, int]  # the stretch, and a range of its samples


def load_records(out: Path, file: Source) -> Loaded:
    found = read_waveforms(file.path)
    data = [np.empty(0) if t.data.dtype.kind == "S" else t.data.astype(float) for t in found.stream]
    values, samples = np.concatenate(data), [len(stretch) for stretch in data]
    np.save(out / "samples.npy", np.where(np.isfinite(values), values, np.nan))
    return Loaded(format=found.format, unit=found.unit, samples=samples, warnings=found.warnings)


def _stretches(loaded: Product[Loaded], values: Array) -> list[Array]:
    return np.split(values, np.cumsum(loaded.result.samples)[:-1])


@dataclass(frozen=True)
class RecordBatch:
    loaded: Product[Loaded]
    windows: Sequence[Window]

    def filter(self, out: Path, **options: Any) -> None:
        stretches = _stretches(self.loaded, np.load(self.loaded / "samples.npy", "r"))
        parts = [records.filter_window(stretches[n], a, b, **options) for n, a, b in self.windows]
        np.save(out / "values", np.concatenate(parts))


def record_batches(loaded: Product[Loaded]) -> list[RecordBatch]:
    groups: list[list[Window]] = []
    for stretch, length in enumerate(loaded.result.samples):
        for first in range(0, length, records.WINDOW):
            if not groups or sum(b - a + _FITTING for _, a, b in groups[-1]) > records.WINDOW / 4:
                groups.append([])
            groups[-1].append((stretch, first, min(first + records.WINDOW, length)))
    return [RecordBatch(loaded, group) for group in groups]


def _shown(stem: Path, title: str, part: records.Excerpt, rate: float, unit: str) -> Comparison:
    first, before, after, baseline, model = part
    parts = {"Input": before, "Output": after, "Removed": before - after}
    time = (first + np.arange(len(before))) / rate
    save(Path(f"{stem}.record.png"), plot.records, parts, time, unit, model.quiet, title)
    parts["Butterworth baseline"] = baseline
    save(Path(f"{stem}.spectra.png"), plot.spectra, parts, 1 / rate)
    return Comparison(
        filter=compare(before, after, baseline),
        butterworth=compare(before, baseline, baseline),
        model=Quiet(
            noise_rms=np.sqrt(model.noise), offset=model.offset, quiet_seconds=model.quiet / rate
        ),
    )


def write_records(
    out: Path,
    file: Source,
    loaded: Product[Loaded],
    batches: Sequence[Product[None]],
    form: str,
    name: str,
) -> Written:
    found, filtered = read_waveforms(file.path), [np.load(b / "values.npy") for b in batches]
    before = _stretches(loaded, np.load(loaded / "samples.npy"))
    after = _stretches(loaded, np.concatenate([np.empty(0), *filtered]))
    repairs = found.write(published(out, name + found.suffix(form)), after, form)
    live = [n for n in np.argsort(loaded.result.samples) if np.isfinite(before[n]).sum() > 1]
    longest, measures = {found.stream[n].id: n for n in live}, {}
    for number, (channel, n) in enumerate(sorted(longest.items())[:_DRAWN], 1):
        label, rate = channel.strip(".") or "all", found.stream[n].stats.sampling_rate or 1.0
        stem, title = f"maps/{name}", file.path.name
        if len(longest) > 1:
            stem, title = f"{stem}.{number}", f"{title}, {label}"
        part = records.excerpt(before[n], after[n], rate)
        measures[label] = _shown(published(out, stem), title, part, rate, found.unit)
    return Written(repairs=repairs, measures=measures)
