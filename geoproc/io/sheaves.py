"""Sheaves on disk, in a file for each."""

from collections.abc import Collection, Iterable
from pathlib import Path

import xarray as xr

from ..ftg.sheaves import Sheaves
from .netcdf import read_netcdf, write_netcdf


def sheaf_file(folder: Path, number: int) -> Path:
    return folder / f"sheaf{number}.nc"


def stored(folder: Path, names: Collection[str] | None = None) -> Sheaves:
    """With all their variables, or only those `names`."""
    count = len(list(folder.glob("sheaf*.nc")))
    return Sheaves(lambda number: read_netcdf(sheaf_file(folder, number), names=names), count)


def store(sheaves: Iterable[xr.Dataset], folder: Path) -> Sheaves:
    """Returns them as they are stored."""
    for number, sheaf in enumerate(sheaves):
        write_netcdf(sheaf, sheaf_file(folder, number))
    return stored(folder) if number else Sheaves.of(sheaf)
