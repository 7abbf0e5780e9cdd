"""Buried bodies that are built from prisms, and surveys over them, by a peer library."""

import numpy as np
from surveys import points_of, prism_tensor

from geoproc.ftg.tensor import stack, with_tensor
from geoproc.ftg.terrain.relief import lattice
from geoproc.synthetic.dome import CENTRE, fly, sphere_field

SIDE = 80.0  # m, of a column
COLUMNS = lattice(*[np.arange(-1400, 1401, SIDE)] * 2)
KINDS = ("dome", "slab", "lens", "pipe", "basin", "block")


def body(kind, rng):
    """Its prisms, and its contrast in g/cm3. The ground is at elevation 0."""
    place = (COLUMNS - rng.uniform(-200, 200, 2)) @ [1, 1j] * np.exp(2j * np.pi * rng.random())
    x, y, top, size = place.real, place.imag, rng.uniform(60, 280), rng.uniform(380, 650)
    out = np.hypot(x, rng.uniform(1, 1.5) * y) / size / (1 + 0.12 * np.cos(3 * np.angle(place)))
    half, slope = 0.45 * size * np.sqrt(np.maximum(1 - out**2, 0)), rng.uniform(0.8, 1.6)
    upper, lower = {
        "dome": (top + 100 * out**2, (top + 280) * (out < 1)),
        "slab": (
            np.maximum(slope * (x + 200), top / 2),
            np.minimum(slope * (x + 480), 600) * (abs(y) < size),
        ),
        "lens": (top + 0.45 * size - half, top + 0.45 * size + half),
        "pipe": (top / 2 + 0 * x, (top / 2 + 700) * (out < 0.5)),
        "basin": (top / 3 + 0 * x, top / 3 + 1.4 * half),
        "block": (top + 0 * x, (top + 350) * (abs(x) < size) * (abs(y) < 0.6 * size)),
    }[kind]
    sides = (CENTRE + COLUMNS)[:, [0, 0, 1, 1]] + SIDE / 2 * np.array([-1, 1, -1, 1])
    contrast = np.exp(rng.uniform(np.log(0.3), 0)) * (-1 if kind == "basin" else 1)
    return np.c_[sides, -lower, -upper][lower > upper], contrast


def mass_and_elevation(prisms, contrast):
    heights = prisms[:, 5] - prisms[:, 4]
    return contrast * SIDE**2 * heights.sum(), np.average(prisms[:, 4:].mean(1), weights=heights)


def survey_over(prisms, contrast, seed, size=4400.0, noise=7):
    """With a third of the demo's geology about it, less its dome."""
    flown = fly(seed=seed, size=size, azimuth=23 * seed % 180, noise=noise)
    at = points_of(flown.survey)
    others = flown.spheres[-int(2 * size**2 / 1e6) - 20 :] * [1, 1, 1, 1, 0.3]
    field = sphere_field(others, at)[:, :6]
    if len(prisms):
        field += prism_tensor(at, prisms, np.full(len(prisms), 1000 * contrast))
    survey = with_tensor(flown.survey, stack(flown.survey) - flown.truth + field)
    return survey.assign(terrain=0 * survey.height)


def on_cells(prisms, contrast, model):
    """The true density at a model's nodes."""
    x, y, z = (model[name].values for name in ("easting", "northing", "elevation"))
    truth = np.zeros((len(z), len(y), len(x)))
    for west, east, south, north, base, top in prisms:
        truth[
            np.ix_((z > base) & (z <= top), (y > south) & (y <= north), (x > west) & (x <= east))
        ] = contrast
    return truth
