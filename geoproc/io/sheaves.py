"""Sheaves on disk: a file for each, or all of them in one file of lines."""

from collections.abc import Collection, Iterable, Sequence
from pathlib import Path

import xarray as xr

from ..ftg.final import bare
from ..ftg.sheaves import Sheaves
from .export import write_csv, write_xyz
from .netcdf import append_lines, read_netcdf, start_lines, write_netcdf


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


def write_lines(survey: Sheaves, paths: Sequence[Path]) -> None:
    """End to end in each file, as its suffix says: .nc, .xyz or .csv."""
    for number, sheaf in enumerate(survey):
        for path in paths:
            if (suffix := path.suffix.lower()) != ".nc":
                (write_xyz if suffix == ".xyz" else write_csv)(sheaf, path, append=number > 0)
            elif survey.in_one:
                write_netcdf(bare(sheaf), path)
            else:
                if not number:
                    start_lines(bare(sheaf), path)
                append_lines(bare(sheaf), path)
