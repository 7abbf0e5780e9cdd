"""The evidence for trusting a result."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from .._arrays import Array
from ..models import spectra
from ..models.processes import centre_of
from .crossovers import find_repeats
from .levelling import rms
from .noise import Noise, line_transforms
from .survey import Layout
from .tensor import stack

_CHECKED = 30_000  # samples about the survey's middle, on which withheld lines are predicted


def line_table(survey: xr.Dataset, noise: Noise) -> list[dict[str, Any]]:
    """For each line: its noise, its inline-sum noise, its spikes and its gaps."""
    table, missing = [], np.isnan(stack(survey))
    for line, sigma in zip(Layout(survey).lines, noise.sigma, strict=True):
        inline = None
        if "inline_sum" in survey:  # its slow part is the instrument's bias, not noise
            inline = rms(np.diff(survey.inline_sum.values[line.rows], 2)) / np.sqrt(6)
        table.append(
            {
                "line": line.label,
                "km": line.length / 1000,
                "noise": rms(sigma),
                "inline_sum": inline,
                "spikes": int(noise.spikes[line.rows].sum()),
                "gaps": int(np.sum(np.diff(line.position) > 2.5)),
                "missing": int(missing[line.rows].sum()),
            }
        )
    return table


def repeat_table(raw: xr.Dataset, final: xr.Dataset) -> list[dict[str, Any]]:
    """The rms difference between lines that fly the same ground, before and after processing."""
    layout, before, after = Layout(raw), stack(raw), stack(final)
    return [
        {
            "lines": f"{layout.lines[a].label} and {layout.lines[b].label}",
            "samples": len(one),
            "raw": rms(before[one] - before[other]),
            "processed": rms(after[one] - after[other]),
        }
        for a, b, one, other in find_repeats(layout)
    ]


def line_spectrum(survey: xr.Dataset, layout: Layout) -> spectra.Pooled | None:
    """Each component's power along the lines."""
    values, lines = stack(survey), layout.lines[:: len(layout.lines) // 100 + 1]
    found = [
        (f, np.abs(z) ** 2) for line in lines for f, z in line_transforms(values[line.rows], line)
    ]
    return spectra.pooled(found) if found else None


def noise_of(noise: Noise, survey: xr.Dataset, keep: Array) -> Noise:
    """For the `subset` of the same rows."""
    tracks = np.unique(survey.track.values[keep])
    return replace(
        noise,
        covariance=noise.covariance[tracks],
        sigma=noise.sigma[tracks],
        spikes=noise.spikes[keep],
        gusts=noise.gusts[keep],
    )


def withhold(survey: xr.Dataset) -> tuple[Array, Array] | None:
    """Rows to fit, and rows to predict: every eighth line away from the edges. None if too few."""
    layout = Layout(survey)
    near = layout.central(_CHECKED)
    lines = [
        line.rows for line in layout.parallel_to(layout.azimuth) if near[line.rows].sum() >= 24
    ]
    lines.sort(key=lambda rows: layout.rotated(layout.points[rows].mean(0))[0])
    if len(lines) < 8:
        return None
    held = np.zeros(len(near), bool)
    held[np.concatenate(lines[3:-2:8])] = True
    return near & ~held, near & held


def explained(
    survey: xr.Dataset, noise: Noise, held: Array, predict: Callable[[xr.Dataset], Array]
) -> dict[str, float]:
    """The percent of the withheld lines' power that is predicted, and that is not their noise.

    Each line's mean is left out, since it holds an offset that nothing predicts.
    """
    observed, track = noise.cleaned(survey)[held], survey.track.values[held]
    error = observed - predict(survey.isel(sample=held))
    observed[np.isnan(error)] = np.nan
    for number in np.unique(track):
        for values in observed, error:
            values[track == number] -= centre_of(values[track == number])
    power = rms(observed) ** 2 + 1e-30
    return {
        "error": rms(error),
        "explained": 100 * (1 - rms(error) ** 2 / power),
        "ceiling": 100 * max(1 - rms(noise.sigma[track]) ** 2 / power, 0),
    }
