"""Sources and lineaments, as CSV and as GeoJSON."""

import csv
import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ..ftg.interpret.lineaments import Lineament
from ..ftg.interpret.sources import Source
from .crs import to_degrees


def _properties(rank: int, target: Source | Lineament) -> dict[str, Any]:
    values = target.model_dump(exclude={"points"})
    return {"rank": rank} | {
        k: round(v, 1) if isinstance(v, float) else v for k, v in values.items()
    }


def write_sources(sources: Sequence[Source], path: Path) -> None:
    with path.open("w", encoding="utf-8", newline="") as file:
        table = csv.DictWriter(file, ["rank", *Source.model_fields], lineterminator="\n")
        table.writeheader()
        table.writerows(_properties(rank, source) for rank, source in enumerate(sources, 1))


def write_geojson(targets: Sequence[Source | Lineament], crs: str | None, path: Path) -> None:
    """In WGS 84 degrees, as RFC 7946 requires; without a CRS, in the survey's own metres."""
    features = []
    for rank, target in enumerate(targets, 1):
        points = np.array(
            target.points if isinstance(target, Lineament) else [[target.easting, target.northing]]
        )
        points = to_degrees(crs, points)
        geometry: dict[str, Any] = {"type": "LineString", "coordinates": points.tolist()}
        if len(points) == 1:
            geometry = {"type": "Point", "coordinates": points[0].tolist()}
        properties = _properties(rank, target)
        features.append({"type": "Feature", "geometry": geometry, "properties": properties})
    path.write_text(json.dumps({"type": "FeatureCollection", "features": features}) + "\n")
