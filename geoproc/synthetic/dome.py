"""A salt dome among smaller bodies, flown with the errors of a real gradiometer."""

from dataclasses import dataclass

import numpy as np
import pyproj
import xarray as xr
from scipy import signal

from .._arrays import Array, compiled
from ..ftg.lines.making import make_survey
from ..ftg.lines.survey import moved_back
from ..ftg.tensor import from_channels, stack, to_channels, turned, with_tensor
from ..ftg.terrain.relief import Elevation, G, Relief
from ..models.processes import local_mean

CENTRE = np.array([500_000.0, 3_300_000.0])
CRS = "EPSG:32615"
_REACH = 50  # depths, beyond which a sphere's gradient is under 1e-5 of its peak
_FLANK = 9  # widths, beyond which a hill is lost in rounding
_AT_ONCE = 1024  # points, for which the spheres within reach are picked together


@compiled
def _sum_spheres(spheres: Array, points: Array, out: Array) -> None:
    for p in range(len(points)):
        for s in range(len(spheres)):
            x, y = spheres[s, 0] - points[p, 0], spheres[s, 1] - points[p, 1]
            z = spheres[s, 2] + points[p, 2]
            r2 = x * x + y * y + z * z
            if r2 > (_REACH * z) ** 2:
                continue
            mass = 4 / 3 * np.pi * spheres[s, 3] ** 3 * spheres[s, 4]
            k = 1e9 * G * mass / (r2 * r2 * np.sqrt(r2))
            terms = (
                3 * x * x - r2,
                3 * y * y - r2,
                3 * z * z - r2,
                3 * x * y,
                3 * x * z,
                3 * y * z,
                1e-4 * z * r2,
            )
            for c in range(7):
                out[p, c] += k * terms[c]


def sphere_field(spheres: Array, points: Array) -> Array:
    """The six components, then gz in mGal, at (easting, northing, height) points.

    Each sphere is easting, northing, depth, radius and density contrast in kg/m3.
    """
    spheres, points = np.array(spheres, float, ndmin=2), np.array(points, float)
    out = np.zeros((len(points), 7))
    for first in range(0, len(points), _AT_ONCE):
        some = points[first : first + _AT_ONCE]
        low, high = some.min(0), some.max(0)
        apart = np.hypot(*(spheres[:, :2] - spheres[:, :2].clip(low[:2], high[:2])).T)
        depth = np.maximum(abs(spheres[:, 2] + low[2]), abs(spheres[:, 2] + high[2]))
        _sum_spheres(spheres[~(apart > _REACH * depth)], some, out[first : first + _AT_ONCE])
    return out


def salt_dome(rng: np.random.Generator, size: float) -> Array:
    """A dense caprock on a light stock, beside a ridge, among bodies of every depth."""
    cap = [
        (x, y, 240, 140, 900)
        for x in range(-480, 481, 240)
        for y in range(-480, 481, 240)
        if np.hypot(x, 1.2 * y) < 620
    ]
    stock = [(0, 0, 1600, 1200, -150), (0, 0, 3600, 1500, -150)]
    ridge = [(t, 0.45 * t + 2100, 380, 190, 400) for t in np.arange(-size, size, 220.0)[:400]]
    count = int(2 * size**2 / 1e6) + 20
    depth = np.exp(rng.uniform(np.log(160), np.log(1200), count))
    others = np.c_[
        rng.uniform(-0.6, 0.6, (count, 2)) * size,
        depth,
        0.75 * depth,
        rng.normal(0, 30_000 / (depth + 150)),
    ]
    return np.vstack([cap, stock, ridge, others]) + np.r_[CENTRE, 0, 0, 0]


@dataclass(frozen=True)
class Flown:
    survey: xr.Dataset
    truth: Array  # (sample, 6)
    spheres: Array


def _swell(rng: np.random.Generator, along: Array) -> Array:
    return np.sin(2 * np.pi * along / rng.uniform(2500, 7000) + rng.uniform(0, 7))


