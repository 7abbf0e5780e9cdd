"""What a stage makes. A pipeline hands it on before it exists, and using it waits for it."""

from collections.abc import Iterator, Mapping
from concurrent.futures import Future
from dataclasses import dataclass, fields, is_dataclass
from pathlib import Path
from typing import Any, Generic, TypeVar

R = TypeVar("R", covariant=True)
_PUBLISHED = "published/"


def published(out: Path, name: str) -> Path:
    """Where a stage writes a file that goes to the destination under this name."""
    path = out / _PUBLISHED / name
    path.parent.mkdir(parents=True, exist_ok=True)
    return path


@dataclass(frozen=True)
class Entry(Generic[R]):
    """In the cache: a stage's files, each with its hash, and what the stage returned."""

    folder: Path
    files: dict[str, str]
    result: R
    started: float  # seconds since 1970
    seconds: float
    cached: bool

    def outputs(self) -> Iterator[tuple[str, Path, str]]:
        """Each published file's name in the destination, its path and its hash."""
        for name, digest in self.files.items():
            if name.startswith(_PUBLISHED):
                yield name.removeprefix(_PUBLISHED), self.folder / name, digest


class Product(Generic[R]):
    def __init__(self, future: Future[Any]) -> None:
        self.future = future

    @property
    def entry(self) -> Entry[R]:
        return self.future.result()

    @property
    def result(self) -> R:
        return self.entry.result

    def __truediv__(self, name: str) -> Path:
        """A file that the stage kept for later stages."""
        return self.entry.folder / name

    def output(self, name: str) -> Path:
        return self / (_PUBLISHED + name)

    def __reduce__(self) -> tuple[Any, ...]:
        """It travels to a Dask worker as its finished entry."""
        return _finished, (self.entry,)


def _finished(entry: Entry[R]) -> Product[R]:
    product = Product[R](Future())
    product.future.set_result(entry)
    return product


def leaves(value: Any) -> Iterator[Any]:
    """A stage's inputs, and all that their containers hold."""
    yield value
    if is_dataclass(value):
        value = [getattr(value, field.name) for field in fields(value)]
    if isinstance(value, Mapping | list | tuple):
        for each in value.values() if isinstance(value, Mapping) else value:
            yield from leaves(each)
