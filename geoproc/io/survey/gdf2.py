"""ASEG-GDF2: a .dat file of fixed-width records, and a .dfn file that defines their fields."""

import re
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..._arrays import Array
from ...errors import InputError
from ..text import numbers
from ..text.files import LONGEST_LINE, Text, plain_suffix, read_blocks, read_text
from ..text.table import Table, check_size
from .gdf2_projection import projection

_FORMAT = re.compile(r"\s*(\d{0,9})([AIFEDLX])(\d{0,9})(?:\.(\d{1,2}))?\s*", re.IGNORECASE)


class _Field(NamedTuple):
    name: str  # empty for filler
    kind: str
    width: int
    decimals: int
    unit: str
    null: str
    description: str = ""


def sibling(path: Path, suffix: str) -> Path | None:
    """The file of the same stem with another suffix, in either case, gzipped or not."""
    stem = re.sub(r"(\.[^.]*)?(\.gz)?$", "", path.name, count=1, flags=re.IGNORECASE)
    options = [path.with_name(stem + s + z) for s in (suffix, suffix.upper()) for z in ("", ".gz")]
    return next((option for option in options if option.is_file()), None)


def _defined(text: Text, number: int, definition: str) -> list[_Field]:
    name, _, rest = definition.partition(":")
    form, extra = re.split("[:,]", rest + ":", maxsplit=1)
    found = _FORMAT.fullmatch(form)
    if not found:
        raise text.error(number, f"{form.strip()[:40]!r} is not a field format such as F10.2")
    count, kind, width = int(found[1] or 1), found[2].upper(), int(found[3] or 1)
    if kind == "X":
        return [_Field("", kind, count * width, 0, "", "")]
    check_size(text.path, columns=count)
    said = {k.upper(): v.strip() for k, v in re.findall(r"(\w+)\s*=([^,:]*)", extra)}
    name, _, first = name.strip().partition("*")
    start = int(first) - 1 if first.isdecimal() else 0
    names = [f"{name}[{start + i}]" for i in range(count)] if count > 1 or first else [name]
    unit = said.get("UNIT") or said.get("UNITS", "")
    remarks = [part.strip() for part in re.split("[:,]", extra) if "=" not in part]
    described = " ".join([said.get("NAME", ""), *remarks]).strip()
    return [
        _Field(each, kind, width, int(found[4] or 0), unit, said.get("NULL", ""), described)
        for each in names
    ]


def _fields(text: Text) -> tuple[list[_Field], set[str]]:
    """The data record's fields, and the prefixes of the other kinds of record."""
    kinds: dict[str, list[_Field]] = {}
    for number, line in enumerate(text.content.split("\n"), 1):
        found = re.match(r"\s*DEFN[^;]*?RT\s*=\s*(\w*)[^;]*;(.*)", line, re.IGNORECASE)
        if found:
            kind = found[1].upper() or "DATA"
            for definition in found[2].split(";"):
                if ":" in definition and (
                    kind == "DATA"
                    or re.match(r"\s*\w[\w*]*\s*:\s*\d*[A-Z]\d", definition, re.IGNORECASE)
                ):
                    kinds.setdefault(kind, []).extend(_defined(text, number, definition))
                    check_size(text.path, columns=len(kinds[kind]))
    data = [kind for kind in kinds if kind not in ("COMM", "PROJ", "TRNS")]
    if not data:
        raise InputError(f"{text.path} defines no data record; is it an ASEG-GDF2 .dfn file?")
    main = "DATA" if "DATA" in data else data[0]
    if sum(field.width for field in kinds[main]) > LONGEST_LINE:
        raise InputError(
            f"{text.path} defines a record over the limit of {LONGEST_LINE:,} characters"
        )
    return kinds[main], {"COMM", "PROJ", "TRNS", *kinds} - {main}


def _without_absent_type(fields: list[_Field], row: str) -> list[_Field]:
    """Records whose type is blank leave its field out, though some definitions list it."""
    if fields[0].name.upper() != "RT" or row[:1].isalpha():
        return fields
    padded = (
        len(row) > sum(field.width for field in fields[:-1]) and row[: fields[0].width].isspace()
    )
    rest = sum(field.width for field in fields[1:])
    return (
        [fields[0]._replace(name=""), *fields[1:]]
        if padded and len(row.rstrip()) > rest
        else fields[1:]
    )


