"""What interpreters read from the tensor. All are node by node, so that edges cannot ring."""

from collections.abc import Callable, Sequence
from itertools import product

import numpy as np
import xarray as xr

from ..._arrays import Array
from ..tensor import COMPONENTS

_EOTVOS = "1e-9 s-2"
_TINY = 1e-30  # so that no field at all has an angle of zero


def _slope_angle(rise: Array, run: Array) -> Array:
    """In degrees, from -90 to 90. arctan2 takes twice as long."""
    with np.errstate(over="ignore"):
        return np.degrees(np.arctan(rise / (np.abs(run) + _TINY)))


def _strike(xx: Array, yy: Array, xy: Array, xz: Array, yz: Array) -> Array:
    """The azimuth along which the field changes least (Pedersen and Rasmussen, 1990)."""
    sine, cosine = 2 * (xy * (xx + yy) + xz * yz), yy**2 + yz**2 - xx**2 - xz**2
    half = _slope_angle(sine, cosine) / 2
    return np.where(cosine < 0, 180 - half, 90 + half)


def _tilt(zz: Array, xz: Array, yz: Array) -> Array:
    return _slope_angle(zz, np.sqrt(xz**2 + yz**2))


_ANGLES: dict[str, tuple[Callable[..., Array], tuple[str, ...]]] = {
    "strike": (_strike, ("txx", "tyy", "txy", "txz", "tyz")),
    "tilt": (_tilt, ("tzz", "txz", "tyz")),
}


def _angle_sigma(grids: xr.Dataset, angle: Callable[..., Array], names: Sequence[str]) -> Array:
    """From how far a whole sigma in each component turns it, which holds for large errors too."""
    values = {name: grids[name].values for name in names}
    usual = angle(*values.values())
    total = np.zeros_like(usual)
    for name, sign in product(names, (1, -1)):
        nudged = values | {name: values[name] + sign * grids[f"{name}_sigma"].values}
        turn = np.abs(angle(*nudged.values()) - usual)
        total += np.minimum(turn, 180 - turn) ** 2 / 2
    return np.sqrt(total)


def derive(grids: xr.Dataset) -> xr.Dataset:
    """Invariants, dimensionality, total horizontal gradient, curvature, strike and tilt."""
    xx, yy, zz, xy, xz, yz = (grids[name].values for name in COMPONENTS)
    first = xx * yy + yy * zz + xx * zz - xy**2 - yz**2 - xz**2
    second = xx * (yy * zz - yz**2) + xy * (yz * xz - xy * zz) + xz * (xy * yz - xz * yy)
    cubed = 4 * np.abs(first, dtype=float) ** 3 + 1e-300
    ratio = np.clip(27 * np.square(second, dtype=float) / cubed, 0, 1).astype(first.dtype)
    horizontal = np.hypot(xz, yz)
    products = {
        "invariant1": (first, "first invariant", "1e-18 s-4"),
        "invariant2": (second, "second invariant, the determinant", "1e-27 s-6"),
        "dimensionality": (ratio, "dimensionality, 0 for a dyke and 1 for a sphere", "1"),
        "horizontal_gradient": (horizontal, "total horizontal gradient", _EOTVOS),
        "curvature": (np.hypot(xx - yy, 2 * xy), "curvature magnitude", _EOTVOS),
        "strike": (_strike(xx, yy, xy, xz, yz) % 180, "strike, east of grid north", "degree"),
        "tilt": (_tilt(zz, xz, yz), "tilt angle", "degree"),
    }
    for name, (angle, names) in _ANGLES.items() if "tzz_sigma" in grids else ():
        sigma = _angle_sigma(grids, angle, names)
        products[f"{name}_sigma"] = sigma, f"standard deviation of the {name}", "degree"
    dims = grids["tzz"].dims
    variables = {
        name: (dims, v, {"long_name": label, "units": unit})
        for name, (v, label, unit) in products.items()
    }
    level = {"height": float(grids["height"].mean())} if "height" in grids else {}
    return xr.Dataset(variables, grids.coords, grids.attrs | level)
