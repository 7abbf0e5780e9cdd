"""Units as files write them. One that is stated and not understood is never ignored."""

import re
import unicodedata

LENGTHS = {"m": 1.0, "km": 1000.0, "ft": 0.3048, "us-ft": 1200 / 3937}
_LENGTHS = {
    r"m|met(er|re)s?": 1.0,
    r"km|kilomet(er|re)s?": 1000.0,
    r"dm|decimet(er|re)s?": 0.1,
    r"cm|centimet(er|re)s?": 0.01,
    r"mm|millimet(er|re)s?": 1e-3,
    r"um": 1e-6,
    r"nm": 1e-9,
    r"(international|intl?)?(ft|feet|foot)|f": LENGTHS["ft"],
    r"us(survey)?(ft|feet|foot)|(ft|feet|foot)us|usft|sft": LENGTHS["us-ft"],
    r"in|inch(es)?": 0.0254,
    r"yds?|yards?": 0.9144,
}
_GALS = {"gal": 1e-2, "mgal": 1e-5, "milligal": 1e-5, "ugal": 1e-8, "microgal": 1e-8, "gu": 1e-6}
_EOTVOS = r"e|eo|eu|(eotvos|eoetvoes)(units?)?|ns-2|(1e-0?9|10-9)(1?/s2|s-2)"
_PER_SECOND_SQUARED = r"/s(ec)?(2|/s(ec)?)|s-2"
# What stands in brackets after a name as often as a unit does.
_REMARK = re.compile(
    r"(?i)\b(a?msl|asl|ahd|above|sea|level+(ed)?|mean|ellipsoid(al)?|geoid|orthometric|gps|gnss|utm"
    r"|mga|amg|zone|grid|wgs|gda|agd|nad|navd|egm|etrs|epsg|raw|final|filtered|corrected|free|air"
    r"|agl|ground|east|north|down|up|ned|none|unknown|n/a|not[_ ](defined|set)"
    r"|undefined)[\d:]*\b|\b\d+[ns]?\b"
)


def _plain(unit: str) -> str:
    """In lower case, with u for micro, and no accents, spaces or powers' marks."""
    letters = unicodedata.normalize("NFKD", unit).lower().replace("\u03bc", "u").replace("−", "-")
    text = "".join(letter for letter in letters if not unicodedata.combining(letter))
    return re.sub(r"[\s^*.]", "", text.replace(" per ", "/"))


def is_remark(unit: str) -> bool:
    """Whether it states no unit: it is empty, or names a datum or a stage of processing."""
    return not re.search(r"\w", _REMARK.sub("", unit))


def length_in_metres(unit: str) -> float | None:
    """None if it is no unit of length that we know."""
    word = re.sub(r"[\W_]", "", _plain(_REMARK.sub("", unit)))
    word = re.sub(r"(?<=\w)(a?msl|asl|ahd)$", "", word)
    return next((size for form, size in _LENGTHS.items() if re.fullmatch(form, word)), None)


def acceleration_in_si(unit: str) -> float | None:
    word = _plain(unit)
    found = re.fullmatch(rf"([a-z]+?)({_PER_SECOND_SQUARED})", word)
    if found:
        return length_in_metres(found[1])
    return _GALS.get(word.removesuffix("s"))


def gradient_in_eotvos(unit: str) -> float | None:
    word = _plain(unit)
    if any(re.fullmatch(_EOTVOS, w) for w in (word, _plain(_REMARK.sub("", unit)).strip(",;"))):
        return 1.0
    if re.fullmatch(r"1?/s(ec)?2|s(ec)?-2", word):
        return 1e9
    change, _, over = re.sub(r"([kc]?m|ft)-1$", r"/\1", word).rpartition("/")
    size, length = acceleration_in_si(change.strip("()")), length_in_metres(over)
    return float(f"{1e9 * size / length:.12g}") if size and length else None
