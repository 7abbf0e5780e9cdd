"""Geosoft XYZ and CSV, which are one format but for XYZ's Line and Tie records."""

import io
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pandas as pd

from ..._arrays import Array
from ...errors import InputError
from ..crs import named_in
from . import numbers
from .dialect import ASIDE, Dialect, find_dialect, split, trimmed
from .files import Text
from .rows import Piece, Record, pieces
from .table import Table, check_size

_FOLD = "\v"  # stands for a newline inside quotes


def _check_widths(text: Text, dialect: Dialect, rows: Sequence[str], lines: Array) -> None:
    for row, line in zip(rows, lines, strict=True):
        fields = split(row, dialect.separator)
        if len(fields) < dialect.width or len(trimmed(fields)) > dialect.width:
            count = len(fields) if len(fields) < dialect.width else len(trimmed(fields))
            cure = "mend the row, and write * for a missing value"
            raise text.error(line, f"{count} values, but the header names {dialect.width}; {cure}")


def _squeezed(rows: str) -> bytes:
    """With one space between fields, which pandas splits twice as fast as a run of them."""
    if not rows.isascii() or any(blank in rows for blank in "\v\f\x1c\x1d\x1e\x1f"):
        rows = re.sub(r"[^\S\n]", " ", rows)  # pandas would take these blanks for a field
    data = rows.replace("\t", " ").encode()
    codes = np.frombuffer(data, np.uint8)
    spare = codes == ord(" ")
    spare[1:] &= spare[:-1] | (codes[:-1] == ord("\n"))
    return codes[~spare].tobytes() if spare.any() else data


def _frame(dialect: Dialect, rows: str, as_text: list[int]) -> pd.DataFrame:
    if dialect.separator != " ":
        data, padded = rows.encode(), " " in rows
    elif '"' in rows:
        data, padded = rows.replace("\t", " ").encode(), True
    else:
        data, padded = _squeezed(rows), False
    count = len(dialect.names) + 1  # with room for a trailing separator
    return pd.read_csv(
        io.BytesIO(data),
        sep=dialect.separator,
        header=None,
        names=range(count),
        dtype=dict.fromkeys(as_text, object),
        decimal=dialect.decimal if dialect.decimal != dialect.separator else ".",
        na_values={i: ["", "*"] if i < dialect.width else [""] for i in range(count)},
        keep_default_na=False,
        skipinitialspace=padded,
        skip_blank_lines=False,
        low_memory=False,
    )


def _parsed(
    text: Text, dialect: Dialect, rows: str, lines: Array, as_text: list[int]
) -> list[Array]:
    width = dialect.width
    try:
        frame = _frame(dialect, rows, as_text)
        regular = len(frame) == len(lines) and isinstance(frame.index, pd.RangeIndex)
        # pandas takes the spare fields of a long first row for an index.
        first = rows[: rows.find("\n")]
        trailing = dialect.separator == " " and first[-1].isspace()
        regular &= len(split(first, dialect.separator)) + trailing <= frame.shape[1]
    except (pd.errors.ParserError, OverflowError):
        regular = False
    if not regular:
        each = rows.split("\n")[:-1]
        _check_widths(text, dialect, each, lines)
        return list(np.array([split(row, dialect.separator)[:width] for row in each], object).T)
    # pandas pads a short row with NaN, so rows that end in one are counted here.
    columns = [column.to_numpy() for _, column in frame.items()]
    empty = [pd.isna(column) for column in columns[width - 1 :]]
    suspect = np.flatnonzero(empty[0] | ~np.all(empty[1:], axis=0))
    if len(suspect):
        each = rows.split("\n")
        _check_widths(text, dialect, [each[i] for i in suspect], lines[suspect])
    return columns[:width]


def _without_repeated_header(text: Text, dialect: Dialect) -> Text:
    """Files joined end to end repeat their header, which then counts as a comment."""
    before = dialect.preamble.split("\n")
    content, body = text.content, max(dialect.body, 0)
    for line in (
        before[n - 1] for n in (dialect.header_line, dialect.units_line) if 0 < n <= len(before)
    ):
        if ASIDE.match(f"\n{line}\n"):
            continue
        if dialect.body < 0 and content.startswith(f"{line}\n"):  # of a later block
            content = "#" + content
        if content.find(f"\n{line}\n", body) >= 0:
            content = content[:body] + content[body:].replace(f"\n{line}\n", f"\n#{line}\n")
    return replace(text, content=content)


def _is_footer(line: str, short: bool) -> bool:
    pattern = r"\W*[^\W\d]{3}|[^\d*-]+$" if short else r"(?i)\W*(total|sum|mean|average)s?\b"
    return bool(re.match(pattern, line))


def _mended_end(text: Text, dialect: Dialect, ended: bool) -> tuple[Text, list[str]]:
    """A footer of words is skipped. A cut-off last row stays, with its lost values missing."""
    content, separator, end, warnings = text.content, dialect.separator, len(text.content) - 1, []
    while end > dialect.body:
        start = content.rfind("\n", 0, end)
        fields = split(content[start + 1 : end], separator)
        aside = ASIDE.match(content, max(start, 0))
        wordy = _is_footer(content[start + 1 : end], len(trimmed(fields)) < dialect.width / 2 + 1)
        if not aside and not wordy:
            break
        if not aside:
            warnings.append(f"skipped the footer {content[start + 1 : end][:60]!r}")
        end, ended = start, True
    else:
        raise InputError(f"{text.path} has no rows of data")
    above = [
        split(row, separator)
        for row in content[max(start - 20_000, 0) : max(start, 0)].split("\n")[1:]
    ]
    column = [
        row[-1] for row in above[-30:] if len(row) == len(fields) and numbers.is_number(row[-1])
    ]
    if len(fields) < dialect.width or (not ended and numbers.cut_short(fields[-1], column)):
        number = text.line_at(end)
        warnings.append(f"the last row, on line {number}, is cut off; its lost values are missing")
        whole = [f'"{field}"' if separator in field else field for field in fields[:-1]]
        content = (
            content[: start + 1]
            + separator.join(whole + ["*"] * (dialect.width - len(whole)))
            + "\n"
        )
    elif end < len(content) - 1:
        content = content[: end + 1]
    return replace(text, content=content), warnings


