"""The stages for well logs."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from geoproc import logs
from geoproc._arrays import rms
from geoproc.io.export import inert
from geoproc.io.logs.curves import is_resistivity
from geoproc.logs.api import filtered_tracks
from geoproc.plot.figure import save
from geoproc.results import Record

from ..runtime.cache import Source
from ..runtime.product import Product, published
from ..runtime.settings import TextInput
from .settings import Logs

_TRACKS = 7  # in one picture


@dataclass(frozen=True)
class CurveBatch:
    file: Source
    reading: TextInput
    choice: Logs

    def filter(self, out: Path, **options: Any) -> None:
        """It is kept as JSON, since NetCDF cannot hold every curve's name."""
        log = logs.read(self.file.path, **self.reading.model_dump())
        log = logs.smooth(log, **self.choice.model_dump(), **options)
        (out / "log.json").write_text(json.dumps(log.to_dict()))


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


def write_log(out: Path, file: Source, filtered: Product[None], name: str) -> Written:
    log = xr.Dataset.from_dict(json.loads((filtered / "log.json").read_text()))
    log.attrs["source"] = str(file.path)  # the cached log may be of a copy elsewhere
    logs.write(log, published(out, name))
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
        save(published(out, f"maps/{name}.tracks{page}.png"), logs.plot, log, shown)
    if "bed" in log.dims:
        table = logs.beds(log).to_dataframe().rename(columns=inert)
        table.to_csv(published(out, f"{name}.beds.csv"), index=False, float_format="%.7g")
    said = {key: log.attrs[key] for key in ("format", "warnings", "repairs")}
    return Written(rows=log.sizes["row"], beds=log.sizes.get("bed"), curves=curves, **said)
