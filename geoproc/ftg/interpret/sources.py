"""Compact sources, fitted to the unsmoothed samples with the noise model.

A source is a level rectangle of excess mass. If the data do not need its width it is a line, and if
they need neither that nor its length, a point.
"""

from collections.abc import Callable, Sequence
from functools import lru_cache
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from scipy import optimize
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
from .window import THIN, Window, sheet_field

# In chi-squared. Noise alone reaches about 25 at its best place in a survey.
_LISTED, _PROMISING, _PER_SIZE = 36.0, 22.0, 14.0
_RADIUS = 3.5  # of a window, in widths of the anomaly
_WIDEST = 3.5  # line spacings of width, which bounds a window's cost
_FEWEST, _QUICK, _THOROUGH = 60, 800, 4000  # samples in a window; of more, some lines are left out
_NUDGE = 1e-3  # of a step, for a slope
_OWN = 0.7  # of its depth below the aircraft, by which a body's anomaly reaches beyond it
_INEXACT = 0.1  # of an anomaly's chi-squared, over which a worse shape's chance falls by e
_THICKNESS = 0.15  # of the depth below the aircraft, and of the mass: about a sigma of real bodies
_NEAREST = 20.0  # m below the aircraft
_SHAPES = {"point": 3, "line": 5, "sheet": 6}  # how many of a body's parameters each one frees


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


class _Body(NamedTuple):
    """`p` is easting, northing, elevation, half-length, strike and half-width."""

    shape: str
    p: Array
    mass: float  # kg
    cost: float
    sigmas: Array  # of `p`, and then of the mass
    rivals: Array = np.zeros(7)  # how far the other shapes that fit lie from it, as rms

    def field(self, at: Array) -> Array:
        return self.mass * _unit_field(at, self.p)


def _unit_field(at: Array, p: Array) -> Array:
    return sheet_field(at, p[:3], p[3], p[5], p[4])


def _centred(channels: Array) -> Array:
    """(sample, 5, ...) less their means. A product is far quicker than numpy's mean."""
    count = len(channels)
    means = np.full(count, 1 / count, channels.dtype) @ channels.reshape(count, -1)
    return channels - means.reshape(channels.shape[1:])


def _projected(columns: Array) -> tuple[Array, Array]:
    """Misfits and their slopes, at the best mass (Golub and Pereyra, 1973).

    The columns are the data, a unit mass's field, and that field's slopes. Only their products
    matter, so the result is turned into as many rows as there are columns, which spares the solver.
    """
    products = columns.T @ columns
    power, mass = products[1, 1], products[0, 1] / products[1, 1]
    mixing = np.zeros((len(products), len(products) - 1))
    mixing[:2, 0] = 1, -mass
    mixing[1, 1:] = (2 * mass * products[1, 2:] - products[0, 2:]) / power
    mixing[2:, 1:] = -mass * np.eye(len(products) - 2)
    powers, axes = np.linalg.eigh(mixing.T @ products @ mixing)
    rows = np.sqrt(powers.clip(0))[:, None] * axes.T
    return rows[:, 0], rows[:, 1:]


