"""Fitting one body to a window of samples, as a point, a line or a sheet."""

from collections.abc import Sequence
from functools import lru_cache
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy import optimize

from ..._arrays import Array
from .seeds import Seed
from .window import THIN, Window, sheet_field, stacked

RADIUS = 3.5  # of a window, in widths of the anomaly
_NUDGE = 1e-3  # of a step, for a slope
INEXACT = 0.1  # of an anomaly's chi-squared, over which a worse shape's chance falls by e
_NEAREST = 20.0  # m below the aircraft
SHAPES = {"point": 3, "line": 5, "sheet": 6}  # how many of a body's parameters each one frees
_PER_SIZE = 14.0  # in chi-squared, that a length or a width must gain


class Body(NamedTuple):
    """`p` is easting, northing, elevation, half-length, strike and half-width."""

    shape: str
    p: Array
    mass: float  # kg
    cost: float
    sigmas: Array  # of `p`, and then of the mass
    rivals: Array = np.zeros(7)  # how far the other shapes that fit lie from it, as rms

    def field(self, at: Array) -> Array:
        return self.mass * _unit_field(at, self.p)


def _unit_field(at: Array, p: Array) -> Array:
    return sheet_field(at, p[:3], p[3], p[5], p[4])


def _centred(channels: Array) -> Array:
    """(sample, 5, ...) less their means."""
    return channels - channels.mean(0)


def _projected(products: Array) -> tuple[Array, Array]:
    """Misfits and their slopes, at the best mass (Golub and Pereyra, 1973).

    The products are those of the data, a unit mass's field, and that field's slopes. The result has
    only a row for each of those, which spares the solver.
    """
    power, mass = products[1, 1], products[0, 1] / products[1, 1]
    mixing = np.zeros((len(products), len(products) - 1))
    mixing[:2, 0] = 1, -mass
    mixing[1, 1:] = (2 * mass * products[1, 2:] - products[0, 2:]) / power
    mixing[2:, 1:] = -mass * np.eye(len(products) - 2)
    powers, axes = np.linalg.eigh(mixing.T @ products @ mixing)
    rows = np.sqrt(powers.clip(0))[:, None] * axes.T
    return rows[:, 0], rows[:, 1:]


def fit_shape(window: Window, data: Array, seed: Seed, shape: str, start: Array) -> Body:
    """The geology's strength and the body are refitted in turn."""
    free, p, radius = SHAPES[shape], start.copy(), RADIUS * seed.width
    low = np.r_[seed.centre - radius / 2, seed.height - 1.5 * radius, THIN, -360, THIN][:free]
    high = np.r_[seed.centre + radius / 2, seed.height - _NEAREST, 2 * radius, 540, radius][:free]
    unit = np.array([1, 1, 1, 1, 60 / seed.width, 1])[:free] * seed.width  # of a like effect

    @lru_cache(2)
    def linearised(*steps: float) -> Array:
        """The data, a unit mass's field and its slopes, all whitened at once."""
        trials = origin + (steps + _NUDGE * np.eye(free + 1, free, -1)) * unit
        field, *nudged = (_unit_field(window.at, np.concatenate([t, p[free:]])) for t in trials)
        slopes = ((each - field) / _NUDGE for each in nudged)
        channels = stacked([field, *slopes])
        return np.vstack([data, window.white(_centred(channels)).T]).T

    @lru_cache(1)
    def misfits(*steps: float) -> tuple[Array, Array]:
        return _projected(window.products(variances, linearised(*steps)))

    # Steps count from 1, as the solver takes the size of its start for that of its first step.
    origin = np.clip(p[:free], low + 0.1, high - 0.1) - unit
    steps, bounds = np.ones(free), ((low - origin) / unit, (high - origin) / unit)
    first = linearised(*steps)[:, 1].astype(float)
    variances, _ = window.geology(data - first * (first @ data) / (first @ first))
    for _ in range(3):
        misfits.cache_clear()
        steps = optimize.least_squares(
            lambda at: misfits(*at)[0],
            steps,
            lambda at: misfits(*at)[1],
            bounds,
            ftol=2e-5,
            max_nfev=20,
        ).x
        unit_field = linearised(*steps)[:, 1].astype(float)
        products = window.products(variances, linearised(*steps)[:, :2])
        mass = products[0, 1] / products[1, 1]
        before, (variances, cost) = variances, window.geology(data - mass * unit_field)
        if 0.8 < variances[-1] / before[-1] < 1.25:
            break

    products, left = window.products(variances, linearised(*steps)), np.array([1, -mass])
    spread = max(left @ products[:2, :2] @ left / window.count, 1.0)
    curvature = mass**2 * products[1:, 1:] + 1e-2 * np.eye(free + 1)
    errors = np.sqrt(spread * np.diag(np.linalg.inv(curvature)))
    sigmas, p[:free] = np.full(7, np.nan), origin + steps * unit
    sigmas[:free], sigmas[6] = errors[1:] * unit, errors[0] * abs(mass)
    return Body(shape, p, mass, cost, sigmas)


