"""The lag and the azimuth error that let one potential explain the lines best.

A lag displaces lines that are flown in opposite directions against each other. An azimuth error
makes the horizontal components disagree with Tzz, and with their own pattern on the ground. Each is
found by Newton steps on the likelihood, with the average information of Gilmour and others (1995).
"""

from collections.abc import Mapping
from functools import partial

import numpy as np
import xarray as xr

from ..._arrays import Array
from ..._cores import side_by_side
from ..harmonic.field import Frame
from ..harmonic.inversion import FAIR, FINE, Inversion
from ..harmonic.sampler import Sampler
from ..harmonic.tuning import tune
from ..lines.survey import Layout, moved_back, subset
from ..noise.model import estimate_noise
from ..tensor import TURNING, from_channels, stack, to_channels, turned, with_tensor
from .findings import Estimate

WINDOW = 20_000  # samples about the middle; an error that these cannot show does no harm
_STEPS = 6
_NUDGE = 5.0  # m, for the slope along the lines
_LONGEST_STEP = {"lag": 150.0, "turn": 30.0}  # m and degrees, over which the field is near linear
NEGLIGIBLE = {"lag": 2.0, "turn": 0.1}


def aligned(survey: xr.Dataset, lag: float, turn: Array | float) -> xr.Dataset:
    """On grid north, and at the positions where it was measured."""
    if np.any(turn):
        channels = np.nan_to_num(to_channels(stack(survey)))
        change = from_channels(turned(channels, -turn) - channels)
        survey = with_tensor(survey, stack(survey) + change)
    return moved_back(survey, lag)


def _sampler(survey: xr.Dataset, inversion: Inversion, lag: float) -> Sampler:
    at, plane = moved_back(survey, lag).isel(sample=inversion.layout.rows), inversion.plane
    return Sampler(plane, plane.places(np.c_[at.easting, at.northing]), at.height.values)


def _newton_steps(survey: xr.Dataset) -> dict[str, Estimate]:
    frame = Frame.of(Layout(survey), survey.height.values, detailed=False)
    inversion = Inversion(survey, estimate_noise(survey), frame)
    solution, here = inversion.solve(inversion.data, FINE, tune(inversion)), inversion.sampler
    weighted = inversion.errors.weigh(solution.residuals)
    back, ahead = (_sampler(survey, inversion, lag) for lag in (_NUDGE, -_NUDGE))
    # The covariance's derivative times the weighted data: the field's change, and its transpose.
    slope = (back.sample(solution.transform) - ahead.sample(solution.transform)) / (2 * _NUDGE)
    pulled = (back.transpose(weighted) - ahead.transpose(weighted)) / (2 * _NUDGE)
    changes = {
        "lag": (slope, pulled),
        "turn": (here.sample(solution.transform) @ TURNING, here.transpose(weighted @ TURNING.T)),
    }

    def step(change: Array, transposed: Array) -> Estimate | None:
        both = change - change.mean(0) + here.sample(inversion.times_prior(transposed))
        size = np.sqrt(np.vdot(both, inversion.errors.weigh(both)) / both.size)
        if not size > 0:
            return None
        response = inversion.solve(both / size, FAIR)  # its tolerance assumes the size of noise
        score = size * inversion.product(response, solution) / 2
        information = size**2 * inversion.product(response, response) / 2
        return Estimate(value=score / information, sigma=information**-0.5)

    steps = side_by_side(partial(step, *each) for each in changes.values())
    return {name: found for name, found in zip(changes, steps, strict=True) if found}


def fit_alignment(
    survey: xr.Dataset, start: Mapping[str, float], free: list[str]
) -> dict[str, Estimate]:
    """Those of "lag" and "turn" that are `free`, and that the survey can show."""
    window = subset(survey, Layout(survey).central(WINDOW))
    now, found = dict(start), {}
    for _ in range(_STEPS):
        steps = _newton_steps(aligned(window, now["lag"], now["turn"]))
        steps = {name: step for name, step in steps.items() if name in free}
        found = {n: Estimate(value=now[n] + s.value, sigma=s.sigma) for n, s in steps.items()}
        large = [name for name, step in steps.items() if step.differs_from(by=NEGLIGIBLE[name])]
        if not large:
            break
        for name in large:
            now[name] += float(
                np.clip(steps[name].value, -_LONGEST_STEP[name], _LONGEST_STEP[name])
            )
    return found
