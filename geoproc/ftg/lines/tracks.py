"""Sorting a survey's rows into tracks: single straight passes, in the order they were flown."""

from collections.abc import Sequence

import numpy as np

from ..._arrays import Array, quantiles

TURN = np.radians(30)  # a larger change of heading ends a line, or tells a tie from a line
PARALLEL = 15.0  # degrees, within which lines belong to one family


def centre(points: Array) -> Array:
    return np.array([axis.sum() / len(points) for axis in points.T])


def directions(points: Array, firsts: Array) -> Array:
    """The `direction` of each run of points, given where the runs begin."""
    counts = np.diff(firsts, append=len(points))
    x, y = (axis - np.repeat(np.add.reduceat(axis, firsts) / counts, counts) for axis in points.T)
    angles = np.arctan2(*(np.add.reduceat(each, firsts) for each in (2 * x * y, x * x - y * y))) / 2
    axes = np.column_stack([np.cos(angles), np.sin(angles)])
    onward = ((points[firsts + counts - 1] - points[firsts]) * axes).sum(1) >= 0
    return np.where(onward[:, None], axes, -axes)


def direction(points: Array) -> Array:
    """The unit vector along which points spread most, pointing from the first to the last."""
    return directions(points, np.zeros(1, int))[0]


def in_flight_order(track: Array, distance: Array) -> tuple[Array, Array]:
    """The usable rows, track after track, and where each track begins among them."""
    rows = np.flatnonzero(track >= 0)
    rows = rows[np.argsort(track[rows], kind="stable")]
    begins = np.diff(track[rows], prepend=-1) != 0
    if not (begins[1:] | (np.diff(distance[rows]) >= 0)).all():  # which is seldom
        rows = rows[np.lexsort((distance[rows], track[rows]))]
    return rows, np.flatnonzero(begins)


def step_lengths(points: Array) -> Array:
    steps = np.diff(points, axis=0)
    return np.sqrt(steps[:, 0] ** 2 + steps[:, 1] ** 2)


