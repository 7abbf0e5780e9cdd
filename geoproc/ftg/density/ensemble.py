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
from scipy import optimize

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


class _States(NamedTuple):
    """Of each chain, with the objective's Gauss-Newton step and the root of its curvature."""

    vector: Array  # (chain, n)
    cost: Array
    newton: Array
    root: Array  # (chain, n, n), upper triangular

    @property
    def log_determinant(self) -> Array:
        """Of the root."""
        return np.log(self.root.diagonal(0, 1, 2)).sum(1)

    def chance(self, other: "_States", length: Array) -> Array:
        """The log of that of proposing the other from here, but for a constant."""
        step = (other.vector - self.vector - length**2 / 2 * self.newton) / length
        return self.log_determinant - ((self.root @ step[..., None]) ** 2).sum((1, 2)) / 2


def _solved(matrices: Array, vectors: Array) -> Array:
    return np.linalg.solve(matrices, vectors[..., None])[..., 0]


class Search:
    def __init__(self, likelihood: Likelihood, prior: BodyPrior) -> None:
        self.likelihood, self.prior = likelihood, prior
        self.nothing = self.weights = likelihood.weights(likelihood.data)
        self.found: list[Best] = []

    def _misfits(self, vectors: Array, data: Array, mean: Array | float) -> tuple[Array, Array]:
        """Of (body, n) numbers: (body, m) misfits in sigmas, and their (body, n, m) slopes."""
        (count, size), weights = vectors.shape, self.weights.each
        nudged = vectors[:, None] + _NUDGE * np.eye(size + 1, size, -1)
        shapes = self.prior.shapes(nudged.reshape(-1, size))
        transforms = np.array([self.likelihood.transforms(near) for near in shapes.split(count)])
        values = self.likelihood.predict(transforms)
        wells = self.prior.against_wells(shapes).reshape(count, size + 1, -1)
        slopes = (
            weights / _NUDGE * values[:, 1:],
            np.broadcast_to(np.eye(size), (count, size, size)),
            (wells[:, 1:] - wells[:, :1]) / _NUDGE,
        )
        misfits = weights * (values[:, 0] - data), vectors - mean, wells[:, 0]
        return np.hstack(misfits), np.dstack(slopes)

    def _minimised(self, start: Array, data: Array, mean: Array, steps: int = _STEPS) -> Best:
        @lru_cache(1)
        def both(*at: float) -> tuple[Array, Array]:
            (misfits,), (slopes,) = self._misfits((origin + at)[None], data, mean)
            return misfits, slopes.T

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

    def _predicted(self, vector: Array) -> Array:
        transforms = self.likelihood.transforms(self.prior.shapes(vector[None]))
        return self.likelihood.predict(transforms[0]).astype(float)

    def _weigh(self, vector: Array) -> Weights:
        return self.likelihood.weights(self.likelihood.data - self._predicted(vector))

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
        return float(np.linalg.norm(self._predicted(self.found[0].vector)))

    def _states(self, vectors: Array) -> _States:
        misfits, slopes = self._misfits(vectors, self.likelihood.data, 0.0)
        curvature, gradient = slopes @ slopes.swapaxes(1, 2), (slopes @ misfits[..., None])[..., 0]
        root = np.linalg.cholesky(curvature).swapaxes(1, 2)
        return _States(vectors, (misfits**2).sum(1), -_solved(curvature, gradient), root)

    def _marginal_cost(self) -> float:
        """Twice the negative log of the chance of the data and the wells, by Laplace's method.

        The best body's misfit alone would favour weak deep geology, since a body can imitate that.
        """
        vector = self.found[0].vector
        breadth = 2 * self._states(vector[None]).log_determinant.item()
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

    def _chains(self, starts: Array, luck: Array) -> list[_States]:
        """All step together. `luck` is (step, chain, n + 1): normal draws, and a uniform one."""
        here, length, kept = self._states(starts), np.full((len(starts), 1), 0.3), []
        for step, draws in enumerate(luck, 1 - _BURN_IN):
            noise = _solved(here.root, draws[:, :-1])
            there = self._states(here.vector + length**2 / 2 * here.newton + length * noise)
            odds = (
                (here.cost - there.cost) / 2
                + there.chance(here, length)
                - here.chance(there, length)
            )
            chance = np.exp(np.minimum(odds, 0))
            refused = ~(draws[:, -1] < chance)
            for old, new in zip(here, there, strict=True):
                new[refused] = old[refused]
            here = there
            if step <= 0:
                length = np.minimum(length * np.exp(0.4 * (chance[:, None] - _ACCEPTED)), 1.4)
            elif step % _APART == 0:
                kept.append(here)
        return kept

    def members(self, seed: int) -> Shapes:
        rng, data = np.random.default_rng(seed), self.likelihood.data
        costs, count = np.array([each.cost for each in self.found]), len(self.found[0].vector)
        chances, starts, luck = np.exp((costs[0] - costs) / (2 * _TEMPERED)), [], []
        # Draws come in opposite pairs, which steadies the mean of so few.
        noise = [self.likelihood.noise(rng) for _ in range(_CHAINS // 2)]
        draws = np.c_[rng.standard_normal((len(noise), count)), noise]
        steps = range(_BURN_IN + _KEPT * _APART)
        for draw in np.vstack([draws, -draws]):
            start = self.found[rng.choice(len(costs), p=chances / chances.sum())].vector
            noisy = data + draw[count:] / self.weights.each
            starts.append(self._minimised(start, noisy, draw[:count], _STEPS // 2).vector)
            luck.append([[*rng.standard_normal(count), rng.random()] for _ in steps])
        kept = self._chains(np.array(starts), np.swapaxes(luck, 0, 1))
        fits = np.mean([states.cost for states in kept], axis=0)
        vectors = np.stack([states.vector for states in kept], axis=1)
        return self.prior.shapes(np.vstack(vectors[fits < np.median(fits) + _STUCK]))