def fly(
    *,
    seed: int = 0,
    size: float = 8000.0,
    spacing: float = 200.0,
    ties: float | None = 1000.0,
    step: float = 50.0,
    azimuth: float = 0.0,
    noise: float = 8.0,
    offset: float = 5.0,
    stripes: float = 0.0,
    drape: float = 10.0,
) -> Flown:
    """A square survey. Lengths are in metres and errors in Eötvös rms; `drape` is an amplitude."""
    rng = np.random.default_rng(seed)
    spheres, half = salt_dome(rng, size), size / 2
    sin, cos = np.sin(np.radians(azimuth)), np.cos(np.radians(azimuth))
    plan = [(False, at) for at in np.arange(-half, half + 1, spacing)]
    plan += [(True, at) for at in np.arange(-half + spacing, half, ties)] if ties else []
    lowpass = signal.butter(2, 0.3, output="sos")
    points, errors, names, marks = [], [], [], []
    for number, (tie, at) in enumerate(plan):
        along = np.arange(-half - step, half + 2 * step, step * rng.uniform(0.95, 1.05))[
            :: (-1) ** number
        ]
        pair = np.c_[at + 10 * _swell(rng, along), along][:, :: -1 if tie else 1]
        height = 80 + drape * (1 + _swell(rng, along))
        points.append(np.c_[CENTRE + pair @ [[cos, -sin], [sin, cos]], height])
        coloured = signal.sosfilt(lowpass, rng.standard_normal((len(along) + 50, 5)), axis=0)[50:]
        level = rng.standard_normal(5) + np.outer(along / size, rng.standard_normal(5)) / 2
        waves = np.column_stack([_swell(rng, along) for _ in range(5)]) * np.sqrt(2)
        quick = noise * np.exp(rng.normal(0, 0.2)) * coloured / 0.55
        errors.append(from_channels(quick + offset * level + stripes * waves) / 1.04)
        names.append(np.full(len(along), str(9000 * tie + 10 * number + 1010)))
        marks.append(np.full(len(along), tie))
    where = np.vstack(points)
    truth = sphere_field(spheres, where)[:, :6]
    survey = make_survey(
        where[:, 0],
        where[:, 1],
        where[:, 2],
        truth + np.vstack(errors),
        line=np.concatenate(names),
        tie=np.concatenate(marks),
    )
    return Flown(survey.assign_attrs(crs=pyproj.CRS(CRS).to_wkt()), truth, spheres)


def hills(size: float, relief: float, seed: int = 0) -> Elevation:
    """Round hills of many sizes on a plain at height 0."""
    rng = np.random.default_rng(seed)
    widths = np.exp(rng.uniform(np.log(150), np.log(700), 50))
    tops = CENTRE + rng.uniform(-0.35, 0.35, (len(widths), 2)) * size
    reach = np.abs(tops - CENTRE).max() + _FLANK * widths.max()

    def shape(points: Array) -> Array:
        total, (x, y) = np.zeros(len(points)), points.T
        rows = np.flatnonzero((abs(x - CENTRE[0]) < reach) & (abs(y - CENTRE[1]) < reach))
        x, y = x[rows], y[rows]
        for (east, north), width in zip(tops, widths, strict=True):
            squares = (x - east) ** 2 + (y - north) ** 2
            near = np.flatnonzero(squares < (_FLANK * width) ** 2)
            total[rows[near]] += width * np.exp(-0.5 * squares[near] / width**2)
        return total

    scale = relief / shape(tops).max()
    return lambda points, cell: scale * shape(points)


def spoil(
    flown: Flown,
    *,
    ground: Elevation | None = None,
    density: float = 0.0,
    lag: float = 0.0,
    turn: float = 0.0,
    gusts: float = 0.0,
) -> Flown:
    """The same flight, draped over `ground`, with the faults that an audit looks for.

    `gusts` is the spread of the log of the errors' size. The truth is that of the bodies alone.
    """
    survey, points = flown.survey, np.c_[flown.survey.easting, flown.survey.northing]
    errors = stack(survey) - flown.truth
    if ground:
        survey = survey.assign(terrain=("sample", ground(points, 1.0)))
        survey = survey.assign_coords(height=survey.height + survey.terrain.values)
    at = moved_back(survey, lag)
    where = np.c_[at.easting, at.northing, at.height]
    field = truth = sphere_field(flown.spheres, where)[:, :6]
    if ground:
        field = truth + density * Relief(ground, points).effect(where[:, :2], where[:, 2])[:, :6]
    swell = local_mean(np.random.default_rng(0).standard_normal(len(points)), 8.0)
    errors *= np.exp(gusts * swell / swell.std())[:, None]
    observed = from_channels(turned(to_channels(field), turn)) + errors
    return Flown(with_tensor(survey, observed), truth, flown.spheres)
