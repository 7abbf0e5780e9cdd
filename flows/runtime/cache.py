"""Tasks' results, kept under a key made of their inputs' content, their settings and the code.

An entry appears by one rename, and is checked against its manifest whenever it is used. So a crash
or a damaged file costs time, and never gives a wrong result. Nothing here is pickled.

Nothing is kept twice. Entries share the files that they have in common. A file that has been
published is dropped, and is copied back from its destination when it is next needed; if it has been
edited or deleted there, its task runs again.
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
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from contextvars import copy_context
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any, NamedTuple

import xxhash
from filelock import FileLock, Timeout

import geoproc
from geoproc import storage
from geoproc.io.text.files import opened

_LIBRARIES = (
    "numpy scipy numba xarray pandas netCDF4 PyWavelets verde pyproj rasterio matplotlib plotly "
    "obspy segyio prefect"
)
_KEY = re.compile(r"[0-9a-f]{32}")
PUBLISHED = "published/"
_DESTINATION = "destination"  # a file that says where an entry's files have been published


def sha256(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _checksum(folder: Path, name: str) -> str:
    """Of a file in an entry. run.json gives the SHA-256 of those that are published, and the others
    need only show damage, which XXH3 does many times as fast."""
    if name.startswith(PUBLISHED):
        return sha256(folder / name)
    with (folder / name).open("rb") as file:
        return hashlib.file_digest(file, xxhash.xxh3_128).hexdigest()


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
    libraries = {name: metadata.version(name) for name in _LIBRARIES.split()}
    return own | libraries | {"harmonica": "not used"}  # a key that readers of run.json expect


class InputFile(NamedTuple):
    """A user's file, as it was when it was hashed."""

    path: Path
    sha256: str
    stamp: tuple[int, int]

    def check_unchanged(self) -> None:
        if _stamp(self.path) != self.stamp:
            cause = "it changed while it was being read; run again"
            raise OSError(errno.ECANCELED, cause, str(self.path))


def _stamp(path: Path) -> tuple[int, int]:
    status = path.stat()
    return status.st_size, status.st_mtime_ns


def fingerprint(path: Path) -> InputFile:
    with opened(path):
        stamp = _stamp(path)
    return InputFile(path.absolute(), sha256(path), stamp)


class CacheEntry(NamedTuple):
    folder: Path
    files: dict[str, str]  # the hash of each
    started: float  # seconds since 1970
    seconds: float
    cached: bool


def published(name: str) -> Path:
    """Where a running task writes a file that goes to the destination under this name."""
    scratch = storage.scratch.get()
    assert scratch, "only a task can publish"
    path = scratch / "entry" / PUBLISHED / name
    path.parent.mkdir(parents=True, exist_ok=True)
    return path


def _copy_back(folder: Path, names: Iterable[str]) -> None:
    with suppress(OSError):  # the check of the entry then fails
        destination = Path(os.fsdecode((folder / _DESTINATION).read_bytes()))
        for name in (name for name in names if not (folder / name).exists()):
            copy = folder / uuid.uuid4().hex
            shutil.copyfile(destination / name.removeprefix(PUBLISHED), copy)
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            copy.replace(folder / name)
        (folder / _DESTINATION).unlink()


def _share(made: Path, files: dict[str, str], inputs: Sequence[CacheEntry]) -> None:
    """A file that an input has too, such as the lines' coordinates, becomes a link to that."""
    known = {digest: each.folder / name for each in inputs for name, digest in each.files.items()}
    for name, digest in files.items():
        if digest in known and not name.startswith(PUBLISHED):
            with suppress(OSError):  # some file systems have no links
                os.link(known[digest], made.parent / "link")
                (made.parent / "link").replace(made / name)
            (made.parent / "link").unlink(missing_ok=True)


def _whole(folder: Path) -> CacheEntry | None:
    try:
        check, _, text = (folder / "manifest").read_text("utf-8").partition("\n")
        if check == hashlib.sha256(text.encode()).hexdigest():
            files = json.loads(text)
            _copy_back(folder, files)
            if all(_checksum(folder, name) == digest for name, digest in files.items()):
                return CacheEntry(folder, files, time.time(), 0.0, True)
    except (FileNotFoundError, IsADirectoryError, UnicodeError):
        pass
    return None


def _files(folder: Path) -> list[Path]:
    return sorted(path for path in folder.rglob("*") if path.is_file())


def _size(entry: Path) -> float:
    """A file that several entries share counts once in all."""
    size = 0.0
    for path in _files(entry):
        with suppress(FileNotFoundError):  # a running run is copying its files back
            status = path.stat()
            size += status.st_size / status.st_nlink
    return size


