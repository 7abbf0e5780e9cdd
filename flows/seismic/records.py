"""The tasks for earthquake records."""

from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from geoproc._arrays import Array
from geoproc.io.waveform import read_waveforms
from geoproc.parallel import each
from geoproc.plot import seismic as plot
from geoproc.plot.figure import save
from geoproc.seismic import records
from geoproc.seismic.measures import compare
from geoproc.storage import Lazy

from ..runtime.cache import Cache, published
from ..runtime.stored import Stored, cached
from ..runtime.task import cached_task, task
from .results import Comparison, Loaded, Quiet, Written

_DRAWN = 6  # channels of one file
_FITTING = 5000  # samples that take as long to filter as a window's model takes to fit


@dataclass(frozen=True)
class Records:
    found: Loaded
    stretches: list[Array]

    @property
    def is_large(self) -> bool:
        return len(self._batches()) > 1

    def _batches(self) -> list[list[tuple[int, int, int]]]:
        """Of windows: each is a stretch, and a range of its samples."""
        groups: list[list[tuple[int, int, int]]] = []
        for stretch, length in enumerate(self.found.samples):
            for first in range(0, length, records.WINDOW):
                held = sum(b - a + _FITTING for _, a, b in groups[-1]) if groups else np.inf
                if held > records.WINDOW / 4:
                    groups.append([])
                groups[-1].append((stretch, first, min(first + records.WINDOW, length)))
        return groups

    def smooth(self, **options: Any) -> Lazy[Array]:
        batches, stretches = self._batches(), self.stretches

        def batch(number: int) -> Array:
            windows = [(stretches[n], first, stop) for n, first, stop in batches[number]]
            return np.concatenate([records.filter_window(*w, **options) for w in windows])

        return each("filter windows", batch, len(batches))


def _read(path: Path) -> Records:
    found = read_waveforms(path)
    data = [np.empty(0) if t.data.dtype.kind == "S" else t.data.astype(float) for t in found.stream]
    said = {"format": found.format, "unit": found.unit, "warnings": found.warnings}
    loaded = Loaded.model_validate(said | {"samples": [len(stretch) for stretch in data]})
    return Records(loaded, [np.where(np.isfinite(values), values, np.nan) for values in data])


@task("read {path.name}")
def read_records(path: Path, cache: Cache) -> Stored[Records]:
    return cached(partial(_read, path), cache=cache)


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


@cached_task("write {name}")
def write_records(
    path: Path, read: Records, filtered: Lazy[Array], form: str, name: str
) -> Written:
    found, before, samples = read_waveforms(path), read.stretches, read.found.samples
    after = np.split(np.concatenate([np.empty(0), *filtered]), np.cumsum(samples)[:-1])
    repairs = found.write(published(name + found.suffix(form)), after, form)
    live = [n for n in np.argsort(samples) if np.isfinite(before[n]).sum() > 1]
    longest, measures = {found.stream[n].id: n for n in live}, {}
    for number, (channel, n) in enumerate(sorted(longest.items())[:_DRAWN], 1):
        label, rate = channel.strip(".") or "all", found.stream[n].stats.sampling_rate or 1.0
        stem, title = f"maps/{name}", path.name
        if len(longest) > 1:
            stem, title = f"{stem}.{number}", f"{title}, {label}"
        part = records.excerpt(before[n], after[n], rate)
        measures[label] = _shown(published(stem), title, part, rate, found.unit)
    return Written(repairs=repairs, measures=measures)
