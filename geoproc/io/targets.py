"""Targets of any kind, as CSV and as GeoJSON."""

import csv
import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ..results import Record
from .crs import to_degrees

_DECIMALS = {"longitude": 6, "latitude": 6, "amplitude": 3, "amplitude_sigma": 3}


def _properties(rank: int, target: Record) -> dict[str, Any]:
    values = target.model_dump(exclude={"points"})
    return {"rank": rank} | {
        k: round(v, _DECIMALS.get(k, 1)) if isinstance(v, float) else v for k, v in values.items()
    }


def write_table(targets: Sequence[Record], kind: type[Record], path: Path) -> None:
    with path.open("w", encoding="utf-8", newline="") as file:
        table = csv.DictWriter(
            file, list(dict.fromkeys(["rank", *kind.model_fields])), lineterminator="\n"
        )
        table.writeheader()
        table.writerows(_properties(rank, each) for rank, each in enumerate(targets, 1))


def write_geojson(targets: Sequence[Record], crs: str | None, path: Path) -> None:
    """In WGS 84 degrees, as RFC 7946 requires; without a CRS, in the survey's own metres."""
    rows, features = [target.model_dump() for target in targets], []
    paths = [row.get("points") or [[row["easting"], row["northing"]]] for row in rows]
    moved = to_degrees(crs, np.vstack([np.empty((0, 2)), *paths]))
    ends = np.cumsum([len(path) for path in paths], dtype=int)
    for rank, (target, points) in enumerate(zip(targets, np.split(moved, ends), strict=False), 1):
        geometry: dict[str, Any] = {"type": "LineString", "coordinates": points.tolist()}
        if len(points) == 1:
            geometry = {"type": "Point", "coordinates": points[0].tolist()}
        properties = _properties(rank, target)
        features.append({"type": "Feature", "geometry": geometry, "properties": properties})
    path.write_text(json.dumps({"type": "FeatureCollection", "features": features}) + "\n")
