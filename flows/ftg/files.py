"""The FTG tasks that write lines, grids and tables for the destination."""

import shutil
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from geoproc import ftg
from geoproc.errors import InputError, nearest
from geoproc.ftg.auditing.verdict import trust
from geoproc.ftg.grids.windows import Grids
from geoproc.ftg.interpret.sources import Source
from geoproc.ftg.lines.partitions import Partitions
from geoproc.ftg.lines.sampling import every_row
from geoproc.ftg.maps.reduction import as_delivered
from geoproc.ftg.maps.regional import Tie
from geoproc.ftg.maps.state import state_of
from geoproc.ftg.tensor import component_rms, stack
from geoproc.io import exchange
from geoproc.io.digits import rounded
from geoproc.io.export import write_lines
from geoproc.io.targets import write_geojson, write_table
from geoproc.plot.colours import coloured, shown

from ..runtime.cache import published
from ..runtime.task import cached_task
from .interpretation import rasters_of
from .results import Changed, Gridded, Lines, Maps, Written
from .settings import Export, FtgSettings
from .style import MapStyle

_STAGES = ("filtered", "levelled", "decorrugated")


def file_stem(file: str, variable: str) -> str:
    """Of a grid's GeoTIFF and map."""
    plain = file in ("grids", "derived") or (file == "harmonic" and variable.startswith("gz"))
    return variable if plain else f"{file}_{variable}"


def _with_history(lines: Partitions, last: str) -> Partitions:
    done = _STAGES[: _STAGES.index(last) + 1]
    return lines.with_attrs(history="\n".join(f"geoproc: {stage}" for stage in done))


def _publish(lines: Partitions, raw: Partitions, names: Sequence[str]) -> None:
    """With every row that was read."""
    lines = lines.map(every_row, raw)
    paths = [published(f"lines/{name}") for name in names]
    write_lines(lines if names == ["raw.nc"] else lines.map(rounded), paths)


@cached_task("write lines/{names[0]}")
def write_survey(
    lines: Partitions, raw: Partitions, names: Sequence[str], audited: Partitions | None = None
) -> None:
    """Given the `audited` lines, with the terrain as it was delivered."""
    lines = _with_history(lines, _STAGES[-1]) if "final.nc" in names else lines
    _publish(lines.map(as_delivered, audited) if audited else lines, raw, names)


@cached_task("write lines/{name}.nc")
def write_stage(
    before: Partitions, after: Partitions, raw: Partitions, audited: Partitions, name: str
) -> Changed:
    _publish(_with_history(after, name).map(as_delivered, audited), raw, [f"{name}.nc"])
    new = {key: value for key, value in after.attrs.items() if key not in before.attrs}
    removed = (stack(old) - stack(now) for old, now in zip(before, after, strict=True))
    return Changed(**new, removed_rms=component_rms(removed))


@cached_task("pick grids")
def pick(pair: tuple[Grids, Grids], number: int) -> Grids:
    return pair[number]


@cached_task("write {name}.nc")
def write_grids(grids: Grids, name: str, copies: Mapping[str, str]) -> Gridded:
    """`copies` gives a second name for the GeoTIFFs of some variables."""
    ftg.write(grids.map(rounded), published(f"{name}.nc"))
    for variable in grids.names:
        path = published(f"geotiff/{file_stem(name, variable)}.tif")
        ftg.write(grids.only([variable]).map(rounded), path, variable)
        if variable in copies:
            shutil.copyfile(path, published(copies[variable]))
    some, more = grids.overview(["tzz_sigma", "height"]), dict[str, Any]()
    if "tzz_sigma" in some:
        more["tzz_sigma"] = float(some.tzz_sigma.median())
    if name == "final":
        tie = grids.attrs.get("regional")
        more |= {"trust": trust(some), "regional": tie and Tie.model_validate_json(tie)}
    more |= {"rows": len(grids.northing), "columns": len(grids.easting)}
    cell = grids.easting[1] - grids.easting[0]
    return Gridded(height=np.nanmean(some.height, dtype=float), cell=cell, **more)


@cached_task("write the targets")
def write_targets(maps: Maps) -> None:
    crs = maps.grids["final"].attrs.get("crs")
    if maps.sources is not None:
        write_table(maps.bodies(), Source, published("sources.csv"))
        write_geojson(maps.bodies(), crs, published("sources.geojson"))
    if maps.lineaments is not None:
        write_geojson(maps.ridges(), crs, published("lineaments.geojson"))


@cached_task("export grids")
def export(final: Grids, derived: Grids, wanted: Export, style: MapStyle) -> None:
    known, crs = {name: g for g in (final, derived) for name in g.names}, final.attrs.get("crs")
    for name in wanted.grids:
        if name not in known:
            raise InputError(f"export.grids: there is no {name}; {nearest(name, known)}")
        grids = known[name].load([name, f"{name}_sigma"])
        for form in wanted.formats:
            path = published(f"export/{name}{exchange.SUFFIXES[form]}")
            if form in ("kmz", "colour"):
                colours = coloured(shown(grids, name), style.full)
                exchange.write_colours(grids[name], colours, crs, path, state_of(grids.attrs))
            else:
                exchange.write_values(grids[name], crs, form, path, state_of(grids.attrs))


def write_all(lines: Lines, maps: Maps | None, style: Any, settings: FtgSettings) -> Written:
    raw, audited = lines.raw, lines.audited
    write_survey.submit(audited, raw, ["audited.nc"])
    if settings.terrain.density is not None:
        write_survey.submit(audited, raw, ["corrected.nc"], audited)
    stages = audited, lines.filtered, lines.levelled, lines.smooth
    changed = {
        name: write_stage.submit(before, after, raw, audited, name)
        for name, before, after in zip(_STAGES, stages, stages[1:], strict=False)
    }
    write_survey.submit(lines.smooth, raw, ["final.nc", "final.xyz", "final.csv"])
    write_survey.submit(lines.smooth, raw, ["processed.xyz", "processed.csv"], audited)
    if not maps:
        return Written(changed, {})
    write_targets.submit(maps)
    if settings.export.formats:
        export.submit(maps.grids["final"], maps.grids["derived"], settings.export, style)
    written = {
        name: write_grids.submit(grids, name, rasters_of(name))
        for name, grids in maps.grids.items()
    }
    return Written(changed, written)
