"""Numbers as they are written in text files."""

import re
from collections.abc import Callable, Sequence

import numpy as np

from ..._arrays import Array
from ...errors import InputError
from ..nulls import NINES

MISSING = re.compile(
    r"|\*+|-+|\?|\.|[-+]?(nan|inf(inity)?|1\.#[a-z]+\d*)|[(<\[]?(n/?a|null|none|missing|dummy|no_?data)[)>\]]?"
    r"|#(n/a|value!|div/0!|num!|ref!|null!)",
    re.IGNORECASE,
)
_EXPONENT = r"(?:[eEdD][-+]?[0-9]+)?"
_PLAIN = re.compile(r"[-+]?(?:[0-9]+[.,]?[0-9]*|[.,][0-9]+)" + _EXPONENT)
_GROUPED = re.compile(
    r"[-+]?[1-9][0-9]{0,2}([.,' \xa0\u202f\u2019])[0-9]{3}(?:\1[0-9]{3})*(?:(?!\1)[.,][0-9]*)?"
)
_TWO_WAYS = re.compile(r"[-+]?[1-9][0-9]{0,2}[.,][0-9]{3}")
_BARE_EXPONENT = re.compile(r"([-+]?[0-9]*\.[0-9]+)([-+][0-9]{3})")  # Fortran drops the E past 99
_DOTTED = re.compile(r"([-+]?\d+)\.(\d\d?)\.(\d\d?(?:\.\d+)?)")  # Geosoft's degrees
_ANGLE = re.compile(
    r"(?i)[NSEW]? *[-+]?(?:\d+(?:\.\d+)?(?:[°d:'\"\u2032\u2033 ]+|(?=[NSEW]?$))){1,3}[NSEW]?"
)

Blame = Callable[[int, str], InputError]


def _tidy(token: str) -> str:
    return token.strip().replace("−", "-")


def is_number(token: str) -> bool:
    token = _tidy(token)
    return len(token) < 100 and bool(_PLAIN.fullmatch(token) or _GROUPED.fullmatch(token))


def inert(text: str) -> str:
    """Text that a spreadsheet would run as a formula gains a leading apostrophe. No number does."""
    return f"'{text}" if re.match(r"\s*[=+\-@]|[\t\r]", text) and not is_number(text) else text


def to_number(token: str, decimal: str | None) -> float:
    """`decimal` is the mark for `1,234` and `1.234`, where the other would group thousands.

    With None, either is a decimal mark.
    """
    token = _tidy(token)
    if MISSING.fullmatch(token):
        return np.nan
    bare = _BARE_EXPONENT.fullmatch(token)
    if bare:
        return float(f"{bare[1]}e{bare[2]}")
    grouping = decimal is not None and decimal not in token and _TWO_WAYS.fullmatch(token)
    grouped = _GROUPED.fullmatch(token) if grouping or not _PLAIN.fullmatch(token) else None
    if grouped:
        token = token.replace(grouped[1], "")
    if len(token) >= 100 or not _PLAIN.fullmatch(token):
        raise ValueError(token)
    return float(token.replace(",", ".").lower().replace("d", "e"))


def decimal_mark(tokens: Sequence[str]) -> tuple[str, bool]:
    """The mark that most of the numbers use, and whether the other is seen to group thousands."""
    votes, grouped = {".": 0.0, ",": 0.0}, set()
    for token in filter(is_number, tokens):
        marks = re.findall(r"[.,]", token)
        if marks:
            grouped |= set(marks[:-1])
            mark = marks[-1] if marks.count(marks[-1]) == 1 else ".,".replace(marks[-1], "")
            votes[mark] += 1e-6 if _TWO_WAYS.fullmatch(_tidy(token)) else 1
    mark = "," if votes[","] > votes["."] else "."
    return mark, bool(grouped - {mark})


def is_ambiguous(token: str, decimal: str) -> bool:
    return decimal not in token and bool(_TWO_WAYS.fullmatch(_tidy(token)))


def to_numbers(tokens: Sequence[str], blame: Blame, decimal: str | None = None) -> Array:
    """NaN for what is missing, Geosoft's dummy of -1e32 included."""
    values = np.empty(len(tokens))
    for row, token in enumerate(tokens):
        try:
            if decimal == "," or "_" in token:
                raise ValueError
            values[row] = float(token)
        except ValueError:
            try:
                values[row] = to_number(token, decimal)
            except ValueError:
                raise blame(row, f"{token[:40]!r} is not a number") from None
    return without_dummies(values)


def without_dummies(values: Array) -> Array:
    """A copy, as floats."""
    values = np.array(values, float)
    values[(values >= 1e30) | (values <= -1e30)] = np.nan
    return values


def cut_short(last: str, earlier: Sequence[str]) -> bool:
    """Whether a file's very last value has fewer decimals than every one above it agrees on."""
    places = {len(token.strip().partition(".")[2]) for token in earlier if is_number(token)}
    is_null = is_number(last) and to_number(last, None) < -999 and -to_number(last, None) in NINES
    return (
        len(earlier) >= 10
        and not is_null
        and len(places) == 1
        and len(last.strip().partition(".")[2]) < places.pop()
    )


def to_degrees(token: str) -> float:
    """Decimal, or as -92.47.34.75, 92:47:34.75 W or 92°47'34.75"W."""
    token = _tidy(token)
    dotted = _DOTTED.fullmatch(token)
    if dotted:
        token = ":".join(dotted.groups())
    if not _ANGLE.fullmatch(token):
        return to_number(token, None)
    parts = [float(part) for part in re.findall(r"[\d.]+", token)]
    if max(parts[1:], default=0) > 60:
        raise ValueError(token)
    size = sum(part / 60**place for place, part in enumerate(parts))
    return -size if re.search("(?i)[-SW]", token) else size
