"""The folder `interpretation`: all that an interpreter needs, corrected, under plain names."""

from collections.abc import Sequence

import numpy as np

from geoproc.io.styles import write_raster_style, write_vector_style
from geoproc.io.targets import write_geojson, write_table
from geoproc.plot import maps as drawing
from geoproc.plot import targets as target_maps
from geoproc.plot.colours import colour_stops
from geoproc.plot.figure import save
from geoproc.results import Record

from ..runtime.cache import published
from ..runtime.task import cached_task
from .results import Maps
from .shortlist import Target
from .style import MapStyle, caption

FOLDER = "interpretation"
_GRIDS = {  # by the name of their file: the grids that hold each, its variable, and what it is
    "tzz": ("final", "tzz", "The vertical gradient of gravity, in Eötvös. Dense rock is high."),
    "tzz_error": ("final", "tzz_sigma", "The likely error of tzz.tif, as one sigma."),
    "gravity": ("final", "gz", "Gravity in mGal, which shows broad and deep bodies."),
    "horizontal_gradient": ("derived", "horizontal_gradient", "Its ridges mark bodies' edges."),
}
_OTHERS = {
    "map.png": "Tzz, with the targets and edges.",
    "map_sheet.pdf": "The same, to print on A3.",
    "target_N.png": "A close-up of each target.",
    "targets.csv": "The targets' places, depths and masses, in metres and tonnes.",
    "targets.geojson": "The same, for a GIS.",
    "edges.geojson": "Where the density changes sharply: contacts, faults and rims.",
    "broad_anomalies.geojson": "The large highs and lows of gravity.",
}


def rasters_of(file: str) -> dict[str, str]:
    """The variables of a file of grids that the folder has, and their paths."""
    return {grid: f"{FOLDER}/{name}.tif" for name, (own, grid, _) in _GRIDS.items() if own == file}


def _names(found: Maps) -> list[str]:
    return [name for name, (file, grid, _) in _GRIDS.items() if grid in found.grids[file].names]


def _contents(names: list[str], note: str) -> str:
    listed = {f"{name}.tif": _GRIDS[name][2] for name in names} | _OTHERS
    lines = [
        "Start with ../report.html, which says how far to trust these files.",
        note,
        "QGIS applies each .qml style when you open the file of its name.",
        "",
        *(f"{name:25} {meaning}" for name, meaning in listed.items()),
    ]
    return "\n".join(lines) + "\n"


@cached_task("write the interpreter's files")
def write_files(found: Maps) -> None:
    attrs, targets = found.grids["final"].attrs, found.targets
    names = _names(found)
    write_table(targets, Target, published(f"{FOLDER}/targets.csv"))
    layers: dict[str, Sequence[Record]] = {
        "targets": targets,
        "edges": found.rims(),
        "broad_anomalies": found.highs_and_lows(),
    }
    for name, features in layers.items():
        write_geojson(features, attrs.get("crs"), published(f"{FOLDER}/{name}.geojson"))
        kind = "marker" if name == "targets" else "line"
        write_vector_style(kind, name == "broad_anomalies", published(f"{FOLDER}/{name}.qml"))
    published(f"{FOLDER}/README.txt").write_text(_contents(names, caption(attrs, "final")), "utf-8")


def marks_of(found: Maps) -> target_maps.Marks:
    targets = found.targets
    outlines = [] if found.model is None else list(found.model.body_outline.values)
    return target_maps.Marks(
        [target_maps.Mark(t.rank, t.easting, t.northing, t.terrain_suspect) for t in targets],
        outlines or [target_maps.footprint(source) for source in found.bodies()[: len(targets)]],
        [np.array(edge.points) for edge in found.rims()],
        [np.array(anomaly.points) for anomaly in found.highs_and_lows()],
    )


@cached_task("draw the interpreter's maps")
def draw_maps(found: Maps, chosen: MapStyle) -> None:
    final, marks = found.grids["final"].overview(["tzz"]), marks_of(found)
    shown = final.tzz, marks, chosen.full, caption(final.attrs, "final")
    save(published(f"{FOLDER}/map.png"), target_maps.marked_map, *shown)
    for name in _names(found):
        file, variable, _ = _GRIDS[name]
        grid = found.grids[file].overview([variable])[variable]
        values, colours = colour_stops(grid, chosen.full)
        write_raster_style(
            values, colours, drawing.unit_of(grid), published(f"{FOLDER}/{name}.qml")
        )
    for number, mark in enumerate(marks.targets):
        path = published(f"{FOLDER}/target_{mark.rank}.png")
        save(path, target_maps.close_up, *shown, number, dpi=90)
