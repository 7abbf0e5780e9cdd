"""Which column is which, from the names that contractors give them."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from ..errors import InputError

# For each role, patterns for the lower-case name, the most trusted first.
_PLAIN = r"(?!.*(?:vel|acc|err|sig|dev|off|diff|lon|lat))"
ROLES = {
    "easting": (
        "easting|x|east",
        _PLAIN + r"(.*_)?(easting|east|x)(_.*)?|(utm|mga|gps)_?[ex]|x(utm|coord|pos).*",
        "e",
    ),
    "northing": (
        "northing|y|north",
        _PLAIN + r"(.*_)?(northing|north|y)(_.*)?|(utm|mga|gps)_?[ny]|y(utm|coord|pos).*",
        "n",
    ),
    "longitude": ("lon|long|longitude", r"(.*[_\d]|gps)?(lon|long|longitude)([_\d].*)?"),
    "latitude": ("lat|latitude", r"(.*[_\d]|gps)?(lat|latitude)([_\d].*)?"),
    "height": (
        "height|altitude",
        r"(?!.*(?:rad|laser|lidar|agl|clear|terr|ground|dem|dtm|geoid))(.*_|gps)?(height|altitude|alt|ht|hgt)(_.*)?",
        r"(gps_?)?z(_.*)?",
        r"(gps_?)?(elevation|elev)(_(m|ft))?",
    ),
    "terrain": (r"(terrain|dem|dtm|topo|topography|ground)(_(m|ft|elev\w*|height))?",),
    "line": ("line", r"(flight_?|survey_?)?line_?(no|nr|num|number|name|id)?|ln"),
    "tie": (r"tie|is_?tie|line_?type",),
}
_PAIR = r"(?:[tg]_?(?P<a>[xyz]{2}|[nedu]{2})|[uvw]?_?(?P<b>[xyz]{2}))"
_COMPONENT = re.compile(rf"(?P<before>(?:.*_)??){_PAIR}(?P<after>(?:[_\d].*)?)")
_TERRAIN = re.compile(r"(?<![a-z])(tc|te|terr[a-z]*|topo[a-z]*)(?![a-z])")
_NOT_MEASURED = re.compile(
    r"(?<![a-z])(cor|corr|correction|corrn|adj[a-z]*|sigma|sig|std[a-z]*|sd|err[a-z]*|unc[a-z]*|noise"
    r"|diff[a-z]*|delta|res|resid[a-z]*|model[a-z]*|dem|dtm|self|sg|drift|bias|flag|qc)(?![a-z])"
)
# The least processed levelled data come first: the flow does the noise reduction itself.
_PREFERRED = ("", "fa", "freeair", "slv", "lev", "lvl", "levelled", "leveled", "final", "raw")


class TensorSet(NamedTuple):
    label: str  # as T??_slv
    columns: dict[str, str]  # by component
    signs: dict[str, float]
    compass: bool  # named by north, east and down, which settles the axes
    tag: str  # what the names have besides the component


def _plain(name: str) -> str:
    return re.sub(r"[\s.\-]+", "_", name.strip().lower())


def is_known(name: str) -> bool:
    name = _plain(name)
    patterns = [p for role in ROLES.values() for p in role if p not in ("e", "n")]
    return name.startswith("dept") or any(
        re.fullmatch(p, name) for p in [*patterns, _COMPONENT.pattern]
    )


def candidates(role: str, names: Sequence[str]) -> list[str]:
    """The names that fit a role's most trusted pattern that any fits."""
    for pattern in ROLES[role]:
        if found := [name for name in names if re.fullmatch(pattern, _plain(name))]:
            return list(dict.fromkeys(found))
    return []


def is_enough(components: Sequence[str]) -> bool:
    """Laplace's equation supplies one diagonal component."""
    return len(set(components)) >= 5 and {"txy", "txz", "tyz"} <= set(components)


def tensor_sets(names: Sequence[str]) -> list[TensorSet]:
    sets: dict[tuple[str, str, bool], TensorSet] = {}
    for name in names:
        if found := _COMPONENT.fullmatch(_plain(name)):
            pair, group = found["a"] or found["b"], "a" if found["a"] else "b"
            component = "t" + "".join(sorted(pair.translate(str.maketrans("endu", "xyzz"))))
            plain = re.sub(r"[\s.\-]+", "_", name.strip())
            label = f"{plain[: found.start(group)]}??{plain[found.end(group) :]}"
            key = (found["before"], found["after"], pair[0] in "nedu")
            tag = f"{found['before']}_{found['after']}".strip("_")
            entry = sets.setdefault(key, TensorSet(label, {}, {}, key[2], tag))
            entry.columns.setdefault(component, name)
            entry.signs.setdefault(component, (-1.0) ** pair.count("u"))
    return list(sets.values())


def named_set(names: Sequence[str], label: str, setting: str) -> TensorSet:
    sets = tensor_sets(names)
    for each in sets:
        if each.label.lower() == _plain(label):
            return each
    have = ", ".join(each.label for each in sets) or "none"
    raise InputError(f"no columns match {setting} = {label!r}; the sets here are {have}")


def measured_set(names: Sequence[str]) -> tuple[TensorSet | None, list[str]]:
    """The set that holds the measurements, and warnings. Corrections and errors are never taken."""
    sets = [
        s for s in tensor_sets(names) if not (_TERRAIN.search(s.tag) or _NOT_MEASURED.search(s.tag))
    ]
    whole = [s for s in sets if is_enough(list(s.columns))]
    if len(whole) < 2:
        return max(whole or sets, key=lambda s: len(s.columns), default=None), []

    def rank(each: TensorSet) -> int:
        return _PREFERRED.index(each.tag) if each.tag in _PREFERRED else len(_PREFERRED)

    whole.sort(key=rank)
    labels = ", ".join(each.label for each in whole)
    if rank(whole[0]) == rank(whole[1]):
        raise InputError(f"the tensor could be any of {labels}; choose with input.tensor")
    return whole[0], [f"took {whole[0].label} of {labels}; choose another with input.tensor"]


def terrain_set(names: Sequence[str]) -> TensorSet | None:
    """The contractor's terrain effect at 1.00 g/cm3, as TC_Tzz_100.

    At any other density, such a name is as likely to mean data that are already corrected.
    """
    for each in tensor_sets(names):
        unit_density = re.search(r"(?<!\d)1[p_]?00(?!\d)", each.tag)
        if unit_density and _TERRAIN.match(each.tag) and is_enough(list(each.columns)):
            return each
    return None


def inline_channels(names: Sequence[str]) -> list[str]:
    """The three gradiometers' inline outputs, whose sum holds no geology."""
    found = [n for n in names if re.fullmatch(r"inl(ine)?_?[123](_raw)?", _plain(n))]
    return found if len(found) == 3 else []