def _fitted(window: Window, data: Array, seed: Seed, shape: str, start: Array) -> _Body:
    """The geology's strength and the body are refitted in turn."""
    free, p, radius = _SHAPES[shape], start.copy(), _RADIUS * seed.width
    low = np.r_[seed.centre - radius / 2, seed.height - 1.5 * radius, THIN, -360, THIN][:free]
    high = np.r_[seed.centre + radius / 2, seed.height - _NEAREST, 2 * radius, 540, radius][:free]
    unit = np.array([1, 1, 1, 1, 60 / seed.width, 1])[:free] * seed.width  # of a like effect

    @lru_cache(2)
    def linearised(*steps: float) -> Array:
        """The data, a unit mass's field and its slopes, all whitened at once."""
        trials = origin + (steps + _NUDGE * np.eye(free + 1, free, -1)) * unit
        field, *nudged = (_unit_field(window.at, np.concatenate([t, p[free:]])) for t in trials)
        slopes = ((each - field) / _NUDGE for each in nudged)
        channels = np.stack([field, *slopes], axis=-1, dtype=np.float32)
        return np.column_stack([data, window.white(_centred(channels))])

    @lru_cache(1)
    def misfits(*steps: float) -> tuple[Array, Array]:
        return _projected(window.without(variances, linearised(*steps)))

    # Steps count from 1, as the solver takes the size of its start for that of its first step.
    origin = np.clip(p[:free], low + 0.1, high - 0.1) - unit
    steps, bounds = np.ones(free), ((low - origin) / unit, (high - origin) / unit)
    first = linearised(*steps)[:, 1].astype(float)
    variances, _ = window.geology(data - first * (first @ data) / (first @ first))
    for _ in range(3):
        misfits.cache_clear()
        steps = optimize.least_squares(
            lambda at: misfits(*at)[0],
            steps,
            lambda at: misfits(*at)[1],
            bounds,
            ftol=2e-5,
            max_nfev=20,
        ).x
        unit_field = linearised(*steps)[:, 1].astype(float)
        target, column = window.without(variances, linearised(*steps)[:, :2]).T
        mass = column @ target / (column @ column)
        before, (variances, cost) = variances, window.geology(data - mass * unit_field)
        if 0.8 < variances[-1] / before[-1] < 1.25:
            break

    columns = window.without(variances, linearised(*steps))
    left, jacobian = columns[:, 0] - mass * columns[:, 1], mass * columns[:, 1:]
    spread = max(left @ left / window.count, 1.0)
    errors = np.sqrt(
        spread * np.diag(np.linalg.inv(jacobian.T @ jacobian + 1e-2 * np.eye(free + 1)))
    )
    sigmas, p[:free] = np.full(7, np.nan), origin + steps * unit
    sigmas[:free], sigmas[6] = errors[1:] * unit, errors[0] * abs(mass)
    return _Body(shape, p, mass, cost, sigmas)


def _best_start(window: Window, data: Array, starts: list[Array]) -> Array:
    channels = np.stack([_unit_field(window.at, p) for p in starts], axis=-1, dtype=np.float32)
    costs = [
        window.geology(data - column * (column @ data) / (column @ column))[1]
        for column in window.white(_centred(channels)).T.astype(float, order="C")
    ]
    return starts[np.argmin(costs)]


def _point(window: Window, data: Array, seed: Seed) -> _Body:
    starts = [np.r_[seed.centre, z, THIN, 0, THIN] for z in seed.elevations]
    return _fitted(window, data, seed, "point", _best_start(window, data, starts))


def _rivals(best: _Body, shapes: Sequence[_Body], nothing: float) -> Array:
    """No shape is exact, so one that leaves a little more of the anomaly still counts."""
    costs = np.array([body.cost for body in shapes])
    chances = np.exp((costs.min() - costs) / max(_INEXACT * (nothing - costs.min()), 2.0))
    apart = [np.r_[body.p[:3] - best.p[:3], 0, 0, 0, body.mass - best.mass] for body in shapes]
    return np.sqrt(np.average(np.square(apart), axis=0, weights=chances))


def _simplest(window: Window, data: Array, seed: Seed, before: _Body) -> tuple[_Body, float]:
    """The shape that the data need, and its cost with a penalty for each size."""
    point = _point(window, data, seed)
    below = seed.height - point.p[2]
    # A spread mass is shallower than a point that explains it.
    centres = [np.r_[point.p[:2], seed.height - share * below] for share in (0.4, 0.7)]
    starts = [np.r_[centres[1], below, strike, THIN] for strike in range(0, 180, 30)]
    along = before.p[3] * np.array(
        [np.sin(np.radians(before.p[4])), np.cos(np.radians(before.p[4]))]
    )
    starts += [  # as it was, or longer at either end
        np.r_[
            before.p[:2] + way * along, before.p[2], before.p[3] * (1 + abs(way)), before.p[4], THIN
        ]
        for way in (0, -1, 1)
    ]
    line = _fitted(window, data, seed, "line", _best_start(window, data, starts))
    # Depth and width trade against each other, so a narrow sheet and a broad one are both tried.
    narrow = [np.r_[line.p[:5], 0.3 * below], np.r_[before.p[:5], max(before.p[5], below / 4)]]
    broad = [
        np.r_[place, centres[0][2], size * below, strike, 0.9 * size * below]
        for place, size, strike in product((point.p[:2], seed.centre), (0.6, 0.9), (0, 30, 60))
    ]
    sheets = [
        _fitted(window, data, seed, "sheet", _best_start(window, data, s)) for s in (narrow, broad)
    ]
    sheet = min(sheets, key=lambda body: body.cost)
    costs = [point.cost, line.cost + _PER_SIZE, sheet.cost + 2 * _PER_SIZE]
    best, shapes = (point, line, sheet)[int(np.argmin(costs))], [point, line, *sheets]
    return best._replace(rivals=_rivals(best, shapes, window.geology(data)[1])), min(costs)


