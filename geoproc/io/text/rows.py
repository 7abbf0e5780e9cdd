"""Which lines of a table are rows of data, and which are Line, Tie and Flight records."""

import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..._arrays import Array
from .dialect import ASIDE

_PIECE = 2**22  # characters parsed at once
_DEEPEST_INDENT = 30
_FLIGHT = re.compile(r"\n//Flight +(?!0\s*$)(\S+)\s*$")  # Geosoft writes 0 where it knows none


class Record(NamedTuple):
    line: int
    kind: str
    name: str


class Piece(NamedTuple):
    spans: list[slice]  # of the text, each a run of whole rows
    lines: Array  # each row's number in the file
    records: list[Record]


def _may_be_aside(codes: Array, newlines: Array) -> Array:
    """False for each line that starts with a number, which spares the pattern nearly all work."""
    first = newlines[:-1] + 1
    for _ in range(_DEEPEST_INDENT):
        indented = codes[first] == ord(" ")
        if not indented.any():
            break
        first += indented
    opening = codes[first + (codes[first] == ord("-"))]
    return (opening < ord("0")) | (opening > ord("9"))


def _record(line: int, aside: re.Match[str]) -> Record:
    short = aside["short"]
    if short:
        return Record(line, "tie" if short[0] in "Tt" else "line", short)
    flight = _FLIGHT.match(aside[0])
    if flight:
        return Record(line, "flight", flight[1])
    return Record(line, aside["kind"].lower(), aside["name"])


def _piece(content: str, start: int, end: int, first: int) -> tuple[Piece, int]:
    """What lies between two newlines, and the number of the line after it."""
    part = content[start : end + 1]
    codes = np.frombuffer(part.encode("ascii", "replace"), np.uint8)  # one for each character
    newlines = np.flatnonzero(codes == ord("\n"))
    doubtful = np.diff(_may_be_aside(codes, newlines), prepend=False, append=False)
    runs = start + newlines[doubtful].reshape(-1, 2)
    asides = [found for a, b in runs.tolist() for found in ASIDE.finditer(content, a, b + 1)]
    at = np.searchsorted(newlines, [aside.start() - start for aside in asides])
    edges = [start, *(edge for aside in asides for edge in aside.span()), end]
    spans = [slice(a + 1, b + 1) for a, b in zip(edges[::2], edges[1::2], strict=True) if b > a]
    records = [
        _record(first + i, aside)
        for i, aside in zip(at.tolist(), asides, strict=True)
        if aside["kind"] or aside["short"] or _FLIGHT.match(aside[0])
    ]
    after = first + len(newlines) - 1
    return Piece(spans, np.delete(np.arange(first, after), at), records), after


def pieces(content: str, start: int = 0, first: int = 1) -> Iterator[Piece]:
    """The text after the newline at `start`, where line number `first` begins."""
    while start < len(content) - 1:
        end = content.find("\n", min(start + _PIECE, len(content) - 1))
        piece, first = _piece(content, start, end, first)
        yield piece
        start = end
