"""Where lines repeat each other."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy.spatial import KDTree

from ..._arrays import Array
from .crossovers import SHALLOWEST
from .partitions import Partitions
from .survey import Layout, Line

_FEWEST = 10  # samples side by side


class Pass(NamedTuple):
    line: Line  # for its name; in a large survey it is thinned
    samples: xr.Dataset  # each beside the same one of the other pass


def _in_line(layout: Layout, tolerance: float) -> Iterator[tuple[Line, Line]]:
    """Pairs of tracks that lie on one straight line, and overlap along it."""
    centres = np.array([layout.points[line.rows].mean(0) for line in layout.lines])
    ends = layout.points[[row for line in layout.lines for row in line.rows[[0, -1]]]]
    azimuths = np.array([line.azimuth for line in layout.lines])
    for number, line in enumerate(layout.lines):
        aside = np.abs(layout.rotated(centres - centres[number], line.azimuth)[:, 0])
        parallel = np.abs(np.sin(np.radians(azimuths - line.azimuth))) < SHALLOWEST
        low, high = np.sort(layout.rotated(ends, line.azimuth)[:, 1].reshape(-1, 2)).T
        beside = (aside < tolerance) & parallel & (low <= high[number]) & (high >= low[number])
        yield from ((layout.lines[other], line) for other in np.flatnonzero(beside[:number]))


def _side_by_side(layout: Layout, one: Array, other: Array, reach: float) -> tuple[Array, Array]:
    """Of two tracks' rows: the nearest in `one` to each of the `other`'s that has any in reach."""
    distance, nearest = KDTree(layout.points[one]).query(layout.points[other])
    return one[nearest[distance < reach]], other[distance < reach]


def all_repeats(survey: Partitions) -> Iterator[tuple[Pass, Pass]]:
    """Pairs of tracks that fly the same ground, the one that was read earlier first.

    Only tracks that may be such are read, about a partition's samples at a time.
    """
    outline = survey.layout
    tolerance = max((outline.spacing or 200.0) / 5, outline.step * 0.6)
    pairs, reach = list(_in_line(outline, tolerance)), np.hypot(tolerance, outline.step / 2)
    at_once = len(outline.lines) // (2 * len(survey)) + 1
    for some in (pairs[first : first + at_once] for first in range(0, len(pairs), at_once)):
        lines = survey.tracks([line.track for pair in some for line in pair])
        layout = Layout(lines)
        rows = {line.track: line.rows for line in layout.lines}
        for one, other in some:
            near = _side_by_side(layout, rows[one.track], rows[other.track], reach)
            if len(near[0]) >= _FEWEST:
                passes = (
                    Pass(one, lines.isel(sample=near[0])),
                    Pass(other, lines.isel(sample=near[1])),
                )
                yield passes if one.rows[0] < other.rows[0] else passes[::-1]
