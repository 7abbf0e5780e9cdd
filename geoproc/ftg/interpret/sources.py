"""Compact sources, fitted to the unsmoothed samples with the noise model.

A source is a level rectangle of excess mass. If the data do not need its width it is a line, and if
they need neither that nor its length, a point.
"""

from collections.abc import Callable, Sequence
from itertools import compress
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from scipy.spatial import KDTree

from ..._arrays import Array
from ...models.processes import centre_of
from ...results import Record
from ..grids.nodes import require_spacing
from ..lines.survey import Layout
from ..noise.model import Noise
from ..tensor import channels_of
from ..terrain.surfaces import Terrain
from .seeds import Seed
from .shapes import INEXACT, RADIUS, SHAPES, Body, fit_point, fit_shape, simplest
from .window import Window

# In chi-squared. Noise alone reaches about 25 at its best place in a survey.
_LISTED, _PROMISING = 36.0, 22.0
_WIDEST = 3.5  # line spacings of width, which bounds a window's cost
_FEWEST, _QUICK, _THOROUGH = 60, 800, 4000  # samples in a window; of more, some lines are left out
_OWN = 0.7  # of its depth below the aircraft, by which a body's anomaly reaches beyond it
# In those depths: how far out Tzz's ring of the other sign is deepest, and how deep a body may be
# that imitates that ring.
_RING, _AS_DEEP = 2.0, 1.5
_THICKNESS = 0.15  # of the depth below the aircraft, and of the mass: about a sigma of real bodies


class Source(Record):
    """In metres, degrees east of grid north, and tonnes."""

    easting: float
    northing: float
    elevation: float
    depth: float | None  # below the ground, if that is known
    below_aircraft: float
    mass: float  # negative for a light body
    shape: str
    length: float | None
    width: float | None
    strike: float | None
    evidence: float  # in sigmas, against noise and the geology around it
    easting_sigma: float
    northing_sigma: float
    elevation_sigma: float
    mass_sigma: float
    length_sigma: float | None
    width_sigma: float | None
    strike_sigma: float | None
    terrain_suspect: bool = False  # the terrain, or the error of its correction, could explain it


class _Found(NamedTuple):
    body: Body
    gain: float  # in chi-squared, over no source
    seed: Seed
    window: Window
    is_own: bool = True  # or else it is another tile's, and is only taken out of the data


def _refined(
    window_at: Callable[[Seed, int], Window | None], channels: Array, seed: Seed, widest: float
) -> _Found | None:
    """A quick look on a few lines; then windows that follow the body until they hold it."""
    window = window_at(seed, _QUICK)
    if window is None:
        return None
    data = window.data(channels)
    body, found = fit_point(window, data, seed), None
    if window.geology(data)[1] - body.cost < _PROMISING:
        return None
    for _ in range(3):
        needed = min(2.5 * (body.p[3] + seed.height - body.p[2]) / RADIUS, widest)
        if (
            found
            and needed < 1.25 * seed.width
            and np.hypot(*body.p[:2] - seed.centre) < seed.width
        ):
            break
        seed = Seed(body.p[:2], max(needed, seed.width), seed.height, [body.p[2]])
        window = window_at(seed, _THOROUGH)
        if window is None:
            break
        data = window.data(channels)
        body, cost = simplest(window, data, seed, body)
        found = _Found(body, window.geology(data)[1] - cost, seed, window)
    return found


def _described(body: Body, gain: float, seed: Seed) -> Source:
    p, sigmas = body.p.copy(), np.hypot(body.sigmas, body.rivals)
    if body.shape != "point":  # it is taken to be thin, and its thickness is not known
        thick = _THICKNESS * np.array([seed.height - p[2], body.mass])
        sigmas[[2, 6]] = np.hypot(sigmas[[2, 6]], thick)
    if p[5] > p[3]:  # the longer side gives the strike
        p[[3, 5]], sigmas[[3, 5]], p[4] = p[[5, 3]], sigmas[[5, 3]], p[4] + 90
    sizes = {"length": (3, 2), "strike": (4, 1), "width": (5, 2)}
    p[4] %= 180
    shape: dict[str, Any] = {
        name + suffix: factor * values[i] if i < SHAPES[body.shape] else None
        for name, (i, factor) in sizes.items()
        for suffix, values in (("", p), ("_sigma", sigmas))
    }
    place = dict(zip(("easting", "northing", "elevation"), p, strict=False))
    errors = {f"{name}_sigma": sigma for name, sigma in zip(place, sigmas, strict=False)}
    return Source(
        depth=None,
        below_aircraft=seed.height - p[2],
        mass=body.mass / 1000,
        mass_sigma=sigmas[6] / 1000,
        shape=body.shape,
        evidence=np.sqrt(gain),
        **place | errors | shape,
    )


def _covers(body: Body, place: Array, height: float, reach: float = _OWN) -> bool:
    """Whether an anomaly is that body's own, or the ring of the other sign around it."""
    offset = (place - body.p[:2]) @ [1, 1j] * np.exp(1j * np.radians(body.p[4]))
    outside = np.maximum(np.abs([offset.imag, offset.real]) - body.p[[3, 5]], 0)
    return bool(np.hypot(*outside) < reach * (height - body.p[2]))


