"""What has landed in a folder, and whether it has all arrived."""

import os
import re
import time
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from geoproc.errors import InputError
from geoproc.io.text.files import plain_suffix

_ARRIVING = (".part", ".partial", ".filepart", ".crdownload")
# Files still being copied, and the papers that come with a delivery.
_NOT_DATA = re.compile(
    r"[.~].*|readme.*|thumbs\.db|desktop\.ini|.*(~|\.(part|partial|filepart|tmp|crdownload"
    r"|des|met|prj|pdf|md|docx?|html?|xml|png|jpe?g|tiff?|geojson|json|toml|md5|sha\d*|log))",
    re.IGNORECASE,
)
_DEEPEST = 8  # folders within folders; only a loop of links goes deeper
_SIZES: dict[Path, tuple[int, float]] = {}  # at the last look, and when it was seen to change
MOST_WAITS = 4  # times that a delivery is waited for, before it is left for the next run


class Delivery(NamedTuple):
    inputs: list[Path]  # files, or the one folder that holds them
    files: list[Path]
    folder: str  # under the destination
    watched: list[Path]  # all that belongs to it, papers and half-copied files too
    passed_over: Sequence[str] = ()  # its subfolders

    @property
    def name(self) -> str:
        return self.folder or self.inputs[0].name

    @property
    def warnings(self) -> list[str]:
        return [
            f"the folder {name} in {self.name} was not read; move any data in it up beside the rest"
            for name in self.passed_over
        ]


class _Contents(NamedTuple):
    data: list[Path]
    folders: list[Path]
    by_stem: dict[str, list[Path]]  # of every file


def _stem(name: str) -> str:
    return re.sub(r"(\.[^.]*)?(\.gz)?$", "", name, count=1, flags=re.IGNORECASE)


def _contents(folder: Path) -> _Contents:
    found = _Contents([], [], {})
    with os.scandir(folder) as entries:
        for entry in sorted(entries, key=lambda entry: entry.name):
            path, wanted = folder / entry.name, not _NOT_DATA.fullmatch(entry.name)
            try:
                is_folder = entry.is_dir()
            except OSError:  # a link to where we may not look, which its run will say
                is_folder = False
            if not is_folder:
                found.by_stem.setdefault(_stem(entry.name), []).append(path)
            if wanted:
                (found.folders if is_folder else found.data).append(path)

    def defines_another(path: Path) -> bool:
        suffixes = map(plain_suffix, found.by_stem[_stem(path.name)])
        return plain_suffix(path) == ".dfn" and ".dat" in suffixes

    return found._replace(data=[path for path in found.data if not defines_another(path)])


def expanded(inputs: Sequence[Path]) -> list[Path]:
    """A folder stands for the data files in it."""
    try:
        files = [file for p in inputs for file in (_contents(p).data if p.is_dir() else [p])]
    except PermissionError as error:
        raise InputError(f"{error.filename} may not be read; check its permissions") from None
    if not files:
        raise InputError(f"there is no data file in {', '.join(map(str, inputs)) or 'the inputs'}")
    return files


def folder_of(inputs: Sequence[Path]) -> Path | None:
    """If it is all that was given. Its files are then one survey, which may still be growing."""
    return inputs[0].absolute().resolve() if len(inputs) == 1 and inputs[0].is_dir() else None


def _with_companions(file: Path, contents: _Contents) -> list[Path]:
    """Its definition or its projection. Other data of the same stem are deliveries of their own."""
    beside = contents.by_stem.get(_stem(file.name), [])
    return [file, *(p for p in beside if plain_suffix(p) in (".dfn", ".met", ".des", ".prj"))]


def named(inputs: Sequence[Path], folder: str = "") -> Delivery:
    """Files, or one folder, that are a delivery together."""
    files, watched, inner = list[Path](), list(inputs), list[str]()
    for path in inputs:
        with suppress(OSError):
            if path.is_dir():
                contents = _contents(path)
                files += contents.data
                watched += [each for group in contents.by_stem.values() for each in group]
                inner += [each.name for each in contents.folders]
            else:
                files.append(path)
                watched += _with_companions(path, _contents(path.parent))
    return Delivery(list(inputs), files, folder, watched, inner)


def _within(folder: Path, name: str, destination: Path, depth: int) -> Iterator[Delivery]:
    """A folder that holds only folders is looked into. One that cannot be read is a delivery all
    the same, whose run says why."""
    if destination.is_relative_to(folder.resolve()):
        return
    found = named([folder], name)
    if not found.files and found.passed_over and depth < _DEEPEST:
        for inner in found.passed_over:
            yield from _within(folder / inner, f"{name}/{inner}", destination, depth + 1)
    elif found.files or len(found.watched) > 1 or not _is_empty(folder):
        yield found


def _is_empty(folder: Path) -> bool:
    try:
        return not _contents(folder).folders
    except OSError as error:
        return isinstance(error, FileNotFoundError)


def deliveries(inputs: Sequence[Path], destination: Path) -> Iterator[Delivery]:
    """In a folder, each file and each subfolder is a delivery. Files named outright are one."""
    folders, destination = [path for path in inputs if os.path.isdir(path)], destination.resolve()  # noqa: PTH112
    files = [path for path in inputs if path not in folders]
    if files:
        yield named(files)
    for number, folder in enumerate(folders, 1):
        if folder.resolve() == destination:
            raise InputError(f"the destination {destination} must not be the folder of deliveries")
        prefix = f"{number}-{folder.name}/" if len(folders) > 1 else ""
        try:
            contents = _contents(folder)
        except OSError:
            yield named([folder], prefix + folder.name)
            continue
        for file in contents.data:
            yield Delivery([file], [file], prefix + file.name, _with_companions(file, contents))
        for inner in contents.folders:
            yield from _within(inner, prefix + inner.name, destination, 1)


def data_in(folder: Path) -> list[Path]:
    files = _contents(folder).data
    if not files:
        raise InputError(f"{folder} holds no data files")
    return files


def _is_held(path: Path) -> bool:
    """Windows lets nobody else open a file that it is copying."""
    try:
        if path.is_file():
            path.open("rb").close()
    except PermissionError:
        return os.access(path, os.R_OK)
    return False


def _age(path: Path) -> float:
    """Seconds since it changed.

    Copying tools may set an old modification time, but not `st_ctime`. On Windows that is the time
    of creation, so there a size that differs from the last look counts too.
    """
    try:
        status, now = path.stat(), time.time()
        if _is_held(path):
            return 0.0
    except OSError:
        _SIZES.pop(path, None)
        return float("inf")
    size, grew = _SIZES.get(path, (status.st_size, 0.0))
    _SIZES[path] = status.st_size, grew if size == status.st_size else now
    modified = status.st_mtime if status.st_mtime <= now else 0.0  # another machine's clock
    return now - max(status.st_ctime, modified, _SIZES[path][1])


def unsettled(delivery: Delivery, settle: float) -> float:
    """Seconds until it may be whole; 0 if it is."""
    if any(path.suffix in _ARRIVING for path in delivery.watched):
        return max(settle, 1.0)
    return float(min(max(settle - min(map(_age, delivery.watched)), 0), settle))


def wait_until_whole(delivery: Delivery, settle: float) -> bool:
    """False if it is still changing after a few times `settle` seconds."""
    for _ in range(MOST_WAITS):
        young = unsettled(named(delivery.inputs), settle)
        if not young:  # more files may have come
            return True
        time.sleep(young + 0.05)
    return False
