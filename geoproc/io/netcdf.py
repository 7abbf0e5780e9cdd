"""CF NetCDF, for lines and for grids."""

import errno
import threading
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np
import pyproj
import xarray as xr

from .. import __version__
from ..errors import InputError
from .text.table import check_size

FORMAT_VERSION = 1
MAGIC = (b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF")
_CHUNK = 128  # nodes along a side
_LOCK = threading.RLock()  # the netCDF library crashes on two threads, even in separate files


def write_netcdf(data: xr.Dataset, path: Path) -> None:
    """The attribute `crs`, if any, becomes a CF grid mapping."""
    data = data.copy().drop_encoding()
    data.attrs |= {
        "Conventions": "CF-1.11",
        "source": f"geoproc {__version__}",
        "format_version": FORMAT_VERSION,
    }
    if wkt := data.attrs.pop("crs", None):
        for variable in data.data_vars.values():
            variable.attrs = variable.attrs | {"grid_mapping": "crs"}
        data["crs"] = ((), np.int32(0), pyproj.CRS(wkt).to_cf())
    encoding: dict[str, dict[str, object]] = {
        str(name): {"_FillValue": None} for name in data.indexes
    }
    if "line" in data.coords:  # as characters, since a million strings of their own are slow
        names, codes = _runs(data.line.values)
        data["line"] = data.line.copy(data=np.char.encode(names, "utf-8")[codes]).assign_attrs(
            _Encoding="utf-8"
        )
    with _writing(path):
        data.to_netcdf(path, engine="netcdf4", encoding=encoding)


@contextmanager
def _writing(path: Path) -> Iterator[None]:
    try:
        with _LOCK:
            yield
    except RuntimeError as error:
        raise OSError(
            errno.ENOSPC, f"cannot write; is the disk full? ({error})", str(path)
        ) from None


def write_window(grids: xr.Dataset, path: Path, window: tuple[slice, slice]) -> None:
    """Into a file that has the whole grid's axes. What is never written takes no room."""
    with _writing(path), netCDF4.Dataset(path, "a") as file:
        for name, grid in grids.data_vars.items():
            if name not in file.variables:
                dims = tuple(map(str, grid.dims))
                chunks = [min(_CHUNK, len(file.dimensions[dim])) for dim in dims]
                new = file.createVariable(
                    str(name), grid.dtype, dims, chunksizes=chunks, fill_value=np.nan
                )
                new.setncatts(
                    grid.attrs | ({"grid_mapping": "crs"} if "crs" in file.variables else {})
                )
            file[str(name)][window] = grid.values


def _runs(
    names: np.typing.NDArray[np.str_],
) -> tuple[np.typing.NDArray[np.str_], np.typing.NDArray[np.intp]]:
    starts = np.r_[True, names[1:] != names[:-1]]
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


def read_netcdf(
    path: Path,
    part: Mapping[str, slice] | None = None,
    group: str | None = None,
    names: Collection[str] | None = None,
) -> xr.Dataset:
    """What `write_netcdf` was given; or a `part` of its dimensions, or only some variables."""
    options: dict[str, Any] = {"concat_characters": False, "decode_times": False, "group": group}
    with _reading(path), xr.open_dataset(path, engine="netcdf4", **options) as file:
        check_size(path, rows=max(file.sizes.values(), default=0), columns=len(file.variables))
        unwanted = [n for n in file.data_vars if names is not None and n not in (*names, "crs")]
        data = file.drop_vars(unwanted).isel(part).load()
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
