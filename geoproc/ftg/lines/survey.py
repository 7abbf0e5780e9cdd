"""The geometry of a survey's lines.

A survey is a Dataset on the dimension `sample`, one for each row delivered. Besides the six
components it holds `easting`, `northing`, `height` and `line`, and three coordinates worked out on
loading: `tie`, `track` (which pass the sample belongs to; -1 if it is unusable) and `distance`
along it.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pyproj
import xarray as xr

from ..._arrays import Array
from . import tracks

_OFF_THE_LINES = 3.0  # line spacings; a survey's middle may lie in a gap between its blocks
_INFILL, _INFILL_GAPS = 0.7, 6  # of the spacing; and how many such gaps in a row are no accident


@dataclass(frozen=True)
class Line:
    track: int
    name: str
    tie: bool
    rows: Array  # into the survey, in flight order
    distance: Array  # m
    azimuth: float  # degrees east of north, as flown
    step: float  # m between samples, typically
    nth: int = 0  # which pass of its name it is, in the order of the rows; 0 if it is the only one

    @property
    def length(self) -> float:
        return float(self.distance[-1])

    @property
    def position(self) -> Array:
        """Distance in samples."""
        return self.distance / self.step

    @property
    def gaps(self) -> Array:
        """The samples that follow two or more lost ones."""
        return np.flatnonzero(np.diff(self.position) > 2.5) + 1

    @property
    def label(self) -> str:
        name = f"{'Tie' if self.tie else 'Line'} {self.name}"
        return f"{name}, pass {self.nth}" if self.nth else name


def along_line(distance: Array, values: Array, at: Array) -> Array:
    """(n, m) finite values at other distances: cubic between the samples, and linear beyond."""
    from scipy.interpolate import CubicSpline  # slow to import, and the readers do without

    distance, first = np.unique(distance, return_index=True)
    if len(distance) < 2:
        return np.repeat(values[:1], len(at), axis=0)
    known, within = values[first], np.clip(at, distance[0], distance[-1])
    slopes = np.diff(known, axis=0)[[0, -1]] / np.diff(distance)[[0, -1], None]
    beyond = (at - within)[:, None] * slopes[(at > distance[0]).astype(int)]
    return CubicSpline(distance, known)(within) + beyond


def _usual_gap(gaps: Array) -> float:
    """Weighted by width, so that infill counts for little; capped, so that holes do too."""
    gaps = np.sort(gaps)
    weight = np.cumsum(np.minimum(gaps, np.quantile(gaps, 0.8, method="lower")))
    return float(gaps[np.searchsorted(weight, weight[-1] / 2)])


def rotated(points: Array, azimuth: float) -> Array:
    """Coordinates across and along that direction, by columns: numpy is slow on rows of two."""
    cos, sin = np.cos(np.radians(azimuth)), np.sin(np.radians(azimuth))
    return (np.array([[cos, -sin], [sin, cos]]) @ np.transpose(points)).T


def _with_passes_numbered(lines: list[Line]) -> list[Line]:
    alike: dict[str, list[int]] = {}
    for number in np.argsort([line.rows[0] for line in lines]):
        alike.setdefault(lines[number].label, []).append(int(number))
    repeated = (numbers for numbers in alike.values() if len(numbers) > 1)
    nth = {number: nth for numbers in repeated for nth, number in enumerate(numbers, 1)}
    return [replace(line, nth=nth[n]) if n in nth else line for n, line in enumerate(lines)]


class Layout:
    """A survey's lines, their direction and their spacing.

    A tile has the direction and the spacing of its whole survey, and a decimated copy has its step.
    """

    def __init__(self, survey: xr.Dataset) -> None:
        self.points = np.column_stack([survey.easting.values, survey.northing.values])
        self.track = survey.track.values
        self._named = survey.distance.values, survey.line.values, survey.tie.values
        self._whole, self._flown_step = survey.attrs.get("tile_of"), survey.attrs.get("flown_step")

    @cached_property
    def _order(self) -> tuple[Array, Array]:
        return tracks.in_flight_order(self.track, self._named[0])

    @cached_property
    def lines(self) -> list[Line]:
        (rows, firsts), (distance, names, tie), lines = self._order, self._named, []
        headings = tracks.directions(self.points.take(rows, axis=0), firsts)
        azimuths = np.degrees(np.arctan2(*headings.T)) % 360
        for own, azimuth in zip(np.split(rows, firsts[1:]), azimuths.tolist(), strict=False):
            named = int(self.track[own[0]]), str(names[own[0]]), bool(tie[own[0]])
            along = distance[own]
            step = tracks.typical_step(along[1:] - along[:-1])
            lines.append(Line(*named, own, along, azimuth, step))
        return _with_passes_numbered(lines)

    @property
    def numbers(self) -> Array:
        return np.array([line.track for line in self.lines])

    def along(self, line: Line, distance: Array, values: Array | None = None) -> Array:
        """Its points, or any (sample, m) values, at other distances."""
        known = (self.points if values is None else values)[line.rows]
        return np.column_stack([np.interp(distance, line.distance, each) for each in known.T])

    @property
    def rows(self) -> Array:
        """Of the usable samples, line after line."""
        return self._order[0]

    def by_row(self, values: Array) -> Array:
        """(sample, m) from values in the order of `rows`; 0 at the unusable samples."""
        out = np.zeros((len(self.track), values.shape[1]))
        out[self.rows] = values
        return out

    def behind(self, values: Array, metres: float) -> Array:
        """(sample, m) finite values, as they were that far back along each line."""
        out = values.copy()
        for line in self.lines:
            out[line.rows] = along_line(line.distance, values[line.rows], line.distance - metres)
        return out

    def central(self, count: int) -> Array:
        """Marks a square of about that many usable samples, about the one nearest the middle."""
        used = self.track >= 0

        def away(centre: Array) -> Array:
            across, along = np.abs(self.rotated(self.points - centre)).T
            return np.where(used, np.maximum(across, along), np.inf)

        distance = away(np.median(self.points[used], 0))
        if distance.min() > _OFF_THE_LINES * (self.spacing or np.inf):
            distance = away(self.points[distance.argmin()])
        last = min(count, int(used.sum())) - 1
        return distance <= np.partition(distance, last)[last]

    @cached_property
    def _traverses(self) -> list[Line]:
        return [line for line in self.lines if not line.tie] or self.lines

    @cached_property
    def azimuth(self) -> float:
        """Of the flight lines, from 0 to 180 degrees east of north."""
        if self._whole is not None:
            return float(self._whole[0])
        flown = np.array([(line.azimuth, line.length) for line in self._traverses])
        return tracks.dominant_azimuth(*flown.T)

    @cached_property
    def step(self) -> float:
        if self._flown_step is not None:
            return float(self._flown_step)
        return tracks.usual_step([line.distance for line in self.lines])

    def rotated(self, points: Array, azimuth: float | None = None) -> Array:
        """Coordinates across and along the lines."""
        return rotated(points, self.azimuth if azimuth is None else azimuth)

    def parallel_to(self, azimuth: float) -> list[Line]:
        return [
            line
            for line in self._traverses
            if len(line.rows) > 2
            and tracks.angle_between(np.array(line.azimuth), azimuth) < tracks.PARALLEL
        ]

    def _gaps(self, azimuth: float) -> Array:
        """Between neighbouring lines of one direction. A reflown line counts once."""
        lines = self.parallel_to(azimuth)
        centres = [tracks.centre(self.points.take(line.rows, axis=0)) for line in lines]
        across = np.sort(self.rotated(np.reshape(centres, (-1, 2)), azimuth)[:, 0])
        gaps = np.diff(across)[np.diff(across) > max(self.step / 4, 5.0)]
        if not len(gaps):
            return gaps
        reflown = np.split(across, np.flatnonzero(np.diff(across) > _usual_gap(gaps) / 3) + 1)
        return np.diff([same.mean() for same in reflown])

    def spacing_of(self, azimuth: float) -> float | None:
        """Metres between neighbouring lines of one direction; None for fewer than two tracks."""
        gaps = self._gaps(azimuth)
        return _usual_gap(gaps) if len(gaps) else None

    @property
    def infilled(self) -> bool:
        """Whether some lines side by side are at about half the usual spacing."""
        close = self._gaps(self.azimuth) < _INFILL * (self.spacing or 0)
        return bool(np.convolve(np.r_[close, 0], np.ones(_INFILL_GAPS)).max() == _INFILL_GAPS)

    @cached_property
    def spacing(self) -> float | None:
        return self.spacing_of(self.azimuth) if self._whole is None else float(self._whole[1])


def subset(survey: xr.Dataset, keep: Array | slice) -> xr.Dataset:
    """Some usable rows, with their tracks numbered afresh."""
    part = survey.isel(sample=keep)
    track = np.unique(part.track.values, return_inverse=True)[1]
    start = np.full(track.max() + 1, np.inf)
    np.minimum.at(start, track, part.distance.values)
    return part.assign_coords(track=("sample", track), distance=part.distance - start[track])


def moved_back(survey: xr.Dataset, lag: float) -> xr.Dataset:
    """With each position where the aircraft was `lag` metres earlier."""
    if not lag:
        return survey
    names = ("easting", "northing", "height")
    moved = Layout(survey).behind(np.column_stack([survey[name].values for name in names]), lag)
    return survey.assign_coords(
        {name: survey[name].variable.copy(data=moved[:, i]) for i, name in enumerate(names)}
    )


def true_north(crs: str | None, points: Array) -> Array:
    """Degrees east of grid north at (n, 2) points; 0 where it is not known."""
    if not crs:
        return np.zeros(len(points))
    projection = pyproj.Proj(crs)
    angle = projection.get_factors(
        *projection(points[:, 0], points[:, 1], inverse=True)
    ).meridian_convergence
    return -np.nan_to_num(angle, nan=0, posinf=0, neginf=0)
