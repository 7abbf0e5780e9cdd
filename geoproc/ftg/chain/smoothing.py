"""Filtering each line under its own model of signal and noise."""

from math import isqrt
from typing import Any

import numpy as np
import xarray as xr

from ... import filters
from ..._arrays import Array
from ...parallel import each
from ..lines.partitions import Partitions
from ..lines.survey import Layout
from ..noise.model import Noise
from ..tensor import components, with_tensor

# Samples in the smallest batch of lines. Each batch has a cost of its own, so batches grow as much
# in size as in number.
_BATCH = 8_000


def _filtered(lines: xr.Dataset, noise: Noise, options: dict[str, Any]) -> Array:
    """(2, sample, 6): the values, and their sigmas where the method states them."""
    cleaned, found = noise.cleaned(lines), np.full((2, *noise.spikes.shape), np.nan)
    for number, line in enumerate(Layout(lines).lines):
        series = filters.Series(cleaned[line.rows], line.position, noise.line_model(number, line))
        values, sigma = filters.apply(series, **options)
        found[0, line.rows], found[1, line.rows] = values, np.nan if sigma is None else sigma
    return found


def smooth(survey: Partitions, noise: Partitions, **options: Any) -> Partitions:
    samples = survey[0].sizes["sample"] * len(survey)
    batches = isqrt(samples // _BATCH) // len(survey) + 1  # in each partition

    def batch(number: int) -> tuple[Array, Array]:
        partition, own = divmod(number, batches)
        lines, model = components(survey[partition]), Noise.from_dataset(noise[partition])
        track = lines.track.values
        rows = np.flatnonzero((track >= 0) & (track % batches == own))
        if not len(rows):
            return rows, np.empty((2, 0, 6))
        return rows, _filtered(lines.isel(sample=rows), model.of(lines, rows), options)

    done = each("filter lines", batch, batches * len(survey))

    def gathered(partition: int) -> xr.Dataset:
        lines = survey[partition]
        values, sigmas = found = np.full((2, lines.sizes["sample"], 6), np.nan)
        for own in range(batches):
            rows, filtered = done[partition * batches + own]
            found[:, rows] = filtered
        # The ground's columns go along, so that the grids can put the terrain back.
        ground = [n for n in map(str, lines.data_vars) if n == "terrain" or n.startswith("tc_")]
        smoothed = with_tensor(components(lines.set_coords(ground)), values)
        return smoothed if np.isnan(sigmas).all() else with_tensor(smoothed, sigmas, "_sigma")

    return survey.holding(each("gather lines", gathered, len(survey)))
