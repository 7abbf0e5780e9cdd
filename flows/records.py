"""The stages for earthquake records. Each stretch between gaps is filtered by itself."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from geoproc import filters
from geoproc._arrays import Array
from geoproc.io.waveform import read_waveforms
from geoproc.models.record import fit_record
from geoproc.plot import seismic as plot
from geoproc.plot.figure import save
from geoproc.seismic.measures import compare

from .cache import Facts, Product, Source

_WINDOW, _MARGIN = 500_000, 10_000  # samples; a longer stretch is filtered in overlapping windows
_DRAWN = 6  # channels of one file
_BASELINE = 25.0  # Hz, the corner of Durmaz's Butterworth filter

Window = tuple[int, int, int]  # the trace, and a range of its samples


def load_records(out: Path, file: Source) -> Facts:
    found = read_waveforms(file.path)
    data = [
        np.empty(0) if trace.data.dtype.kind == "S" else trace.data.astype(float)
        for trace in found.stream
    ]
    values = np.concatenate(data)
    np.save(out / "samples.npy", np.where(np.isfinite(values), values, np.nan))
    return {
        "format": found.format,
        "unit": found.unit,
        "samples": [len(d) for d in data],
        "warnings": found.warnings,
    }


@dataclass(frozen=True)
class RecordBatch:
    loaded: Product
    windows: Sequence[Window]

    def _spans(self) -> list[tuple[Array, slice]]:
        """Each window with its margins, and the part of that to keep."""
        samples, starts = (
            np.load(self.loaded / "samples.npy", "r"),
            np.cumsum([0, *self.loaded.facts["samples"]]),
        )
        spans = []
        for trace, first, stop in self.windows:
            lead = min(first, _MARGIN)
            values = samples[starts[trace] : starts[trace + 1]][first - lead : stop + _MARGIN]
            spans.append((np.array(values), slice(lead, lead + stop - first)))
        return spans

    def series(self) -> list[filters.Series]:
        return [
            filters.Series.even(values, fit_record(values[:, None])) for values, _ in self._spans()
        ]

    def arrays(self, results: Sequence[filters.Result]) -> dict[str, Array]:
        parts = [
            np.where(np.isnan(values), np.nan, result.values[:, 0])[kept]
            for (values, kept), result in zip(self._spans(), results, strict=True)
        ]
        return {"values": np.concatenate(parts)}


def record_batches(loaded: Product) -> list[RecordBatch]:
    groups: list[list[Window]] = []
    for trace, length in enumerate(loaded.facts["samples"]):
        for first in range(0, length, _WINDOW):
            if not groups or sum(b - a + 5000 for _, a, b in groups[-1]) > _WINDOW / 4:
                groups.append([])
            groups[-1].append((trace, first, min(first + _WINDOW, length)))
    return [RecordBatch(loaded, group) for group in groups]


def _shown(
    out: Path, prefix: str, title: str, before: Array, after: Array, rate: float, unit: str
) -> Facts:
    """Pictures and measures of one stretch; of a very long one, the part about its peak."""
    first = max(
        int(np.argmax(np.nan_to_num(np.abs(before - np.nanmedian(before))))) - _WINDOW // 2, 0
    ) * (len(before) > _WINDOW)
    before, after = before[first : first + _WINDOW], after[first : first + _WINDOW]
    model = fit_record(before[:, None])
    before, after = before - model.offset, after - model.offset
    series = filters.Series.even(before, model)
    baseline = filters.apply(
        series, "butterworth", cutoff=max(rate / _BASELINE, 2.5), order=4
    ).values[:, 0]
    parts = {"Input": before, "Output": after, "Removed": before - after}
    save(
        out / f"{prefix}record.png",
        plot.records,
        parts,
        (first + np.arange(len(before))) / rate,
        unit,
        model.quiet,
        title,
    )
    save(
        out / f"{prefix}spectra.png",
        plot.spectra,
        parts | {"Butterworth baseline": baseline},
        1 / rate,
    )
    fitted = {
        "noise_rms": np.sqrt(model.noise),
        "offset": model.offset,
        "quiet_seconds": model.quiet / rate,
    }
    return {
        "filter": compare(before, after, baseline),
        "butterworth": compare(before, baseline, baseline),
        "model": fitted,
    }


def write_records(
    out: Path, file: Source, loaded: Product, batches: Sequence[Product], form: str
) -> Facts:
    found, edges = read_waveforms(file.path), np.cumsum(loaded.facts["samples"])[:-1]
    before = np.split(np.load(loaded / "samples.npy"), edges)
    after = np.split(
        np.concatenate([np.empty(0), *(np.load(batch / "values.npy") for batch in batches)]), edges
    )
    repairs = found.write(out / f"record{found.suffix(form)}", after, form)
    live = [n for n in np.argsort(loaded.facts["samples"]) if np.isfinite(before[n]).sum() > 1]
    longest, measures = {found.stream[n].id: n for n in live}, {}
    for number, (channel, n) in enumerate(sorted(longest.items())[:_DRAWN], 1):
        label, rate = channel.strip(".") or "all", found.stream[n].stats.sampling_rate or 1.0
        title = file.path.name + f", {label}" * (len(longest) > 1)
        measures[label] = _shown(
            out, f"{number}." * (len(longest) > 1), title, before[n], after[n], rate, found.unit
        )
    return {"repairs": repairs, "measures": measures}
