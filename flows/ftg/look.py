"""How the maps look, and what is drawn over them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from geoproc.ftg.survey import Layout
from geoproc.io.overlays import Feature, Frame, read_geojson, read_wells
from geoproc.io.survey.description import Description
from geoproc.plot import maps
from geoproc.results import Record

from ..runtime.cache import Source
from ..runtime.product import Product
from ..runtime.run import Run
from .products import outline
from .settings import Maps

_Points = list[list[float]]


class Overlays(Record):
    crs: str | None
    paths: list[_Points]
    features: list[tuple[str, _Points, str]]
    warnings: list[str]


def place_overlays(
    out: Path,
    raw: Product[Description],
    shapes: Sequence[Source],
    wells: Source | None,
    stated: str | None,
) -> Overlays:
    survey = outline(raw)
    crs, paths, warnings = survey.attrs.get("crs"), maps.paths_of(Layout(survey)), []
    low, high = np.vstack(paths).min(0), np.vstack(paths).max(0)
    delivered = survey.attrs.get("delivered_length", 1.0), survey.attrs.get("delivered_crs")
    frame = Frame(*delivered, (low + high) / 2)
    files = [(file, read_geojson(file.path, crs, stated, frame)) for file in shapes]
    files += [(wells, read_wells(wells.path, crs, stated, frame))] if wells else []
    for file, (features, faults) in files:
        name, boxes = file.path.name, [(f.points.min(0), f.points.max(0)) for f in features]
        warnings += [f"{name}: {fault}" for fault in faults]
        if not any((first <= high).all() and (last >= low).all() for first, last in boxes):
            warnings.append(f"nothing in {name} lies on the survey; check maps.overlay_crs")
    shown = [(f.kind, f.points.tolist(), f.label) for _, each in files for f in each.features]
    return Overlays(crs=crs, paths=[p.tolist() for p in paths], features=shown, warnings=warnings)


@dataclass(frozen=True)
class Look:
    settings: Maps
    overlays: Product[Overlays]
    title: str

    def style(self) -> maps.Style:
        found, chosen = self.overlays.result, self.settings
        paths = [np.array(path) for path in found.paths] if chosen.flight_lines else []
        features = [Feature(kind, np.array(at), label) for kind, at, label in found.features]
        colours = chosen.colormap, chosen.clip, chosen.shading
        return maps.Style(found.crs, *colours, chosen.contours, paths, features, chosen.equalise)

    def plain(self) -> maps.Style:
        return replace(self.style(), features=(), flight_lines=(), contours=0)


def start(run: Run, raw: Product[Description], chosen: Maps, name: str) -> Look:
    """It waits, so that a bad overlay stops a run before the long stages."""
    files = [run.source(path) for path in chosen.overlays], run.optional(chosen.wells)
    overlays = run.start("place overlays", place_overlays, raw, *files, chosen.overlay_crs)
    run.finish()
    return Look(chosen, overlays, chosen.title or name)
