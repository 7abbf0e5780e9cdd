"""What interpreters read from the tensor. All are node by node, so that edges cannot ring."""

from collections.abc import Callable

import numpy as np
import xarray as xr

from .._arrays import Array
from .tensor import stack

_EOTVOS = "1e-9 s-2"


def _strike(tensor: Array) -> Array:
    """The azimuth along which the field changes least (Pedersen and Rasmussen, 1990)."""
    xx, yy, _, xy, xz, yz = np.moveaxis(tensor, -1, 0)
    steepest = np.arctan2(2 * (xy * (xx + yy) + xz * yz), yy**2 + yz**2 - xx**2 - xz**2) / 2
    return (np.degrees(steepest) + 90) % 180


def _tilt(tensor: Array) -> Array:
    return np.degrees(np.arctan2(tensor[..., 2], np.hypot(tensor[..., 4], tensor[..., 5])))


def _angle_sigma(angle: Callable[[Array], Array], tensor: Array, sigma: Array) -> Array:
    """From how far a whole sigma in each component turns it, which holds for large errors too."""
    usual, total = angle(tensor), np.zeros(tensor.shape[:-1])
    for nudge in np.vstack([np.eye(6), -np.eye(6)]):
        total += ((angle(tensor + nudge * sigma) - usual + 90) % 180 - 90) ** 2 / 2
    return np.sqrt(total)


def derive(grids: xr.Dataset) -> xr.Dataset:
    """Invariants, dimensionality, total horizontal gradient, curvature, strike and tilt."""
    tensor = stack(grids)
    xx, yy, zz, xy, xz, yz = np.moveaxis(tensor, -1, 0)
    first = xx * yy + yy * zz + xx * zz - xy**2 - yz**2 - xz**2
    second = xx * (yy * zz - yz**2) + xy * (yz * xz - xy * zz) + xz * (xy * yz - xz * yy)
    ratio = np.clip(27 * second**2 / (4 * np.abs(first) ** 3 + 1e-300), 0, 1)
    horizontal = np.hypot(xz, yz)
    products = {
        "invariant1": (first, "first invariant", "1e-18 s-4"),
        "invariant2": (second, "second invariant, the determinant", "1e-27 s-6"),
        "dimensionality": (ratio, "dimensionality, 0 for a dyke and 1 for a sphere", "1"),
        "horizontal_gradient": (horizontal, "total horizontal gradient", _EOTVOS),
        "curvature": (np.hypot(xx - yy, 2 * xy), "curvature magnitude", _EOTVOS),
        "strike": (_strike(tensor), "strike, east of grid north", "degree"),
        "tilt": (_tilt(tensor), "tilt angle", "degree"),
    }
    for name, angle in {"strike": _strike, "tilt": _tilt}.items() if "tzz_sigma" in grids else ():
        sigma = _angle_sigma(angle, tensor, stack(grids, "_sigma"))
        products[f"{name}_sigma"] = sigma, f"standard deviation of the {name}", "degree"
    dims = grids["tzz"].dims
    variables = {
        name: (dims, v, {"long_name": label, "units": unit})
        for name, (v, label, unit) in products.items()
    }
    level = {"height": float(grids["height"].mean())} if "height" in grids else {}
    return xr.Dataset(variables, grids.coords, grids.attrs | level)
