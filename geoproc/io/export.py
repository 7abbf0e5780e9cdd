"""Lines as NetCDF, Geosoft XYZ and CSV, and grids as NetCDF, a part at a time."""

import re
from collections.abc import Sequence
from itertools import pairwise
from pathlib import Path

import numpy as np
import pyproj
import xarray as xr

from .._arrays import Array, compiled
from ..ftg.grids.windows import Grids
from ..ftg.lines.partitions import Partitions
from ..ftg.tensor import measured_names
from .netcdf import append_lines, start_grids, start_lines, write_netcdf, write_window
from .text.numbers import inert

_ROWS = 50_000  # formatted at once
_LARGEST = 1e12  # whose thousandths a float still counts exactly
_NEWLINE, _POINT, _MINUS, _ZERO = b"\n.-0"


def _table(survey: xr.Dataset) -> tuple[list[str], Array]:
    names = ["easting", "northing", "height", *measured_names(survey)]
    names += ["terrain"] if "terrain" in survey else []
    names += [f"{name}_sigma" for name in measured_names(survey) if f"{name}_sigma" in survey]
    return names, np.column_stack([survey[name].values for name in names])


def _blocks(survey: xr.Dataset) -> list[tuple[str, bool, slice]]:
    line, tie = survey.line.values, survey.tie.values
    changes = np.flatnonzero((line[1:] != line[:-1]) | (tie[1:] != tie[:-1])) + 1
    edges = np.unique(np.r_[np.arange(0, len(line), _ROWS), changes, len(line)])
    return [(str(line[a]), bool(tie[a]), slice(a, b)) for a, b in pairwise(edges)]


@compiled
def _digits(values: Array, separator: int, missing: Array, out: Array) -> int:
    """Write rows to three decimals, backwards from the end of `out`. Returns where they start."""
    at = len(out)
    for row in range(len(values) - 1, -1, -1):
        for column in range(values.shape[1] - 1, -1, -1):
            at, value = at - 1, values[row, column]
            out[at] = _NEWLINE if column == values.shape[1] - 1 else separator
            if np.isnan(value):
                at -= len(missing)
                for n in range(len(missing)):  # a slice would take seconds to compile
                    out[at + n] = missing[n]
                continue
            left, place = round(abs(value) * 1000), 0
            while left or place < 5:
                at, place = at - 1, place + 1
                out[at], left = (_POINT, left) if place == 4 else (_ZERO + left % 10, left // 10)
            if value < 0:
                at -= 1
                out[at] = _MINUS
    return at


def _rows(values: Array, separator: str, missing: str) -> str:
    if (np.abs(values) > _LARGEST).any():
        row = separator.join(["%.3f"] * values.shape[1]) + "\n"
        return (row * len(values) % tuple(values.ravel().tolist())).replace("nan", missing)
    out = np.empty(values.size * len(f"{-_LARGEST:.3f},"), np.uint8)
    start = _digits(values, ord(separator), np.array(list(missing.encode()), np.uint8), out)
    return out[start:].tobytes().decode()


def _preamble(survey: xr.Dataset) -> list[str]:
    lines = ["Tensor in Eotvos, on axes east, north, down (grid north); lengths in metres"]
    wkt = survey.attrs.get("crs")
    if wkt:
        code = pyproj.CRS(wkt).to_epsg(100)
        lines.append(f"EPSG:{code}" if code else wkt)
    return lines


def write_xyz(survey: xr.Dataset, path: Path, *, append: bool = False) -> None:
    (names, values), last = _table(survey), None
    with path.open("a" if append else "w", encoding="utf-8") as file:
        if not append:
            file.writelines(f"/ {line}\n" for line in [*_preamble(survey), " ".join(names)])
        for name, tie, rows in _blocks(survey):
            if (name, tie) != last:  # a record's name is one word
                word = re.sub(r'[\s,;"]+', "_", name)
                file.write(f"{'Tie' if tie else 'Line'} {word}\n")
            file.write(_rows(values[rows], " ", "*"))
            last = name, tie


def write_csv(survey: xr.Dataset, path: Path, *, append: bool = False) -> None:
    names, values = _table(survey)
    with path.open("a" if append else "w", encoding="utf-8") as file:
        if not append:
            file.write(",".join([*names, "line", "tie"]) + "\n")
        for name, tie, rows in _blocks(survey):
            cell = inert(name)
            cell = '"' + cell.replace('"', '""') + '"' if re.search(r'[,;"\t\n]', cell) else cell
            file.write(_rows(values[rows], ",", "").replace("\n", f",{cell},{tie:d}\n"))


def _bare(lines: xr.Dataset) -> xr.Dataset:
    """Without what only later steps need."""
    ground = [name for name in map(str, lines.coords) if re.match("terrain$|tc_|recorded_", name)]
    audit = ["removed", "given", "realisations", "realisations_pending"]
    return lines.drop_vars([*audit, *ground], errors="ignore")


def write_lines(survey: Partitions, paths: Sequence[Path]) -> None:
    """End to end in each file, as its suffix says: .nc, .xyz or .csv."""
    for number, lines in enumerate(survey.map(_bare)):
        for path in paths:
            suffix = path.suffix.lower()
            if suffix != ".nc":
                (write_xyz if suffix == ".xyz" else write_csv)(lines, path, append=number > 0)
            elif survey.in_one:
                write_netcdf(lines, path)
            else:
                if not number:
                    start_lines(lines, path)
                append_lines(lines, path)


def write_grids(grids: Grids, path: Path) -> None:
    if grids.in_one:
        write_netcdf(grids.load(), path)
        return
    start_grids(grids.empty(), grids.windows[0], path)
    for window, place in grids.placed():
        write_window(window, path, place)