def _cells(
    text: Text, rows: list[str], lines: Array, fields: list[_Field]
) -> tuple[list[Array], bool]:
    """Each field's text, and whether it was cut by width. Many files are only space-separated."""
    named, ends = [f for f in fields if f.name], np.cumsum([f.width for f in fields])
    trial = [row.replace(",", " ").split() for row in rows[:: len(rows) // 50 + 1]]
    fixed = all(ends[-1] - fields[-1].width < len(row.rstrip()) <= ends[-1] for row in rows[:50])
    if all(len(cells) == len(named) for cells in trial) and fixed:
        cut = [
            rows[0][end - f.width : end].strip()
            for f, end in zip(fields, ends, strict=True)
            if f.name
        ]
        fixed = cut == trial[0]
    elif not fixed:
        fixed = not all(len(cells) == len(named) for cells in trial)
    if fixed:
        least = ends[-1] - fields[-1].width
        wrong = [
            i for i, row in enumerate(rows) if len(row) <= least or len(row.rstrip()) > ends[-1]
        ]
        if wrong:
            cause = (
                f"the record has {len(rows[wrong[0]])} characters, but the .dfn "
                f"file defines {ends[-1]}"
            )
            raise text.error(lines[wrong[0]], cause)
        spans = [(end - f.width, end) for f, end in zip(fields, ends, strict=True) if f.name]
        return [np.array([row[a:b].strip() for row in rows], object) for a, b in spans], True
    table = [row.replace(",", " ").split() for row in rows]
    for cells, line in zip(table, lines, strict=True):
        if len(cells) != len(named):
            raise text.error(line, f"{len(cells)} values, but the .dfn file defines {len(named)}")
    return list(np.array(table, object).T), False


def _typed(cells: Array, field: _Field, fixed: bool) -> Array:
    if field.kind in "AL":
        return np.where(cells == field.null, "", cells)
    try:
        values = numbers.to_numbers(list(cells), lambda row, cause: InputError(cause))
    except InputError:
        return cells  # it is an error only if the column is used
    if numbers.is_number(field.null):
        values[values == numbers.to_number(field.null, None)] = np.nan
    if fixed and field.decimals and not pd.Series(cells).str.contains(".", regex=False).any():
        values /= 10.0**field.decimals  # Fortran's implied decimal point
    return values


def read_gdf2(
    path: Path, encoding: str | None, is_text: Callable[[str], bool], size: float
) -> Iterator[Table]:
    """`path` is either file of the pair. Each table is from about `size` bytes of records."""
    pair = {s: path if plain_suffix(path) == s else sibling(path, s) for s in (".dfn", ".dat")}
    definition, data = pair.values()
    if definition is None or data is None:
        raise InputError(f"{path} needs its {'.dat' if definition else '.dfn'} file beside it")
    header = read_text(definition, encoding)
    return (_table(header, text, is_text) for text in read_blocks(data, encoding, size))


def _table(header: Text, text: Text, is_text: Callable[[str], bool]) -> Table:
    data = text.path
    fields, others = _fields(header)
    check_size(data, rows=text.content.count("\n"))
    every, prefixes = text.content.split("\n"), tuple(others)
    kept = [i for i, row in enumerate(every) if row.strip() and not row.startswith(prefixes)]
    rows = [every[i] for i in kept]
    lines = np.array(kept) + text.first_line
    warnings = text.warnings
    if not rows:
        raise InputError(f"{data} has no rows of data")
    fields = _without_absent_type(fields, rows[0])
    size = sum(field.width for field in fields)
    cut = len(rows) > 1 and len(rows[-1]) < min(size, *(len(row.rstrip()) for row in rows[-50:-1]))
    cut = cut and text.last
    cut = cut and (len(rows[-1].split()) < len(rows[-2].split()) or len(rows[-2]) >= size)
    if cut:
        warnings = [
            *warnings,
            f"the last record, on line {lines[-1]}, is cut off, and counts as missing",
        ]
    cells, fixed = _cells(text, rows[: -1 if cut else None], lines[: -1 if cut else None], fields)
    named = [field for field in fields if field.name]
    columns = []
    for column, field in zip(cells, named, strict=True):
        column = np.append(column, [""]) if cut else column
        columns.append(column if is_text(field.name) else _typed(column, field, fixed))
    notes = [header.content, "\n".join(row for row in every if row.startswith("PROJ"))]
    papers = [sibling(data, suffix) for suffix in (".met", ".des")]
    notes += [read_text(paper).content for paper in papers if paper and paper.stat().st_size]
    crs, about_crs = projection("\n".join(notes))
    names, units = [f.name for f in named], [f.unit for f in named]
    return Table(
        data,
        "ASEG-GDF2",
        names,
        units,
        columns,
        lines,
        crs=crs,
        descriptions={f.name: f.description for f in named},
        warnings=warnings + about_crs,
    )