def typical_step(steps: Array) -> float:
    moved = np.sort(steps[steps > 0])
    return float(moved[len(moved) // 2] + moved[(len(moved) - 1) // 2]) / 2 if len(moved) else 1.0


def usual_step(distances: Sequence[Array]) -> float:
    """Of a survey, from each track's distances. A track counts by its samples."""
    steps = [typical_step(along[1:] - along[:-1]) for along in distances]
    return float(quantiles(np.repeat(steps, [len(along) for along in distances]), 0.5))


def _without_fix(points: Array) -> Array:
    return (points[:, 0] == 0) & (points[:, 1] == 0) & (np.abs(points).max() > 1e5)


def far_from_the_rest(points: Array, rest: Array) -> Array:
    """Positions a whole survey's width, and at least 5 km, outside the bulk of the `rest`."""
    (x, y), zero, fixed = points.T, _without_fix(points), ~_without_fix(rest)
    ordered = np.column_stack([np.sort(axis[fixed][:: len(rest) // 50_000 + 1]) for axis in rest.T])
    if len(ordered) < 10:
        return zero
    trim = max(len(ordered) // 100, 1)
    low, high = ordered[trim], ordered[-1 - trim]
    margin = max(float(np.hypot(*(high - low))), 5000.0)
    (west, south), (east, north) = low - margin, high + margin
    return zero | (x < west) | (x > east) | (y < south) | (y > north)


def off_the_line(points: Array) -> Array:
    """Lone positions that lie far to the side of their neighbours on a track."""
    if len(points) < 10:
        return np.zeros(len(points), bool)
    steps, axis = step_lengths(points), direction(points)
    side = points @ [axis[1], -axis[0]]
    sideways = np.concatenate([[0], np.diff(side), [0]])
    before, after = sideways[:-1], sideways[1:]
    limit = max(5 * typical_step(steps), 100.0)
    return (before * after < 0) & (np.minimum(np.abs(before), np.abs(after)) > limit)


def split_at_turns(points: Array) -> Array:
    """A line number for each of a flight's positions: a new one after each turn or long gap."""
    steps = step_lengths(points)
    step = typical_step(steps)
    label, anchor, last, count = np.zeros(len(points), int), 0, 0, 0
    place = (points[:, 0] + 1j * points[:, 1]).tolist()
    for i, here in enumerate(place):
        move, chord = here - place[last], place[last] - place[anchor]
        if abs(move) >= 20:  # over less, a heading is mostly the receiver's noise
            turned = chord != 0 and (move / chord).real < np.cos(TURN) * abs(move / chord)
            if turned or abs(move) > max(100 * step, 2000):
                anchor, count = i, count + 1
            last = i
        label[i] = count
    return label


def _in_flight_order(rows: Array, points: Array) -> Array:
    """As in the file, unless sorting along the line makes the path shorter."""
    along = rows[np.argsort(points[rows] @ direction(points[rows]), kind="stable")]
    shorter = step_lengths(points[along]).sum() < step_lengths(points[rows]).sum() * (1 - 1e-9)
    return along if shorter else rows


def passes(rows: Array, points: Array) -> list[Array]:
    """The rows of one named line as tracks."""
    path = points.take(rows, axis=0)  # several times quicker than indexing
    advance = np.diff(path @ direction(path))
    if len(advance) and advance.max() < 20 * advance.min():  # one steady pass, as nearly all are
        return [rows]
    legs = _whole_flight(rows, path)
    if legs:
        return legs
    return [track for course in _courses(rows, points) for track in _flights(course, points)]


def _whole_flight(rows: Array, path: Array) -> list[Array]:
    """The legs of a name that was given to a whole flight; none if it is a line's."""
    legs = np.split(np.arange(len(rows)), np.flatnonzero(np.diff(split_at_turns(path))) + 1)
    long = [leg for leg in legs if len(leg) >= 10]
    if len(long) < 3 or sum(map(len, long)) < len(rows) / 2:
        return []
    axis = direction(path[max(long, key=len)])
    aside = np.sort([centre(path[leg]) @ [axis[1], -axis[0]] for leg in long])
    apart = np.diff(aside) > max(typical_step(step_lengths(path)), 20.0)
    return [rows[leg] for leg in legs] if apart.sum() >= 2 else []


def _courses(rows: Array, points: Array) -> list[Array]:
    """Blocks that share a name but lie on different straight lines, such as line 10 and tie 10."""
    steps = step_lengths(points[rows])
    step, courses = typical_step(steps), dict[int, list[Array]]()
    blocks = np.split(rows, np.flatnonzero((np.diff(rows) > 20) | (steps > 20 * step)) + 1)
    if len(blocks) == 1 or np.median([len(block) for block in blocks]) < 10:
        return [rows]
    for number, block in sorted(enumerate(blocks), key=lambda pair: -len(pair[1])):
        for first in courses:
            axis = direction(points[blocks[first]])
            offset = points[block] - points[blocks[first]].mean(0)
            aside = np.abs(offset @ [axis[1], -axis[0]]) - 0.03 * np.abs(offset @ axis)
            if len(block) < 10 or np.median(aside) < max(2 * step, 100):
                number = first
                break
        courses.setdefault(number, []).append(block)
    return [np.sort(np.concatenate(course)) for course in courses.values()]


def _flights(rows: Array, points: Array) -> list[Array]:
    """Blocks are joined, unless they fly the same ground."""
    steps, along = step_lengths(points[rows]), points[rows] @ direction(points[rows])
    step = typical_step(steps)
    breaks = np.flatnonzero((np.diff(rows) > 20) | (steps > 20 * step)) + 1
    blocks = [
        b for part in np.split(np.arange(len(rows)), breaks) for b in _legs(part, along, step)
    ]
    tracks: list[list[Array]] = [[]]
    spans: list[list[tuple[float, float]]] = [[]]
    for block in blocks:
        low, high, home = along[block].min(), along[block].max(), 0
        if len(block) >= 10 and high - low > 0.5 * np.abs(np.diff(along[block])).sum():
            clear = [all(min(high, b) - max(low, a) < 5 * step for a, b in s) for s in spans]
            if not any(clear):
                tracks.append([])
                spans.append([])
            home = [*clear, True].index(True)
            spans[home].append((low, high))
        tracks[home].append(rows[block])
    return [_in_flight_order(np.concatenate(track), points) for track in tracks]


def _legs(block: Array, along: Array, step: float) -> list[Array]:
    """A block that flies out and back again, as two."""
    run = along[block]
    for turn in int(np.argmax(run)), int(np.argmin(run)):
        if 10 <= turn < len(block) - 10 and min(np.ptp(run[:turn]), np.ptp(run[turn:])) > 10 * step:
            return [block[: turn + 1], block[turn + 1 :]]
    return [block]


def angle_between(azimuth: Array, other: Array | float) -> Array:
    """In degrees from 0 to 90, whichever way the two are flown."""
    return np.abs((azimuth - other + 90) % 180 - 90)


def dominant_azimuth(azimuth: Array, length: Array) -> float:
    """The azimuth, from 0 to 180 degrees, along which most distance was flown."""
    trials = np.arange(180.0)
    support = np.maximum(10 - angle_between(azimuth, trials[:, None]), 0) @ length
    near = angle_between(azimuth, trials[np.argmax(support)]) < 10
    mean = np.sum(length[near] * np.exp(2j * np.radians(azimuth[near])))
    return float(np.round(np.degrees(np.angle(mean)) / 2, 6) % 180)


def grouped(labels: Array, rows: Array) -> list[Array]:
    rows = rows[np.argsort(labels[rows], kind="stable")]
    return np.split(rows, np.flatnonzero(np.diff(labels[rows])) + 1)
