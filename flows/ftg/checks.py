"""The FTG stages that test the result against lines that repeat or were withheld."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from geoproc.ftg import withheld
from geoproc.ftg.auditing.findings import Findings
from geoproc.ftg.noise import Noise
from geoproc.ftg.quality import Repeat, repeat_table
from geoproc.ftg.tensor import RECORDED, stack
from geoproc.ftg.withheld import Prediction
from geoproc.results import Record

from ..runtime.product import Product
from ..runtime.run import Run
from . import settings
from .grids import Grids
from .products import Changed, Decorrugated, Lines, NoiseFound, dataset


class Repeats(Record):
    pairs: list[Repeat]
    largest_trace: float


def compare_repeats(
    out: Path, audited: Product[Findings], smooth: Product[Decorrugated]
) -> Repeats:
    after = dataset(smooth, RECORDED)
    trace = np.nan_to_num(np.abs(stack(after)[:, :3].sum(1))).max()
    return Repeats(pairs=repeat_table(dataset(audited, RECORDED), after), largest_trace=trace)


def check_chain(
    out: Path,
    audited: Product[Findings],
    noise: Product[NoiseFound],
    filtered: Product[Changed],
    levelling: settings.Levelling,
    stripes: settings.Decorrugation,
) -> Prediction | None:
    data = dataset(audited), Noise.from_dataset(dataset(noise)), dataset(filtered)
    return withheld.by_chain(
        *data, levelled=levelling.enabled, decorrugated=stripes.enabled, limit=stripes.limit
    )


def check_fit(
    out: Path, audited: Product[Findings], noise: Product[NoiseFound]
) -> Prediction | None:
    return withheld.by_fit(dataset(audited), Noise.from_dataset(dataset(noise)))


@dataclass(frozen=True)
class Checks:
    repeats: Product[Repeats]
    withheld: dict[str, Product[Prediction | None]]  # by "chain" and "harmonic"


def start(run: Run, lines: Lines, grids: Grids | None, chosen: settings.FtgSettings) -> Checks:
    data, held = (lines.audited, lines.noise), {}
    if grids and chosen.quality.withhold:
        chain = *data, lines.filtered, chosen.levelling, chosen.decorrugation
        held["chain"] = run.start("withhold lines from the chain", check_chain, *chain)
        if grids.fit:
            held["harmonic"] = run.start("withhold lines from the fit", check_fit, *data)
    repeats = run.start("compare repeat lines", compare_repeats, lines.audited, lines.smooth)
    return Checks(repeats, held)
