"""Mapping a step over partitions or tiles. A flow can have them run on its workers."""

from collections.abc import Callable
from contextvars import ContextVar
from typing import Any, TypeVar

from .storage import Lazy, spill

_Result = TypeVar("_Result")
Mapper = Callable[[str, Callable[[int], Any], int], Lazy[Any]]


def in_turn(label: str, function: Callable[[int], _Result], count: int) -> Lazy[_Result]:
    return spill(map(function, range(count)), count)


mapper: ContextVar[Mapper] = ContextVar("mapper", default=in_turn)


def each(label: str, function: Callable[[int], _Result], count: int) -> Lazy[_Result]:
    """The results of `function(0)` to `function(count - 1)`.

    The function may be sent to other processes, so it should hold large data only lazily.
    """
    return mapper.get()(label, function, count)


def once(label: str, function: Callable[[], _Result]) -> Lazy[_Result]:
    """Work between two calls of `each`. Its result is item 0."""
    return each(label, lambda _: function(), 1)
