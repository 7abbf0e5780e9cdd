"""Bytes to text, for every text format and the configuration: compression, encoding, newlines."""

import codecs
import gzip
import math
import re
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from io import BufferedIOBase
from pathlib import Path

from ...errors import InputError

MOST_BYTES = 8 * 10**9  # after unpacking
LONGEST_LINE = 10**6  # characters
_CHUNK = 2**22
_MARKS = ("utf-32-le", "utf-32-be", "utf-8", "utf-16-le", "utf-16-be")
_BINARY = {
    b"!CBD": "a Geosoft database; in Oasis montaj choose Database > Export > Geosoft XYZ",
    b"PK\x03\x04": "a zip archive or a spreadsheet; unpack it, or save it as CSV",
    b"\xd0\xcf\x11\xe0": "an Office document; save it as CSV",
    b"%PDF": "a PDF document, not data",
}


@dataclass(frozen=True)
class Text:
    """`content` has plain newlines. The rest is what it takes to write a file of the same form."""

    path: Path
    content: str
    encoding: str
    marked: bool  # with a byte-order mark
    newline: str
    zipped: bool
    first_line: int = 1  # in the file, of which this may be one block
    last: bool = True

    @property
    def guessed(self) -> bool:
        """Whether the encoding is one of those that take almost any bytes."""
        return self.encoding in ("cp1252", "latin-1")

    @property
    def warnings(self) -> list[str]:
        guess = f"not UTF-8, so read as {self.encoding}; if names look wrong, set input.encoding"
        return [guess] if self.guessed else []

    def encoded(self, content: str) -> bytes:
        mark = "\ufeff" if self.marked else ""
        data = (mark + content.replace("\n", self.newline)).encode(self.encoding)
        return gzip.compress(data, mtime=0) if self.zipped else data

    def line_at(self, offset: int) -> int:
        return self.first_line + self.content.count("\n", 0, offset)

    def error(self, line: int, cause: str) -> InputError:
        return InputError(f"{self.path}, line {line}: {cause}")


@contextmanager
def opened(path: Path) -> Iterator[BufferedIOBase]:
    """A file to read. Faults that a retry would not cure are the input's."""
    try:
        if path.exists() and not path.is_file():
            raise InputError(f"{path} is not a file")
        with path.open("rb") as file:
            yield file
    except (FileNotFoundError, NotADirectoryError):
        raise InputError(f"{path} does not exist; check the path") from None
    except PermissionError:
        raise InputError(f"{path} may not be read; check its permissions") from None


def head(path: Path, size: int = 4096) -> bytes:
    with opened(path) as file:
        start = file.read(size)
    if not start:
        raise InputError(f"{path} is empty")
    return start


def plain_suffix(path: Path) -> str:
    return Path(path.name.lower().removesuffix(".gz")).suffix


def _encoding(start: bytes) -> tuple[str | None, bool]:
    """What the first bytes show for certain, and whether by a byte-order mark."""
    for name in _MARKS:
        if start.startswith("\ufeff".encode(name)):
            return name, True
    for name, high, low in ("utf-16-le", 1, 0), ("utf-16-be", 0, 1):
        if start[high:512:2].count(0) > 0.4 * len(start[:512]) > 10 * start[low:512:2].count(0):
            return name, False
    return None, False


def _check_start(path: Path, start: bytes) -> None:
    for magic, what in _BINARY.items():
        if start.startswith(magic) or (magic == b"!CBD" and plain_suffix(path) == ".gdb"):
            raise InputError(f"{path} is {what}")
    wide = (_encoding(start)[0] or "utf-8") != "utf-8"
    if not wide and re.search(rb"[\x00-\x08\x0e-\x19]", start[:4096]):
        raise InputError(f"{path} is binary, not one of the text formats that geoproc reads")