def _line_names(records: list[Record], lines: Array) -> tuple[Array, Array]:
    kinds: dict[str, set[str]] = {}
    for _, kind, name in records:
        kinds.setdefault(name, set()).add(kind)
    names = [
        f"{kind.capitalize()} {name}"
        if kind not in ("line", "tie") and len(kinds[name]) > 1
        else name or f"#{n}"
        for n, (_, kind, name) in enumerate(records, 1)
    ]
    counts = np.diff([0, *np.searchsorted(lines, [record.line for record in records]), len(lines)])
    ties = [False, *(kind == "tie" for _, kind, _ in records)]
    return np.repeat(["", *names], counts), np.repeat(ties, counts)


def folded(text: Text) -> Text:
    """With one line for each row, and a newline after the last."""
    content = text.content if text.content.endswith("\n") else text.content + "\n"
    if '"' in content:
        quoted = r'(?<![^,;\t\n])"(?:[^"]|""){0,2000}+"(?![^,;\t\n])'
        content = re.sub(quoted, lambda field: field[0].replace("\n", _FOLD), content)
    return replace(text, content=content)


def unfolded(content: str) -> str:
    return content.replace(_FOLD, "\n")


def parse_table(
    text: Text,
    *,
    separator: str | None = None,
    decimal: str | None = None,
    header: Sequence[str] = (),
    is_text: Callable[[str], bool] = lambda name: False,
) -> tuple[Table, Dialect]:
    """`is_text` names the columns that must stay as written, such as line names."""
    return next(parse_blocks([text], separator, decimal, header, is_text))


def parse_blocks(
    blocks: Iterable[Text],
    separator: str | None,
    decimal: str | None,
    header: Sequence[str],
    is_text: Callable[[str], bool],
) -> Iterator[tuple[Table, Dialect]]:
    """A table for each block of one file. The first block settles the dialect."""
    dialect, records = None, list[Record]()
    for text in blocks:
        ended, text = text.content.endswith("\n"), folded(text)
        check_size(text.path, rows=text.content.count("\n") if len(text.content) > 10**8 else 0)
        if dialect is None:
            dialect = find_dialect(text, separator, header)
            dialect = dialect._replace(decimal=decimal or dialect.decimal)
            records = _records_before(text, dialect)
        text, warnings = _without_repeated_header(text, dialect), list[str]()
        if text.last:
            text, warnings = _mended_end(text, dialect, ended)
        table, records = _table(text, dialect, records, is_text)
        table.decimal_stated = decimal is not None or dialect.grouped
        table.warnings[:0] = text.warnings + warnings
        del text  # which is as large as the table
        yield table, dialect
        dialect = dialect._replace(body=-1)


def _table(
    text: Text, dialect: Dialect, above: list[Record], is_text: Callable[[str], bool]
) -> tuple[Table, list[Record]]:
    """`above` are the Line and Tie records so far, to which this text's are added."""
    first = text.line_at(dialect.body + 1)
    if dialect.body < 0:
        text = replace(text, content="\n" + text.content)
    content, as_text = text.content, [i for i, name in enumerate(dialect.names) if is_text(name)]

    def parsed(piece: Piece) -> tuple[Piece, list[Array]]:
        rows = "".join(content[span] for span in piece.spans)
        return piece, _parsed(text, dialect, rows, piece.lines, as_text) if rows else []

    with ThreadPoolExecutor(2) as pool:
        found, blocks = zip(
            *pool.map(parsed, pieces(content, max(dialect.body, 0), first)), strict=True
        )
    lines = np.concatenate([piece.lines for piece in found])
    records = above + [record for piece in found for record in piece.records]
    columns = [_joined(parts, dialect.decimal) for parts in zip(*filter(None, blocks), strict=True)]
    crs, doubts = named_in(dialect.preamble)
    flights, named = ([r for r in records if (r.kind == "flight") == way] for way in (True, False))
    table = Table(
        text.path,
        "Geosoft XYZ" if records or dialect.preamble.lstrip().startswith("/") else "CSV",
        dialect.names[: dialect.width],
        dialect.units[: dialect.width],
        columns,
        lines,
        crs=crs,
        decimal=dialect.decimal,
        warnings=doubts,
    )
    if named:
        table.line, table.tie = _line_names(named, lines)
    if flights:
        above_each = np.searchsorted([record.line for record in flights], lines)
        table.flight = np.array(["", *(record.name for record in flights)])[above_each]
    return table, records


def _records_before(text: Text, dialect: Dialect) -> list[Record]:
    """Some exports put the first Line record above the header."""
    above = pieces("\n" + text.content[: dialect.body + 1])
    records = [record for piece in above for record in piece.records]
    flights, named = ([r for r in records if (r.kind == "flight") == way] for way in (True, False))
    return flights[-1:] + [record for record in named[-1:] if re.search(r"\d", record.name)]


def _joined(parts: Sequence[Array], decimal: str) -> Array:
    """Where only some pieces of a column are numbers, those go back to text that reads the same."""
    if len({part.dtype.kind in "fiu" for part in parts}) > 1:
        parts = [
            np.array([f"{v:.17e}".replace(".", decimal) for v in part], object)
            if part.dtype.kind in "fiu"
            else part
            for part in parts
        ]
    return np.concatenate(parts)
