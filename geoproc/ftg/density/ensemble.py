"""The bodies that could have given an anomaly.

The objective is the samples' weighted misfit, plus the prior's, plus that of any wells. It is
minimised from several unlike starts. Contrast, thickness and depth trade against each other along a
curved valley, so the posterior is then sampled by several Markov chains. Each starts from a minimum
for noisier data and another prior mean (Oliver, He and Reynolds, 1996), and goes on by Langevin
steps that follow the valley (Girolami and Calderhead, 2011).
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import linalg, optimize

from ..._arrays import Array
from .likelihood import DEEP, SHALLOW, Geology, Likelihood, Weights
from .prior import BodyPrior, Numbers
from .shape import Shapes

_CHAINS, _BURN_IN, _KEPT, _APART = 16, 60, 4, 20  # and steps: before, and between, those kept
_ACCEPTED = 0.5  # the share of steps, to which their length is tuned
_NUDGE = 1e-4
_STEPS = 30  # of one minimisation
_STARTS = [
    Numbers(),
    Numbers(depth=-0.6, thickness=-1.0, radius=0.3),  # a plate
    Numbers(depth=-0.6, thickness=0.7, radius=-0.8, contrast=1.0),  # a pipe
    Numbers(depth=0.5, radius=-0.3, rounded_top=1.0, rounded_base=1.0, contrast=0.7),  # a lens
]
_TEMPERED = 4.0  # a start's chance falls by e for twice this in chi-squared, as no shape is exact
_STUCK = 30.0  # in chi-squared, by which a chain may fit worse than the usual one


class Best(NamedTuple):
    vector: Array
    cost: float


class _State(NamedTuple):
    """Of a chain, with the objective's Gauss-Newton step and the root of its curvature."""

    vector: Array
    cost: float
    newton: Array
    root: Array

    def chance(self, other: "_State", length: float) -> float:
        """The log of that of proposing the other from here, but for a constant."""
        noise = self.root @ (other.vector - self.vector - length**2 / 2 * self.newton) / length
        return float(np.log(self.root.diagonal()).sum() - noise @ noise / 2)


