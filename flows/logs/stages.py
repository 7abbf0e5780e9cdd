"""The stages for well logs."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from geoproc import logs
from geoproc._arrays import rms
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


class Written(Record):
    format: str
    rows: int
    curves: dict[str, FilteredCurve]
    warnings: list[str]
    repairs: list[str]


def write_log(out: Path, file: Source, filtered: Product[None], name: str) -> Written:
    log = xr.Dataset.from_dict(json.loads((filtered / "log.json").read_text()))
    log.attrs["source"] = str(file.path)  # the cached log may be of a copy elsewhere
    logs.write(log, published(out, name))
    curves = {
        curve.name: FilteredCurve(
            unit=curve.unit,
            samples=np.isfinite(values).sum(),
            logarithmic=is_resistivity(curve),
            removed_rms=rms(curve.values - values),
            sigma_rms=None if sigma is None else rms(sigma),
        )
        for curve, values, sigma in filtered_tracks(log)
    }
    for page, first in enumerate(range(0, len(curves), _TRACKS), 1):
        shown = list(curves)[first : first + _TRACKS]
        save(published(out, f"maps/{name}.tracks{page}.png"), logs.plot, log, shown)
    said = {key: log.attrs[key] for key in ("format", "warnings", "repairs")}
    return Written(rows=log.sizes["row"], curves=curves, **said)
