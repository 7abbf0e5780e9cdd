"""The FTG tasks that measure the noise, and test the result on repeated or withheld lines."""

from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
import xarray as xr

from geoproc.ftg.auditing.turbulence import to_refly
from geoproc.ftg.lines.partitions import Partitions
from geoproc.ftg.lines.survey import Layout, subset
from geoproc.ftg.noise.model import Noise, by_track, with_noise
from geoproc.ftg.quality import withheld
from geoproc.ftg.quality.tables import Repeat, line_table, repeat_table
from geoproc.ftg.quality.withheld import Prediction
from geoproc.ftg.tensor import COMPONENTS, RECORDED, stack
from geoproc.results import Record

from ..runtime.task import cached_task
from .results import Lines, Maps, NoiseFound
from .settings import FtgSettings


class Repeats(Record):
    pairs: list[Repeat]
    largest_trace: float


@dataclass(frozen=True)
class Checked:
    noise: NoiseFound
    repeats: Repeats
    withheld: dict[str, Prediction | None]  # by "chain" and "harmonic"


@cached_task("tabulate the noise")
def tabulate_noise(audited: Partitions, model: Partitions) -> NoiseFound:
    noise, pairs = by_track(model), zip(audited, model, strict=True)
    table = [row for lines, own in pairs for row in line_table(lines, Noise.from_dataset(own))]
    return NoiseFound(
        rms=np.median(np.sqrt(np.nanmean(noise.sigma**2, axis=1))),
        component_rms=dict(zip(COMPONENTS, np.median(noise.sigma, axis=0), strict=True)),
        colour=asdict(noise.colour),
        signal_rms=np.sqrt(noise.signal[:5]).tolist(),
        signal_length_m=noise.length[:5].tolist(),
        spikes=sum(line.spikes for line in table),
        lines=table,
        refly=to_refly(audited.only(["gusts"]), noise),
    )


@cached_task("compare repeat lines")
def compare_repeats(audited: Partitions, smooth: Partitions) -> Repeats:
    trace = max(np.nan_to_num(np.abs(stack(lines)[:, :3].sum(1))).max() for lines in smooth)
    pairs = repeat_table(audited.only(RECORDED), smooth.only(RECORDED))
    return Repeats(pairs=pairs, largest_trace=trace)


def _middle(survey: Partitions) -> xr.Dataset:
    """In line order."""
    lines = survey.middle(withheld.CHECKED)
    return lines.isel(sample=Layout(lines).rows)


@cached_task("withhold lines from the {method}")
def withhold(
    audited: Partitions, noise: Partitions, method: str, filtered: Any = None, chain: Any = None
) -> Prediction | None:
    lines = _middle(with_noise(audited.only(RECORDED), noise))
    given = subset(lines, slice(None)), by_track(noise).on(lines)
    if method == "fit":
        return withheld.by_fit(*given)
    return withheld.by_chain(*given, _middle(filtered), **chain)


def check_all(lines: Lines, maps: Maps | None, settings: FtgSettings) -> Checked:
    held, given = {}, (lines.audited, lines.noise)
    if maps and settings.quality.withhold:
        chain = {
            "levelled": settings.levelling.enabled,
            "decorrugated": settings.decorrugation.enabled,
            "limit": settings.decorrugation.limit,
            "method": settings.grid.method,
        }
        held["chain"] = withhold.submit(*given, "chain", lines.filtered, chain)
        if settings.harmonic.enabled:
            held["harmonic"] = withhold.submit(*given, "fit")
    repeats = compare_repeats.submit(lines.audited, lines.smooth)
    return Checked(tabulate_noise.submit(*given), repeats, held)
