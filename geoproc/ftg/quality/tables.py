"""The evidence for trusting a result."""

import numpy as np
import xarray as xr

from ..._arrays import rms
from ...models import spectra
from ...models.processes import centre_of
from ...results import Record
from ..lines.partitions import Partitions
from ..lines.repeats import all_repeats
from ..lines.survey import Layout
from ..noise.model import Noise
from ..noise.spectrum import line_transforms
from ..tensor import DIFFERENCES, stack


class LineQuality(Record):
    line: str
    km: float
    noise: float  # Eötvös rms
    inline_sum: float | None
    ne_noise: float | None  # the standard deviation of half the difference of two complements
    uv_noise: float | None
    spikes: int
    gaps: int
    missing: int


class Repeat(Record):
    """The rms difference between lines that fly the same ground."""

    lines: str
    samples: int
    raw: float
    processed: float


def line_table(survey: xr.Dataset, noise: Noise) -> list[LineQuality]:
    table, missing = [], np.isnan(stack(survey))
    for line, sigma in zip(Layout(survey).lines, noise.sigma, strict=True):
        inline = None
        if "inline_sum" in survey:  # its slow part is the instrument's bias, not noise
            inline = rms(np.diff(survey.inline_sum.values[line.rows], 2)) / np.sqrt(6)
        halves = [survey[name].values[line.rows] for name in DIFFERENCES if name in survey]
        ne, uv = (rms(half - centre_of(half)) for half in halves) if halves else (None, None)
        row = LineQuality(
            line=line.label,
            km=line.length / 1000,
            noise=rms(sigma),
            inline_sum=inline,
            ne_noise=ne,
            uv_noise=uv,
            spikes=noise.spikes[line.rows].sum(),
            gaps=len(line.gaps),
            missing=missing[line.rows].sum(),
        )
        table.append(row)
    return table


def repeat_table(raw: Partitions, final: Partitions) -> list[Repeat]:
    def paired(before: xr.Dataset, after: xr.Dataset) -> xr.Dataset:
        return before.assign(processed=(("sample", "component"), stack(after)))

    table = []
    for earlier, later in all_repeats(raw.map(paired, final)):
        one, other = earlier.samples, later.samples
        table.append(
            Repeat(
                lines=f"{earlier.line.label} and {later.line.label}",
                samples=one.sizes["sample"],
                raw=rms(stack(one) - stack(other)),
                processed=rms(one.processed.values - other.processed.values),
            )
        )
    return table


def line_spectrum(survey: xr.Dataset, layout: Layout) -> spectra.Pooled | None:
    """Each component's power along the lines."""
    values, lines = stack(survey), layout.lines[:: len(layout.lines) // 100 + 1]
    found = [
        (f, np.abs(z) ** 2) for line in lines for f, z in line_transforms(values[line.rows], line)
    ]
    return spectra.pooled(found) if found else None