def _best_start(window: Window, data: Array, starts: list[Array]) -> Array:
    channels = stacked([_unit_field(window.at, p) for p in starts])
    costs = [
        window.geology(data - column * (column @ data) / (column @ column))[1]
        for column in window.white(_centred(channels)).T.astype(float, order="C")
    ]
    return starts[np.argmin(costs)]


def fit_point(window: Window, data: Array, seed: Seed) -> Body:
    starts = [np.r_[seed.centre, z, THIN, 0, THIN] for z in seed.elevations]
    return fit_shape(window, data, seed, "point", _best_start(window, data, starts))


def _rivals(best: Body, shapes: Sequence[Body], nothing: float) -> Array:
    """No shape is exact, so one that leaves a little more of the anomaly still counts."""
    costs = np.array([body.cost for body in shapes])
    chances = np.exp((costs.min() - costs) / max(INEXACT * (nothing - costs.min()), 2.0))
    apart = [np.r_[body.p[:3] - best.p[:3], 0, 0, 0, body.mass - best.mass] for body in shapes]
    return np.sqrt(np.average(np.square(apart), axis=0, weights=chances))


def simplest(window: Window, data: Array, seed: Seed, before: Body) -> tuple[Body, float]:
    """The shape that the data need, and its cost with a penalty for each size."""
    point = fit_point(window, data, seed)
    below = seed.height - point.p[2]
    # A spread mass is shallower than a point that explains it.
    centres = [np.r_[point.p[:2], seed.height - share * below] for share in (0.4, 0.7)]
    starts = [np.r_[centres[1], below, strike, THIN] for strike in range(0, 180, 30)]
    along = before.p[3] * np.array(
        [np.sin(np.radians(before.p[4])), np.cos(np.radians(before.p[4]))]
    )
    starts += [  # as it was, or longer at either end
        np.r_[
            before.p[:2] + way * along, before.p[2], before.p[3] * (1 + abs(way)), before.p[4], THIN
        ]
        for way in (0, -1, 1)
    ]
    line = fit_shape(window, data, seed, "line", _best_start(window, data, starts))
    # Depth and width trade against each other, so a narrow sheet and a broad one are both tried.
    narrow = [np.r_[line.p[:5], 0.3 * below], np.r_[before.p[:5], max(before.p[5], below / 4)]]
    broad = [
        np.r_[place, centres[0][2], size * below, strike, 0.9 * size * below]
        for place, size, strike in product((point.p[:2], seed.centre), (0.6, 0.9), (0, 30, 60))
    ]
    sheets = [
        fit_shape(window, data, seed, "sheet", _best_start(window, data, s))
        for s in (narrow, broad)
    ]
    sheet = min(sheets, key=lambda body: body.cost)
    costs = [point.cost, line.cost + _PER_SIZE, sheet.cost + 2 * _PER_SIZE]
    best, shapes = (point, line, sheet)[int(np.argmin(costs))], [point, line, *sheets]
    return best._replace(rivals=_rivals(best, shapes, window.geology(data)[1])), min(costs)
