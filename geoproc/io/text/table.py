"""What every reader of line data returns: named columns, and what the file says about them."""

import re
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd

from ..._arrays import Array
from ...errors import InputError, nearest
from .. import units
from . import numbers

MOST_ROWS = 50_000_000  # held at once
MOST_IN_ALL = 200_000_000
MOST_COLUMNS = 5_000
_WEST_OR_SOUTH = re.compile(r"(?i)(?<![a-z])(deg(rees?)?)?(w|west|s|south)\s*(positive\s*)?$")
_SIGNED = re.compile(r"(?i)negative|e(ast)?\W+w|n(orth)?\W+s|\bm\W+s\s*$")
_WIDE_BRACKETS = str.maketrans("\uff08\uff09\uff3b\uff3d", "()[]")


def check_size(path: Path, rows: int = 0, columns: int = 0, in_all: int = 0) -> None:
    for count, limit, what in (
        (in_all, MOST_IN_ALL, "rows"),
        (rows, MOST_ROWS, "rows"),
        (columns, MOST_COLUMNS, "columns"),
    ):
        if count > limit:
            raise InputError(f"{path} has {count:,} {what}, and the limit is {limit:,}; split it")


def split_unit(heading: str) -> tuple[str, str]:
    """`Tzz (Eo)` and `Tzz [Eo]` are a name and a unit; `EM[3]` is a name."""
    plain = heading.strip().translate(_WIDE_BRACKETS)
    found = re.fullmatch(r"(.*?\S)\s*[(\[]([^\d(\[][^(\[]*|1/s.*|1e-9.*)[)\]]", plain)
    return (found[1], found[2].strip()) if found else (heading.strip(), "")


@dataclass
class Table:
    path: Path
    format: str
    names: list[str]
    units: list[str]
    columns: list[Array]  # numbers, or the text as written
    source_line: Array  # of each row, from 1
    line: Array | None = None  # from Line and Tie records
    tie: Array | None = None
    crs: str | None = None
    decimal: str = "."
    decimal_stated: bool = False
    density: float | None = None  # of the terrain correction, if the file states it
    flight: Array | None = None  # from Flight records
    descriptions: dict[str, str] = field(default_factory=dict)  # by name
    nulls: tuple[str, ...] = ()
    warnings: list[str] = field(default_factory=list)

    def __len__(self) -> int:
        return len(self.source_line)

    def index(self, name: str) -> int:
        wanted = split_unit(name)[0]
        found = [i for i, have in enumerate(self.names) if have == wanted]
        found = found or [i for i, have in enumerate(self.names) if have.lower() == wanted.lower()]
        if not found:
            raise InputError(f"{self.path} has no column {name!r}; {nearest(name, self.names)}")
        if not all(
            pd.Series(self.columns[i]).equals(pd.Series(self.columns[found[0]])) for i in found[1:]
        ):
            raise InputError(
                f"{self.path} has {len(found)} columns named {name}; rename them with input.header"
            )
        return found[0]

    def unit(self, name: str) -> str:
        return self.units[self.index(name)]

    def text(self, name: str) -> Array:
        codes, words = pd.factorize(self.columns[self.index(name)])
        return np.array([*(str(word).strip() for word in words), ""])[codes]

    def numbers(self, name: str) -> Array:
        return self.numbers_at(self.index(name))

    def degrees(self, name: str) -> Array:
        """East or north, from any usual notation."""
        try:
            values = self.numbers(name)
        except InputError as error:
            try:
                values = np.array([numbers.to_degrees(word) for word in self.text(name)])
            except ValueError:
                raise error from None
        said = f"{name} {self.unit(name)}", self.descriptions.get(name, "")
        reversed_ = any(_WEST_OR_SOUTH.search(text) and not _SIGNED.search(text) for text in said)
        # Files that head a column "W" often sign it too, and mean the sign.
        return -values if reversed_ and not (values < 0).any() else values

    def said_of(self, name: str) -> str:
        """Its unit and its description."""
        return f"{self.units[self.names.index(name)]} {self.descriptions.get(name, '')}".strip()

    def length(self, name: str, setting: str) -> float | None:
        """Metres per unit, if the column's unit or the end of its name says."""
        unit = self.unit(name)
        if units.is_remark(unit):
            ending = re.split(r"[_ ]", name)[-1]
            return None if ending.lower() == "in" else units.length_in_metres(ending)
        size = units.length_in_metres(unit)
        if size is None:
            raise InputError(
                f"{self.path}: {name} is in {unit!r}, which is not a known length; set {setting}"
            )
        return size

    def numbers_at(self, index: int) -> Array:
        column = self.columns[index]
        if column.dtype.kind in "fiu":
            values = numbers.without_dummies(column)
            stated = [
                numbers.to_number(null, None) for null in self.nulls if numbers.is_number(null)
            ]
            return np.where(np.isin(values, stated), np.nan, values) if stated else values

        def blame(row: int, cause: str) -> InputError:
            where = f"{self.path}, line {self.source_line[row]}, column {self.names[index]}"
            cure = "" if "input." in cause else "; correct it, or list it in input.missing"
            return InputError(f"{where}: {cause}{cure}")

        tokens = [
            "" if word != word or str(word).strip() in self.nulls else str(word) for word in column
        ]
        other = "." if self.decimal == "," else ","
        odd = [
            row for row, token in enumerate(tokens) if other in token and self.decimal not in token
        ]
        unclear = [row for row in odd if numbers.is_ambiguous(tokens[row], self.decimal)]
        if unclear and len(unclear) == len(odd) and not self.decimal_stated:
            cause = (
                f"in {tokens[odd[0]]!r} the mark may be decimal or for thousands; set input.decimal"
            )
            raise blame(odd[0], cause)
        return numbers.to_numbers(tokens, blame, self.decimal if self.decimal_stated else None)
