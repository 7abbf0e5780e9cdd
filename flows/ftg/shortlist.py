"""The few targets that an interpreter is shown first: the model's bodies, or else the sources."""

from typing import Any

import numpy as np

from geoproc.ftg.interpret.sources import Source
from geoproc.io.crs import to_degrees
from geoproc.io.density import bodies_table
from geoproc.results import Record, stated

from ..runtime.task import cached_task
from .results import Maps

_SOURCES = 5  # that get a close-up; the table has the rest
_SHAPES = {"line": "long and narrow", "sheet": "wide and flat"}


class Target(Record):
    """In metres, degrees of WGS 84, and tonnes."""

    rank: int
    name: str
    easting: float
    northing: float
    longitude: float | None
    latitude: float | None
    shallowest: float  # of its centre, two sigmas either way
    deepest: float
    depth_from: str  # the ground or the aircraft
    mass: float
    mass_sigma: float
    length: float | None
    width: float | None
    terrain_suspect: bool
    description: str

    @property
    def place(self) -> str:
        said = f"easting {self.easting:.0f}, northing {self.northing:.0f}"
        if self.longitude is None or self.latitude is None:
            return said
        north, east = "NS"[self.latitude < 0], "EW"[self.longitude < 0]
        return f"{abs(self.latitude):.4f}° {north}, {abs(self.longitude):.4f}° {east} ({said})"

    @property
    def depths(self) -> str:
        return f"{self.shallowest:,.0f} to {self.deepest:,.0f} m below the {self.depth_from}"


def _metres(length: float) -> str:
    return f"{round(length, -1):,.0f}"


def shape_of(body: dict[str, Any]) -> str:
    top, base = (stated(body[name], body[f"{name}_sigma"]) for name in ("top", "base"))
    return (
        f"about {_metres(body['length'])} by {_metres(body['width'])} m, with its top {top} m deep "
        f"and its base {base} m"
    )


def _of_body(body: dict[str, Any]) -> dict[str, Any]:
    named = {"name": f"Body {body['rank']}", "depth_from": "ground", "description": shape_of(body)}
    return body | named | {"sigma": body["depth_sigma"]}


def _of_source(rank: int, source: Source) -> dict[str, Any]:
    size = " by ".join(_metres(side) for side in (source.length, source.width) if side)
    size += " m" if source.width else " m from end to end"
    known = source.depth is not None
    return source.model_dump() | {
        "rank": rank,
        "name": f"Source {rank}",
        "depth": source.depth if known else source.below_aircraft,
        "depth_from": "ground" if known else "aircraft",
        "sigma": source.elevation_sigma,
        "description": _SHAPES.get(source.shape, "compact")
        + f", about {size}" * bool(source.length),
    }


@cached_task("shortlist the targets")
def shortlist(maps: Maps) -> list[Target]:
    bodies = [] if maps.model is None else bodies_table(maps.model).to_dict("records")
    rows = list(map(_of_body, bodies))
    rows = rows or [_of_source(n, each) for n, each in enumerate(maps.bodies()[:_SOURCES], 1)]
    crs, targets = maps.grids["final"].attrs.get("crs"), []
    for row in rows:
        place = np.array([[row["easting"], row["northing"]]])
        row["longitude"], row["latitude"] = to_degrees(crs, place)[0] if crs else (None, None)
        row["shallowest"] = max(round(row["depth"] - 2 * row["sigma"], -1), 0)
        row["deepest"] = max(round(row["depth"] + 2 * row["sigma"], -1), 0)
        targets.append(Target(**{name: row[name] for name in Target.model_fields}))
    return targets
