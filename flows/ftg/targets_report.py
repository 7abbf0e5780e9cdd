"""What the report says of sources, lineaments and separated fields."""

from geoproc.ftg.interpret.lineaments import Lineament
from geoproc.ftg.interpret.sources import Source
from geoproc.plot.report import Picture, Row, Section
from geoproc.results import Record

from .results import Maps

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


def _flag(target: Source | Lineament) -> str:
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
        "Excess mass, Mt": f"{source.mass / 1e6:.3g} ± {source.mass_sigma / 1e6:.2g}",
        "Shape": shape,
        "Evidence, sigmas": source.evidence,
        "Could be terrain": _flag(source),
    }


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
        sections.append(Section("Sources", text, [Picture("maps/sources.png", "By rank.")], bodies))
    if targets.lineaments is not None:
        text = ["Straight ridges of the horizontal gradient." if ridges else "None is significant."]
        drawn = {"lineaments": "Contacts and faults.", "rose": "Their strikes."}
        pictures = [Picture(f"maps/{name}.png", caption) for name, caption in drawn.items()]
        sections.append(Section("Lineaments", text, pictures, ridges))
    parts = {"continued": "The regional field, continued upward.", "residual": "What is left."}
    pictures = [Picture(f"maps/{name}_tzz.png", caption) for name, caption in parts.items()]
    return [*sections, Section("Regional and residual", pictures=pictures)]
