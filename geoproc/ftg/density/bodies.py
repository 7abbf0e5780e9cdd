"""Finding the strongest anomalies, broad or sharp, and the bodies under them."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy import ndimage

from ..._arrays import Array
from ...models.processes import centre_of
from ..interpret.seeds import blurred
from ..interpret.window import Window
from ..lines.survey import Layout
from ..noise.model import Noise
from ..tensor import channels_of, to_channels
from .ensemble import Search
from .forward import field_of
from .ground import Ground
from .likelihood import Likelihood
from .mesh import Mesh
from .prior import BodyPrior, Knowledge, Well
from .shape import Shapes

_FINEST, _BROADEST = 0.6, 0.12  # anomalies' widths: in line spacings, and of the survey's extent
_CLEAR = 1.0  # of the map's sigma, by which an anomaly must stand out from its surroundings
_EVIDENCE = 45.0  # in chi-squared; the best body in noise alone reaches about 30
_FAILURES = 2  # sharp or broad anomalies that give no body, after which weaker ones are not tried
_BROAD = 3.0  # line spacings of width
_FLOWN = 0.7  # of an anomaly's area, at the least
_RADIUS, _LEAST_RADIUS = 4.4, 5.0  # of a window: in widths of its anomaly, and in line spacings
_FEWEST, _MOST = 150, 3200  # samples in a window; of more, some lines are left out
_ABOVE = 30.0  # m by which a window's samples must clear its highest possible body
_WELL_WITHIN = 1.3  # radii of a body, within which a well that met one is taken to have met it


class Anomaly(NamedTuple):
    place: complex
    width: float  # m
    sign: float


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


def _strongest(
    tzz: xr.DataArray,
    sigma: Array,
    spacing: float,
    tried: Sequence[Anomaly],
    failed: Sequence[Anomaly],
) -> Anomaly | None:
    """The peak of the differences of Gaussian blurs, in place and in width."""
    cell, places = (
        float(tzz.easting[1] - tzz.easting[0]),
        tzz.easting.values + 1j * tzz.northing.values[:, None],
    )
    extent = cell * np.sqrt(np.isfinite(tzz.values).sum())
    widths = (
        _FINEST
        * spacing
        * np.sqrt(2) ** np.arange(2 * np.log2(max(_BROADEST * extent / spacing / _FINEST, 2)) + 3)
    )
    blurs, best, score = (
        [blurred(tzz.values, width / np.sqrt(2) / cell) for width in widths],
        None,
        0.0,
    )
    for width, sharp, soft in zip(widths, blurs, blurs[2:], strict=False):
        if (
            sum((each.width > _BROAD * spacing) == (width > _BROAD * spacing) for each in failed)
            >= _FAILURES
        ):
            continue
        # At the survey's edge, a slope looks like a blob.
        flown = ndimage.uniform_filter(
            np.isfinite(tzz.values) * 1.0, int(2 * width / cell) | 1, mode="constant"
        )
        blobs = (sharp - soft) * (flown > _FLOWN)
        # A wider anomaly holds more samples, so it stands out from the noise by more.
        heights = np.abs(blobs) * (width / spacing) ** 0.25
        heights[~(heights > _CLEAR * sigma) | (heights < ndimage.maximum_filter(heights, 3))] = 0
        for other in (each for each in tried if 0.4 < each.width / width < 2.5):
            heights[(np.abs(places - other.place) < 1.5 * width) & (blobs * other.sign > 0)] = 0
        if heights.max() > score:
            peak, score = np.unravel_index(heights.argmax(), heights.shape), heights.max()
            best = Anomaly(complex(places[peak]), float(width), float(np.sign(blobs[peak])))
    return best


def field_of_body(body: Shapes, places: Array) -> Array:
    """(n, 7), by way of cells that are fine enough for its own shape."""
    low, high = body.box()
    side = max((high - low)[1:].max() / 60, (high - low).prod() ** (1 / 3) / 40)
    sides = min(side, (high - low)[0] / 6), side, side
    mesh = Mesh(*(np.arange(a - s, b + 2 * s, s) for a, b, s in zip(low, high, sides, strict=True)))
    box, filled = body.filling(mesh)
    density = np.zeros(mesh.shape)
    density[box] = filled * body.masses() / (filled.sum() * mesh.cell.prod())
    return field_of(density, mesh, places)


class _Site:
    """An anomaly's window, and the search in it."""

    def __init__(
        self,
        lines: xr.Dataset,
        noise: Noise,
        scales: Array,
        anomaly: Anomaly,
        radius: float,
        ground: float,
    ) -> None:
        layout, height = Layout(lines), lines.height.values
        self.channels = channels_of(lines, noise.cleaned(lines))
        self.places = np.c_[layout.points, height]
        # Waves hold only above the body, so samples in deep valleys are left out.
        self.ceiling = min(ground, float(np.median(height)) - _ABOVE)
        kept = np.flatnonzero(height >= self.ceiling + _ABOVE)
        kept = kept[layout.track[kept] % (len(kept) // _MOST + 1) == 0]
        window = Window(lines, noise, scales, kept, np.isfinite(self.channels))
        clearance = max(float(height[kept].min()) - self.ceiling, 2 * _ABOVE)
        self.likelihood = Likelihood(window, anomaly.place, radius, clearance)

    def search(self, prior: BodyPrior, others: Sequence[Shapes]) -> Search:
        known = sum(to_channels(field_of_body(body, self.places)[:, :6]) for body in others)
        left = self.channels - known
        self.likelihood.observe(left - centre_of(left))
        return Search(self.likelihood, prior)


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


def find_bodies(
    nearby: Nearby, final: xr.Dataset, ground: Ground, known: Knowledge, most: int
) -> tuple[list[Body], list[str]]:
    """The strongest first. Also names the wells that met a body where none was found."""
    scales, spacing = np.reshape(final.attrs["line_errors"], (-1, 5)), final.attrs["line_spacing"]
    tzz, mapped = final.tzz.copy(deep=True), np.isfinite(final.tzz.values)
    nodes = np.dstack([*np.meshgrid(final.easting, final.northing), final["height"].values])[mapped]
    tried, failed, sites = list[Anomaly](), list[Anomaly](), list[tuple[_Site, Search]]()

    def fitted(anomaly: Anomaly, radius: float) -> tuple[_Site, Search] | None:
        lines = nearby(anomaly.place, radius)
        if lines is None or lines[0].sizes["sample"] < _FEWEST:
            return None
        site = _Site(*lines, scales, anomaly, radius, float(ground.at(np.array(anomaly.place))))
        bounds = known.dense if anomaly.sign > 0 else known.light
        prior = BodyPrior(anomaly.place, anomaly.width, site.ceiling, anomaly.sign, bounds)
        search = site.search(prior, [other.best for _, other in sites])
        search.explore(hopeless=_EVIDENCE / 2)
        return site, search

    while len(sites) < most:
        anomaly = _strongest(tzz, final.tzz_sigma.values, spacing, tried, failed)
        if anomaly is None:
            break
        tried.append(anomaly)
        radius = max(_RADIUS * anomaly.width, _LEAST_RADIUS * spacing)
        found = fitted(anomaly, radius)
        if found and found[1].evidence > _EVIDENCE:
            reach = _reach(found[1].best, float(np.median(found[0].places[:, 2])))
            if reach > 1.25 * radius:  # as for a long body, which the first window cuts
                moved = anomaly._replace(place=complex(found[1].best.centres()[0][0]))
                found = fitted(moved, min(reach, 2 * radius))
        if found and found[1].evidence > _EVIDENCE:
            sites.append(found)
            tzz.values[mapped] -= field_of_body(found[1].best, nodes)[:, 2]
        else:
            failed.append(anomaly)

    bodies, taken = [], set[str]()
    for number in np.argsort([-search.strength for _, search in sites]):
        site, before = sites[number]
        wells = _wells_of(before.best, known.wells, taken)
        taken |= {well.name for well in wells}
        collars = [(well, float(ground.at(np.array(well.place)))) for well in wells]
        others = [other.best for n, (_, other) in enumerate(sites) if n != number]
        search = site.search(before.prior._replace(wells=collars), others)
        search.improve([before.found[0].vector], 10)
        search.improve([each.vector for each in before.found])
        sites[number] = site, search
        unmet = [
            w.name
            for w, c in collars
            if np.abs(search.prior._replace(wells=[(w, c)]).against_wells(search.best)).max() > 3
        ]
        evidence = float(np.sqrt(max(search.evidence, 0)))
        bodies.append(
            Body(
                search.members(int(number)),
                search.best,
                evidence,
                search.strength,
                unmet,
                any(w.met for w in wells),
                search.prior.bounds,
            )
        )
    return bodies, [well.name for well in known.wells if well.met and well.name not in taken]
