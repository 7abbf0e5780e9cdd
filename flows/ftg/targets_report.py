"""What the report says of sources, lineaments and separated fields."""

import numpy as np

from geoproc.ftg.interpret.lineaments import Edge, Lineament
from geoproc.ftg.interpret.sources import Source
from geoproc.plot.report import Picture, Row, Section
from geoproc.results import Record, stated

from .opening import described
from .results import Maps

_FOR_A_ROSE = 5  # lineaments; fewer show no trend
_EDGES = 10
_LISTED = 30  # rows of a table; the files have them all
_MEANING = (
    "Each source is the simplest thin, level body that explains an anomaly. Its depth is that of "
    "the centre of a compact body. For one that is wider than it is deep, or that goes far down, "
    "it lies between the top and the centre, and the mass is that of the upper part."
)
_CAUTION = (
    "No such answer is unique: a wider, shallower body can give the same field. The sigmas allow "
    "for noise, for the geology around, and for the other simple shapes that fit about as well."
)


class Counted(Record):
    sources: int
    lineaments: int


def targets_counted(targets: Maps) -> Counted:
    return Counted(sources=len(targets.bodies()), lineaments=len(targets.ridges()))


def _flag(target: Source | Lineament | Edge) -> str:
    return "yes" if target.terrain_suspect else "no"


def terrain_warnings(targets: Maps) -> list[str]:
    ranks = [str(n) for n, source in enumerate(targets.bodies(), 1) if source.terrain_suspect]
    listed = f"source{'s' * (len(ranks) > 1)} {', '.join(ranks)}"
    return [f"the terrain, or the error of its correction, could explain {listed}"] if ranks else []


def _row(rank: int, source: Source) -> Row:
    shape = source.shape
    if source.length:
        size = f"{source.length:.0f}" + (f" × {source.width:.0f}" if source.width else "")
        shape += f", {size} m at {source.strike:.0f}° ± {source.strike_sigma:.0f}"
    return {
        "Source": rank,
        "Easting": f"{source.easting:.0f} ± {source.easting_sigma:.0f}",
        "Northing": f"{source.northing:.0f} ± {source.northing_sigma:.0f}",
        "Elevation, m": f"{source.elevation:.0f} ± {source.elevation_sigma:.0f}",
        "Below ground, m": "unknown" if source.depth is None else round(source.depth),
        "Excess mass, Mt": stated(source.mass / 1e6, source.mass_sigma / 1e6),
        "Shape": shape,
        "Evidence, sigmas": source.evidence,
        "Could be terrain": _flag(source),
    }


def large_features(maps: Maps) -> list[Section]:
    anomalies = [
        f"There is {described(each)}, with its {'peak' if each.amplitude > 0 else 'bottom'} at "
        f"easting {each.easting:.0f}, northing {each.northing:.0f}."
        for each in maps.highs_and_lows()
    ]
    edges: list[Row] = [
        {
            "Edge": rank,
            "Easting of its middle": f"{np.mean(each.points, axis=0)[0]:.0f}",
            "Northing": f"{np.mean(each.points, axis=0)[1]:.0f}",
            "Length, km": round(each.length / 1000, 1),
            "Form": "closed" if each.is_closed else "open",
            "Gradient, E": each.gradient,
            "Times the noise": round(each.significance, 1),
            "Could be terrain": _flag(each),
        }
        for rank, each in enumerate(maps.rims()[:_EDGES], 1)
    ]
    meaning = (
        "An edge is where the density changes sharply, as at a contact, a fault or a body's rim. "
        "About a small or deep body, it lies outside the true rim."
    )
    gravity = Picture("maps/final_gz.png", "Gravity, which shows broad and deep bodies.")
    slope = Picture("maps/horizontal_gradient.png", "The horizontal gradient peaks over edges.")
    return [
        Section("Broad anomalies", anomalies, [gravity] if anomalies else []),
        Section("Edges", [meaning], [slope], edges) if edges else Section("Edges"),
    ]


def targets_sections(targets: Maps) -> list[Section]:
    bodies = [_row(rank, source) for rank, source in enumerate(targets.bodies()[:_LISTED], 1)]
    ridges: list[Row] = [
        {
            "Lineament": rank,
            "Strike, °": round(each.strike) % 180,
            "Length, km": each.length / 1000,
            "Dense side, °": round(each.dense_side) % 360,
            "Gradient, E": each.gradient,
            "Significance, sigmas": each.significance,
            "Could be terrain": _flag(each),
        }
        for rank, each in enumerate(targets.ridges()[:_LISTED], 1)
    ]
    sections = []
    if targets.sources is not None:
        text = (
            [_MEANING, _CAUTION]
            if bodies
            else ["No compact body stands out from its surroundings."]
        )
        picture = Picture("maps/sources.png", "The sources, numbered as in the table.")
        sections.append(Section("Sources", text, [picture], bodies))
    if targets.lineaments is not None:
        text = ["Straight ridges of the horizontal gradient." if ridges else "None is significant."]
        drawn = {"lineaments": "A straight ridge may be a contact or a fault."}
        drawn |= {"rose": "Their strikes."} if len(ridges) >= _FOR_A_ROSE else {}
        pictures = [Picture(f"maps/{name}.png", caption) for name, caption in drawn.items()]
        sections.append(Section("Lineaments", text, pictures, ridges))
    parts = {"continued": "The regional field, continued upward.", "residual": "What is left."}
    pictures = [Picture(f"maps/{name}_tzz.png", caption) for name, caption in parts.items()]
    return [*sections, Section("Regional and residual", pictures=pictures)]
