"""Findings and reflights, as CSV and as GeoJSON."""

import csv
import json
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ..ftg.acceptance.findings import Finding, Reflight
from ..ftg.acceptance.verdict import explained
from .crs import to_degrees
from .text.numbers import inert

_FINDINGS = "flight line pass finding from_km to_km value limit unit action meaning"
_WAYPOINTS = "Line Easting Northing Altitude Longitude Latitude"
_REFLIGHTS = "rank replaces findings km sigma_now sigma_after gain gain_per_km"


def _rounded(value: Any) -> Any:
    return round(value, 3) if isinstance(value, float) else value


def _write(path: Path, header: str, rows: Iterable[Sequence[Any]]) -> None:
    with path.open("w", encoding="utf-8", newline="") as file:
        table = csv.writer(file, lineterminator="\n")
        table.writerow(header.split())
        table.writerows([inert(v) if isinstance(v, str) else v for v in row] for row in rows)


def write_findings(findings: Sequence[Finding], path: Path) -> None:
    def row(f: Finding) -> list[Any]:
        sizes = map(_rounded, (f.start / 1000, f.end / 1000, f.value, f.limit))
        return [f.flight, f.line, f.nth, f.finding, *sizes, f.unit, f.action, explained(f)]

    _write(path, _FINDINGS, map(row, findings))


def _properties(rank: int, each: Reflight) -> list[Any]:
    figures = each.km, each.sigma_now, each.sigma_after, each.gain, each.gain_per_km
    return [rank, each.line, ", ".join(each.findings), *map(_rounded, figures)]


def write_reflights(
    reflights: Sequence[Reflight], crs: str | None, table: Path, shapes: Path
) -> None:
    """Each can be read again as a flight plan. Without a CRS, the GeoJSON is in metres."""
    rows, features = [], []
    for rank, each in enumerate(reflights, 1):
        points, name, said = np.array(each.waypoints), f"R{rank}", _properties(rank, each)
        placed = np.c_[to_degrees(crs, points[:, :2]), points[:, 2]].tolist()
        rows += [
            [name, *p, *(d[:2] if crs else ("", "")), *said]
            for p, d in zip(each.waypoints, placed, strict=True)
        ]
        properties = {"name": name} | dict(zip(_REFLIGHTS.split(), said, strict=True))
        geometry = {"type": "LineString", "coordinates": placed}
        features.append({"type": "Feature", "geometry": geometry, "properties": properties})
    _write(table, f"{_WAYPOINTS} {_REFLIGHTS}", rows)
    shapes.write_text(json.dumps({"type": "FeatureCollection", "features": features}) + "\n")
