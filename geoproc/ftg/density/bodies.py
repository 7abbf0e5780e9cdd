"""Finding the strongest anomalies, broad or sharp, and the bodies under them."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr

from ..noise.model import Noise
from ..tensor import FIELDS
from .anomalies import Anomaly, broad_anomalies, strongest_blob
from .ensemble import Search
from .ground import Ground
from .prior import BodyPrior, Knowledge, Well
from .shape import Shapes
from .site import Site, field_of_body

_EVIDENCE = 45.0  # in chi-squared; the best body in noise alone reaches about 30
# A broad anomaly is one of a few, and is already known to be no noise. So its body need only
# explain it better than the other geology does, by two sigmas.
_BROAD_EVIDENCE = 4.0
_RADIUS, _LEAST_RADIUS = 4.4, 5.0  # of a window: in widths of its anomaly, and in line spacings
_FEWEST = 150  # samples in a window
_WELL_WITHIN = 1.3  # radii of a body, within which a well that met one is taken to have met it


class Body(NamedTuple):
    members: Shapes
    best: Shapes
    evidence: float  # in sigmas, against noise and other geology
    strength: float
    wells: list[str]  # that it could not be made to agree with
    is_drilled: bool
    contrasts: tuple[float, float]  # the bounds that it was given


# From a place and a radius to the lines there, which carry their `spikes`; and their noise.
Nearby = Callable[[complex, float], tuple[xr.Dataset, Noise] | None]


def _reach(body: Shapes, flown: float) -> float:
    """Of its anomaly, from its centre."""
    (place,), (elevation,) = body.centres()
    return float(np.abs(body.slices().vertices - place).max() + 1.5 * (flown - elevation))


def _wells_of(body: Shapes, wells: Sequence[Well], taken: set[str]) -> list[Well]:
    """All that missed, and those that met a body here and no stronger one."""
    rim = body.slices().vertices
    middle = rim.mean()
    near = _WELL_WITHIN * np.abs(rim - middle).max()
    return [w for w in wells if not w.met or (w.name not in taken and abs(w.place - middle) < near)]


class _Finder:
    """It fits bodies in turn, each to what those before it leave."""

    def __init__(self, nearby: Nearby, final: xr.Dataset, ground: Ground, known: Knowledge) -> None:
        self._nearby, self._ground, self._known = nearby, ground, known
        self._scales = np.reshape(final.attrs["line_errors"], (-1, 5))
        self.left = final[["tzz", "tzz_sigma", "gz", "gz_sigma"]].copy(deep=True)
        self._mapped = np.isfinite(final.tzz.values)
        nodes = np.dstack([*np.meshgrid(final.easting, final.northing), final["height"].values])
        self._nodes = nodes[self._mapped]
        self.sites: list[tuple[Site, Search]] = []

    def _fitted(self, anomaly: Anomaly, radius: float, least: float) -> tuple[Site, Search] | None:
        lines = self._nearby(anomaly.place, radius)
        if lines is None or lines[0].sizes["sample"] < _FEWEST:
            return None
        ground = float(self._ground.at(np.array(anomaly.place)))
        site = Site(*lines, self._scales, anomaly.place, radius, ground)
        bounds = self._known.dense if anomaly.sign > 0 else self._known.light
        prior = BodyPrior(anomaly.place, anomaly.width, site.ceiling, anomaly.sign, bounds)
        search = site.search(prior, [other.best for _, other in self.sites])
        search.explore(hopeless=least / 2)
        return (site, search) if search.evidence > least else None

    def add(self, anomaly: Anomaly, least: float) -> bool:
        """False if no body gains the `least` evidence."""
        radius = max(_RADIUS * anomaly.width, _LEAST_RADIUS * self.left.attrs["line_spacing"])
        found = self._fitted(anomaly, radius, least)
        if found:
            reach = _reach(found[1].best, float(np.median(found[0].places[:, 2])))
            if reach > 1.25 * radius:  # as for a long body, which the first window cuts
                moved = anomaly._replace(place=complex(found[1].best.centres()[0][0]))
                found = self._fitted(moved, min(reach, 2 * radius), least)
        if found:
            self.sites.append(found)
            field = field_of_body(found[1].best, self._nodes)
            for name in "tzz", "gz":
                self.left[name].values[self._mapped] -= field[:, FIELDS.index(name)]
        return bool(found)


def _sites(finder: _Finder, final: xr.Dataset, most: int) -> list[tuple[Site, Search]]:
    """The strongest first, but with those of broad anomalies last, as they are less sure."""
    tried, failed = list[Anomaly](), list[Anomaly]()
    while len(finder.sites) < most:
        anomaly = strongest_blob(finder.left, tried, failed)
        if anomaly is None:
            break
        tried.append(anomaly)
        if not finder.add(anomaly, _EVIDENCE):
            failed.append(anomaly)
    count = len(finder.sites)
    room = max(most - count, most // 3)  # so that many small bodies cannot crowd them out
    for anomaly in broad_anomalies(finder.left, final)[:room]:
        finder.add(anomaly, _BROAD_EVIDENCE)
    sharp, broad = finder.sites[:count], finder.sites[count:]
    return sorted(sharp, key=lambda site: -site[1].strength)[: most - len(broad)] + broad


def find_bodies(
    nearby: Nearby, final: xr.Dataset, ground: Ground, known: Knowledge, most: int
) -> tuple[list[Body], list[str]]:
    """Also names the wells that met a body where none was found."""
    sites = _sites(_Finder(nearby, final, ground, known), final, most)
    bodies, taken = [], set[str]()
    for number in range(len(sites)):
        site, before = sites[number]
        wells = _wells_of(before.best, known.wells, taken)
        taken |= {well.name for well in wells}
        collars = [(well, float(ground.at(np.array(well.place)))) for well in wells]
        others = [other.best for n, (_, other) in enumerate(sites) if n != number]
        search = site.search(before.prior._replace(wells=collars), others)
        search.improve([before.found[0].vector], 10)
        search.improve([each.vector for each in before.found])
        evidence, search = np.sqrt(max(search.evidence, 0)), search.in_likeliest_geology()
        sites[number] = site, search
        unmet = [
            w.name
            for w, c in collars
            if np.abs(search.prior._replace(wells=[(w, c)]).against_wells(search.best)).max() > 3
        ]
        bodies.append(
            Body(
                search.members(number),
                search.best,
                float(evidence),
                search.strength,
                unmet,
                any(w.met for w in wells),
                search.prior.bounds,
            )
        )
    return bodies, [well.name for well in known.wells if well.met and well.name not in taken]
