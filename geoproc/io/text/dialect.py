"""How a table of text is laid out: its separator, its header, and where its rows begin."""

import csv
import re
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from ..columns import is_known
from . import numbers
from .files import Text
from .table import check_size, split_unit

SEPARATORS = ("\t", ";", ",", "|", " ")
RECORD = (
    r"(?P<kind>line|tie|trend|test|base|random|special)(?:[ \t,;]+|(?=[0-9])|(?=\n))"
    r"(?P<name>(?:[^\s,;\"]++(?:[ ]++[^\s\d,;.\"+-][^\s,;\"]*+)?)?)"
    r"|(?P<short>[LT][0-9][\w.:-]*+)"
)
# A line that holds no samples, with the newline before it: a comment, a record, or nothing.
ASIDE = re.compile(
    r"\n[ \t,;|\"\f]*+(?![0-9+.])"
    rf"(?:(?:[/%!\\]|#(?!N/A|[A-Z/0]+!))[^\n]*+|{RECORD}|[-=_][-=_ "
    rf"\t,;|+]{{3,}}+|)[ \t,;|\"]*+(?=\n)",
    re.IGNORECASE,
)
_UNIT = re.compile(
    r"m|met(er|re)s?|ft|f|feet|us-?ft|ftus|km|deg\w*|°|e|eo|e[oö]tv[oö]s|[mnuµμ]?gal.*|[nuµμ]m/s.*|1?/?s.?-?2|mv|g?api|ohm.*|g/c.*",
    re.IGNORECASE,
)


class Dialect(NamedTuple):
    separator: str
    decimal: str
    grouped: bool  # the other mark groups thousands
    names: list[str]  # trailing separators add empty ones
    units: list[str]
    width: int  # fields that every row must have
    header_line: int  # from 1; 0 if the names were given
    units_line: int
    body: int  # offset of the newline before the first line after the header
    preamble: str


def split(line: str, separator: str) -> list[str]:
    if '"' not in line:
        return line.split() if separator == " " else line.split(separator)
    line = line.replace("\t", " ").strip() if separator == " " else line
    try:
        return next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    except csv.Error:
        return [line]


def trimmed(fields: list[str]) -> list[str]:
    filled = [i for i, field in enumerate(fields) if field.strip()]
    return fields[: filled[-1] + 1] if filled else []


def _count(fields: Sequence[str]) -> int:
    return sum(numbers.is_number(field) or field.strip() == "*" for field in fields)


def _is_aside(line: str) -> bool:
    return bool(ASIDE.match(f"\n{line}\n"))


def _samples(content: str) -> list[str]:
    """Lines from all through the file that are likely to be rows."""
    lines: dict[int, str] = {}
    for tenth in range(10, -1, -1):
        end = content.rfind("\n", 0, len(content) * tenth // 10 + 1)
        for _ in range(8):
            start = content.rfind("\n", 0, max(end, 0))
            lines[start], end = content[start + 1 : max(end, 0)], start
    return [line for line in lines.values() if re.search(r"\d", line) and not _is_aside(line)]


def _headings(line: str, separator: str) -> list[list[str]]:
    """The ways in which a line, perhaps a comment, could name columns."""
    bare = re.sub(
        r"^\s*[/#%!\\]+ *(?:(?:columns|channels|fields)\s*[:=])?", "", line, flags=re.IGNORECASE
    )
    ways = [split(bare, separator), split(line, separator)] if separator != " " else []
    ways += [
        split(re.sub(r"(?<=\S) (?=[(\[])", "", bare), " "),
        re.split(r"\s{2,}", bare.strip()),
        bare.split(","),
    ]
    return [trimmed([field.strip() for field in way]) for way in ways]


def _laid_out(
    text: Text, separator: str, rows: list[list[str]], given: Sequence[str]
) -> Dialect | None:
    content = text.content
    width, used = len(rows[0]), max(len(trimmed(row)) for row in rows)
    check_size(text.path, columns=width)
    typical = sorted(_count(row) for row in rows)[len(rows) // 2]
    candidates, start, number = [], 0, 0
    while (end := content.find("\n", start)) >= 0:
        line, number = content[start:end], number + 1
        fields, aside = split(line, separator), _is_aside(line)
        if not aside and len(fields) >= used and 2 * _count(fields) > typical:
            break
        for names in _headings(line, separator):
            worded = sum(
                bool(re.search(r"[^\W\d_]", name)) and not numbers.is_number(name) for name in names
            )
            if used <= len(names) <= width and 2 * worded > len(names):
                score = sum(is_known(split_unit(name)[0]) for name in names)
                candidates.append((score, not aside, number, end, names))
                break
        start = end + 1
    if given:
        if not used <= len(given) <= width:
            raise text.error(
                number, f"the rows have {used} values, but input.header has {len(given)} names"
            )
        candidates.append((10**6, True, 0, start - 1, list(given)))
    if not candidates:
        return None

    def are_units(names: list[str]) -> bool:
        return 2 * sum(bool(_UNIT.fullmatch(n.strip("()[]"))) for n in names) >= max(
            sum(map(bool, names)) / 1.5, 1
        )

    _, _, header_line, body, headings = max(
        candidates, key=lambda c: (c[0], not are_units(c[4]), *c[1:3])
    )
    names, units = (list(part) for part in zip(*map(split_unit, headings), strict=True))
    units_line = 0
    # What lies between the header and the rows is skipped only if it holds no number.
    for offset, line in enumerate(content[body + 1 : start].split("\n")[:-1], 1):
        found = ASIDE.match(f"\n{line}\n")
        if found and (found["kind"] or found["short"]):
            break
        if not found and _count(split(line, separator)):
            break
        for way in _headings(line, separator)[: 1 if separator != " " and not found else None]:
            if (
                len(way) == len(names) or (separator != " " and len(way) < len(names))
            ) and are_units(way):
                way += [""] * (len(names) - len(way))
                units = [have or unit.strip("()[]") for have, unit in zip(units, way, strict=True)]
                units_line = header_line + offset
                break
        body += len(line) + 1
    pad = [""] * (width - len(names))
    decimal, grouped = numbers.decimal_mark([field for row in rows for field in row])
    return Dialect(
        separator,
        decimal,
        grouped,
        names + pad,
        units + pad,
        len(names),
        header_line,
        units_line,
        body,
        content[:start],
    )


def find_dialect(text: Text, separator: str | None = None, header: Sequence[str] = ()) -> Dialect:
    """The separator is the one that gives most numbers, and for which a header fits the rows."""
    lines = _samples(text.content)
    ways = {}
    for each in [separator] if separator else SEPARATORS:
        rows = [
            row for row in (split(line, each) for line in lines) if len(row) > 1 and _count(row)
        ]
        votes = Counter[int]()
        for row in rows:  # squared, so that rows outvote titles that hold a date
            votes[len(row)] += _count(row) ** 2
        for width, score in votes.most_common(1):
            ways[each] = score, [row for row in rows if len(row) == width]
    if not ways:
        raise text.error(1, "no rows of numbers were found; is this the right file?")
    best, width = max((score, len(rows[0])) for score, rows in ways.values())
    for each, (score, rows) in sorted(ways.items(), key=lambda way: way[1][0] < 0.85 * best):
        dialect = _laid_out(text, each, rows, header) if score >= 0.3 * best else None
        if dialect:
            return dialect
    raise text.error(
        1,
        f"no header names the {width} values of each row; list the names in input.header, "
        "or set input.separator",
    )
