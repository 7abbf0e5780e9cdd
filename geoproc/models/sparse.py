"""An input that is zero at most samples and Gaussian at the rest (Bernoulli-Gaussian).

The input white-noise smoother is iterated by expectation propagation (Minka, 2001). Each round
finds what all the data say of each input, weighs "zero" against "not zero", and gives the input
the Gaussian prior that makes the smoother agree.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._arrays import ROUNDING, Array, compiled_in_place
from ..kalman import StateSpace
from ..kalman._engine import run
from ..kalman._lanes import InputSmoother

BATCH = InputSmoother.MOST_SERIES  # series that are best given at once
_WIDEST = 0.3  # of the precision of an input that is not zero: no Gaussian prior is vaguer


class Prior(NamedTuple):
    rate: float  # the share of inputs that are not zero
    variance: float  # of those


class Sparse(NamedTuple):
    """Arrays are (series, samples). The input at t first shows in the measurement at t + 1."""

    mean: Array
    variance: Array
    chance: Array  # that the input is not zero
    prior: Prior
    model: Callable[[], StateSpace]  # with the inputs' last variances in its process noise


@compiled_in_place
def _weigh(
    score: Array,
    information: Array,
    rate: float,
    strength: float,
    centred: bool,
    shift: Array,
    spread: Array,
    out: Array,
) -> None:
    """One round: new Gaussian priors in `shift` and `spread`, and in `out` each input's mean,
    variance, chance and mean square."""
    for t in range(score.shape[1]):
        for b in range(len(score)):
            known, before = max(information[b, t], 0.0), spread[b, t]
            left = max(1 - before * known, ROUNDING)
            # The data's own word on each input, with that input's prior divided out.
            precision, pull = known / left, (score[b, t] + known * shift[b, t]) / left
            widened = 1 + strength * precision
            slab = strength / widened
            size = slab * pull
            chance = rate / (rate + (1 - rate) * np.sqrt(widened) * np.exp(-pull * size / 2))
            mean, variance = chance * size, chance * (slab + (1 - chance) * size**2)
            out[0, b, t], out[1, b, t], out[2, b, t] = mean, variance, chance
            out[3, b, t] = variance + mean**2
            if centred:
                spread[b, t] = (before + variance + mean**2) / 2
                continue
            # Half a step at a time, since neighbouring inputs all answer for the same evidence.
            aim = (mean + shift[b, t] + before * score[b, t]) / 2
            width = (variance + before * left) / 2
            spread[b, t] = 1 / max(1 / (width + 1e-300) - precision, _WIDEST / strength)
            shift[b, t] = aim + spread[b, t] * (aim * precision - pull)


def sparse_input(
    model: StateSpace,
    direction: Array,
    y: Array,
    prior: Prior,
    *,
    learn: bool,
    rounds: int,
    centred: bool = False,
) -> Sparse:
    """Estimate an input that moves the state along `direction`, beside the model's own noise.

    `y` is (series, samples, 1). With `learn`, the prior is refitted as the rounds go.
    `centred` keeps every Gaussian prior at zero mean. That understates variances, but is needed for
    steps in a level, where two opposite inputs side by side would otherwise sustain each other.
    """
    shape, moments = y.shape[:2], np.empty((4, *y.shape[:2]), order="F")  # as the lanes lie
    shift, spread = np.zeros(shape, order="F"), np.full(shape, np.prod(prior), order="F")
    outer, own = np.outer(direction, direction), model.state_noise

    def gaussian() -> StateSpace:
        noise = own + spread[..., None, None] * outer
        return model.replace(process_noise=noise, noise_input=None, control_input=direction)

    def in_general(shift: Array, spread: Array) -> tuple[Array, Array]:
        done = run(gaussian(), y, shift[..., None]).back("score", "information")
        return done.score @ direction, done.information.reshape(*shape, -1) @ outer.ravel()

    side_by_side = len(y) <= BATCH and not own.any()
    smoother = InputSmoother(model, direction, y[..., 0]) if side_by_side else in_general
    for _ in range(rounds):
        _weigh(*smoother(shift, spread), *prior, centred, shift, spread, moments)
        if learn:
            chance, squares = moments[2:].sum((1, 2))
            rate = min(chance / shift.size + 1e-9, 0.5)
            prior = Prior(float(rate), float((squares + prior.variance) / (chance + 1)))
    return Sparse(moments[0], moments[1], moments[2], prior, gaussian)