class Search:
    def __init__(self, likelihood: Likelihood, prior: BodyPrior) -> None:
        self.likelihood, self.prior = likelihood, prior
        self.nothing = self.weights = likelihood.weights(likelihood.data)
        self.found: list[Best] = []

    def _misfits(self, vector: Array, data: Array, mean: Array) -> tuple[Array, Array]:
        """In sigmas, and their slopes."""
        weights, size = self.weights.each, len(vector)
        shapes = self.prior.shapes(vector + _NUDGE * np.eye(size + 1, size, -1))
        (predicted, changes), wells = (
            self.likelihood.predict(shapes),
            self.prior.against_wells(shapes),
        )
        slopes = weights[:, None] * changes, _NUDGE * np.eye(size), (wells[1:] - wells[0]).T
        return np.r_[weights * (predicted - data), vector - mean, wells[0]], np.vstack(
            slopes
        ) / _NUDGE

    def _minimised(self, start: Array, data: Array, mean: Array, steps: int = _STEPS) -> Best:
        @lru_cache(1)
        def both(*at: float) -> tuple[Array, Array]:
            return self._misfits(origin + at, data, mean)

        # The solver takes the size of its start for that of its first step, so it counts from 1.
        origin = start - len(start) ** -0.5
        found = optimize.least_squares(
            lambda at: both(*at)[0],
            start - origin,
            lambda at: both(*at)[1],
            ftol=5e-5,
            max_nfev=steps,
        )
        return Best(origin + found.x, 2 * found.cost)

    def _weigh(self, vector: Array) -> Weights:
        predicted = self.likelihood.predict(self.prior.shapes(vector[None]))[0]
        return self.likelihood.weights(self.likelihood.data - predicted)

    def improve(self, starts: list[Array], steps: int = _STEPS) -> None:
        """The other geology is then as strong as the best body leaves it."""
        data, mean = self.likelihood.data, np.zeros(len(starts[0]))
        self.found = sorted(
            (self._minimised(s, data, mean, steps) for s in starts), key=lambda b: b.cost
        )
        self.weights = self._weigh(self.found[0].vector)

    def explore(self, hopeless: float) -> None:
        """It gives up early if the evidence is under `hopeless`."""
        self.improve([start.vector() for start in _STARTS], _STEPS // 2)
        self.improve([self.found[0].vector])
        if self.evidence > hopeless:
            self.improve([self.found[0].vector, *(start.vector() for start in _STARTS)])

    @property
    def best(self) -> Shapes:
        return self.prior.shapes(self.found[0].vector[None])

    @property
    def evidence(self) -> float:
        """In chi-squared, by which the best body does better than other geology alone."""
        vector = self.found[0].vector
        return self.nothing.cost - self.weights.cost - float(vector @ vector)

    @property
    def strength(self) -> float:
        """The size of the best body's field, in sigmas of the noise."""
        return float(np.linalg.norm(self.likelihood.predict(self.best)[0]))

    def _state(self, vector: Array) -> _State:
        misfits, slopes = self._misfits(vector, self.likelihood.data, 0 * vector)
        root = linalg.cholesky(slopes.T @ slopes, check_finite=False)
        newton = -linalg.cho_solve((root, False), slopes.T @ misfits, check_finite=False)
        return _State(vector, float(misfits @ misfits), newton, root)

    def _marginal_cost(self) -> float:
        """Twice the negative log of the chance of the data and the wells, by Laplace's method.

        The best body's misfit alone would favour weak deep geology, since a body can imitate that.
        """
        vector = self.found[0].vector
        breadth = 2 * np.log(self._state(vector).root.diagonal()).sum()
        (wells,) = self.prior.against_wells(self.best)
        return float(self.weights.cost + vector @ vector + wells @ wells + breadth)

    def _amid(self, geology: Geology) -> "Search":
        other = Search(self.likelihood.amid(geology), self.prior)
        other.weights = other._weigh(self.found[0].vector)
        other.improve([each.vector for each in self.found])
        return other

    def in_likeliest_geology(self) -> "Search":
        """A body's base shows only in long waves, so the other geology's spectrum matters."""
        return min([self, self._amid(SHALLOW), self._amid(DEEP)], key=Search._marginal_cost)

    def _chain(self, start: Array, rng: np.random.Generator) -> list[_State]:
        here, length, kept = self._state(start), 0.3, []
        for step in range(1 - _BURN_IN, _KEPT * _APART + 1):
            noise = linalg.solve_triangular(here.root, rng.standard_normal(len(start)))
            there = self._state(here.vector + length**2 / 2 * here.newton + length * noise)
            odds = (
                (here.cost - there.cost) / 2
                + there.chance(here, length)
                - here.chance(there, length)
            )
            chance = np.exp(min(odds, 0))
            here = there if rng.random() < chance else here
            if step <= 0:
                length = min(length * np.exp(0.4 * (chance - _ACCEPTED)), 1.4)
            elif step % _APART == 0:
                kept.append(here)
        return kept

    def members(self, seed: int) -> Shapes:
        rng, data = np.random.default_rng(seed), self.likelihood.data
        costs, count = np.array([each.cost for each in self.found]), len(self.found[0].vector)
        chances, chains = np.exp((costs[0] - costs) / (2 * _TEMPERED)), []
        # Draws come in opposite pairs, which steadies the mean of so few.
        noise = [self.likelihood.noise(rng) for _ in range(_CHAINS // 2)]
        draws = np.c_[rng.standard_normal((len(noise), count)), noise]
        for draw in np.vstack([draws, -draws]):
            start = self.found[rng.choice(len(costs), p=chances / chances.sum())].vector
            noisy = data + draw[count:] / self.weights.each
            chains.append(
                self._chain(self._minimised(start, noisy, draw[:count], _STEPS // 2).vector, rng)
            )
        fits = np.array([[state.cost for state in chain] for chain in chains]).mean(1)
        sound = [c for c, fit in zip(chains, fits, strict=True) if fit < np.median(fits) + _STUCK]
        return self.prior.shapes(np.array([state.vector for chain in sound for state in chain]))
