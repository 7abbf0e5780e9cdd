"""The small handle that a task returns, and how a call becomes one."""

import json
import shutil
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import fields, is_dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, Generic, TypeVar

from filelock import FileLock
from pydantic import BaseModel

from geoproc import parallel, storage

from . import workers
from .cache import PUBLISHED, Cache, CacheEntry, InputFile, fingerprint

T = TypeVar("T", covariant=True)


class Stored(Generic[T]):
    """A task's result, in the cache. `open` gives the value, without reading its arrays yet."""

    def __init__(self, cache: Cache, entry: CacheEntry) -> None:
        self.cache, self.entry = cache, entry
        self.inputs: list[InputFile] = []  # that its task read
        self.watched: list[InputFile] = []  # that later tasks read again
        self.pieces: dict[str, CacheEntry] = {}  # how its partitions and tiles went

    def open(self) -> T:
        return storage.load(self.entry.folder / "value")

    def outputs(self) -> Iterator[tuple[str, Path, str]]:
        """Each published file's name in the destination, its path and its hash."""
        for name, digest in self.entry.files.items():
            if name.startswith(PUBLISHED):
                yield name.removeprefix(PUBLISHED), self.entry.folder / name, digest


def replaced(value: Any, kind: type, change: Callable[[Any], Any]) -> Any:
    """With each item of that `kind` changed, however deep in containers and dataclasses."""
    inner = partial(replaced, kind=kind, change=change)
    if isinstance(value, kind):
        return change(value)
    if is_dataclass(value) and not isinstance(value, type):
        return replace(value, **{f.name: inner(getattr(value, f.name)) for f in fields(value)})
    if isinstance(value, dict):
        return {key: inner(each) for key, each in value.items()}
    return type(value)(map(inner, value)) if type(value) in (list, tuple) else value


def opened(value: Any) -> Any:
    return replaced(value, Stored, Stored.open)


def _identity(value: Any, handles: list[Stored[Any]], files: dict[Path, InputFile]) -> Any:
    """For a key. It notes the handles that it meets, and hashes the files."""
    if isinstance(value, Stored):
        handles.append(value)
        return value.entry.folder.name
    if isinstance(value, Path):
        files[value] = files.get(value) or fingerprint(value)
        return [value.name, files[value].sha256]
    if isinstance(value, BaseModel):
        return dict(value)
    if is_dataclass(value):
        return [type(value).__name__, *(getattr(value, field.name) for field in fields(value))]
    if hasattr(value, "get_params"):  # a verde gridder
        return [type(value).__name__, value.get_params(deep=False)]
    if hasattr(value, "tolist"):  # a numpy number or array
        return value.tolist()
    raise TypeError(f"a task cannot take a {type(value).__name__}; give it another task's result")


def _opened_call(call: "partial[Any]") -> Any:
    return call.func(*opened(call.args), **opened(call.keywords))


def _in_pieces(cache: Cache, folder: Path, work: Callable[[], Any], *inputs: Any) -> Stored[Any]:
    """The step runs here, and the workers take its partitions and tiles, each cached until the
    step is done. So a killed run resumes at those that were left."""
    pieces: dict[str, CacheEntry] = {}

    def mapper(label: str, function: Callable[[int], Any], count: int) -> storage.Lazy[Any]:
        folders = [cache.folder(f"{folder.name} {len(pieces) + n}") for n in range(count)]
        calls = [partial(cache.produce, f, partial(function, n)) for n, f in enumerate(folders)]
        for number, entry in enumerate(workers.carry_out(calls, label), 1):
            pieces[f"{len(pieces) + 1}. {label}, {number} of {count}"] = entry._replace(files={})
        return storage.Lazy.in_folders([each / "value" for each in folders])

    def spread() -> Any:
        parallel.mapper.set(mapper)
        return work()

    with FileLock(folder.with_suffix(".lock")):  # a rival waits, and then finds the result
        result = Stored[Any](cache, cache.produce(folder, spread, *inputs))
        for piece in pieces.values():
            shutil.rmtree(piece.folder, ignore_errors=True)
        with suppress(OSError):
            folder.with_suffix(".lock").unlink()
    result.pieces = pieces
    return result


def cached(
    call: "partial[T]",
    *,
    large: bool = False,
    reads: Sequence[Path] = (),
    watches: Sequence[Path] = (),
    cache: Cache | None = None,
) -> Stored[T]:
    """Open the handles among a call's arguments, make it, and store what it returns.

    Any `Path` among them is an input file, and so are those that it also `reads`. Those that it
    `watches` are read again by later tasks, so their place counts too. A `large` call is a step
    that maps over partitions or tiles. The cache is by default that of the handles.
    """
    handles, files = list[Stored[Any]](), dict[Path, InputFile]()
    name = f"{call.func.__module__}.{call.func.__qualname__}"
    given = [name, call.args, call.keywords, reads, watches, [str(path) for path in watches]]
    identity = json.dumps(given, default=lambda value: _identity(value, handles, files))
    cache = cache or (handles[0].cache if handles else Cache.at())
    watched = {file for handle in handles for file in handle.watched} | {files[p] for p in watches}
    inputs = [*files.values(), *watched], [handle.entry for handle in handles]
    job = cache.folder(identity), partial(_opened_call, call), *inputs
    if large:
        result = _in_pieces(cache, *job)
    else:
        result = Stored(cache, workers.call(partial(cache.produce, *job)))
    result.inputs, result.watched = list(files.values()), list(watched)
    return result
