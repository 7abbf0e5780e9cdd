"""Each body's figures: those of the likeliest body, with the ensemble's spread about them.

The survey bounds a body from above far better than from below. So the ensemble has a long tail of
thick bodies, and its mean is too deep and too heavy.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from ..._arrays import Array, rms
from ..interpret.broad import BroadAnomaly
from ..interpret.topography import Topography
from .bodies import Body
from .ground import Ground
from .shape import VERTICES, Shapes

UNITS = {
    "easting": "m",
    "northing": "m",
    "elevation": "m",
    "depth": "m",
    "top": "m",
    "base": "m",
    "contrast": "g cm-3",
    "mass": "t",
    "length": "m",
    "width": "m",
    "strike": "degrees",
    "dip": "degrees",
    "dip_direction": "degrees",
}
_TURNS = {"strike": 180.0, "dip_direction": 360.0}
_RINGS = np.linspace(0, 1, 9)  # down a body, at which its outline is kept to be drawn
# No real body is quite of these shapes, or of one density, which the ensemble cannot show. So each
# sigma gains these shares: of the depth below the aircraft, for the centre and for the top and the
# base; of the mass; and of the contrast. Sharp edges that the shape lacks pull its top upward.
_OF_DEPTH, _OF_ENDS, _OF_MASS, _OF_CONTRAST = 0.04, 0.15, 0.06, 0.3
# A broad anomaly of the other sign cancels a body's long waves, as a salt stock does its caprock's.
# Such bodies have come out with half their mass, and too shallow, so these shares hold for them.
_OF_MASKED_DEPTH, _OF_MASKED_MASS = 0.15, 0.6


def _figures(bodies: Shapes, ground: Ground) -> dict[str, Array]:
    place, elevation = bodies.centres()
    surface, ellipse, shear = ground.at(place), bodies.ellipse.ravel(), bodies.shear.ravel()
    stretch = np.hypot(1, np.abs(ellipse)) + np.abs(ellipse)
    return {
        "easting": place.real,
        "northing": place.imag,
        "elevation": elevation,
        "depth": surface - elevation,
        "top": surface - bodies.top.ravel(),
        "base": surface - (bodies.top - bodies.thickness).ravel(),
        "contrast": bodies.contrast.ravel(),
        "mass": bodies.masses(),
        "length": 2 * bodies.radius.ravel() * stretch,
        "width": 2 * bodies.radius.ravel() / stretch,
        "strike": 90 - np.angle(ellipse, deg=True) / 2,
        "dip": np.degrees(np.arctan2(1, np.abs(shear))),
        "dip_direction": 90 - np.angle(shear, deg=True),
    }


def _value_and_sigma(name: str, likeliest: float, members: Array) -> tuple[float, float]:
    apart, turn = members - likeliest, _TURNS.get(name)
    if turn:
        return likeliest % turn, rms((apart + turn / 2) % turn - turn / 2)
    return likeliest, rms(apart)


def is_masked(easting: float, northing: float, mass: float, broad: Sequence[BroadAnomaly]) -> bool:
    """Within the circle of an anomaly's area, since the body may dent its outline."""
    return any(
        mass * each.amplitude < 0
        and np.hypot(*(np.mean(each.points, axis=0) - [easting, northing])) < each.width / 2
        for each in broad
    )


def _row(
    body: Body, ground: Ground, final: xr.Dataset, broad: Sequence[BroadAnomaly]
) -> dict[str, Any]:
    best, row = _figures(body.best, ground), dict[str, Any]()
    for name, members in _figures(body.members, ground).items():
        row[name], row[f"{name}_sigma"] = _value_and_sigma(name, best[name].item(), members)
    below = (
        float(
            final["height"]
            .sel(easting=row["easting"], northing=row["northing"], method="nearest")
            .fillna(final["height"].mean())
        )
        - row["elevation"]
    )
    floors = dict.fromkeys(("easting", "northing", "elevation", "depth"), _OF_DEPTH * below)
    floors["top"] = (_OF_DEPTH if body.is_drilled else _OF_ENDS) * below
    floors["base"], floors["mass"] = _OF_ENDS * below, _OF_MASS * abs(row["mass"])
    floors["contrast"] = min(_OF_CONTRAST * abs(row["contrast"]), np.ptp(body.contrasts) / 6)
    if is_masked(row["easting"], row["northing"], row["mass"], broad):
        floors["elevation"] = floors["depth"] = _OF_MASKED_DEPTH * below
        floors["mass"] = _OF_MASKED_MASS * abs(row["mass"])
    for name, floor in floors.items():
        row[f"{name}_sigma"] = float(np.hypot(row[f"{name}_sigma"], floor))
    rings, widest = body.best.slices(_RINGS), body.best.slices(body.best.widest.ravel()).vertices
    centre, half = (
        complex(row["easting"], row["northing"]),
        np.array([row["width"], row["length"]]) / 2,
    )
    return row | {
        "evidence": body.evidence,
        "terrain_suspect": Topography(final).explains(centre, half, row["strike"], below),
        "outline": np.c_[widest.real.ravel(), widest.imag.ravel()],
        "surface": np.dstack(
            np.broadcast_arrays(rings.vertices[0].real, rings.vertices[0].imag, rings.elevation[0])
        ),
    }


def described(
    bodies: Sequence[Body], ground: Ground, final: xr.Dataset, broad: Sequence[BroadAnomaly]
) -> xr.Dataset:
    """On the dimension `body`, with each name after `body_`."""
    rows, variables = [_row(body, ground, final, broad) for body in bodies], {}
    units = {name + end: unit for name, unit in UNITS.items() for end in ("", "_sigma")}
    for name, unit in (units | {"evidence": "1", "terrain_suspect": "1"}).items():
        kind = np.int8 if name == "terrain_suspect" else float
        variables[f"body_{name}"] = xr.Variable(
            "body", np.array([row[name] for row in rows], kind), {"units": unit}
        )
    drawn = {
        "outline": {"vertex": VERTICES, "xy": 2},
        "surface": {"ring": len(_RINGS), "vertex": VERTICES, "xyz": 3},
    }
    for name, sizes in drawn.items():
        values = np.reshape([row[name] for row in rows], (-1, *sizes.values()))
        variables[f"body_{name}"] = xr.Variable(("body", *sizes), values, {"units": "m"})
    return xr.Dataset(variables, {"body": np.arange(len(rows)) + 1})
