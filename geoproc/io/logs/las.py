"""LAS 1.2, 2.0 and 3.0.

New curves are spliced into the file's own text, so that nothing else in it can change.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ..._arrays import Array
from ...errors import InputError
from ..nulls import nulls_taken, undeclared_nulls
from ..text import numbers
from ..text.dialect import split
from ..text.files import Text
from ..text.table import check_size
from .curves import DEPTH, Curve, Log, distinct, row_index, written

_ITEM = re.compile(r"\s*([^.:]*?)\s*\.(\S*?)(?=\s|:\s|:$|$)(.*)")
# A curve's unit follows the first dot. Where that gives none, an abbreviation may hold the dot.
_ABBREVIATED = re.compile(r"\s*([^.:]+\.(?: +[A-Za-z][^:]*?)?)\.([A-Za-z%][^\s:]*)(\s*:.*|\s*)")


class _Item(NamedTuple):
    number: int  # of its line, from 0
    name: str
    unit: str
    value: str


def _content(lines: list[str], span: range) -> list[int]:
    return [n for n in span if lines[n].strip() and not lines[n].lstrip().startswith("#")]


def _items(lines: list[str], span: range, curves: bool = False) -> list[_Item]:
    items = []
    for n in _content(lines, span):
        found = (curves and _ABBREVIATED.fullmatch(lines[n])) or _ITEM.fullmatch(lines[n])
        name, unit, rest = found.groups() if found else (lines[n].partition(":")[0].strip(), "", "")
        items.append(_Item(n, name, unit.partition(":")[0], rest.partition(":")[0].strip()))
    return items


def _sections(text: Text, lines: list[str]) -> tuple[dict[str, _Item], list[_Item], range]:
    """The version and well items, the log's curves, and the lines of its data."""
    starts = [n for n, line in enumerate(lines) if line.lstrip().startswith("~")]
    spans = [
        (lines[a].strip()[1:].lower(), range(a + 1, b)) for a, b in pairwise([*starts, len(lines)])
    ]

    def find(pattern: str) -> list[tuple[str, range]]:
        return [(title, span) for title, span in spans if re.match(pattern, title)]

    version = {i.name.upper(): i.value for _, span in find("v") for i in _items(lines, span)}
    # Before version 3, only a title's first letter counts.
    own = r"(?!\w*_(data|def|par))" if not version.get("VERS", "3").startswith(("1", "2")) else ""
    header = {i.name.upper(): i for _, span in find(f"v|w{own}") for i in _items(lines, span)[::-1]}
    data = find(f"log_data|a{own}")
    others = [title.split()[0] for title, _ in find(r"\w+_data")]
    if not data and others:
        raise InputError(f"{text.path} has no log section, only {', '.join(others)}")
    if not data or not _content(lines, data[0][1]):
        raise InputError(f"{text.path} has no rows of data")
    if len(data) > 1:
        raise text.error(data[1][1].start, "a second log begins; split the file into one for each")
    named = data[0][0].partition("|")[2].strip()
    curves = (find(re.escape(named) + r"(\s|$)") if named else []) or find(f"log_def|c{own}")
    items = _items(lines, curves[0][1], curves=True) if curves else []
    if not items:
        raise InputError(f"{text.path} has no ~Curve section, so its columns have no names")
    check_size(text.path, len(data[0][1]), len(items))
    return header, items, data[0][1]


