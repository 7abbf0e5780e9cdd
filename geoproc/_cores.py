"""How many cores may be used."""

from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import TypeVar

_Result = TypeVar("_Result")
_alone = False


@cache
def cores() -> int:
    """Within the process's affinity, and a container's quota."""
    from joblib import cpu_count

    return int(cpu_count())


def keep_to_one_core(alone: bool = True) -> None:
    """For a worker that was given one thread."""
    global _alone
    _alone = alone


def side_by_side(calls: Iterable[Callable[[], _Result]]) -> list[_Result]:
    """Two at a time, if that is allowed; more would gain little, and each takes memory."""
    with ThreadPoolExecutor(1 if _alone else min(cores(), 2)) as pool:
        return list(pool.map(lambda call: call(), calls))
