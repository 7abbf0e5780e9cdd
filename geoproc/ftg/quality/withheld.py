"""How well each way of gridding predicts lines that it was not given."""

import numpy as np
import xarray as xr

from ..._arrays import Array, rms
from ...models.processes import centre_of
from ...results import Record
from ..chain.decorrugation import decorrugate
from ..chain.gridding import Method, fit_lines
from ..chain.levelling import level
from ..harmonic.fitting import field_between
from ..harmonic.potential import fit_potential
from ..lines.partitions import Partitions
from ..lines.survey import Layout, subset
from ..noise.model import Noise
from ..tensor import from_channels, stack, with_tensor

CHECKED = 30_000  # samples about the survey's middle, on which withheld lines are predicted


class Prediction(Record):
    error: float  # Eötvös rms
    explained: float  # percent of the lines' power
    ceiling: float  # percent of it that is not their noise


def withhold(survey: xr.Dataset) -> tuple[Array, Array] | None:
    """Rows to fit, and rows to predict: every eighth line away from the edges. None if too few."""
    layout = Layout(survey)
    near = layout.central(CHECKED)
    lines = [
        line.rows for line in layout.parallel_to(layout.azimuth) if near[line.rows].sum() >= 24
    ]
    lines.sort(key=lambda rows: layout.rotated(layout.points[rows].mean(0))[0])
    if len(lines) < 8:
        return None
    held = np.zeros(len(near), bool)
    held[np.concatenate(lines[3:-2:8])] = True
    return near & ~held, near & held


def _scored(survey: xr.Dataset, noise: Noise, held: Array, predicted: Array) -> Prediction:
    """Each line's mean is left out, since it holds an offset that nothing predicts."""
    observed, track = noise.cleaned(survey)[held], survey.track.values[held]
    error = observed - stack(with_tensor(survey.isel(sample=held), predicted))
    error[:, ~np.nan_to_num(observed).any(0)] = np.nan  # the components that were not measured
    observed[np.isnan(error)] = np.nan
    for number in np.unique(track):
        for values in observed, error:
            values[track == number] -= centre_of(values[track == number])
    power = rms(observed) ** 2 + 1e-30
    return Prediction(
        error=rms(error),
        explained=100 * (1 - rms(error) ** 2 / power),
        ceiling=100 * max(1 - rms(noise.sigma[track]) ** 2 / power, 0),
    )


def by_chain(
    survey: xr.Dataset,
    noise: Noise,
    filtered: xr.Dataset,
    *,
    levelled: bool = True,
    decorrugated: bool = True,
    limit: float | None = None,
    method: Method = "kriging",
) -> Prediction | None:
    """Lines are filtered one by one, so only the stages after the filter run again."""
    split = withhold(survey)
    if split is None:
        return None
    kept, held = Partitions.of(subset(filtered, split[0])), split[1]
    kept = level(kept, field_between) if levelled else kept
    gridder = fit_lines((decorrugate(kept, limit) if decorrugated else kept)[0], method)
    channels = gridder.predict((survey.easting.values[held], survey.northing.values[held]))
    return _scored(survey, noise, held, from_channels(np.column_stack(channels)))


def by_fit(survey: xr.Dataset, noise: Noise) -> Prediction | None:
    split = withhold(survey)
    if split is None:
        return None
    kept, held = split
    potential = fit_potential(subset(survey, kept), noise.of(survey, kept), draws=0)
    fields = potential.fields(Layout(survey).points[held], survey.height.values[held])
    return _scored(survey, noise, held, fields[:, :6])
