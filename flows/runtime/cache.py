"""Stages' results, kept under a key made of their inputs' content, their settings and the code.

An entry appears by one rename, and is checked against its manifest whenever it is used. So a crash
or a damaged file costs time, and never gives a wrong result. Nothing here is pickled.
"""

import errno
import hashlib
import json
import os
import re
import shutil
import sys
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, fields, is_dataclass
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any, get_type_hints

from filelock import FileLock, Timeout
from pydantic import BaseModel, TypeAdapter

import geoproc
from geoproc.io.text.files import opened

from .product import Entry, Product, R

_LIBRARIES = (
    "numpy scipy numba xarray pandas netCDF4 PyWavelets verde harmonica pyproj rasterio "
    "matplotlib plotly obspy segyio prefect"
)
_KEY = re.compile(r"[0-9a-f]{32}")


def sha256(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


@cache
def versions() -> dict[str, str]:
    """`code` is a hash of geoproc's own source."""
    roots, code = (Path(geoproc.__file__).parent, Path(__file__).parents[1]), hashlib.sha256()
    for path in sorted(
        {p for root in roots for p in root.rglob("*") if p.suffix in (".py", ".html", ".js")}
    ):
        code.update(path.read_bytes())
    own = {
        "geoproc": geoproc.__version__,
        "code": code.hexdigest()[:16],
        "python": sys.version.split()[0],
    }
    return own | {name: metadata.version(name) for name in _LIBRARIES.split()}


@dataclass(frozen=True)
class Source:
    """A user's file, as it was when it was hashed."""

    path: Path
    sha256: str
    stamp: tuple[int, int]

    def check_unchanged(self) -> None:
        if _stamp(self.path) != self.stamp:
            raise OSError(
                errno.ECANCELED, "it changed while it was being read; run again", str(self.path)
            )


def _stamp(path: Path) -> tuple[int, int]:
    status = path.stat()
    return status.st_size, status.st_mtime_ns


def fingerprint(path: Path) -> Source:
    with opened(path):
        stamp = _stamp(path)
    return Source(path.absolute(), sha256(path), stamp)


def plain(record: BaseModel) -> dict[str, Any]:
    """A result for JSON. What a stage did not set stays absent."""
    return record.model_dump(exclude_unset=True)


def _identity(value: Any, sources: list[Source]) -> Any:
    if isinstance(value, Source):
        sources.append(value)
        return [value.path.name, value.sha256]
    if isinstance(value, Product):
        return value.entry.folder.name
    if isinstance(value, BaseModel):
        return value.model_dump(mode="json")
    if is_dataclass(value):
        return [type(value).__name__, *(getattr(value, field.name) for field in fields(value))]
    raise TypeError(f"a stage cannot be keyed by {type(value).__name__}")


def _stored(folder: Path, kind: TypeAdapter[R]) -> Entry[R] | None:
    try:
        check, _, text = (folder / "manifest").read_text("utf-8").partition("\n")
        if check == hashlib.sha256(text.encode()).hexdigest():
            files, result = json.loads(text)
            if all(sha256(folder / name) == digest for name, digest in files.items()):
                return Entry(folder, files, kind.validate_python(result), time.time(), 0.0, True)
    except (FileNotFoundError, IsADirectoryError, UnicodeError):
        pass
    return None


def _files(folder: Path) -> list[Path]:
    return sorted(path for path in folder.rglob("*") if path.is_file())


def default_folder() -> Path:
    base = (
        os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA") or Path.home() / ".cache"
    )
    return Path(os.environ.get("GEOPROC_CACHE") or Path(base) / "geoproc").absolute()


@dataclass(frozen=True)
class Store:
    """The cache, as one run uses it."""

    root: Path
    run: str

    def _lock(self) -> FileLock:
        return FileLock(self.root / "geoproc.lock")

    def _scratch(self) -> Path:
        return self.root / "runs" / self.run / uuid.uuid4().hex

    def produce(self, stage: Callable[..., R], *inputs: Any) -> Entry[R]:
        """`stage(folder, *inputs)` writes files in the folder, and returns a record or None."""
        kind = TypeAdapter[R](get_type_hints(stage).get("return", Any))
        sources: list[Source] = []
        identity = json.dumps(
            [versions(), stage.__module__, stage.__name__, inputs],
            default=lambda v: _identity(v, sources),
        )
        folder = self.root / "stages" / hashlib.sha256(identity.encode()).hexdigest()[:32]
        with self._lock():
            if found := folder.exists():
                os.utime(folder)  # now no other run will evict it
        if found and (entry := _stored(folder, kind)):
            return entry
        started, scratch = time.time(), self._scratch()
        scratch.mkdir(parents=True)
        try:
            result = stage(scratch, *inputs)
            for source in sources:
                source.check_unchanged()
            files = {p.relative_to(scratch).as_posix(): sha256(p) for p in _files(scratch)}
            text = json.dumps([files, result], default=plain)
            (scratch / "manifest").write_text(
                f"{hashlib.sha256(text.encode()).hexdigest()}\n{text}", "utf-8", newline="\n"
            )
            with self._lock():
                if entry := _stored(folder, kind):  # another run was quicker
                    return entry
                shutil.rmtree(folder, ignore_errors=True)
                scratch.rename(folder)
        finally:
            shutil.rmtree(scratch, ignore_errors=True)
        return Entry(folder, files, result, started, time.time() - started, False)

    def prune(self, size: float) -> int:
        """Evict down to `size` bytes, sparing what running runs may use. Returns the bytes left."""
        with self._lock():
            busy_since = min([float("inf"), *self._live_runs()])
            entries = [
                entry for entry in (self.root / "stages").iterdir() if _KEY.fullmatch(entry.name)
            ]
            entries.sort(key=lambda entry: entry.stat().st_mtime)
            sizes = [sum(file.stat().st_size for file in _files(entry)) for entry in entries]
            total = sum(sizes)
            for entry, held in zip(entries, sizes, strict=True):
                if total > size and entry.stat().st_mtime < busy_since:
                    shutil.rmtree(entry)
                    total -= held
        return total

    def _live_runs(self) -> Iterator[float]:
        """When each began. What dead runs left behind is removed."""
        for folder in (self.root / "runs").iterdir():
            if _KEY.fullmatch(folder.name):
                try:
                    FileLock(folder / "lease", timeout=0).acquire().lock.release()
                    shutil.rmtree(folder, ignore_errors=True)
                except Timeout:
                    yield (folder / "began").stat().st_mtime


def _new_store(root: Path | None) -> Store:
    store = Store(root or default_folder(), uuid.uuid4().hex)
    for name in "stages", "runs":
        (store.root / name).mkdir(parents=True, exist_ok=True)
    return store


@contextmanager
def open_store(root: Path | None, size: float) -> Iterator[Store]:
    """The lease is a lock of the system's, so it ends with the process however that dies."""
    store = _new_store(root)
    own = store.root / "runs" / store.run
    lease = FileLock(own / "lease")
    with store._lock():
        own.mkdir()
        (own / "began").touch()
        lease.acquire()
    try:
        yield store
    finally:
        lease.release()
        store.prune(size)


def clear(root: Path | None) -> int:
    """Returns the bytes that running runs still hold."""
    return _new_store(root).prune(0)
