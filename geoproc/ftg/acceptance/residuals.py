"""What one line's residuals from the harmonic fit show: a misfit, a step, or a body beneath it.

Residuals are (sample, 5) channels, in units of the line's noise, and zero where they are missing.
"""

from itertools import combinations, product
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ..._arrays import Array
from ..interpret.window import THIN, sheet_field
from ..lines.survey import Line

# Metres: the widths of the Gaussian windows in which residuals are averaged.
WIDTHS = np.array([60.0, 150.0, 400.0, 1000.0])
# The mean square of the channels in a window, in their own sigmas. Noise alone stays under 8.
_ONE_WINDOW = 12.0
# And of the narrow windows' squares over these lengths, which finds a misfit that keeps turning.
_SUSTAINED = {2000.0: 3.6, 5000.0: 2.7}
_RAISED = 2.0  # of that mean square, down to which a misfit is followed along the line
_STEP_EXPLAINS, _ABRUPT, _BESIDE = 0.35, 0.5, 300.0  # shares of the excess and of the step; and m
# The shares of a misfit that one, two and three bodies must explain. With more, or with a weak
# first one, they could mimic a fault.
_BODIES_EXPLAIN = (0.4, 0.55, 0.65)
_SHORTEST = 4  # samples of a stretch at another level
_CLEARLY = 1.6  # times better that such a stretch must fit, as the fit has reshaped a ridge's field
_OVERFIT = 10.0  # in chi-squared, that the best of many bodies takes from coloured noise alone
_SHALLOWEST, _DEEPEST = (
    50.0,
    0.8,
)  # m below the aircraft; and line spacings, as others see a deeper body
_POINTS, _RIDGE_ENDS = 30, 14  # places along a stretch, at which small bodies and ridges are tried
_ASIDE = (-0.8, -0.45, -0.2, 0.0, 0.2, 0.45, 0.8)  # of that depth


def averaged(residuals: Array, line: Line, width: float) -> Array:
    return ndimage.gaussian_filter1d(residuals, max(width / line.step, 0.7), 0, mode="constant")


class Suspect(NamedTuple):
    rows: slice  # of the line's samples
    excess: float  # in chi-squared, roughly; it ranks suspects
    sigmas: float  # rms, at its worst


def suspect(squares: Array, line: Line) -> Suspect | None:
    """From (width, sample) mean squares of `averaged` residuals, each in its own sigmas."""
    narrow, flags = squares[:2].mean(0), np.zeros(squares.shape[1], bool)
    ratios = [*(squares / _ONE_WINDOW)]
    for length, limit in _SUSTAINED.items():
        count = round(length / line.step)
        ratios.append(ndimage.uniform_filter1d(narrow, max(count, 1), mode="constant") / limit)
    kind, peak = np.unravel_index(np.argmax(ratios), np.shape(ratios))
    if ratios[kind][peak] < 1:
        return None
    raised = np.maximum(
        squares[:3].max(0) / 2, ndimage.gaussian_filter1d(narrow, WIDTHS[1] / line.step)
    )
    reach = [*WIDTHS, *(length / 4 for length in _SUSTAINED)][kind]
    near = np.abs(line.distance - line.distance[peak]) <= max(reach, line.step)
    flags[near & (raised >= min(_RAISED, raised[near].max()))] = True
    flags = ndimage.binary_propagation(flags, mask=flags | (raised > _RAISED))
    first, last = np.flatnonzero(flags)[[0, -1]]
    excess = float(np.sum(squares[1, flags] - 1) * line.step / WIDTHS[1])
    return Suspect(slice(first, last + 1), excess, float(np.sqrt(squares[:, flags].max())))


def best_step(residuals: Array, present: Array, line: Line) -> tuple[int, Array] | None:
    """The first sample after a step that explains most of the line's misfit, and its size."""
    count, sums = np.cumsum(present, axis=0), np.cumsum(residuals, axis=0)
    before, after = np.maximum(count[:-1], 1), np.maximum(count[-1] - count[:-1], 1)
    sizes = (sums[-1] - sums[:-1]) / after - sums[:-1] / before
    first = int(np.argmax((sizes**2 * before * after / (before + after)).sum(1))) + 1
    size, along = sizes[first - 1], line.distance - line.distance[first]
    sides = [(along >= -_BESIDE - line.step) & (along < 0), (along >= 0) & (along <= _BESIDE)]
    if min(-along[0], along[-1]) < _BESIDE or not (sides[0].any() and size.any()):
        return None
    low, high = (residuals[side].sum(0) / np.maximum(present[side].sum(0), 1) for side in sides)

    def power(values: Array) -> float:
        centred = (values - values.sum(0) / np.maximum(count[-1], 1)) * present
        return float(np.sum(averaged(centred, line, WIDTHS[2]) ** 2))

    explained = 1 - power(residuals - np.outer(along >= 0, size) * present) / power(residuals)
    abrupt = (high - low) @ size > _ABRUPT * (size @ size)
    return (first, size) if abrupt and explained > _STEP_EXPLAINS else None


