"""How two sets of grids differ."""

import numpy as np
import xarray as xr

from ..._arrays import Array
from ...errors import InputError
from ..tensor import FIELDS


def difference(first: xr.Dataset, second: xr.Dataset, points: Array) -> xr.Dataset:
    """The second less the first, on the first's nodes, which are the second's (n, 2) `points`.

    Each `_in_sigmas` is over the larger of the two sigmas. Two runs on one delivery share their
    noise, so it says how much the change matters, not how unlikely it is. Mean levels are left out,
    as the sigmas leave them out.
    """
    shape, dims = first.tzz.shape, first.tzz.dims
    at = {
        name: (dims, axis.reshape(shape))
        for name, axis in zip(("easting", "northing"), points.T, strict=True)
    }
    same = all(np.array_equal(first[axis], second[axis]) for axis in dims)
    other = (
        second
        if same
        else second.rename(easting="x", northing="y").interp(
            x=xr.Variable(*at["easting"]), y=xr.Variable(*at["northing"])
        )
    )
    if not np.isfinite(other.tzz.values + first.tzz.values).any():
        raise InputError("the two grids do not overlap")
    out = xr.Dataset(
        coords={axis: first[axis] for axis in dims},
        attrs={"crs": first.attrs["crs"]} if "crs" in first.attrs else {},
    )
    for name in (name for name in FIELDS if name in first and name in other):
        change = other[name].values - first[name].values
        label = name if name == "gz" else name.capitalize()
        change -= np.nanmean(change)
        out[name] = (
            dims,
            change,
            {"long_name": f"change of {label}", "units": first[name].attrs["units"]},
        )
        sigmas = [
            grids[f"{name}_sigma"].values for grids in (first, other) if f"{name}_sigma" in grids
        ]
        if sigmas:
            attrs = {"long_name": f"change of {label}, in sigmas", "units": "sigmas"}
            out[f"{name}_in_sigmas"] = dims, change / np.max(sigmas, axis=0), attrs
    return out
