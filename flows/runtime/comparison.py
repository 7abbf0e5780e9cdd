"""Two results side by side: their settings, their figures and their maps."""

import json
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import pyproj
import xarray as xr

from geoproc._arrays import rms
from geoproc.errors import InputError
from geoproc.ftg.grids.difference import difference
from geoproc.ftg.tensor import FIELDS
from geoproc.ftg.terrain.relief import lattice
from geoproc.io.crs import transform
from geoproc.io.netcdf import read_netcdf, write_netcdf
from geoproc.plot import maps
from geoproc.plot.colours import Style
from geoproc.plot.figure import save
from geoproc.plot.report import Picture, Row, Section, render

from .cache import sha256
from .publish import Output, publish
from .settings import flattened

PAGE = "comparison.html"
_GRIDS = ("final.nc", "harmonic.nc", "grids.nc")  # the first that both have is compared
_SURVEY_PICTURES = ("final_tzz", "final_gz", "final_tzz_sigma", "sources", "harmonic_tzz", "tzz")
_MOST_PAIRS = 6  # of pictures


def _record(folder: Path) -> dict[str, Any]:
    try:
        record = json.loads((folder / "run.json").read_bytes())
        return {key: record[key] for key in ("flow", "inputs", "settings", "results", "outputs")}
    except (OSError, ValueError, LookupError, TypeError):
        raise InputError(
            f"{folder} holds no run.json of geoproc's; give a run's destination"
        ) from None


def _shown(value: Any) -> Any:
    return ", ".join(map(str, value)) or None if isinstance(value, list) else value


def _settings(records: list[dict[str, Any]], names: tuple[str, str]) -> list[Row]:
    """A setting that only one of them knows is of another version, and is left out."""
    first, second = (
        flattened(each["settings"])
        | {"files": [f"{Path(i['path']).name} ({i['sha256'][:8]})" for i in each["inputs"]]}
        for each in records
    )
    return [
        {"Setting": key, names[0]: _shown(value), names[1]: _shown(second[key])}
        for key, value in first.items()
        if second.get(key, value) != value
    ]


def _figures(records: list[dict[str, Any]], names: tuple[str, str]) -> list[Row]:
    """Those that differ come first."""
    first, second = (
        {key: v for key, v in flattened(each["results"]).items() if type(v) in (int, float)}
        for each in records
    )
    keys = sorted({**first, **second}, key=lambda key: first.get(key) == second.get(key))
    return [{"Figure": key, names[0]: first.get(key), names[1]: second.get(key)} for key in keys]


def _difference(first: xr.Dataset, second: xr.Dataset) -> xr.Dataset:
    points = lattice(first.easting.values, first.northing.values)
    systems = [g.attrs.get("crs") for g in (first, second)]
    if all(systems) and systems[0] != systems[1]:
        points = transform(pyproj.CRS(systems[0]), pyproj.CRS(systems[1]), points)
    return difference(first, second, points)


def _maps(folders: tuple[Path, Path], scratch: Path, note: str) -> tuple[Section, list[str]]:
    file = next((name for name in _GRIDS if all((f / name).is_file() for f in folders)), None)
    if file is None:
        return Section(""), []
    change = _difference(*(read_netcdf(folder / file) for folder in folders))
    write_netcdf(change, scratch / "difference.nc")
    style, pictures, rows = Style(change.attrs.get("crs"), "vik", shading=0), [], list[Row]()
    for name in ("tzz", "tzz_in_sigmas", "gz", "gz_in_sigmas"):
        if name in change:
            path = scratch / f"maps/difference_{name}.png"
            save(
                path,
                maps.grid_map,
                change[name],
                style,
                note,
            )
            pictures.append(Picture(str(path), f"{maps.title_of(change[name])}."))
    for name in (name for name in FIELDS if name in change):
        values, scaled = change[name].values, change.get(f"{name}_in_sigmas")
        sizes = {"Change, rms": rms(values), "Largest": float(np.nanmax(np.abs(values)))}
        relative = None if scaled is None else rms(scaled.values)
        rows.append(
            {"Field": name, "Unit": maps.unit_of(change[name]), **sizes, "In sigmas, rms": relative}
        )
    tzz = next(row for row in rows if row["Field"] == "tzz")
    said = f"In {file}, Tzz differs by {tzz['Change, rms']:.2f} E rms"
    said += (
        "" if tzz["In sigmas, rms"] is None else f", or {tzz['In sigmas, rms']:.2f} of its sigma"
    )
    text = f"{note}, in {file}, each about its mean. The sigma is the larger of the two."
    return Section("Difference maps", [text], pictures, rows), [said]


def _pairs(
    folders: tuple[Path, Path], record: dict[str, Any], names: tuple[str, str]
) -> list[Picture]:
    files = [
        name
        for name in record["outputs"]
        if name.endswith(".png") and ".." not in name and name.startswith("maps/")
    ]
    if record["flow"] == "ftg":
        files = [f"maps/{name}.png" for name in _SURVEY_PICTURES]
    both = [file for file in files if all((folder / file).is_file() for folder in folders)]
    return [
        Picture(str(folder / file), f"{name}: {Path(file).stem}")
        for file in both[:_MOST_PAIRS]
        for folder, name in zip(folders, names, strict=True)
    ]


def compare(first: Path, second: Path, out: Path, names: tuple[str, str] = ("A", "B")) -> list[str]:
    """Publishes the comparison in `out`, beside anything else there, and returns it in brief."""
    folders, records = (first, second), [_record(first), _record(second)]
    if records[0]["flow"] != records[1]["flow"]:
        raise InputError(f"{first} and {second} are results of different flows")
    settings = _settings(records, names)
    said = [
        f"{row['Setting']}: {row[names[0]]} in {names[0]}, {row[names[1]]} in {names[1]}"
        for row in settings
    ]
    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name)
        (scratch / "maps").mkdir()
        changes, brief = _maps(
            folders, scratch, f"{names[1]} less {names[0].replace('The', 'the')}"
        )
        sections = [
            Section("Settings that differ", [] if settings else ["None."], table=settings),
            changes,
            Section("Pictures, side by side", pictures=_pairs(folders, records[0], names)),
            Section("Figures, side by side", table=_figures(records, names)),
        ]
        summary = [*(f"{n}: {folder}" for n, folder in zip(names, folders, strict=True)), *brief]
        page = render("Comparison", summary, [], [each for each in sections if each.title])
        (scratch / PAGE).write_text(page, "utf-8", "replace")
        files = [path for path in scratch.rglob("*") if path.is_file()]
        outputs = {
            p.relative_to(scratch).as_posix(): Output(p, sha256(p), "comparison") for p in files
        }
        publish(out, outputs, [])
    return [*(said or ["No setting differs"]), *brief]
