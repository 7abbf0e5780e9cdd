"""The map style: its colours, and what is drawn over the maps."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from geoproc.ftg.lines.partitions import Partitions
from geoproc.ftg.lines.survey import Layout
from geoproc.ftg.maps.state import state_of
from geoproc.io.exchange import export_warnings
from geoproc.io.overlays import DeliveredFrame, read_geojson, read_wells
from geoproc.plot import maps
from geoproc.plot.colours import Style

from ..runtime.task import cached_task
from .settings import Maps

_METHODS = {"grids": "smoothed lines", "harmonic": "harmonic fit"}


@dataclass(frozen=True)
class MapStyle:
    full: Style
    title: str
    warnings: list[str]

    @property
    def plain(self) -> Style:
        return replace(self.full, features=(), flight_lines=(), contours=0)


def caption(attrs: Mapping[Any, Any], file: str) -> str:
    """Under a map of the grids in this file."""
    if "title" in attrs:
        return state_of(attrs)
    return f"{state_of(attrs)}; {_METHODS.get(file, 'grids')} at {attrs['height']:.0f} m"


@cached_task("draw overlays")
def map_style(raw: Partitions, chosen: Maps, name: str, formats: Sequence[str] = ()) -> MapStyle:
    survey, stated = raw.only(()).decimated, chosen.overlay_crs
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
    warnings += export_warnings(crs, formats)
    drawn = paths if chosen.flight_lines else [], [f for _, each in files for f in each.features]
    colours = chosen.colormap, chosen.clip, chosen.shading, chosen.contours
    return MapStyle(Style(crs, *colours, *drawn, chosen.equalise), chosen.title or name, warnings)
