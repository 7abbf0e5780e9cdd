"""A flight plan. Flown lines are matched to it by position, as a reflight has another name."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._arrays import Array
from ..lines import tracks
from ..lines.survey import rotated

_PIECE = 50.0  # m of a planned line, that count as flown together


class PlannedLine(NamedTuple):
    name: str
    points: Array  # (n, 3) in order along it; the height is NaN if the plan has none


class Under(NamedTuple):
    """The plan at some flown points; NaN and -1 where it has no line for them."""

    points: Array  # (n, 3)
    aside: Array  # m by which each flown point lies to one side
    pieces: Array  # the number of each one's piece, among all the plan's


class Plan:
    def __init__(self, lines: Sequence[PlannedLine]) -> None:
        self.lines = lines
        headings = np.array([tracks.direction(line.points[:, :2]) for line in lines])
        self._azimuths = np.degrees(np.arctan2(*headings.T))
        self._centres = np.array([line.points[:, :2].mean(0) for line in lines])
        self._paths = [
            rotated(n.points[:, :2], a) for n, a in zip(lines, self._azimuths, strict=True)
        ]
        lengths = np.array([tracks.step_lengths(line.points).sum() for line in lines])
        counts = np.ceil(lengths / _PIECE).astype(int)
        self._firsts = np.cumsum([0, *counts])
        self.piece_lengths = np.repeat(lengths / counts, counts)

    def _on(self, number: int, points: Array) -> Under:
        order = np.argsort(self._paths[number][:, 1], kind="stable")
        planned_across, planned_along = self._paths[number][order].T
        across, along = rotated(points, self._azimuths[number]).T
        under = np.column_stack(
            [
                np.interp(along, planned_along, values, np.nan, np.nan)
                for values in (*self.lines[number].points[order].T, planned_across)
            ]
        )
        first, stop = self._firsts[number : number + 2]
        share = (along - planned_along[0]) / np.ptp(planned_along)
        pieces = first + np.clip(share * (stop - first), 0, stop - first - 1).astype(int)
        return Under(
            under[:, :3], across - under[:, 3], np.where(np.isnan(under[:, 0]), -1, pieces)
        )

    def under(self, points: Array, azimuth: float, reach: float) -> Under:
        """Of one track's points. It may follow planned lines that lie end to end."""
        out = Under(
            np.full((len(points), 3), np.nan),
            np.full(len(points), np.nan),
            np.full(len(points), -1),
        )
        offsets = rotated(self._centres - points.mean(0), azimuth)
        parallel = tracks.angle_between(self._azimuths, azimuth) < tracks.PARALLEL
        slant = np.abs(offsets[:, 1]) * np.tan(np.radians(tracks.PARALLEL))
        near = np.flatnonzero(parallel & (np.abs(offsets[:, 0]) < 3 * reach + slant))
        beside = [
            each for each in (self._on(int(n), points) for n in near) if (each.pieces >= 0).any()
        ]
        apart = [float(np.nanmedian(np.abs(each.aside))) for each in beside]
        for number in np.argsort(apart):
            if apart[number] < min(reach, min(apart) + reach / 4):
                free = out.pieces < 0
                for values, new in zip(out, beside[number], strict=True):
                    values[free] = new[free]
        return out