def _chunks(path: Path, zipped: bool) -> Iterator[bytes]:
    """Checked one at a time, so that a wrong file is refused before much of it is held."""
    too_large = InputError(f"{path} is over the limit of {MOST_BYTES:,} bytes; split it")
    if path.stat().st_size > MOST_BYTES:
        raise too_large
    with opened(path) as file:
        stream, total = gzip.GzipFile(fileobj=file) if zipped else file, 0
        try:
            while chunk := stream.read(_CHUNK):
                if not total:
                    _check_start(path, chunk)
                if len(chunk) == _CHUNK and b"\n" not in chunk and b"\r" not in chunk:
                    raise InputError(
                        f"{path} has a line over the limit of {LONGEST_LINE:,} characters"
                    )
                total = total + len(chunk)
                if total > MOST_BYTES:
                    raise too_large
                yield chunk
        except (EOFError, gzip.BadGzipFile, zlib.error):
            raise InputError(f"{path} is a damaged or cut-off gzip file; copy it again") from None


def _end_of_block(data: bytearray, size: float) -> int:
    """After a line, and with as much again to follow; or 0. Wide characters are never cut."""
    if len(data) < 2 * size or b"\0" in data[:512]:
        return 0
    return data.find(b"\n", int(size), len(data) - int(size) // 2) + 1


def _decoded(path: Path, data: bytearray, names: list[str]) -> tuple[str, str]:
    for name in names:
        try:
            return str(data, name), name
        except UnicodeError:
            continue
        except LookupError:
            raise InputError(
                f"input.encoding: {name!r} is not a text encoding; try cp1252"
            ) from None
    raise InputError(f"{path} is not valid {names[0]}; it may be cut off, or need input.encoding")


def _text(
    path: Path, data: bytearray, encoding: str | None, zipped: bool, first_line: int, last: bool
) -> Text:
    """It empties `data`, to spare its memory."""
    shown, marked = _encoding(bytes(data[:512]))
    stated = shown or encoding
    content, used = _decoded(path, data, [stated] if stated else ["utf-8", "cp1252", "latin-1"])
    data.clear()
    first = re.search(r"\r*\n|\r", content) if "\r" in content else None
    if first:
        content = (
            re.sub(r"\r+\n", "\n", content)
            if "\r\r\n" in content
            else content.replace("\r\n", "\n")
        )
        content = content.replace("\r", "\n")
    # Files joined end to end hold more marks, and DOS ends a file with Ctrl-Z.
    content = content.replace("\ufeff", "").rstrip("\x1a")
    name = used if not encoding or shown else codecs.lookup(used).name
    newline = first.group()[-2:] if first else "\n"
    text = Text(path, content, name, marked, newline, zipped, first_line, last)
    if not content or content.isspace():
        raise InputError(f"{path} is empty")
    nul = content.find("\0")
    if nul >= 0:
        raise text.error(text.line_at(nul), "binary bytes; the file is damaged")
    start = 0
    while len(content) - start > LONGEST_LINE:
        end = content.rfind("\n", start, start + LONGEST_LINE + 1)
        if end < 0:
            cause = f"longer than the limit of {LONGEST_LINE:,} characters"
            raise text.error(text.line_at(start), cause)
        start = end + 1
    return text


def read_blocks(path: Path, encoding: str | None, size: float) -> Iterator[Text]:
    """Whole lines, about `size` bytes at a time."""
    zipped, data, line = head(path).startswith(b"\x1f\x8b"), bytearray(), 1
    for chunk in _chunks(path, zipped):
        data += chunk
        while end := _end_of_block(data, size):
            yield _text(path, data[:end], encoding, zipped, line, last=False)
            line += data.count(b"\n", 0, end)
            del data[:end]
    yield _text(path, data, encoding, zipped, line, last=True)


def read_text(path: Path, encoding: str | None = None) -> Text:
    (text,) = read_blocks(path, encoding, math.inf)
    return text


def grids_in(folder: Path) -> list[Path]:
    """Without their headers and other companions."""
    usual = re.compile(r"(?i)\.(tiff?|asc|hgt|img|ers|bil|flt|grd|dt[012])")
    return [path for path in sorted(folder.rglob("[!.]*")) if usual.fullmatch(path.suffix)]
