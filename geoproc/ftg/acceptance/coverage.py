"""What has been flown soundly, which findings a reflight has mended, and what is left to refly."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
import xarray as xr
from scipy.spatial import KDTree

from ..._arrays import Array
from ..lines import tracks
from ..lines.survey import Layout, Line, rotated
from .findings import Finding, Reflight, runs
from .plan import Plan
from .worth import REACH, Beside, Prior, worth

_STEP = 25.0  # m along a track, at which its state is looked at
_SAME_GROUND = 0.3  # line spacings, within which two passes fly one line
_MENDED = 0.9  # of a stretch, that a reflight must cover
_WAYPOINTS = 500.0  # m apart
_JUDGED = 4  # places along a reflight, at which its worth is worked out


class Coverage:
    """Of a survey's decimated lines. `noise` is each track's, as a multiple of the usual."""

    def __init__(
        self,
        lines: xr.Dataset,
        plan: Plan | None,
        findings: Sequence[Finding],
        noise: Mapping[int, float],
    ) -> None:
        self._layout = layout = Layout(lines)
        self._places, self._plan, self._noise = (
            np.c_[layout.points, lines.height.values],
            plan,
            noise,
        )
        self._spacing = layout.spacing or 4 * layout.step
        self.lines = {line.track: line for line in layout.lines}
        self._findings: dict[int, list[Finding]] = {track: [] for track in self.lines}
        for finding in findings:
            self._findings[finding.track].append(finding)
        self._centres = np.array([layout.points[line.rows].mean(0) for line in layout.lines])
        self._azimuths = np.array([line.azimuth for line in layout.lines])

    def _steps(self, line: Line) -> Array:
        """The middles of equal steps along it."""
        count = int(line.length // _STEP) + 1
        return (np.arange(count) + 0.5) * line.length / count

    def _under(self, line: Line, distance: Array, which: Callable[[Finding], bool]) -> Array:
        covered = [f.covers(distance) for f in self._findings[line.track] if which(f)]
        return np.any([np.zeros(len(distance), bool), *covered], axis=0)

    def _spoilt(self, line: Line, distance: Array) -> Array:
        return self._under(line, distance, lambda finding: finding.spoils)

    def _wanted(self, line: Line, distance: Array) -> Array:
        """(n, 3): where it should have been flown."""
        path = self._layout.along(line, distance, self._places)
        for finding in self._findings[line.track]:
            shown, rows = finding.profile, finding.covers(distance)
            if finding.finding == "height" and shown:
                expected = np.interp(
                    distance[rows], shown.distance, np.array(shown.expected, float)
                )
                path[rows, 2] = np.where(np.isnan(expected), path[rows, 2], expected)
            if finding.finding == "separation":
                ends = self._layout.along(line, np.array([0, line.length]))
                path[rows, :2] = ends[0] + np.outer(distance[rows] / line.length, ends[1] - ends[0])
        if self._plan:  # the whole track is matched, as its own stretch may be nearer another line
            steps = self._steps(line)
            under = self._plan.under(self._layout.along(line, steps), line.azimuth, self._spacing)
            planned = np.column_stack([np.interp(distance, steps, v) for v in under.points.T[:2]])
            path[:, :2] = np.where(np.isnan(planned), path[:, :2], planned)
        return path

    def km(self, line: Line) -> tuple[float, float]:
        """Flown, and accepted."""
        steps = self._steps(line)
        lost = self._under(line, steps, lambda finding: finding.finding == "gap")
        shares = 1 - lost.mean(), 1 - (lost | self._spoilt(line, steps)).mean()
        return line.length * shares[0] / 1000, line.length * shares[1] / 1000

    def planned_km(self) -> tuple[float, float]:
        """In all, and with accepted data. Ground that was flown twice counts once."""
        assert self._plan
        done = np.zeros(len(self._plan.piece_lengths) + 1, bool)
        for line in self.lines.values():
            steps = self._steps(line)
            under = self._plan.under(self._layout.along(line, steps), line.azimuth, self._spacing)
            done[under.pieces[~self._spoilt(line, steps)]] = True
        return self._plan.piece_lengths.sum() / 1000, self._plan.piece_lengths @ done[:-1] / 1000

    def _passing(self, line: Line, path: Array, reach: float) -> list[tuple[Line, Array, Array]]:
        """Parallel tracks near some points: how far across each lies, and how far along itself."""
        offsets = rotated(self._centres - path[:, :2].mean(0), line.azimuth)
        parallel = tracks.angle_between(self._azimuths, line.azimuth) < tracks.PARALLEL
        near = parallel & (
            np.abs(offsets[:, 0]) < reach + self._spacing + 0.02 * np.abs(offsets[:, 1])
        )
        (across, along), found = rotated(path[:, :2], line.azimuth).T, []
        for other in (self._layout.lines[number] for number in np.flatnonzero(near)):
            theirs = rotated(self._layout.points[other.rows], line.azimuth)
            order = np.argsort(theirs[:, 1])
            aside, distance = (
                np.interp(along, theirs[order, 1], values[order], np.nan, np.nan)
                for values in (theirs[:, 0], other.distance)
            )
            found.append(
                (other, np.where(np.abs(aside - across) < reach, aside - across, np.nan), distance)
            )
        return found

    def is_outline(self, finding: Finding) -> bool:
        """Whether a gap is ground that the survey leaves out: the plan says so, or a neighbour."""
        if finding.finding != "gap":
            return False
        line = self.lines[finding.track]
        path = self._layout.along(line, np.linspace(finding.start, finding.end, 20))
        if self._plan:
            return bool(
                (self._plan.under(path, line.azimuth, self._spacing).pieces < 0).mean() > 0.5
            )
        return any(
            (np.abs(aside) > _SAME_GROUND * self._spacing).any()
            and self._under(other, distance, lambda f: f.finding == "gap").mean() > 0.3
            for other, aside, distance in self._passing(line, path, 1.5 * self._spacing)
        )

    def mended_by(self, finding: Finding) -> str:
        """The labels of the other passes that have flown its stretch soundly, if any have."""
        line = self.lines[finding.track]
        steps = np.linspace(finding.start, finding.end, 50)
        path, covered = self._wanted(line, steps), {}
        for other, aside, distance in self._passing(line, path, _SAME_GROUND * self._spacing):
            sound = np.isfinite(aside) & ~self._spoilt(other, distance)
            if other is not line and sound.mean() > 1 - _MENDED:
                covered[other.label] = sound
        whole = covered and np.any(list(covered.values()), axis=0).mean() >= _MENDED
        return " and ".join(covered) if whole else ""

    @cached_property
    def _trees(self) -> dict[bool, tuple[KDTree, float]]:
        """Of the ties' points and of the lines', with the metres that each point stands for."""
        trees = {}
        for tie in False, True:
            own = [line for line in self.lines.values() if line.tie == tie]
            points = np.vstack(
                [np.empty((0, 2)), *(self._layout.points[line.rows] for line in own)]
            )
            trees[tie] = KDTree(points), sum(line.length for line in own) / max(len(points), 1)
        return trees

    def _beside(self, line: Line, place: Array) -> Beside:
        reach, rows = REACH * self._spacing, []
        for other, aside, distance in self._passing(line, place[None], reach):
            lost = self._under(
                other, distance, lambda f: f.action == "left out" or f.finding == "gap"
            )
            if np.isfinite(aside[0]) and not lost[0]:
                height = self._layout.along(other, distance, self._places)[0, 2]
                rows.append((aside[0], height, self._noise.get(other.track, 1.0)))
        tree, metres = self._trees[not line.tie]
        crossing = metres * tree.query_ball_point(place[:2], reach, return_length=True)
        across, height, noise = np.reshape(rows, (-1, 3)).T
        return Beside(across, height, noise, crossing / (np.pi * reach**2))

    def _reflight(
        self, line: Line, start: float, end: float, prior: Callable[[Array], Prior] | None
    ) -> Reflight:
        findings = [
            f for f in self._findings[line.track] if f.spoils and f.start < end and f.end > start
        ]
        path = self._wanted(line, np.linspace(start, end, int((end - start) // _WAYPOINTS) + 2))
        found = Reflight(
            label=line.label,
            line=line.name,
            findings=list(dict.fromkeys(finding.finding for finding in findings)),
            km=(end - start) / 1000,
            waypoints=path.round(1).tolist(),
        )
        if prior is None:
            return found
        places = self._wanted(line, start + (end - start) * (np.arange(_JUDGED) + 0.5) / _JUDGED)
        each = [worth(prior(at), at, line.azimuth, self._beside(line, at)) for at in places]
        before, after, gain = np.mean(each, axis=0).tolist()
        sigmas = {"sigma_now": before**0.5, "sigma_after": after**0.5}
        return found.model_copy(update=sigmas | {"gain": gain * (end - start) / 1e6})

    def reflights(
        self, findings: Sequence[Finding], prior: Callable[[Array], Prior] | None
    ) -> list[Reflight]:
        """One for each stretch that some of these findings spoil, the most worth flying first."""
        found = []
        for track in sorted({finding.track for finding in findings if finding.spoils}):
            line, own = self.lines[track], [f for f in findings if f.track == track and f.spoils]
            steps = replace(line, distance=self._steps(line))
            for run in runs(np.any([f.covers(steps.distance) for f in own], axis=0), steps, 0.0):
                start, end = steps.distance[run][[0, -1]] + np.array([-0.5, 0.5]) * _STEP
                found.append(self._reflight(line, max(start, 0), min(end, line.length), prior))
        return sorted(found, key=lambda each: -(each.gain_per_km or 0))