class Stretch(NamedTuple):
    """Of a line: its residuals, what takes Eötvös to their units, the fit, and its places."""

    residuals: Array
    scale: Array
    field: Array
    at: Array
    azimuth: float
    spacing: float  # of the lines

    def part(self, rows: Array) -> "Stretch":
        return self._replace(
            residuals=self.residuals[rows],
            scale=self.scale[rows],
            field=self.field[rows],
            at=self.at[rows],
        )

    def centred(self, values: Array) -> Array:
        present = self.scale > 0
        return ((values - values.sum(0) / np.maximum(present.sum(0), 1)) * present).ravel()

    def bodies(self, ends: Array) -> Array:
        """The fields of thin, level bodies near the line, between each pair of (n, 2, 3) ends."""
        angle, fields = np.radians(self.azimuth), []
        side = np.array([np.cos(angle), -np.sin(angle), 0])
        depths = np.geomspace(_SHALLOWEST, max(_DEEPEST * self.spacing, 2 * _SHALLOWEST), 4)
        for pair, depth, aside in product(ends, depths, _ASIDE):
            centre = pair.mean(0) + depth * (aside * side - [0, 0, 1])
            half = max(float(np.hypot(*(pair[1] - pair[0])[:2])) / 2, THIN)
            field = sheet_field(self.at, centre, half, THIN, self.azimuth)
            fields.append(self.centred(self.scale * field))
        return np.array(fields)


def _less_the_best(left: Array, fields: Array) -> tuple[Array, Array]:
    """One step of orthogonal matching pursuit."""
    norms = np.linalg.norm(fields, axis=1) + 1e-9 * np.abs(fields).max() + 1e-300
    best = fields[np.argmax(np.abs(fields @ left) / norms)]
    best = best / np.linalg.norm(best)
    return left - best * (best @ left), fields - np.outer(fields @ best, best)


def _by_an_offset(centred: Array) -> float:
    """The most of their power that one stretch at another level explains."""
    sums = np.cumsum(np.vstack([np.zeros(5), centred]), axis=0)
    first, stop = np.triu_indices(len(sums), _SHORTEST)
    inside = stop - first
    powers = ((sums[stop] - sums[first]) ** 2).sum(1) / (inside * (1 - inside / len(sums)))
    return float(powers.max(initial=0))


def is_geology(whole: Stretch, line: Line, rows: slice) -> bool:
    """Whether a few bodies explain some rows, as a body's components obey Laplace's equation."""
    middle, half = line.distance[rows].mean(), np.ptp(line.distance[rows]) / 2
    near = whole.part(np.flatnonzero(np.abs(line.distance - middle) < half + 2 * _BESIDE))
    under, coarse = whole.at[rows], near.at[:: len(near.at) // _RIDGE_ENDS + 1]
    points = [(place, place) for place in under[:: len(under) // _POINTS + 1]]
    fields = near.bodies(np.array([*points, *combinations([*coarse, near.at[-1]], 2)]))
    left = near.centred(near.residuals)
    total, noise = left @ left, np.count_nonzero(near.scale)
    # A wrong gain leaves a copy of the field itself, which obeys Laplace's equation too.
    by_gain = _less_the_best(left, near.centred(near.scale * near.field)[None])[0]
    for count, share in enumerate(_BODIES_EXPLAIN, 1):
        left, fields = _less_the_best(left, fields)
        if total - left @ left - _OVERFIT * count < share * (total - noise):
            return False
    by_offset = total - _by_an_offset(near.centred(near.residuals).reshape(-1, 5))
    return bool(total > noise and left @ left < min(by_gain @ by_gain, _CLEARLY * by_offset))


def is_a_ridge(whole: Stretch, first: int, size: Array) -> bool:
    """Whether a body that runs under the line, and ends there, does as well as a step."""
    beyond = whole.at[[0, -1]] + np.outer([-1, 1], whole.at[-1] - whole.at[0]) / 4
    ends = whole.at[np.clip(first + np.array([-2, 0, 2]), 0, len(whole.at) - 1)]
    after = np.arange(len(whole.at)) >= first
    by_step = whole.centred(whole.residuals - np.outer(after, size) * (whole.scale > 0))
    fields = whole.bodies(np.array(list(product(ends, beyond))))
    by_ridge = _less_the_best(whole.centred(whole.residuals), fields)[0]
    return bool(by_ridge @ by_ridge < by_step @ by_step + 3 * _OVERFIT)
