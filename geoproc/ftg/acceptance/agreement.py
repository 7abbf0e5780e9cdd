"""How lines lie beside each other, and how they agree where they cross or repeat."""

from collections.abc import Iterator, Mapping
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ..._arrays import Array, median_of
from ...parallel import each
from ..lines.crossovers import own_crossovers
from ..lines.partitions import Partitions
from ..lines.repeats import all_repeats
from ..lines.survey import Layout, Line
from ..tensor import stack
from .contract import TIMES_USUAL
from .findings import Finding, Limits, Profile, runs

_CROSSINGS = 5  # that a line needs, for its mis-ties to be judged
_MISTIE = 2.5  # times the usual; a few crossings give a rougher figure than a line's noise is
_LEAST = 2.0  # Eötvös, under which lines agree well enough whatever the usual is
_FLIGHT_CROSSINGS, _REVERSED = 15, -0.4  # and the correlation at them, of a reversed flight
_NORMAL = 0.6745  # the median size of a normal variable of unit variance


def separations(layout: Layout, limits: Limits) -> Iterator[Finding]:
    """Where neighbours drift apart. Lines that are yet to be flown between them are no finding."""
    spacing, paths = layout.spacing or np.inf, {}
    lines = layout.parallel_to(layout.azimuth)
    for line in lines:
        paths[line.track] = layout.rotated(layout.points[line.rows])
    usual = {track: np.median(path[:, 0]) for track, path in paths.items()}
    for pair in pairwise(sorted(lines, key=lambda line: usual[line.track])):
        if usual[pair[1].track] - usual[pair[0].track] > limits.separation * spacing:
            continue
        for line, other in pair, pair[::-1]:
            (across, along), beside = paths[line.track].T, paths[other.track]
            beside = beside[np.argsort(beside[:, 1])]
            theirs = np.interp(along, beside[:, 1], beside[:, 0], np.nan, np.nan)
            apart, limit = np.abs(across - theirs), limits.separation * spacing
            strays = np.abs(across - usual[line.track]) - np.abs(theirs - usual[other.track])
            for run in runs(apart > limit, line, limits.length):
                if strays[run].mean() > 0:
                    shown = Profile.of("To the next line, m", line.distance, apart, limit)
                    size = {"value": np.median(apart[run]), "limit": limit, "unit": "m"}
                    yield Finding.on(line, "separation", run, **size, profile=shown)


class Crossings(NamedTuple):
    """Each array has a row for each crossover, and a column for each of its two tracks."""

    track: Array
    distance: Array
    values: Array  # of the components that were measured

    @classmethod
    def of(cls, survey: Partitions) -> "Crossings":
        squares = survey.squares()

        def in_square(number: int) -> tuple[Array, Array, Array]:
            square = squares[number]
            own, at = square.lines, own_crossovers(square)
            return (
                own.track.values[at.before],
                at.sample(own.distance.values),
                at.sample(stack(own)),
            )

        parts = each("find the crossovers", in_square, len(squares))
        track, distance, values = map(np.concatenate, zip(*parts, strict=True))
        whole = np.isfinite(values).all((1, 2))
        return cls(track[whole], distance[whole], values[whole][..., values[whole].any((0, 1))])

    def by_track(self) -> dict[int, tuple[Array, Array]]:
        """Each track's rows, and its column in them."""
        order = np.argsort(self.track.ravel(), kind="stable")
        tracks, firsts = np.unique(self.track.ravel()[order], return_index=True)
        groups = np.split(order, firsts[1:]) if len(order) else []
        return {int(t): np.divmod(group, 2) for t, group in zip(tracks, groups, strict=True)}


def reversed_flights(crossings: Crossings, flights: Mapping[int, str]) -> list[str]:
    """Lines that are reversed together vouch for each other, so only other flights can tell."""
    values, found = crossings.values.copy(), list[str]()
    for at in crossings.by_track().values():
        values[at] -= values[at].mean(0)
    flight = np.array([flights[track] for track in crossings.track.ravel()], str).reshape(-1, 2)
    products, powers = (values[:, 0] * values[:, 1]).sum(1), (values**2).sum((1, 2)) / 2

    def agreement(name: str) -> float:
        with_others = (flight == name).sum(1) == 1
        if with_others.sum() < _FLIGHT_CROSSINGS:
            return 0.0
        return float(products[with_others].sum() / (powers[with_others].sum() + 1e-30))

    # Of two flights that contradict only each other, the later one is taken to be wrong.
    left = list(dict.fromkeys(flights.values()))[::-1]
    while left and agreement(worst := min(left, key=agreement)) < _REVERSED:
        products[(flight == worst).sum(1) == 1] *= -1
        found.append(worst)
        left.remove(worst)
    return found


def misties(crossings: Crossings, lines: Mapping[int, Line], limits: Limits) -> Iterator[Finding]:
    """What levelling would leave of them. Medians keep one bad line from blaming those it meets."""
    left, groups = crossings.values[:, 0] - crossings.values[:, 1], crossings.by_track()
    for rows, side in [*groups.values()] * 3:
        sign = 1 - 2 * side[:, None]
        left[rows] -= sign * np.median(sign * left[rows], axis=0)
    sizes = np.sqrt(np.mean(left**2, axis=1)) if left.size else np.zeros(0)
    judged = {t: np.median(sizes[at[0]]) for t, at in groups.items() if len(at[0]) >= _CROSSINGS}
    if not judged:
        return
    limit = limits.mistie or max(_MISTIE * float(np.median(list(judged.values()))), _LEAST)
    for track, size in judged.items():
        if size > limit:
            distance, own = crossings.distance[groups[track]], sizes[groups[track][0]]
            shown = Profile.of("Mis-tie, E", np.sort(distance), own[np.argsort(distance)], limit)
            yield Finding.on(
                lines[track], "mis-tie", value=size, limit=limit, unit="E", profile=shown
            )


def repeats(survey: Partitions, noise: float, limits: Limits) -> Iterator[tuple[int, Finding]]:
    """On the later of two passes that differ; with the track of the earlier."""
    limit = limits.repeat or max(TIMES_USUAL * noise, _LEAST)
    for earlier, later in all_repeats(survey):
        distance = later.samples.distance.values
        apart = (stack(later.samples) - stack(earlier.samples))[np.argsort(distance)]
        apart = (apart - median_of(apart))[:, np.nan_to_num(apart).any(0)] / np.sqrt(2)
        size = float(median_of(np.abs(apart).ravel())) / _NORMAL
        if size > limit and np.ptp(distance) >= limits.length:
            along = np.sqrt((apart**2).mean(1))
            shown = Profile.of("Noise that the repeat shows, E", np.sort(distance), along, limit)
            found = Finding.on(later.line, "repeat", value=size, limit=limit, unit="E")
            where = {"start": distance.min(), "end": distance.max(), "profile": shown}
            yield earlier.line.track, found.model_copy(update=where)
