"""Values on disk, as JSON and raw arrays. Nothing is pickled, and arrays are read when used."""

import importlib
import json
import mmap
import os
import shutil
import tempfile
import weakref
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack
from contextvars import ContextVar
from dataclasses import fields, is_dataclass
from functools import cache
from pathlib import Path
from typing import Any, BinaryIO, Generic, Protocol, TypeVar

import numpy as np
import xarray as xr
from pydantic import BaseModel

T = TypeVar("T", covariant=True)
_New = TypeVar("_New")
_ALIGNMENT = 64  # bytes, so that compiled loops read a stored array as they do a fresh one

# Where `spill` writes. Whoever sets it also clears it; by default it is the system's.
scratch: ContextVar[Path | None] = ContextVar("scratch", default=None)


class Memo(Protocol):
    """Values that outlast a run, under keys that their steps choose. Any may be forgotten."""

    def recall(self, key: str) -> Any: ...

    def remember(self, key: str, value: Any) -> None: ...


memo: ContextVar[Memo | None] = ContextVar("memo", default=None)  # a flow's cache


class Lazy(Generic[T]):
    """A sequence whose items are made or loaded when asked for. Only a lone item is held."""

    def __init__(self, fetch: Callable[[int], T], count: int) -> None:
        self._fetch, self._count, self._held = fetch, count, list[T]()
        self.folders: list[Path] = []  # of the items, if they are on disk

    @staticmethod
    def of(*items: _New) -> "Lazy[_New]":
        return Lazy(items.__getitem__, len(items))

    @staticmethod
    def in_folders(folders: list[Path]) -> "Lazy[Any]":
        items = Lazy(lambda number: load(folders[number]), len(folders))
        items.folders = folders
        return items

    def __len__(self) -> int:
        return self._count

    def __getitem__(self, number: int) -> T:
        if self._count > 1:
            return self._fetch(number)
        self._held = self._held or [self._fetch(number)]
        return self._held[0]

    def __iter__(self) -> Iterator[T]:
        return map(self.__getitem__, range(self._count))

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_held": []}

    def map(self, change: Callable[[T], _New]) -> "Lazy[_New]":
        return Lazy(lambda number: change(self[number]), self._count)


def spill(items: Iterable[_New], count: int) -> Lazy[_New]:
    """Make each item once, and keep it on disk while the result lives. A lone one is held."""
    if count == 1:
        return Lazy.of(*items)
    root = Path(tempfile.mkdtemp(prefix="geoproc-", dir=scratch.get()))
    spilled = Lazy.in_folders([root / str(number) for number in range(count)])
    if scratch.get() is None:
        weakref.finalize(spilled, shutil.rmtree, root, ignore_errors=True)
    for item, folder in zip(items, spilled.folders, strict=True):
        save(item, folder)
    return spilled


def link_or_copy(path: str | Path, other: str | Path) -> None:
    try:
        os.link(path, other)
    except OSError:
        shutil.copy2(path, other)


def _encoded(value: Any, arrays: Callable[[str], BinaryIO], folder: Path, file: str) -> Any:
    """A plain value as itself, and any other as [kind, content]. Its arrays go in `file`."""

    def inner(each: Any, file: str = file) -> Any:
        return _encoded(each, arrays, folder, file)

    def variables(of: Any) -> dict[str, Any]:
        return {name: (v.dims, v.values, v.attrs) for name, v in of.items()}

    kind = f"{type(value).__module__}:{type(value).__name__}"
    if isinstance(value, np.generic):
        return value.item()
    if value is None or isinstance(value, str | int | float):
        return value
    if isinstance(value, np.ndarray):
        array = np.asarray(value, str if value.dtype == object else None, order="C")
        out = arrays(file)
        out.write(bytes(_ALIGNMENT - out.tell() % _ALIGNMENT))  # so no file is too empty to map
        offset = out.tell()
        out.write(array.reshape(-1).view(np.uint8).data)
        return ["array", [file, array.shape, array.dtype.str, offset]]
    if isinstance(value, xr.Dataset):  # steps leave coordinates alone, so their file can be shared
        coordinates = inner(variables(value.coords), "coordinates")
        return ["dataset", [inner(variables(value)), coordinates, inner(value.attrs)]]
    if isinstance(value, Lazy):
        own = Path(tempfile.mkdtemp(prefix="items-", dir=folder))
        for number in range(len(value)):
            if value.folders:
                shutil.copytree(value.folders[number], own / str(number), False, None, link_or_copy)
            else:
                save(value[number], own / str(number))
        return ["lazy", [own.name, len(value)]]
    if isinstance(value, BaseModel):
        return [kind, value.model_dump(exclude_unset=True)]
    if is_dataclass(value):
        return [kind, [inner(getattr(value, field.name)) for field in fields(value)]]
    if isinstance(value, dict):
        return ["dict", [[inner(key), inner(each)] for key, each in value.items()]]
    if isinstance(value, list | tuple):
        return [kind, [inner(each) for each in value]]
    raise TypeError(f"a {type(value).__name__} cannot be stored")


def _decoded(value: Any, arrays: Callable[[str], mmap.mmap], folder: Path) -> Any:
    def inner(each: Any) -> Any:
        return _decoded(each, arrays, folder)

    match value:
        case ["array", [file, shape, dtype, offset]]:
            return np.frombuffer(arrays(file), dtype, int(np.prod(shape)), offset).reshape(shape)
        case ["dataset", content]:
            return xr.Dataset(*map(inner, content))
        case ["lazy", [name, count]]:
            return Lazy.in_folders([folder / name / str(number) for number in range(count)])
        case ["dict", pairs]:
            return {inner(key): inner(each) for key, each in pairs}
        case ["builtins:list", items]:
            return [inner(each) for each in items]
        case ["builtins:tuple", items]:
            return tuple(inner(each) for each in items)
        case [kind, dict(content)]:
            return _own_class(kind).model_validate(content)
        case [kind, items]:
            return _own_class(kind)(*map(inner, items))
    return value


def _own_class(kind: str) -> Any:
    """Only geoproc's own records are rebuilt, so that a stored file can run nothing."""
    module, name = kind.split(":")
    found = getattr(importlib.import_module(module), name) if module[:8] == "geoproc." else None
    if isinstance(found, type) and (is_dataclass(found) or issubclass(found, BaseModel | tuple)):
        return found
    raise TypeError(f"{kind} is not one of geoproc's records")


def save(value: Any, folder: Path) -> None:
    """Items of a `Lazy` that are on disk already are linked, and take no more room."""
    folder.mkdir(parents=True)
    with ExitStack() as stack:
        arrays = cache(lambda name: stack.enter_context((folder / name).open("wb")))
        tree = _encoded(value, arrays, folder, "arrays")
    (folder / "value.json").write_text(json.dumps(tree), "utf-8")


def load(folder: Path) -> Any:
    """Writing to its arrays changes only this copy."""

    @cache
    def mapped(name: str) -> mmap.mmap:
        with (folder / name).open("rb") as file:
            return mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_COPY)

    return _decoded(json.loads((folder / "value.json").read_bytes()), mapped, folder)
