"""Declaring tasks. They are Prefect's own, and their `submit` also works in a direct run."""

import errno
import inspect
import logging
from collections.abc import Callable
from functools import partial, wraps
from typing import TYPE_CHECKING, Any

from geoproc.errors import InputError

from . import environment
from .run import RunFailed, current
from .stored import cached

if TYPE_CHECKING or environment.uses_prefect:
    environment.prepare()
    from prefect import Task as Base
    from prefect.cache_policies import NO_CACHE
else:
    NO_CACHE = None

    class Base:
        def __init__(self, fn, task_run_name, **options):
            self.fn, self.task_run_name = fn, task_run_name


_TRANSIENT = "EIO EAGAIN EBUSY EINTR ESTALE EMFILE ENETDOWN ENETUNREACH EHOSTDOWN EHOSTUNREACH"


def _is_transient(task: Any, task_run: Any, state: Any) -> bool:
    error = state.result(raise_on_failure=False)
    code = errno.errorcode.get(getattr(error, "errno", None) or 0)
    return isinstance(error, TimeoutError | ConnectionError) or code in _TRANSIENT.split()


def _without_traceback(record: logging.LogRecord) -> bool:
    """Bad input is no fault of the code, and its message says all."""
    if record.exc_info and isinstance(record.exc_info[1], InputError | RunFailed):
        record.exc_info = None
    return True


for _name in "prefect.task_runs", "prefect.flow_runs":
    logging.getLogger(_name).addFilter(_without_traceback)


class Task(Base[..., Any] if TYPE_CHECKING else Base):  # type: ignore[misc]
    def submit(self, *args: Any, wait_for: Any = None, **options: Any) -> Any:
        """One of geoproc's own runs notes the future, so as to publish what the task wrote."""
        run = current.get()
        if run is None:
            return super().submit(*args, wait_for=wait_for, **options)
        given = inspect.signature(self.fn).bind(*args, **options)
        given.apply_defaults()
        start = partial(run.directly, self.fn) if run.is_direct else super().submit
        future = start(*args, wait_for=wait_for, **options)
        return run.noted(future, self.task_run_name.format(**given.arguments))


def task(label: str) -> Callable[[Callable[..., Any]], Task]:
    """`label` names its runs, and may hold its parameters in braces.

    Prefect's own cache is off: it would miss changes to files, and it pickles.
    """
    return partial(
        Task,
        task_run_name=label,
        cache_policy=NO_CACHE,
        persist_result=False,
        retries=3,
        retry_delay_seconds=[1, 5, 30],
        retry_condition_fn=_is_transient,
    )


def cached_task(label: str) -> Callable[[Callable[..., Any]], Task]:
    """For a function of values: the task takes and gives handles to them."""

    def declared(function: Callable[..., Any]) -> Task:
        @wraps(function)
        def on_handles(*args: Any, **options: Any) -> Any:
            return cached(partial(function, *args, **options))

        return task(label)(on_handles)

    return declared
