"""The FTG stages on lines. Each reads earlier products, calls the science, and writes."""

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
from geoproc.errors import InputError
from geoproc.ftg.api import terrain_of
from geoproc.ftg.auditing.audit import NO_CHECKS
from geoproc.ftg.auditing.findings import Findings, findings
from geoproc.ftg.auditing.gusts import to_refly
from geoproc.ftg.final import as_delivered
from geoproc.ftg.noise import Noise
from geoproc.ftg.quality import line_table
from geoproc.ftg.sampling import every_row
from geoproc.ftg.survey import Layout
from geoproc.ftg.tensor import COMPONENTS, component_rms, components, stack, with_tensor
from geoproc.ftg.terrain.surfaces import Terrain
from geoproc.io.netcdf import read_netcdf, write_netcdf
from geoproc.io.survey.description import Description, describe
from geoproc.io.survey.reading import companions, load_survey
from geoproc.io.text.files import plain_suffix

from ..runtime.cache import Source
from ..runtime.filtering import check_filter, filter_batch
from ..runtime.product import Product, published
from ..runtime.publish import check_destination
from ..runtime.run import Run
from ..runtime.settings import Filter
from . import settings
from .products import WORK, Changed, Decorrugated, Levelled, NoiseFound, dataset

# Samples in the smallest batch of lines. Each task has a cost of its own, so batches grow as much
# in size as in number.
_BATCH = 2_000
_RAW = "lines/raw.nc"
_IN_SAMPLES = {"q", "r", "alpha", "lag", "level", "window", "cutoff"}  # of the filter's settings
_NETCDF = ("raw", "audited", "corrected", "filtered", "levelled", "decorrugated", "final")
_TEXT = ("processed.xyz", "processed.csv", "final.xyz", "final.csv")


def read(
    out: Path,
    files: Sequence[Source],
    companions: Sequence[Source],
    options: settings.Input,
    stride: int | None,
) -> Description:
    delivery = load_survey([file.path for file in files], options.model_dump())
    ftg.write(delivery.survey, published(out, _RAW))
    write_netcdf(thinned := ftg.thin(delivery.survey, stride=stride), out / WORK)
    return describe(delivery).model_copy(update={"stride": thinned.attrs["stride"]})


def _publish(out: Path, lines: xr.Dataset, raw: Product[Description], *names: str) -> None:
    """With every row that was read."""
    if raw.result.stride > 1:
        lines = every_row(lines, read_netcdf(raw.output(_RAW)))
    for name in names:
        ftg.write(lines, published(out, f"lines/{name}"))


def load(run: Run, inputs: Sequence[Path], chosen: settings.FtgSettings) -> Product[Description]:
    """It first refuses what would fail later."""
    check_filter(chosen.filter)
    if not chosen.harmonic.enabled and (chosen.final.height, chosen.final.clearance) != (
        None,
        None,
    ):
        raise InputError("final.height and final.clearance need harmonic.enabled")
    if not chosen.harmonic.enabled and (chosen.regional.file or chosen.targets.continuation):
        raise InputError("regional.file and targets.continuation need harmonic.enabled")
    written = [*(f"{name}.nc" for name in _NETCDF), *_TEXT]
    check_destination(run.destination, [f"lines/{name}" for name in written], inputs)
    beside = [other for path in inputs for other in companions(path)]
    # The files of an ASEG-GDF2 set are one input, however many of them were named.
    named = [path for path in inputs if path not in beside or plain_suffix(path) == ".dat"]
    files, seen = [run.source(path) for path in named], dict[str, Source]()
    for file in files:
        if (first := seen.setdefault(file.sha256, file)) is not file:
            raise InputError(f"{file.path} is the same as {first.path}; give each file once")
    others = [run.source(path) for path in dict.fromkeys(beside) if path not in named]
    # A filter that is set in samples means the rows as they were delivered.
    by_row = chosen.filter.model_dump(include=_IN_SAMPLES, exclude_none=True)
    stride = chosen.sampling.stride or (1 if by_row else None)
    return run.start(f"load {named[0].name}", read, files, others, chosen.input, stride)


@dataclass(frozen=True)
class Ground:
    """The survey as read, and what is known of its terrain."""

    raw: Product[Description]
    dem: Source | None
    bathymetry: Source | None
    given: settings.Terrain

    def options(self) -> dict[str, Any]:
        return self.given.model_dump(include={"dem", "water_level", "bathymetry"})

    def terrain(self) -> Terrain:
        return terrain_of(dataset(self.raw), **self.options())


def ground(run: Run, raw: Product[Description], given: settings.Terrain) -> Ground:
    return Ground(raw, run.optional(given.dem), run.optional(given.bathymetry), given)


