"""Dropping digits that mean nothing, so that a file of results can be compressed."""

import numpy as np
import xarray as xr

from .._arrays import Array

_VALUE_BITS, _SIGMA_BITS = 24, 12  # seven decimal digits, and nearly four


def _kept(values: Array, bits: int) -> Array:
    """Rounded to so many bits after the leading one."""
    dropped = np.finfo(values.dtype).nmant - bits
    if dropped < 1:
        return values
    words = values.view(f"u{values.itemsize}")
    kept = ((words + (1 << (dropped - 1))) >> dropped << dropped).view(values.dtype)
    return np.where(np.isfinite(values), kept, values)


def rounded(data: xr.Dataset) -> xr.Dataset:
    """Coordinates and heights stay exact, and so does the tensor's trace."""
    new = {
        name: _kept(each.values, _SIGMA_BITS if str(name).endswith("_sigma") else _VALUE_BITS)
        for name, each in data.data_vars.items()
        if each.dtype.kind == "f" and each.ndim and name != "height"
    }
    if {"txx", "tyy", "tzz"} <= new.keys():
        trace = data.txx.values + data.tyy.values + data.tzz.values
        is_traceless = np.abs(trace) < 1e-9
        new["tzz"] = np.where(is_traceless, -new["txx"] - new["tyy"], new["tzz"])
    return data.assign({name: data[name].variable.copy(data=v) for name, v in new.items()})
