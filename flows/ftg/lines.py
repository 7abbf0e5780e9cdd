"""The FTG stages on audited lines. Each reads earlier products, calls the science, and writes."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from itertools import pairwise
from math import isqrt
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from geoproc import ftg
from geoproc._arrays import Array
from geoproc.ftg.auditing.findings import Findings
from geoproc.ftg.auditing.gusts import to_refly
from geoproc.ftg.decorrugation import decorrugate_sheaves
from geoproc.ftg.final import as_delivered
from geoproc.ftg.levelling import level_sheaves
from geoproc.ftg.noise import Noise, estimate_noise
from geoproc.ftg.quality import line_table
from geoproc.ftg.sheaves import Sheaves
from geoproc.ftg.spectrum import fit_spectrum
from geoproc.ftg.survey import Layout
from geoproc.ftg.tensor import (
    COMPONENTS,
    RECORDED,
    component_rms,
    components,
    stack,
    with_tensor,
)
from geoproc.io.netcdf import read_netcdf, write_netcdf
from geoproc.io.sheaves import sheaf_file, store, stored
from geoproc.io.survey.description import Description

from ..runtime.filtering import filter_batch
from ..runtime.product import Product
from ..runtime.run import Run
from ..runtime.settings import Filter
from . import settings
from .loading import publish
from .products import WORK, Changed, Decorrugated, Levelled, NoiseFound, by_track, dataset, sheaves

# Samples in the smallest batch of lines. Each task has a cost of its own, so batches grow as much
# in size as in number.
_BATCH = 2_000
_NOISE = ("spikes", "gusts")


def _in_line_order(out: Path, number: int, lines: xr.Dataset, noise: Noise) -> None:
    """With each sample's noise, and so that a batch of lines is one run of rows."""
    layout, samples = Layout(lines), noise.to_dataset()[list(_NOISE)]
    ordered = components(lines, "doubts").assign(samples).isel(sample=layout.rows)
    write_netcdf(ordered, sheaf_file(out, number))
    counts = [len(line.rows) for line in layout.lines]
    np.save(out / f"starts{number}.npy", np.cumsum([0, *counts]))


def find_noise(out: Path, source: Product[Any], options: settings.Noise) -> NoiseFound:
    survey, threshold = sheaves(source), options.spike_threshold
    shared = None if survey.in_one else fit_spectrum(survey.some_lines(), threshold)
    noise, table = None, []
    for number, lines in enumerate(survey):
        own = estimate_noise(lines, spike_threshold=threshold, shared=shared)
        _in_line_order(out, number, lines, own)
        table += line_table(lines, own)
        noise = own.after(noise)
    assert noise
    write_netcdf(noise.to_dataset(), out / WORK)
    return NoiseFound(
        rms=np.median(np.sqrt(np.nanmean(noise.sigma**2, axis=1))),
        component_rms=dict(zip(COMPONENTS, np.median(noise.sigma, axis=0), strict=True)),
        colour=asdict(noise.colour),
        signal_rms=np.sqrt(noise.signal[:5]).tolist(),
        signal_length_m=noise.length[:5].tolist(),
        spikes=sum(line.spikes for line in table),
        lines=table,
        refly=to_refly(stored(out, ["gusts"]), noise),
    )


@dataclass(frozen=True)
class LineBatch:
    noise: Product[NoiseFound]
    sheaf: int
    first: int
    stop: int

    def filter(self, out: Path, **options: Any) -> None:
        edges = np.load(self.noise / f"starts{self.sheaf}.npy")[[self.first, self.stop]]
        path = sheaf_file(self.noise.entry.folder, self.sheaf)
        lines = read_netcdf(path, {"sample": slice(*edges)}, names=(*RECORDED, *_NOISE))
        noise = by_track(self.noise).on(lines).to_dataset()
        write_netcdf(ftg.smooth(lines, noise=noise, **options).reset_coords(drop=True), out / WORK)


def _handed_on(
    out: Path, raw: Product[Description], before: Sheaves, after: Sheaves, name: str
) -> dict[str, Any]:
    """Returns the stage's new attributes, and the rms of what it removed."""
    known = before[0].attrs
    history = "\n".join(filter(None, [known.get("history"), f"geoproc: {name}"]))
    after = store(after.with_attrs(history=history), out)
    publish(out, after.map(as_delivered), raw, f"{name}.nc")
    new = {str(k): value for k, value in after[0].attrs.items() if k not in (*known, "history")}
    removed = (stack(old) - stack(now) for old, now in zip(before, after, strict=True))
    return new | {"removed_rms": component_rms(removed)}


def _gathered(before: xr.Dataset, batches: Sequence[Product[None]]) -> xr.Dataset:
    after = components(before, "removed", "given")
    rows, shape, found = Layout(before).rows, (before.sizes["sample"], 6), dict[str, Array]()
    for smoothed in map(dataset, batches):
        own, rows = np.split(rows, [smoothed.sizes["sample"]])
        for suffix in ("", "_sigma") if "tzz_sigma" in smoothed else ("",):
            if suffix not in found:
                found[suffix] = np.full(shape, np.nan)
            found[suffix][own] = stack(smoothed, suffix)
    for suffix, values in found.items():
        after = with_tensor(after, values, suffix)
    return after


def gather(
    out: Path,
    raw: Product[Description],
    audited: Product[Findings],
    batches: Sequence[Sequence[Product[None]]],
) -> Changed:
    before = sheaves(audited)
    after = Sheaves(lambda n: _gathered(before[n], batches[n]), len(before))
    return Changed(**_handed_on(out, raw, before, after, "filtered"))


def smooth(
    run: Run,
    raw: Product[Description],
    audited: Product[Findings],
    noise: Product[NoiseFound],
    options: Filter,
) -> Product[Changed]:
    found, batches, done = raw.result, [], 0
    in_all = isqrt(found.samples // found.stride // _BATCH)
    for sheaf, tracks in enumerate(found.sheaves):
        count, own = min(in_all // len(found.sheaves) + 1, tracks), []
        for a, b in pairwise(tracks * n // count for n in range(count + 1)):
            label, batch = (
                f"filter lines {done + a + 1} to {done + b}",
                LineBatch(noise, sheaf, a, b),
            )
            own.append(run.start(label, filter_batch, batch, options))
        batches.append(own)
        done += tracks
    return run.start("gather lines", gather, raw, audited, batches)


def level(
    out: Path, raw: Product[Description], filtered: Product[Changed], options: settings.Levelling
) -> Levelled:
    before = sheaves(filtered)
    after = level_sheaves(before) if options.enabled else before
    return Levelled(**_handed_on(out, raw, before, after, "levelled"))


def decorrugate(
    out: Path,
    raw: Product[Description],
    levelled: Product[Levelled],
    options: settings.Decorrugation,
) -> Decorrugated:
    before = sheaves(levelled)
    after = decorrugate_sheaves(before, options.limit) if options.enabled else before
    return Decorrugated(**_handed_on(out, raw, before, after, "decorrugated"))


def export(out: Path, raw: Product[Description], smooth: Product[Decorrugated]) -> None:
    lines = sheaves(smooth)
    publish(out, lines, raw, "final.nc", "final.xyz", "final.csv")
    publish(out, lines.map(as_delivered), raw, "processed.xyz", "processed.csv")
