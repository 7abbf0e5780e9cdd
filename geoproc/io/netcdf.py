"""CF NetCDF, for lines and for grids."""

import errno
import threading
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np
import pyproj
import xarray as xr

from .. import __version__
from .._arrays import Array
from ..errors import InputError
from .chunks import write_chunks
from .text.table import check_size

FORMAT_VERSION = 1
MAGIC = (b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF")
_CHUNK = 256  # nodes along a side
_RUN = 2**15  # samples in a chunk
_PACKED: dict[str, Any] = {"zlib": True, "complevel": 1, "shuffle": True}  # higher gains little
_AS_STORED: dict[str, Any] = {
    "engine": "netcdf4",
    "concat_characters": False,
    "decode_times": False,
}
_LOCK = threading.RLock()  # the netCDF library crashes on two threads, even in separate files


def _encoding(variable: xr.Variable, growing: bool) -> dict[str, Any]:
    if growing and variable.ndim:
        return _PACKED | {"chunksizes": [_RUN]}
    if not (variable.ndim and variable.size) or variable.dtype.kind in "OU":
        return {}
    if variable.dtype.kind == "S":  # it gains a dimension as it is written
        return _PACKED
    side = _RUN if variable.ndim == 1 else _CHUNK
    chunks = [1] * (variable.ndim - 2) + [min(side, size) for size in variable.shape[-2:]]
    return _PACKED | {"chunksizes": chunks}


class _Writer:
    """For xarray. It keeps back the arrays that `write_chunks` can write."""

    def __init__(self, encoding: Mapping[str, Mapping[str, Any]]) -> None:
        self._encoding, self.kept = encoding, dict[str, Array]()

    def add(self, values: Array, variable: Any) -> None:
        if values.dtype.kind in "fiu" and "chunksizes" in self._encoding[variable.variable_name]:
            self.kept[variable.variable_name] = values
        else:
            variable[...] = values


def write_netcdf(data: xr.Dataset, path: Path, *, growing: bool = False) -> None:
    """The attribute `crs`, if any, becomes a CF grid mapping."""
    data = data.copy().drop_encoding()
    data.attrs |= {
        "Conventions": "CF-1.11",
        "source": f"geoproc {__version__}",
        "format_version": FORMAT_VERSION,
    }
    wkt = data.attrs.pop("crs", None)
    if wkt:
        for variable in data.data_vars.values():
            variable.attrs = variable.attrs | {"grid_mapping": "crs"}
        data["crs"] = ((), np.int32(0), pyproj.CRS(wkt).to_cf())
    if "line" in data.coords:
        data["line"] = data.line.copy(data=_encoded(data.line.values))
        data.line.attrs["_Encoding"] = "utf-8"
    encoding = {str(name): _encoding(each, growing) for name, each in data.variables.items()}
    encoding |= {str(name): {"_FillValue": None} for name in data.indexes}
    # `to_netcdf` would spend half a second importing Dask's client, to choose a lock.
    opened = partial(xr.backends.NetCDF4DataStore.open, str(path.absolute()), "w", lock=False)
    writer, unlimited = _Writer(encoding), ["sample"] if growing else None
    with _writing(path):
        with opened() as file:
            data.dump_to_store(file, writer=writer, encoding=encoding, unlimited_dims=unlimited)
        write_chunks(path, writer.kept)


def start_lines(like: xr.Dataset, path: Path) -> None:
    """A file without rows, for `append_lines`. It has room for names of any length."""
    write_netcdf(like.drop_vars("line").isel(sample=slice(0)), path, growing=True)
    with _writing(path), netCDF4.Dataset(path, "a") as file:
        file.createDimension("letter")
        names = file.createVariable(
            "line", "S1", ("sample", "letter"), chunksizes=(_RUN, 8), **_PACKED
        )
        names.setncatts(like.line.attrs | {"_Encoding": "utf-8"})
        for name in like.data_vars:
            file[str(name)].coordinates += " line"


def append_lines(lines: xr.Dataset, path: Path) -> None:
    letters = _encoded(lines.line.values)[:, None].view("S1")
    numbers = {str(name): each.values for name, each in lines.drop_vars("line").variables.items()}
    with _writing(path):
        with netCDF4.Dataset(path, "a") as file:
            file.set_auto_chartostring(False)
            start = len(file.dimensions["sample"])
            file["line"][start : start + len(letters), : letters.shape[1]] = letters
        write_chunks(path, numbers, [start])


def _encoded(names: Array) -> Array:
    """As characters, since a million strings of their own are slow."""
    distinct, codes = _runs(names)
    return np.char.encode(distinct, "utf-8")[codes]


@contextmanager
def _writing(path: Path) -> Iterator[None]:
    try:
        with _LOCK:
            yield
    except (RuntimeError, OSError) as error:
        if isinstance(error, OSError) and error.filename:  # the system's own, which says enough
            raise
        raise OSError(
            errno.ENOSPC, f"cannot write; is the disk full? ({error})", str(path)
        ) from None


def start_grids(axes: xr.Dataset, like: xr.Dataset, path: Path) -> None:
    """A file of these axes, for `write_window`. What is never written takes no room."""
    write_netcdf(axes, path)
    with _writing(path), netCDF4.Dataset(path, "a") as file:
        mapping = {"grid_mapping": "crs"} if "crs" in file.variables else {}
        for name, grid in like.data_vars.items():
            dims = tuple(map(str, grid.dims))
            chunks = [min(_CHUNK, axes.sizes[dim]) for dim in dims]
            new = file.createVariable(
                str(name), grid.dtype, dims, chunksizes=chunks, fill_value=np.nan, **_PACKED
            )
            new.setncatts(grid.attrs | mapping)


def write_window(grids: xr.Dataset, path: Path, window: tuple[slice, ...]) -> None:
    values = {str(name): grid.values for name, grid in grids.data_vars.items()}
    with _writing(path):
        write_chunks(path, values, [each.start for each in window])


def _runs(names: Array) -> tuple[Array, Array]:
    starts = np.r_[True, names[1:] != names[:-1]][: len(names)]
    return names[starts], np.cumsum(starts) - 1


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    try:
        with _LOCK:
            yield
    except InputError:
        raise
    except (OSError, RuntimeError, ValueError, KeyError, AttributeError) as error:
        if isinstance(error, OSError) and (error.errno or 0) > 0:
            raise
        raise InputError(f"{path} is a damaged or cut-off NetCDF file ({error})") from None


def groups_of(path: Path) -> dict[str, list[str]]:
    """Each group's variables."""
    with _reading(path), netCDF4.Dataset(path) as file:
        groups = [file]
        for group in groups:
            groups.extend(group.groups.values())
        return {group.path: list(group.variables) for group in groups}


def sizes_of(path: Path, group: str | None = None) -> dict[str, int]:
    with _reading(path), xr.open_dataset(path, group=group, **_AS_STORED) as file:
        return {str(name): size for name, size in file.sizes.items()}


def read_netcdf(
    path: Path,
    part: Mapping[str, slice] | None = None,
    group: str | None = None,
    names: Collection[str] | None = None,
) -> xr.Dataset:
    """What `write_netcdf` was given; or a `part` of its dimensions, or only some variables."""
    with _reading(path), xr.open_dataset(path, group=group, **_AS_STORED) as file:
        unwanted = [n for n in file.data_vars if names is not None and n not in (*names, "crs")]
        data = file.drop_vars(unwanted).isel(part)
        check_size(path, rows=max(data.sizes.values(), default=0), columns=len(file.variables))
        data.load()
    ours = str(data.attrs.get("source", "geoproc")).startswith("geoproc")
    if ours and data.attrs.get("format_version", FORMAT_VERSION) not in range(FORMAT_VERSION + 1):
        raise InputError(f"{path} was written by a later geoproc; upgrade to read it")
    if "line" in data.variables and data.line.dtype.kind == "S" and data.line.ndim == 2:
        letters = np.ascontiguousarray(data.line.values)
        names, codes = _runs(letters.view(f"S{letters.shape[1]}")[:, 0])
        attrs = {key: value for key, value in data.line.attrs.items() if key != "_Encoding"}
        decoded = np.char.decode(names.astype(bytes), "utf-8", "replace")[codes]
        data = data.drop_vars("line").assign_coords(line=(data.line.dims[0], decoded, attrs))
    if "crs" in data.variables and "crs_wkt" in data["crs"].attrs:
        data = data.drop_vars("crs").assign_attrs(crs=data["crs"].attrs["crs_wkt"])
    for variable in data.data_vars.values():
        variable.attrs.pop("grid_mapping", None)
    return data