def _is_flank(weak: _Found, strong: _Found) -> bool:
    """What an inexact shape leaves of a body's ring can be fitted as a body of the other sign."""
    height = strong.seed.height
    return (
        weak.body.mass * strong.body.mass < 0
        and weak.gain < _LISTED + INEXACT * strong.gain
        and height - weak.body.p[2] < _AS_DEEP * (height - strong.body.p[2])
        and _covers(strong.body, weak.body.p[:2], height, _RING)
    )


def _is_part(part: _Found, whole: _Found) -> bool:
    """A wide body's rim can be found before the body is, as a dense line or a light one."""
    under = _covers(whole.body, part.body.p[:2], whole.seed.height)
    return under and whole.body.shape == "sheet" and part.gain < whole.gain


def _refitted(found: _Found, channels: Array) -> _Found:
    body, _, seed, window, _ = found
    data = window.data(channels)
    body = fit_shape(window, data, seed, body.shape, body.p)._replace(rivals=body.rivals)
    return found._replace(body=body, gain=window.geology(data)[1] - body.cost)


def bearing_on(seeds: Sequence[Seed], own: Array, held: Array) -> list[tuple[Seed, bool]]:
    """A tile's `own` seeds, and those `held` in its halo that are stronger than one beside them.

    Unless such a body is taken out first, as in a whole survey, its rim is taken for other bodies.
    """

    def is_beside(first: Seed, later: Seed) -> bool:
        return np.hypot(*first.centre - later.centre) < RADIUS * max(first.width, later.width)

    return [
        (seed, bool(own[n]))
        for n, seed in enumerate(seeds)
        if own[n] or (held[n] and any(is_beside(seed, s) for s in compress(seeds[n:], own[n:])))
    ]


def fit_sources(
    lines: xr.Dataset, noise: Noise, errors: Sequence[float], seeds: Sequence[tuple[Seed, bool]]
) -> list[Source]:
    """`errors` are the scales of the lines' errors, as the fit found them.

    Each seed comes with whether its source is to be listed.
    """
    scales = np.array(errors).reshape(-1, 5)
    # The fit lowers the noise to suit the shortest waves, which a contractor's filter has emptied.
    # That leaves too little at the wavelengths of small sources, and noise would pass for them.
    scales[0] = np.maximum(scales[0], 1)
    layout, channels = Layout(lines), channels_of(lines, noise.cleaned(lines))
    channels -= centre_of(channels)
    at, tree = np.c_[layout.points, lines.height.values], KDTree(layout.points[layout.rows])
    present, spacing = np.isfinite(channels), require_spacing(layout)

    def window_at(seed: Seed, samples: int) -> Window | None:
        radius = max(RADIUS * seed.width, 3 * spacing)
        kept = np.sort(layout.rows[tree.query_ball_point(seed.centre, radius)])
        kept = kept[layout.track[kept] % (len(kept) // samples + 1) == 0]
        if len(kept) < _FEWEST:
            return None
        window = Window(lines, noise, scales, kept, present)
        window.surround(np.r_[seed.centre, seed.height], radius)
        return window

    found: list[_Found] = []
    for seed, is_own in seeds:
        if any(_covers(each.body, seed.centre, seed.height) for each in found):
            continue
        best = _refined(window_at, channels, seed, _WIDEST * spacing)
        if not best or best.gain <= _LISTED or any(_is_flank(best, each) for each in found):
            continue
        parts = [each for each in found if _is_part(each, best)]
        if parts:
            found = [each for each in found if not _is_part(each, best)]
            channels[layout.rows] += sum(each.body.field(at[layout.rows]) for each in parts)
            best = _refitted(best, channels)
        found.append(best._replace(is_own=is_own))
        channels[layout.rows] -= best.body.field(at[layout.rows])
    sources = []
    for each in (each for each in found if each.is_own):  # again, without its neighbours
        own = channels.copy()
        own[each.window.rows] += each.body.field(each.window.at)
        sources.append(_described(_refitted(each, own).body, each.gain, each.seed))
    return sources


def _same(one: Source, other: Source) -> bool:
    apart = np.hypot(one.easting - other.easting, one.northing - other.northing)
    return bool(apart < _OWN * one.below_aircraft + (one.length or 0) / 2)


def ranked(by_tile: Sequence[Sequence[Source]], terrain: Terrain) -> list[Source]:
    """Strongest evidence first, with depths. A body that two tiles found is listed once."""
    found = [(tile, source) for tile, sources in enumerate(by_tile) for source in sources]
    kept: list[tuple[int, Source]] = []
    for tile, source in sorted(found, key=lambda pair: -pair[1].evidence):
        if not any(tile != other and _same(stronger, source) for other, stronger in kept):
            kept.append((tile, source))

    def with_depth(source: Source) -> Source:
        if not terrain.ground:
            return source
        place = np.array([[source.easting, source.northing]])
        (ground,) = terrain.heights(place, source.below_aircraft)
        return source.model_copy(update={"depth": float(ground - source.elevation)})

    return [with_depth(source) for _, source in kept]
