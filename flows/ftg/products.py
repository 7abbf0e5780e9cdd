"""What the FTG stages find, and their products by name."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

import xarray as xr

from geoproc.ftg.auditing.findings import Findings
from geoproc.ftg.auditing.gusts import Stretch
from geoproc.ftg.noise import Noise
from geoproc.ftg.quality import LineQuality
from geoproc.ftg.regional import Tie
from geoproc.ftg.sheaves import Sheaves
from geoproc.io.netcdf import read_netcdf
from geoproc.io.sheaves import sheaf_file, stored
from geoproc.io.survey.description import Description
from geoproc.results import Record

from ..runtime.product import Product

WORK = "work.nc"  # what a stage hands on, if not sheaves
OUTLINE = "outline.nc"


def dataset(product: Product[Any], names: Collection[str] | None = None) -> xr.Dataset:
    """A stage's working data, or only some of its variables."""
    return read_netcdf(product / WORK, names=names)


def sheaves(product: Product[Any], names: Collection[str] | None = None) -> Sheaves:
    """The lines that a stage hands on. They are free of the terrain, whatever it publishes."""
    return stored(product.entry.folder, names)


def outline(raw: Product[Description]) -> xr.Dataset:
    return read_netcdf(raw / OUTLINE) if OUTLINE in raw.entry.files else sheaves(raw)[0]


def crs_of(product: Product[Any]) -> str | None:
    return read_netcdf(sheaf_file(product.entry.folder, 0), {"sample": slice(1)}).attrs.get("crs")


def by_track(noise: "Product[NoiseFound]") -> Noise:
    """The whole survey's, without its samples. The stage's sheaves carry those."""
    return Noise.from_dataset(dataset(noise))


class NoiseFound(Record):
    rms: float
    component_rms: dict[str, float]
    colour: dict[str, float]
    signal_rms: list[float]
    signal_length_m: list[float]
    spikes: int
    lines: list[LineQuality]
    refly: list[Stretch]


class Changed(Record):
    removed_rms: dict[str, float]


class Levelled(Changed):
    crossovers: int | None = None  # if levelling is on
    mistie_before: float | None = None
    mistie_after: float | None = None
    offset_rms: float | None = None
    drift_rms: float | None = None


class Decorrugated(Changed):
    stripes_rms: float | None = None


class Gridded(Record):
    cell: float
    height: float
    rows: int
    columns: int
    tzz_sigma: float | None = None
    trust: str = ""
    regional: Tie | None = None


@dataclass(frozen=True)
class Lines:
    raw: Product[Description]
    audited: Product[Findings]
    noise: Product[NoiseFound]
    filtered: Product[Changed]
    levelled: Product[Levelled]
    smooth: Product[Decorrugated]
