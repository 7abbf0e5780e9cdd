"""The tasks for well logs."""

from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from geoproc import logs
from geoproc._arrays import rms
from geoproc.io.logs.curves import is_resistivity
from geoproc.io.text.numbers import inert
from geoproc.logs.api import filtered_tracks
from geoproc.plot.figure import save
from geoproc.results import Record

from ..runtime.cache import Cache, published
from ..runtime.settings import TextInput
from ..runtime.stored import Stored, cached
from ..runtime.task import cached_task, task

_TRACKS = 7  # in one picture


@dataclass(frozen=True)
class Curves:
    log: xr.Dataset

    def smooth(self, **options: Any) -> xr.Dataset:
        return logs.smooth(self.log, **options)


def _read(path: Path, reading: TextInput) -> Curves:
    return Curves(logs.read(path, **reading.model_dump()))


@task("read {path.name}")
def read_log(path: Path, reading: TextInput, cache: Cache) -> Stored[Curves]:
    return cached(partial(_read, path, reading), cache=cache)


class FilteredCurve(Record):
    unit: str
    samples: int
    logarithmic: bool
    removed_rms: float
    sigma_rms: float | None
    spikes: int


class Written(Record):
    format: str
    rows: int
    beds: int | None
    curves: dict[str, FilteredCurve]
    warnings: list[str]
    repairs: list[str]


@cached_task("write {name}")
def write_log(path: Path, log: xr.Dataset, name: str) -> Written:
    log.attrs["source"] = str(path)  # the cached log may be of a copy elsewhere
    logs.write(log, published(name))
    spikes = {v.spikes: int(v.sum()) for v in log.data_vars.values() if "spikes" in v.attrs}
    curves = {
        curve.name: FilteredCurve(
            unit=curve.unit,
            samples=np.isfinite(values).sum(),
            logarithmic=is_resistivity(curve),
            removed_rms=rms(curve.values - values),
            sigma_rms=None if sigma is None else rms(sigma),
            spikes=spikes.get(curve.name, 0),
        )
        for curve, values, sigma in filtered_tracks(log)
    }
    for page, first in enumerate(range(0, len(curves), _TRACKS), 1):
        shown = list(curves)[first : first + _TRACKS]
        save(published(f"maps/{name}.tracks{page}.png"), logs.plot, log, shown)
    if "bed" in log.dims:
        table = logs.beds(log).to_dataframe().rename(columns=inert)
        table.to_csv(published(f"{name}.beds.csv"), index=False, float_format="%.7g")
    said = {key: log.attrs[key] for key in ("format", "warnings", "repairs")}
    return Written(rows=log.sizes["row"], beds=log.sizes.get("bed"), curves=curves, **said)
