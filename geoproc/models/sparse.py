"""An input that is zero at most samples and Gaussian at the rest (Bernoulli-Gaussian).

The input white-noise smoother is iterated by expectation propagation (Minka, 2001). Each round
finds what all the data say of each input, weighs "zero" against "not zero", and gives the input
the Gaussian prior that makes the smoother agree.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from .._arrays import Array
from ..kalman import StateSpace
from ..kalman._engine import run


class Prior(NamedTuple):
    rate: float  # the share of inputs that are not zero
    variance: float  # of those


class Sparse(NamedTuple):
    """Arrays are (series, samples). The input at t first shows in the measurement at t + 1."""

    mean: Array
    variance: Array
    chance: Array  # that the input is not zero
    prior: Prior
    model: StateSpace  # with the inputs' last variances in its process noise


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
    shift, spread = np.zeros(y.shape[:2]), np.full(y.shape[:2], prior.rate * prior.variance)
    outer, own = np.outer(direction, direction), model.state_noise

    def gaussian() -> StateSpace:
        noise = own + spread[..., None, None] * outer
        return model.replace(process_noise=noise, noise_input=None, control_input=direction)

    for _ in range(rounds):
        done = run(gaussian(), y, shift[..., None]).back("score", "information")
        score = done.score @ direction
        information = np.maximum(done.information.reshape(*shift.shape, -1) @ outer.ravel(), 0)
        left = np.maximum(1 - spread * information, 1e-12)
        # The data's own word on each input, with that input's prior divided out.
        precision, pull = information / left, (score + information * shift) / left
        slab = prior.variance / (1 + prior.variance * precision)
        odds = special.logit(prior.rate) + (np.log(slab / prior.variance) + pull**2 * slab) / 2
        chance, size = special.expit(odds), slab * pull
        mean, variance = chance * size, chance * (slab + (1 - chance) * size**2)
        if learn:
            count = chance.sum() + 1
            power = (chance * (slab + size**2)).sum() + prior.variance
            prior = Prior(min(float(chance.mean()) + 1e-9, 0.5), float(power / count))
        if centred:
            spread = (spread + variance + mean**2) / 2
            continue
        # Half a step at a time, since neighbouring inputs all answer for the same evidence.
        aim, width = (mean + shift + spread * score) / 2, (variance + spread * left) / 2
        spread = 1 / np.maximum(1 / (width + 1e-300) - precision, 0.3 / prior.variance)
        shift = aim + spread * (aim * precision - pull)
    return Sparse(mean, variance, chance, prior, gaussian())
