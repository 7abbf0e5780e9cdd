"""How an FTG report opens: the map, three short answers, and then each target."""

import re
from collections.abc import Sequence

import numpy as np
from matplotlib.path import Path as Polygon

from geoproc.ftg.auditing.findings import Findings
from geoproc.ftg.auditing.verdict import Sentence, holds_topography
from geoproc.ftg.interpret.broad import BroadAnomaly
from geoproc.ftg.interpret.lineaments import Edge
from geoproc.plot.report import Picture, Section
from geoproc.results import stated

from .interpretation import FOLDER
from .results import Maps
from .shortlist import Target

_DEFINED = (
    "Tzz is how fast gravity changes with height. It is high over dense rock and low over light "
    "rock. Its unit is the Eötvös (E): 0.1 mGal for each kilometre. A ± is one sigma, the likely "
    "error; the truth should lie within two."
)
_SUSPECT = "A hill, or an error in the terrain correction, could explain it."
_SIMPLE = (
    "This is the simplest shape that fits. For its outline, top and base, set model.enabled=true."
)
_OFF_CENTRE = 0.15  # of a rim's width; a source that suits its body lies nearer the middle


def _first_sentence(text: str) -> str:
    return re.split(r"(?<=\.) (?=[A-Z])", text, maxsplit=1)[0]


def _kind(target: Target) -> str:
    return f"{'dense' if target.mass > 0 else 'light'}, and {target.description}"


def rim_warnings(target: Target, edges: Sequence[Edge]) -> list[str]:
    """A simple shape may fit only the strongest side of a body, whose rim then gives it away."""
    place = target.easting, target.northing
    rims = [e for e in edges if e.is_closed and Polygon(e.points).contains_point(place)]
    if not rims or not target.name.startswith("Source"):
        return []
    points = np.array(min(rims, key=lambda rim: rim.length).points)
    middle, width = (points.min(0) + points.max(0)) / 2, np.ptp(points, axis=0).mean()
    apart = np.hypot(*(middle - place))
    said = (
        f"It may be only one side of a wider body: a rim {width / 1000:.1f} km across surrounds "
        f"it, centred {round(apart, -1):,.0f} m away."
    )
    return [said] if apart > _OFF_CENTRE * width else []


def described(anomaly: BroadAnomaly) -> str:
    size = stated(abs(anomaly.amplitude), anomaly.amplitude_sigma)
    return (
        f"a gravity {'high' if anomaly.amplitude > 0 else 'low'} of {size} mGal, "
        f"{'at least ' * anomaly.is_open}{anomaly.width / 1000:.1f} km across"
    )


def _found(targets: Sequence[Target], maps: Maps) -> str:
    sought = maps.sources is not None or maps.model is not None
    said = ["No compact body stands out." if sought else "No targets were looked for."]
    if targets:
        first = targets[0]
        said = [
            f"The first target, {first.name}, is {_kind(first)}. Its centre lies {first.depths}, "
            f"at {first.place}.",
            *rim_warnings(first, maps.rims()),
            *[_SUSPECT] * first.terrain_suspect,
        ]
    said += [f"The strongest broad feature is {described(a)}." for a in maps.highs_and_lows()[:1]]
    return " ".join(said)


def _wrong(found: Findings, said: Sequence[Sentence], refly: bool) -> str:
    topics = {"lag", "north", "gusts", *["flights"] * refly}
    parts = [_first_sentence(text) for topic, text in said if topic in topics]
    if found.dem and (any(found.dem.shift) or found.dem.unexplained or found.dem.error):
        parts += [_first_sentence(text) for topic, text in said if topic == "dem"][:1]
    if found.removed:
        false = any(density < 0 for density in found.removed.values())
        held = "a terrain correction that was false" if false else "the effect of the terrain"
        parts.insert(
            0, f"It held {held}. Mending that changed the map by {found.removed_rms:.1f} E."
        )
    return " ".join(parts) or "The checks found nothing to mend."


def opening(
    maps: Maps,
    targets: Sequence[Target],
    found: Findings,
    said: Sequence[Sentence],
    refly: bool,
) -> Section:
    trust = [text for topic, text in said if topic == "trust"]
    if holds_topography(found):
        trust.insert(0, "The map may include the topography, so hills can look like dense bodies.")
    answers = {
        "What was found": _found(targets, maps),
        "How far to trust it": " ".join(trust),
        "What was wrong with the delivery": _wrong(found, said, refly),
    }
    picture = Picture(f"{FOLDER}/map.png", "The final map of Tzz, with the targets outlined.")
    links = ["viewer.html", f"{FOLDER}/map_sheet.pdf", f"{FOLDER}/README.txt"]
    return Section("Verdict", [_DEFINED], [picture], links=links, answers=answers)


def target_section(
    target: Target, edges: Sequence[Edge], found: Findings, notes: Sequence[str]
) -> Section:
    """`notes` are the model's warnings, of which some name a body."""
    mass = stated(abs(target.mass) / 1e6, target.mass_sigma / 1e6)
    text = [
        f"It is {_kind(target)}. Its centre lies {target.depths}, at {target.place}.",
        f"It holds {mass} million tonnes {'more' if target.mass > 0 else 'less'} than the rock "
        "around it would.",
    ]
    pictures = [Picture(f"{FOLDER}/target_{target.rank}.png", "Tzz about the target.")]
    if target.name.startswith("Body"):
        caption = "A section through it, with the range of shapes that fit the survey."
        pictures.append(Picture(f"maps/section_{target.rank}.png", caption))
    else:
        text += [_SIMPLE] * (target.rank == 1)
    warnings = [note for note in notes if re.search(rf"(?i)\b{target.name}\b", note)]
    warnings += rim_warnings(target, edges)
    if target.terrain_suspect:
        warnings.append(_SUSPECT)
    elif holds_topography(found) and target.mass > 0:
        warnings.append("The terrain was not checked, so see that no hill stands here.")
    return Section(target.name, text, pictures, warnings=warnings)
