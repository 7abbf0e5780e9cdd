"""Well logs from LAS or CSV."""

import re
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from ..._arrays import Array
from ...errors import InputError
from ..nulls import nulls_taken, undeclared_nulls
from ..text import numbers
from ..text.delimited import folded, parse_table, unfolded
from ..text.dialect import split
from ..text.files import Text, read_text
from ..text.table import Table
from .curves import DEPTH, Curve, Log, distinct, row_index, written
from .las import read_las


def _words(table: Table, index: int) -> list[str]:
    return [w for w in map(str, table.columns[index]) if not numbers.MISSING.fullmatch(w.strip())]


def _numeric(words: Sequence[str]) -> bool:
    return sum(map(numbers.is_number, words)) > 0.9 * len(words)


def _values(table: Table, index: int) -> Array | None:
    if table.columns[index].dtype.kind in "fiu" or _numeric(_words(table, index)):
        return table.numbers_at(index)
    return None


def _near_misses(table: Table, columns: Sequence[Array | None]) -> Iterator[str]:
    """Columns left as text that a user would take for numbers, such as (12.5), 12.5- or <0.1."""
    for index, values in enumerate(columns):
        words = _words(table, index) if values is None else []
        if _numeric([word.strip("()<>-% ") for word in words]):
            odd = next(word for word in words if not numbers.is_number(word))
            yield f"{table.names[index]} is kept as text, since {odd!r} is not a plain number"


def _read_csv(
    text: Text,
    missing: Sequence[str],
    separator: str | None,
    decimal: str | None,
    header: Sequence[str],
) -> Log:
    table, dialect = parse_table(text, separator=separator, decimal=decimal, header=header)
    table.nulls, lines, mark = tuple(missing), folded(text).content.split("\n"), dialect.separator
    columns = [_values(table, i) for i in range(len(table.names))]
    curves = [
        Curve(*each) for each in zip(distinct(table.names), table.units, columns, strict=True)
    ]
    depths = [c for c in curves if c.values is not None and DEPTH.fullmatch(c.name)]
    depths = depths or [
        c for c in curves[:1] if c.values is not None and len(set(np.sign(np.diff(c.values)))) == 1
    ]
    warnings = [*table.warnings, *_near_misses(table, columns)]
    index = depths[0] if depths else row_index(len(table), warnings)
    curves, null = [curve for curve in curves if curve is not index], "NaN" if mark == " " else ""
    for curve in curves:
        if curve.values is None:
            continue
        found = undeclared_nulls(curve.values)
        if found.any():
            warnings.append(nulls_taken(curve.values[found], curve.name))
            null, curve.values[found] = f"{curve.values[found][0]:.10g}", np.nan

    def extended(more: Sequence[Curve]) -> bytes:
        out = list(lines)

        def append(number: int, cells: Sequence[str]) -> None:
            line = out[number - 1].rstrip(" ")
            short = len(dialect.names) - len(split(line, mark)) if mark != " " else 0
            quoted = [
                '"' + c.replace('"', '""') + '"' if mark in c or '"' in c else c for c in cells
            ]
            if mark != " ":  # trailing separators go after the new cells
                line, spare = (line + mark * short), len(dialect.names) - dialect.width
                line = re.sub(rf"({re.escape(mark)} *){{{spare}}}$", "", line)
                quoted = quoted + [""] * spare
            out[number - 1] = mark.join([line, *quoted])

        for number, cells in (
            (dialect.header_line, [c.name for c in more]),
            (dialect.units_line, [c.unit for c in more]),
        ):
            if number and more:
                append(number, [numbers.inert(cell) for cell in cells])
        values = [[v.replace(".", dialect.decimal) for v in written(curve, null)] for curve in more]
        for number, row in zip(table.source_line, zip(*values, strict=True), strict=False):
            append(number, row)
        return text.encoded(unfolded("\n".join(out)))

    return Log("CSV", index, curves, warnings, [], extended)


def read_log(
    path: str | Path,
    *,
    encoding: str | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    header: Sequence[str] = (),
    missing: Sequence[str] = (),
) -> Log:
    """The options are the `input` settings of the same names."""
    text = read_text(Path(path), encoding)
    if not re.search(r"(?m)^[ \t]*~[VWCA]", text.content[:100_000], re.IGNORECASE):
        return _read_csv(text, missing, separator, decimal, header)
    log = read_las(text)
    stated = [numbers.to_number(null, None) for null in missing if numbers.is_number(null)]
    for curve in log.curves:
        if curve.values is not None:
            curve.values[np.isin(curve.values, stated)] = np.nan
    if log.index.values is None or not np.isfinite(log.index.values).any():
        raise InputError(f"{path} has no depths")
    return log