class Cache(NamedTuple):
    root: Path

    @classmethod
    def at(cls, folder: Path | None = None) -> "Cache":
        base = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA")
        usual = os.environ.get("GEOPROC_CACHE") or Path(base or Path.home() / ".cache", "geoproc")
        root = Path(folder or usual).absolute()
        for name in "stages", "runs":
            (root / name).mkdir(parents=True, exist_ok=True)
        return cls(root)

    def _lock(self) -> FileLock:
        return FileLock(self.root / "geoproc.lock")

    def folder(self, identity: str) -> Path:
        key = hashlib.sha256(json.dumps([versions(), identity]).encode()).hexdigest()
        return self.root / "stages" / key[:32]

    @contextmanager
    def leased(self) -> Iterator[Path]:
        """A scratch folder. No entry that is used meanwhile is evicted.

        The lease is a lock of the system's, so it ends with the process however that dies.
        """
        own = self.root / "runs" / uuid.uuid4().hex
        lease = FileLock(own / "lease")
        with self._lock():
            own.mkdir()
            (own / "began").touch()
            lease.acquire()
        try:
            yield own
        finally:
            with self._lock():
                lease.release()
                shutil.rmtree(own, ignore_errors=True)

    def produce(
        self,
        folder: Path,
        work: Callable[[], Any],
        inputs: Sequence[InputFile] = (),
        given: Sequence[CacheEntry] = (),
    ) -> CacheEntry:
        """The entry in `folder`. If it is missing or damaged, `work` makes its value and files."""
        with self._lock():
            if folder.exists():
                os.utime(folder)  # now no other run will evict it
        entry, started = _whole(folder), time.time()
        if entry:
            return entry
        with self.leased() as scratch:
            context, made = copy_context(), scratch / "entry"
            context.run(storage.scratch.set, scratch)
            context.run(storage.memo.set, self)
            context.run(lambda: storage.save(work(), made / "value"))
            for file in inputs:
                file.check_unchanged()
            names = (path.relative_to(made).as_posix() for path in _files(made))
            files = {name: _checksum(made, name) for name in names}
            _share(made, files, given)
            text = json.dumps(files)
            check = hashlib.sha256(text.encode()).hexdigest()
            (made / "manifest").write_text(f"{check}\n{text}", "utf-8", newline="\n")
            with self._lock():
                if not _whole(folder):  # else another run was quicker
                    shutil.rmtree(folder, ignore_errors=True)
                    made.rename(folder)
                files = json.loads((folder / "manifest").read_text("utf-8").partition("\n")[2])
        return CacheEntry(folder, files, started, time.time() - started, False)

    def recall(self, key: str) -> Any:
        """What was last remembered under that key, or None."""
        folder = self.folder(key)
        with self._lock():
            if _whole(folder):
                os.utime(folder)
                return storage.load(folder / "value")
        return None

    def remember(self, key: str, value: Any) -> None:
        with self._lock():
            shutil.rmtree(self.folder(key), ignore_errors=True)
        if not self.folder(key).exists():  # Windows keeps an entry that another run is reading
            self.produce(self.folder(key), lambda: value)

    def note_published(self, entries: Iterable[CacheEntry], destination: Path) -> None:
        """So that `prune` drops their published files, once no run is using them."""
        with self._lock(), suppress(OSError):  # on a full disk, they are kept
            for entry in entries:
                if any(name.startswith(PUBLISHED) for name in entry.files):
                    (entry.folder / _DESTINATION).write_bytes(os.fsencode(destination))

    def prune(self, size: float) -> float:
        """Evict down to `size` bytes, sparing what running runs may use. Returns the bytes left."""
        with self._lock():
            busy_since = min([float("inf"), *self._live_runs()])
            entries = [e for e in (self.root / "stages").iterdir() if _KEY.fullmatch(e.name)]
            entries.sort(key=lambda entry: entry.stat().st_mtime)
            idle = [entry for entry in entries if entry.stat().st_mtime < busy_since]
            for entry in (entry for entry in idle if (entry / _DESTINATION).exists()):
                for path in _files(entry / PUBLISHED):
                    path.unlink()
            total = sum(map(_size, entries))
            for entry in idle:
                if total > size:
                    total -= sum(s.st_size for s in map(Path.stat, _files(entry)) if s.st_nlink < 2)
                    shutil.rmtree(entry, ignore_errors=True)
        return max(round(total), 0)

    def _live_runs(self) -> Iterator[float]:
        """When each began. What dead runs left behind is removed."""
        for folder in (self.root / "runs").iterdir():
            if _KEY.fullmatch(folder.name):
                try:
                    FileLock(folder / "lease", timeout=0).acquire().lock.release()
                    shutil.rmtree(folder, ignore_errors=True)
                except Timeout:
                    yield (folder / "began").stat().st_mtime
