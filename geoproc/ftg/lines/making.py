"""Making a survey from rows of positions and measurements: its tracks, ties and unusable rows."""

from typing import NamedTuple

import numpy as np
import xarray as xr

from ..._arrays import Array
from ...errors import InputError
from ..tensor import COMPONENTS, RECORDED, completed, describe
from . import tracks
from .survey import Layout


class Whole(NamedTuple):
    """What making one partition needs to know of its whole survey."""

    points: Array  # some of the usable ones, from all over
    height: float  # the usual one
    seen: Array  # for each column of the tensor, whether any row has it
    tracks: int = 0  # in the partitions before


def usable_rows(points: Array, tensor: Array) -> Array:
    return np.isfinite(points[:, 0] + points[:, 1]) & np.isfinite(tensor).any(1)


def make_survey(
    easting: Array,
    northing: Array,
    height: Array,
    tensor: Array,
    *,
    line: Array | None = None,
    tie: Array | None = None,
    flight: Array | None = None,
    whole: Whole | None = None,
) -> xr.Dataset:
    """A survey from (n,) positions in metres and (n, 6) east-north-down components in Eötvös.

    A seventh column is Falcon's UV, and a component that was not measured is NaN throughout.
    Without `line` the flight is split at turns and gaps; without `tie`, headings decide,
    though not for one partition of a `whole`, which is left to `with_ties`. No track spans two
    numbers of `flight`.
    """
    points = np.column_stack([easting, northing]).astype(float, copy=False)
    n, usable, first = len(points), usable_rows(points, tensor), whole.tracks if whole else 0
    if not usable.any():
        raise InputError("no row has both a position and a measurement")
    stray, placed = np.zeros(n, bool), points.compress(usable, axis=0)
    stray[usable] = tracks.far_from_the_rest(placed, whole.points if whole else placed)
    rows = np.flatnonzero(usable & ~stray)
    if line is None:
        line = np.zeros(n, int)
        line[rows] = tracks.split_at_turns(points[rows]) + first + 1
    line = np.asarray(line, str)
    starts = np.flatnonzero(np.r_[True, line[1:] != line[:-1]])
    code = np.repeat(np.unique(line[starts], return_inverse=True)[1], np.diff(np.r_[starts, n]))
    marked = np.zeros(n, bool) if tie is None else np.array(tie, bool)
    labels = 2 * (code if flight is None else code + n * flight.astype(np.int64)) + marked
    passes = [p for group in tracks.grouped(labels, rows) for p in tracks.passes(group, points)]
    track, distance = np.full(n, -1, np.int32), np.full(n, np.nan)
    # Numbered by place, so that the order of the rows changes no result.
    passes.sort(key=lambda rows: tracks.centre(points.take(rows, axis=0)).round(2).tolist())
    for number, rows in enumerate(passes, first):
        stray[rows] = tracks.off_the_line(points.take(rows, axis=0))
        rows = rows[~stray[rows]]
        steps = tracks.step_lengths(points.take(rows, axis=0))
        track[rows], distance[rows] = number, np.append(0, np.cumsum(steps))
    values = np.array(tensor.T, float, order="C")
    values[:, track < 0] = values[~np.isfinite(values)] = np.nan
    metres = {"units": "m"}
    seen = whole.seen.copy() if whole else np.isfinite(values).any(1)
    if seen[:3].sum() == 2:
        values[:6], seen[:3] = completed(values[:6].T).T, True
    seen[:2] &= seen[:3].all()  # alone, Txx or Tyy is no channel
    seen[6:] &= not seen[0]
    names = [name for name, there in zip(RECORDED, seen, strict=False) if there]
    partial = {} if names == list(COMPONENTS) else {"measured": " ".join(names)}
    survey = xr.Dataset(
        {
            n: ("sample", values[i], describe(n))
            for i, n in enumerate(RECORDED)
            if i < 6 or n in names
        },
        {
            "easting": (
                "sample",
                points[:, 0],
                metres | {"standard_name": "projection_x_coordinate"},
            ),
            "northing": (
                "sample",
                points[:, 1],
                metres | {"standard_name": "projection_y_coordinate"},
            ),
            "height": ("sample", np.array(height, float), metres | {"positive": "up"}),
            "line": ("sample", line, {"long_name": "line name, as delivered"}),
            "tie": ("sample", marked, {"long_name": "on a tie line"}),
            "track": ("sample", track, {"long_name": "pass number; -1 where the row is unusable"}),
            "distance": ("sample", distance, metres | {"long_name": "distance along the track"}),
        },
        {"stray_positions": int(stray.sum())} | partial,
    )
    if not np.isfinite(height).all():
        _fill_heights(survey, whole.height if whole else None)
    return survey if whole or marked.any() else with_ties(survey)


def with_ties(survey: xr.Dataset, azimuth: float | None = None) -> xr.Dataset:
    """Marked where tracks run across the lines' `azimuth`, which is by default their own."""
    layout, tie = Layout(survey), survey.tie.values.copy()
    azimuth = layout.azimuth if azimuth is None else azimuth
    for line in layout.lines:
        apart = tracks.angle_between(np.array(line.azimuth), azimuth)
        tie[line.rows] = line.length > 0 and apart > np.degrees(tracks.TURN)
    return survey.assign_coords(tie=survey.tie.variable.copy(data=tie))


def _fill_heights(survey: xr.Dataset, usual: float | None) -> None:
    """In place: along each line, or with the `usual` one on a line that has none."""
    height = survey.height.values
    known = np.isfinite(height)
    if usual is None:
        usual = height[known].mean() if known.any() else 0.0
    for line in Layout(survey).lines:
        seen = known[line.rows]
        given = (line.distance[seen], height[line.rows[seen]]) if seen.any() else ([0], [usual])
        height[line.rows[~seen]] = np.interp(line.distance[~seen], *given)
