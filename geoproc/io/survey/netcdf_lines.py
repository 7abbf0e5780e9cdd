"""Line data in NetCDF: geoproc's own, Geoscience Australia's, and the USGS's."""

import json
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path

import numpy as np
import pyproj
import xarray as xr

from ..._arrays import Array
from ...errors import InputError, nearest
from ..netcdf import groups_of, read_netcdf, sizes_of
from ..text.numbers import is_number
from ..text.table import Table, check_size
from .sets import tensor_sets

OWN = "NetCDF"


def _crs(data: xr.Dataset) -> str | None:
    """From a CF grid mapping, which `read_netcdf` has made an attribute if it is the usual one."""
    for variable in () if "crs" in data.attrs else data.variables.values():
        for key in "crs_wkt", "spatial_ref", "epsg_code", "wkid":
            stated = str(variable.attrs.get(key, ""))
            if stated:
                return f"EPSG:{stated}" if stated.isdigit() else stated
        if "grid_mapping_name" in variable.attrs:
            return pyproj.CRS.from_cf(variable.attrs).to_wkt()
    return data.attrs.get("crs")


def _line_of_each(data: xr.Dataset, rows: Array, points: int, path: Path) -> Array | None:
    """Geoscience Australia lists each line once, with an index or a count that leads to it."""
    if "line" not in data.variables or data["line"].size == len(rows):
        return None
    names = data["line"].values
    counts = next((data[n].values for n in ("index_count", "_index_count") if n in data), None)
    if "line_index" in data and np.isin(data["line_index"], np.arange(len(names))).all():
        names = names[data["line_index"].values.astype(int)]
    elif counts is not None and counts.sum() == points:
        names = names[np.searchsorted(np.cumsum(counts), rows, "right")]
    else:
        raise InputError(f"{path} does not say which line each point is on")
    return names.astype(int) if names.dtype.kind == "f" and not (names % 1).any() else names


def _group(path: Path, stated: str | None) -> str:
    groups = groups_of(path)
    if stated:
        wanted = "/" + stated.strip("/")
        if wanted not in groups:
            raise InputError(f"{path} has no group {stated}; {nearest(wanted, groups)}")
        return wanted
    found = [group for group, names in groups.items() if tensor_sets(names)]
    found = found or [max(groups, key=lambda group: len(groups[group]))]
    if len(found) > 1:
        raise InputError(f"{path} has gradients in {', '.join(found)}; choose with input.group")
    return found[0]


def _values(variable: xr.Variable) -> Array:
    """The USGS states a null in an attribute of its own."""
    null, values = str(variable.attrs.get("null_value", "")), variable.values
    if values.dtype.kind not in "fiu" or not is_number(null):
        return values
    missing = values == (values.dtype.type(null) if values.dtype.kind == "f" else float(null))
    return np.where(missing, np.nan, values) if missing.any() else values


def read_netcdf_lines(path: Path, group: str | None, size: float) -> Iterator[Table]:
    """About `size` rows at a time."""
    group = _group(path, group)
    sizes = sizes_of(path, group)
    first = read_netcdf(path, dict.fromkeys(sizes, slice(1)), group)
    own = "sample" in first.dims and "format_version" in first.attrs
    along = [str(v.dims[0]) for v in first.variables.values() if v.ndim == 1]
    dimension = "sample" if own else max(along, key=along.count, default="")
    if along.count(dimension) < 3:
        raise InputError(f"{path} holds no line data; give a file of lines, such as lines/raw.nc")
    points = sizes[dimension]
    check_size(path, in_all=points)
    for start, stop in pairwise(np.linspace(0, points, max(int(points / size), 1) + 1, dtype=int)):
        data, rows = read_netcdf(path, {dimension: slice(start, stop)}, group), np.r_[start:stop]
        found = {str(name): v for name, v in data.variables.items() if v.dims == (dimension,)}
        columns = {name: _values(variable) for name, variable in found.items()}
        line = _line_of_each(data, rows, points, path)
        if line is not None:
            columns["line"] = line
        if own and "flight" in columns:
            columns["flight"] = np.array(json.loads(data.attrs["flights"]))[columns["flight"]]
        units = [str(found[n].attrs.get("units", "")) if n in found else "" for n in columns]
        form = OWN if own else "NetCDF line data"
        table = Table(path, form, list(columns), units, list(columns.values()), rows + 1)
        table.crs, table.density = _crs(data), data.attrs.get("delivered_density") if own else None
        if not own:
            table.descriptions = {n: str(v.attrs.get("long_name", "")) for n, v in found.items()}
        yield table