class _Found(NamedTuple):
    body: _Body
    gain: float  # in chi-squared, over no source
    seed: Seed
    window: Window


def _refined(
    window_at: Callable[[Seed, int], Window | None], channels: Array, seed: Seed, widest: float
) -> _Found | None:
    """A quick look on a few lines; then windows that follow the body until they hold it."""
    window = window_at(seed, _QUICK)
    if window is None:
        return None
    data = window.data(channels)
    body, found = _point(window, data, seed), None
    if window.geology(data)[1] - body.cost < _PROMISING:
        return None
    for _ in range(3):
        needed = min(2.5 * (body.p[3] + seed.height - body.p[2]) / _RADIUS, widest)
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
        body, cost = _simplest(window, data, seed, body)
        found = _Found(body, window.geology(data)[1] - cost, seed, window)
    return found


def _described(body: _Body, gain: float, seed: Seed) -> Source:
    p, sigmas = body.p.copy(), np.hypot(body.sigmas, body.rivals)
    if body.shape != "point":  # it is taken to be thin, and its thickness is not known
        thick = _THICKNESS * np.array([seed.height - p[2], body.mass])
        sigmas[[2, 6]] = np.hypot(sigmas[[2, 6]], thick)
    if p[5] > p[3]:  # the longer side gives the strike
        p[[3, 5]], sigmas[[3, 5]], p[4] = p[[5, 3]], sigmas[[5, 3]], p[4] + 90
    sizes = {"length": (3, 2), "strike": (4, 1), "width": (5, 2)}
    p[4] %= 180
    shape: dict[str, Any] = {
        name + suffix: factor * values[i] if i < _SHAPES[body.shape] else None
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


def _covers(body: _Body, place: Array, height: float) -> bool:
    """Whether an anomaly is that body's own, or the ring of the other sign around it."""
    offset = (place - body.p[:2]) @ [1, 1j] * np.exp(1j * np.radians(body.p[4]))
    outside = np.maximum(np.abs([offset.imag, offset.real]) - body.p[[3, 5]], 0)
    return bool(np.hypot(*outside) < _OWN * (height - body.p[2]))


def _is_part(part: _Found, whole: _Found) -> bool:
    """A wide body's rim can be found before the body is, as a dense line or a light one."""
    under = _covers(whole.body, part.body.p[:2], whole.seed.height)
    return under and whole.body.shape == "sheet" and part.gain < whole.gain


def _refitted(found: _Found, channels: Array) -> _Found:
    body, _, seed, window = found
    data = window.data(channels)
    body = _fitted(window, data, seed, body.shape, body.p)._replace(rivals=body.rivals)
    return _Found(body, window.geology(data)[1] - body.cost, seed, window)


def fit_sources(
    lines: xr.Dataset, noise: Noise, errors: Sequence[float], seeds: Sequence[Seed]
) -> list[Source]:
    """`errors` are the scales of the lines' errors, as the fit found them."""
    scales = np.reshape(errors, (-1, 5))
    layout, channels = Layout(lines), channels_of(lines, noise.cleaned(lines))
    channels -= centre_of(channels)
    at, tree = np.c_[layout.points, lines.height.values], KDTree(layout.points[layout.rows])
    present, spacing = np.isfinite(channels), require_spacing(layout)

    def window_at(seed: Seed, samples: int) -> Window | None:
        radius = max(_RADIUS * seed.width, 3 * spacing)
        kept = np.sort(layout.rows[tree.query_ball_point(seed.centre, radius)])
        kept = kept[layout.track[kept] % (len(kept) // samples + 1) == 0]
        if len(kept) < _FEWEST:
            return None
        window = Window(lines, noise, scales, kept, present)
        window.surround(np.r_[seed.centre, seed.height], radius)
        return window

    found: list[_Found] = []
    for seed in seeds:
        if any(_covers(each.body, seed.centre, seed.height) for each in found):
            continue
        best = _refined(window_at, channels, seed, _WIDEST * spacing)
        if not best or best.gain <= _LISTED:
            continue
        parts = [each for each in found if _is_part(each, best)]
        if parts:
            found = [each for each in found if not _is_part(each, best)]
            channels[layout.rows] += sum(each.body.field(at[layout.rows]) for each in parts)
            best = _refitted(best, channels)
        found.append(best)
        channels[layout.rows] -= best.body.field(at[layout.rows])
    sources = []
    for each in found:  # again, now that its neighbours are taken out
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