@dataclass
class _Reading:
    """The file's lines, repaired as they are read."""

    text: Text
    lines: list[str]
    separator: str
    warnings: list[str]
    repairs: list[str] = field(default_factory=list)
    dropped: set[int] = field(default_factory=set)

    def rows(
        self, span: range, width: int, wrapped: bool, null: str
    ) -> tuple[list[list[str]], list[int]]:
        """Each row's values, and the line on which it ends."""
        rows, ends, held, since = [], [], list[str](), list[int]()
        content = _content(self.lines, span)
        model = next((self.lines[n] for n in content if len(self.lines[n].split()) == width), "")
        edges = [0, *(word.end() for word in re.finditer(r"\S+", model))]
        for n in content:
            fields = split(self.lines[n], self.separator)
            if (
                self.separator != " "
                and not fields[-1].strip()
                and (wrapped or len(fields) == width + 1)
            ):
                fields.pop()
            if not wrapped and len(fields) < width and self.separator == " ":
                fields = self._parted(n, edges) or fields
            held, since = held + fields, [*since, n]
            if len(held) > width or (len(held) < width and not wrapped and n != content[-1]):
                raise self.text.error(
                    n + 1, f"{len(held)} values, but ~Curve lists {width}; mend one of them"
                )
            if len(held) == width:
                rows.append(held)
                ends.append(n)
                held, since = [], []
        if not rows:
            raise self.text.error(
                content[0] + 1, f"{len(held)} values, but ~Curve lists {width}; mend one of them"
            )
        open_ended = (
            ends[-1] == len(self.lines) - 1 and not wrapped and rows[-1][-1].strip() != null
        )
        if open_ended and numbers.cut_short(rows[-1][-1], [row[-1] for row in rows[-30:-1]]):
            since = [ends.pop()]
            rows.pop()
        if since:
            lost = " ".join(self.lines[n].strip() for n in since)
            self.repairs.append(f"left out the cut-off last row, on line {since[0] + 1}: {lost!r}")
            self.dropped.update(since)
        return rows, ends

    def _parted(self, n: int, edges: list[int]) -> list[str] | None:
        """Fixed-width numbers that touch, cut where those of a whole row end."""
        line = self.lines[n]
        cells = [line[a:b] for a, b in pairwise(edges)]
        if (
            not cells
            or len(line.rstrip()) != edges[-1]
            or not all(numbers.is_number(c) and " " not in c.strip() for c in cells)
        ):
            return None
        self.lines[n] = "".join(
            f" {c}" if i and not c[0].isspace() else c for i, c in enumerate(cells)
        )
        self.repairs.append(f"parted the numbers that ran together on line {n + 1}")
        return [cell.strip() for cell in cells]

    def in_data_order(
        self, items: list[_Item], title: str, first: Array | None, start: str
    ) -> list[_Item]:
        """The ~A line may name the columns in another order; and the depth, wherever it is
        listed, is the column that runs one way from STRT."""

        def key(name: str) -> str:
            return "dept" if DEPTH.fullmatch(name) else name.lower()

        keys, named = [key(item.name) for item in items], [key(word) for word in title.split()[1:]]
        order = items
        if sorted(named) == sorted(keys) and len(set(keys)) == len(keys):
            order = [items[keys.index(name)] for name in named]
        elif (
            "dept" in keys[1:]
            and first is not None
            and not re.match(r"(?i)dept|e?tim|index|tvd", keys[0])
        ):
            steps = np.diff(first)
            if (
                numbers.is_number(start)
                and first[0] == numbers.to_number(start, None)
                and ((steps > 0).all() or (steps < 0).all())
            ):
                order = sorted(items, key=lambda item: item is not items[keys.index("dept")])
        if order != items:
            for item, line in zip(items, [self.lines[each.number] for each in order], strict=True):
                self.lines[item.number] = line
            self.repairs.append("put the ~Curve list in the order of the data columns")
        return order

    def column(self, tokens: Sequence[str], ends: list[int], name: str) -> Array | None:
        """None for text. A few words among numbers are damage."""
        try:
            return numbers.to_numbers(
                tokens, lambda row, cause: self.text.error(ends[row] + 1, f"in {name}, {cause}")
            )
        except InputError:
            real = [t for t in tokens if numbers.is_number(t) and not re.match(r"\s*-999", t)]
            if len(real) > 0.9 * len(tokens):
                raise
        return None

    def nulled(self, columns: list[Array | None], item: _Item | None) -> str:
        """Turn nulls into NaN, and return the null to write. The index is only ever a depth."""
        stated = item.value if item and numbers.is_number(item.value) else None
        null, taken, used = numbers.to_number(stated or "", None), list[float](), False
        for values in columns[1:]:
            if values is not None:
                used |= bool((values == null).any())
                values[values == null] = np.nan
                found = undeclared_nulls(values)
                taken += values[found].tolist()
                values[found] = np.nan
        index, others = columns[0], set(taken)
        if index is not None and null < 0:
            before, after = np.r_[np.nan, index[:-1]], np.r_[index[1:], np.nan]
            step = np.median(np.abs(np.diff(index))) if len(index) > 1 else 0.0
            beside = [
                (near != null) & (np.abs(near - null) < 10 * step) for near in (before, after)
            ]
            index[(index == null) & ~beside[0] & ~beside[1]] = np.nan
        if item and stated and len(others) == 1 and not used:
            true = f"{others.pop():.10g}"
            self.lines[item.number] = self.lines[item.number].replace(
                stated, true.ljust(len(stated)), 1
            )
            self.repairs.append(
                f"changed NULL from {stated} to {true}, which the data use {len(taken):,} times"
            )
            return true
        if others:
            self.warnings.append(nulls_taken(np.array(taken), "the curves"))
        return stated or (f"{min(others):.10g}" if others else "NaN")


def read_las(text: Text) -> Log:
    lines = text.content.split("\n")
    header, items, span = _sections(text, lines)

    def said(name: str) -> str:
        return header[name].value.upper() if name in header else ""

    separator = {"COMMA": ",", "TAB": "\t"}.get(said("DLM"), " ")
    wrapped = said("WRAP").startswith("Y")
    reading = _Reading(text, lines, separator, text.warnings)
    rows, ends = reading.rows(span, len(items), wrapped, said("NULL"))
    tokens, last_curve = list(zip(*rows, strict=True)), items[-1].number
    items = reading.in_data_order(
        items,
        lines[span.start - 1],
        reading.column(tokens[0], ends, "the first column"),
        said("STRT"),
    )
    columns = [
        reading.column(column, ends, item.name) for column, item in zip(tokens, items, strict=True)
    ]
    null = reading.nulled(columns, header.get("NULL"))
    names = distinct([item.name for item in items])
    index, *curves = (Curve(n, i.unit, c) for n, i, c in zip(names, items, columns, strict=True))
    if index.values is None:
        index = row_index(len(rows), reading.warnings)

    def extended(more: Sequence[Curve]) -> bytes:
        out = list(lines)
        for curve in more:  # other readers would end a name at its first dot
            name = re.sub(r"\s*\.[\s._]*", "_", curve.name)
            out[last_curve] += f"\n {name} .{curve.unit}  : {curve.description}"
        for end, row, values in zip(
            ends, rows, zip(*(written(c, null) for c in more), strict=True), strict=False
        ):
            if wrapped:  # five to a line keeps within the standard's 80 characters
                cells = [v.rjust(14) for v in values]
                out[end] += "".join(
                    "\n" + separator.join(cells[i : i + 5]) for i in range(0, len(cells), 5)
                )
            elif separator == " ":
                out[end] = out[end].rstrip() + "".join(f" {v:>14}" for v in values)
            else:
                trailing = len(split(out[end], separator)) > len(row)
                lead = "" if trailing else separator
                out[end] = out[end].rstrip(" ") + lead + separator.join(values)
        return text.encoded(
            "\n".join(line for n, line in enumerate(out) if n not in reading.dropped)
        )

    return Log(
        f"LAS {said('VERS')}".strip(), index, curves, reading.warnings, reading.repairs, extended
    )
