"""Which column is which, from the names that contractors give them."""

import re
from collections.abc import Sequence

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
        r"(gps_?|gnss_?)?(elevation|elev)(_(m|ft))?|(elevation|elev)_(gps|gnss)(_.*)?",
    ),
    "terrain": (r"(terrain|dem|dtm|topo|topography|ground)(_(m|ft|elev\w*|height))?",),
    "clearance": (
        r"((terrain|ground)_?)?clearance(_(m|ft))?",
        r"((laser|lidar|radar|rad)_?(alt|altimeter)|((height|alt)_?)?agl)(_(m|ft))?",
    ),
    "line": ("line", r"(flight_?|survey_?)?line_?(no|nr|num|number|name|id)?|ln"),
    "tie": (r"tie|is_?tie|line_?type",),
}
# Columns that only a flight's acceptance uses. A survey is read whole without them.
FLIGHT_ROLES = {
    "flight": (r"(flight|flt|sortie)_?(no|nr|num|number|name|id)?",),
    "date": (r"(flight_?)?date(_(local|utc))?|(yy)?yymmdd",),
    "time": (r"(gps_?|utc_?)?time(_(s|sec|utc|gps|ssm\w*))?",),
    "turbulence": (r"turb(ulence)?(_\w*)?",),
    "drape": (r"((smooth|planned)_?)?drape(_\w*)?",),
}
_PAIR = r"(?:[tg]_?(?P<a>[xyz]{2}|[nedu]{2}|uv)|[uvw]?_?(?P<b>[xyz]{2}))"
COMPONENT = re.compile(rf"(?P<before>(?:.*_)??){_PAIR}(?P<after>(?:[_\d].*)?)")


def plain_name(name: str) -> str:
    return re.sub(r"[\s.\-]+", "_", name.strip().lower())


def is_known(name: str) -> bool:
    name = plain_name(name)
    patterns = [p for role in ROLES.values() for p in role if p not in ("e", "n")]
    return name.startswith("dept") or any(
        re.fullmatch(p, name) for p in [*patterns, COMPONENT.pattern, "(.*_)?[ab]?(ne|uv)(_.*)?"]
    )


def candidates(role: str, names: Sequence[str]) -> list[str]:
    """The names that fit a role's most trusted pattern that any fits."""
    for pattern in (ROLES | FLIGHT_ROLES)[role]:
        found = [name for name in names if re.fullmatch(pattern, plain_name(name))]
        if found:
            return list(dict.fromkeys(found))
    return []


def inline_channels(names: Sequence[str]) -> list[str]:
    """The three gradiometers' inline outputs, whose sum holds no geology."""
    found = [n for n in names if re.fullmatch(r"inl(ine)?_?[123](_raw)?", plain_name(n))]
    return found if len(found) == 3 else []
