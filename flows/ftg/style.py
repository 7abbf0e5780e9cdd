"""The map style: its colours, and what is drawn over the maps."""

from dataclasses import dataclass, replace

import numpy as np

from geoproc.ftg.lines.partitions import Partitions
from geoproc.ftg.lines.survey import Layout
from geoproc.io.overlays import DeliveredFrame, read_geojson, read_wells
from geoproc.plot import maps

from ..runtime.task import cached_task
from .settings import Maps


@dataclass(frozen=True)
class MapStyle:
    full: maps.Style
    title: str
    warnings: list[str]

    @property
    def plain(self) -> maps.Style:
        return replace(self.full, features=(), flight_lines=(), contours=0)


@cached_task("draw overlays")
def map_style(raw: Partitions, chosen: Maps, name: str) -> MapStyle:
    survey, stated = raw.decimated, chosen.overlay_crs
    crs, paths, warnings = survey.attrs.get("crs"), maps.paths_of(Layout(survey)), []
    low, high = np.vstack(paths).min(0), np.vstack(paths).max(0)
    frame = DeliveredFrame.of(survey)
    files = [(path, read_geojson(path, crs, stated, frame)) for path in chosen.overlays]
    files += [(chosen.wells, read_wells(chosen.wells, crs, stated, frame))] if chosen.wells else []
    for path, (features, faults) in files:
        boxes = [(feature.points.min(0), feature.points.max(0)) for feature in features]
        warnings += [f"{path.name}: {fault}" for fault in faults]
        if not any((first <= high).all() and (last >= low).all() for first, last in boxes):
            warnings.append(f"nothing in {path.name} lies on the survey; check maps.overlay_crs")
    drawn = paths if chosen.flight_lines else [], [f for _, each in files for f in each.features]
    colours = chosen.colormap, chosen.clip, chosen.shading, chosen.contours
    return MapStyle(
        maps.Style(crs, *colours, *drawn, chosen.equalise), chosen.title or name, warnings
    )