def audit(out: Path, ground: Ground, options: settings.Audit) -> Findings:
    checks = options.model_dump(exclude={"enabled"}) if options.enabled else NO_CHECKS._asdict()
    given: dict[str, Any] = {"source": ground.given.source, "terrain_density": ground.given.density}
    lines = ftg.audit(dataset(ground.raw), **ground.options(), **given, **checks)
    write_netcdf(lines, out / WORK)
    _publish(out, lines, ground.raw, "audited.nc")
    if ground.given.density is not None:
        _publish(out, as_delivered(lines), ground.raw, "corrected.nc")
    return findings(lines)


def find_noise(out: Path, audited: Product[Findings], options: settings.Noise) -> NoiseFound:
    """It also lays the lines end to end, so that a batch need read only its own."""
    lines = dataset(audited)
    found, layout = ftg.estimate_noise(lines, **options.model_dump()), Layout(lines)
    write_netcdf(found, out / WORK)
    write_netcdf(components(lines).isel(sample=layout.rows), out / "ordered_lines.nc")
    write_netcdf(found.isel(sample=layout.rows), out / "ordered_noise.nc")
    np.save(out / "starts.npy", np.cumsum([0, *(len(line.rows) for line in layout.lines)]))
    noise = Noise.from_dataset(found)
    return NoiseFound(
        rms=np.median(np.sqrt(np.nanmean(noise.sigma**2, axis=1))),
        component_rms=dict(zip(COMPONENTS, np.median(noise.sigma, axis=0), strict=True)),
        colour=asdict(noise.colour),
        signal_rms=np.sqrt(noise.signal[:5]).tolist(),
        signal_length_m=noise.length[:5].tolist(),
        spikes=noise.spikes.sum(),
        lines=line_table(lines, noise),
        refly=to_refly(lines, noise),
    )


@dataclass(frozen=True)
class LineBatch:
    noise: Product[NoiseFound]
    first: int
    stop: int

    def filter(self, out: Path, **options: Any) -> None:
        samples = {"sample": slice(*np.load(self.noise / "starts.npy")[[self.first, self.stop]])}
        lines = read_netcdf(self.noise / "ordered_lines.nc", samples)
        noise = read_netcdf(self.noise / "ordered_noise.nc", samples)
        noise = noise.isel(track=slice(self.first, self.stop))
        write_netcdf(ftg.smooth(lines, noise=noise, **options).reset_coords(drop=True), out / WORK)


def _handed_on(
    out: Path, raw: Product[Description], before: xr.Dataset, after: xr.Dataset, name: str
) -> dict[str, Any]:
    """Returns the stage's new attributes, and the rms of what it removed."""
    new = {str(key): value for key, value in after.attrs.items() if key not in before.attrs}
    history = "\n".join(filter(None, [before.attrs.get("history"), f"geoproc: {name}"]))
    after = after.assign_attrs(history=history)
    write_netcdf(after, out / WORK)
    _publish(out, as_delivered(after), raw, f"{name}.nc")
    removed = stack(before)
    removed -= stack(after)
    return new | {"removed_rms": component_rms(removed)}


def gather(
    out: Path,
    raw: Product[Description],
    audited: Product[Findings],
    batches: Sequence[Product[None]],
) -> Changed:
    before = dataset(audited)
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
    return Changed(**_handed_on(out, raw, before, after, "filtered"))


def smooth(
    run: Run,
    raw: Product[Description],
    audited: Product[Findings],
    noise: Product[NoiseFound],
    options: Filter,
) -> Product[Changed]:
    tracks = raw.result.lines + raw.result.ties
    count = min(isqrt(raw.result.samples // raw.result.stride // _BATCH) + 1, tracks)
    batches = [
        run.start(f"filter lines {a + 1} to {b}", filter_batch, LineBatch(noise, a, b), options)
        for a, b in pairwise(tracks * n // count for n in range(count + 1))
    ]
    return run.start("gather lines", gather, raw, audited, batches)


def level(
    out: Path, raw: Product[Description], filtered: Product[Changed], options: settings.Levelling
) -> Levelled:
    before = dataset(filtered)
    after = ftg.level(before) if options.enabled else before
    return Levelled(**_handed_on(out, raw, before, after, "levelled"))


def decorrugate(
    out: Path,
    raw: Product[Description],
    levelled: Product[Levelled],
    options: settings.Decorrugation,
) -> Decorrugated:
    before = dataset(levelled)
    after = ftg.decorrugate(before, limit=options.limit) if options.enabled else before
    return Decorrugated(**_handed_on(out, raw, before, after, "decorrugated"))


def export(out: Path, raw: Product[Description], smooth: Product[Decorrugated]) -> None:
    lines = dataset(smooth)
    _publish(out, lines, raw, "final.nc", "final.xyz", "final.csv")
    _publish(out, as_delivered(lines), raw, "processed.xyz", "processed.csv")
