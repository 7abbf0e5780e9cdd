"""Where lines cross."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy.spatial import KDTree

from ..._arrays import Array
from .partitions import Partitions, Square
from .survey import Layout

SHALLOWEST = np.sin(np.radians(10))  # reflights weave across each other, which ties nothing
_LONGEST = 4  # a segment of more typical steps than this is a gap


class Crossovers(NamedTuple):
    """Each crossover lies `fraction` of the way from row `before` to row `after`, on two tracks."""

    before: Array  # (crossover, 2)
    after: Array
    fraction: Array

    def sample(self, values: Array) -> Array:
        """(crossover, 2, ...) values on each of the two tracks."""
        weight = self.fraction.reshape(self.fraction.shape + (1,) * (values.ndim - 1))
        return (1 - weight) * values[self.before] + weight * values[self.after]

    def misties(self, values: Array) -> Array:
        both = self.sample(values)
        return both[:, 0] - both[:, 1]


def _cross(a: Array, b: Array) -> Array:
    return a[:, 0] * b[:, 1] - a[:, 1] * b[:, 0]


def _segments(layout: Layout) -> tuple[Array, Array]:
    """The rows at the ends of each step along a line, gaps left out."""
    starts, ends = [], []
    for line in layout.lines:
        steps = np.diff(line.distance)
        short = (steps > 0) & (steps <= _LONGEST * max(line.step, layout.step))
        starts.append(line.rows[:-1][short])
        ends.append(line.rows[1:][short])
    return np.concatenate(starts), np.concatenate(ends)


def find_crossovers(layout: Layout) -> Crossovers:
    """Every intersection of two different tracks, at any azimuth."""
    start, end = _segments(layout)
    origin = layout.points.take(start, axis=0)
    chord = layout.points.take(end, axis=0) - origin
    length, middle = np.hypot(*chord.T), origin + chord / 2
    # Segments that cross have their middles within the longer one's length.
    usual = 1.01 * np.quantile(length, 0.99) if len(length) else 0.0
    tree = KDTree(middle, balanced_tree=False, compact_nodes=False)  # quickest for one search
    long = np.flatnonzero(length > usual)
    extra = [(i, j) for i in long for j in tree.query_ball_point(middle[i], length[i])]
    pairs = np.vstack(
        [tree.query_pairs(usual, output_type="ndarray"), np.array(extra, int).reshape(-1, 2)]
    )
    pairs = pairs[layout.track[start[pairs[:, 0]]] != layout.track[start[pairs[:, 1]]]]
    i, j = np.divmod(np.unique(np.sort(pairs, axis=1) @ [len(start), 1]), len(start))
    turn = _cross(chord[i], chord[j])
    steep = np.abs(turn) > SHALLOWEST * length[i] * length[j]
    i, j, between = i[steep], j[steep], (origin[j] - origin[i])[steep]
    fraction = (
        np.column_stack([_cross(between, chord[j]), _cross(between, chord[i])]) / turn[steep, None]
    )
    # A crossing exactly on a sample belongs to the segment that starts there, if one does.
    segment, ends_run = np.column_stack([i, j]), ~np.isin(end, start)
    inside = (
        (fraction >= -1e-9) & (fraction < np.where(ends_run[segment], 1 + 1e-9, 1 - 1e-9))
    ).all(1)
    return Crossovers(start[segment[inside]], end[segment[inside]], fraction[inside])


def own_crossovers(square: Square) -> Crossovers:
    """Those that are not in its halo, so that a survey's squares give each one once."""
    layout = Layout(square.lines)
    found = find_crossovers(layout)
    own = square.owns(found.sample(layout.points)[:, 0])
    return Crossovers(*(each[own] for each in found))


def all_crossovers(survey: Partitions) -> Iterator[tuple[xr.Dataset, Crossovers]]:
    """With the lines whose rows they name."""
    return ((square.lines, own_crossovers(square)) for square in survey.squares())
