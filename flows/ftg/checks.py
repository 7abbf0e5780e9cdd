"""The FTG stages that test the result against lines that repeat or were withheld."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from geoproc.ftg import withheld
from geoproc.ftg.auditing.findings import Findings
from geoproc.ftg.noise import Noise
from geoproc.ftg.quality import Repeat, repeat_table
from geoproc.ftg.survey import Layout, subset
from geoproc.ftg.tensor import RECORDED, stack
from geoproc.ftg.withheld import Prediction
from geoproc.results import Record

from ..runtime.product import Product
from ..runtime.run import Run
from . import settings
from .grids import Grids
from .products import Changed, Decorrugated, Lines, NoiseFound, by_track, sheaves


class Repeats(Record):
    pairs: list[Repeat]
    largest_trace: float


def compare_repeats(
    out: Path, audited: Product[Findings], smooth: Product[Decorrugated]
) -> Repeats:
    after = sheaves(smooth, RECORDED)
    trace = max(np.nan_to_num(np.abs(stack(sheaf)[:, :3].sum(1))).max() for sheaf in after)
    return Repeats(pairs=repeat_table(sheaves(audited, RECORDED), after), largest_trace=trace)


def _middle(noise: Product[NoiseFound]) -> tuple[xr.Dataset, Noise]:
    """In line order."""
    lines = sheaves(noise).middle(withheld.CHECKED)
    return subset(lines, slice(None)), by_track(noise).on(lines)


def check_chain(
    out: Path,
    noise: Product[NoiseFound],
    filtered: Product[Changed],
    levelling: settings.Levelling,
    stripes: settings.Decorrugation,
) -> Prediction | None:
    smoothed = sheaves(filtered).middle(withheld.CHECKED)
    smoothed = smoothed.isel(sample=Layout(smoothed).rows)
    stages: dict[str, Any] = {"levelled": levelling.enabled, "decorrugated": stripes.enabled}
    return withheld.by_chain(*_middle(noise), smoothed, **stages, limit=stripes.limit)


def check_fit(out: Path, noise: Product[NoiseFound]) -> Prediction | None:
    return withheld.by_fit(*_middle(noise))


@dataclass(frozen=True)
class Checks:
    repeats: Product[Repeats]
    withheld: dict[str, Product[Prediction | None]]  # by "chain" and "harmonic"


def start(run: Run, lines: Lines, grids: Grids | None, chosen: settings.FtgSettings) -> Checks:
    held = {}
    if grids and chosen.quality.withhold:
        chain = lines.noise, lines.filtered, chosen.levelling, chosen.decorrugation
        held["chain"] = run.start("withhold lines from the chain", check_chain, *chain)
        if grids.fit:
            held["harmonic"] = run.start("withhold lines from the fit", check_fit, lines.noise)
    repeats = run.start("compare repeat lines", compare_repeats, lines.audited, lines.smooth)
    return Checks(repeats, held)
