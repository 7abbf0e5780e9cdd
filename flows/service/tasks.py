"""Stages as Prefect tasks, on threads or on Dask."""

import errno
import logging
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import partial
from typing import Any

from threadpoolctl import threadpool_limits

from .server import prepare_environment

prepare_environment()

from prefect import Task  # noqa: E402
from prefect.cache_policies import NO_CACHE  # noqa: E402
from prefect.client.schemas.objects import TaskRunResult  # noqa: E402
from prefect.task_runners import TaskRunner, ThreadPoolTaskRunner  # noqa: E402

from geoproc._cores import keep_to_one_core  # noqa: E402
from geoproc.errors import InputError  # noqa: E402

from ..runtime.processes import apart  # noqa: E402
from ..runtime.scheduler import Pending, Runner, workers  # noqa: E402
from ..settings import FlowSettings  # noqa: E402

_TRANSIENT = {
    errno.EIO,
    errno.EAGAIN,
    errno.EBUSY,
    errno.EINTR,
    errno.ESTALE,
    errno.ETIMEDOUT,
    errno.EMFILE,
    errno.ENETDOWN,
    errno.ENETUNREACH,
    errno.EHOSTDOWN,
    errno.EHOSTUNREACH,
}


def is_transient(error: object) -> bool:
    return isinstance(error, TimeoutError | ConnectionError) or (
        isinstance(error, OSError) and error.errno in _TRANSIENT
    )


def _worth_retrying(task: Any, task_run: Any, state: Any) -> bool:
    return is_transient(state.result(raise_on_failure=False))


def _perform(label: str, call: Callable[[], Any]) -> Any:
    """The call is opaque, so that Prefect neither walks nor hashes its arguments."""
    return call()


def _on_dask(function: Callable[..., Any], *args: Any) -> Any:
    # A Dask worker must round as the flow's own process does. The limit is not lifted afterwards,
    # since the worker's other threads may be in the middle of a stage.
    threadpool_limits(1)
    keep_to_one_core()
    return function(*args)


def stage_task(name: str) -> Task[..., Any]:
    """Prefect's own cache is off: it would miss changes to files, and it pickles."""
    return Task(
        _perform,
        name=name,
        task_run_name="{label}",
        cache_policy=NO_CACHE,
        persist_result=False,
        retries=3,
        retry_delay_seconds=[1, 5, 30],
        retry_condition_fn=_worth_retrying,
    )


def _dask(settings: FlowSettings) -> TaskRunner[Any]:
    from prefect_dask.task_runners import DaskTaskRunner

    if settings.run.dask != "local":
        return DaskTaskRunner(address=settings.run.dask)
    cluster = {
        "n_workers": workers(settings),
        "threads_per_worker": 1,
        "dashboard_address": None,
        "memory_limit": 0,
        "silence_logs": logging.ERROR,
    }
    return DaskTaskRunner(cluster_kwargs=cluster)


@contextmanager
def prefect_runner(settings: FlowSettings, submitted: list[Any]) -> Iterator[Runner]:
    """`submitted` gains each task's future."""
    with ExitStack() as stack:
        try:
            pool: TaskRunner[Any] = stack.enter_context(
                ThreadPoolTaskRunner(workers(settings))
                if settings.run.dask == "off"
                else _dask(settings)
            )
            getattr(pool, "client", None)  # Dask connects when first asked
        except OSError as error:
            raise InputError(
                f"run.dask: no scheduler answers at {settings.run.dask} ({error})"
            ) from None
        here = settings.run.dask == "off"
        call = stack.enter_context(apart(workers(settings))) if here else _on_dask

        def submit(
            label: str, after: Sequence[Any], task: str, function: Callable[..., Any], *args: Any
        ) -> Pending:
            parameters = {"label": label, "call": partial(call, function, *args)}
            edges: dict[str, set[Any]] = {"call": {TaskRunResult(id=f.task_run_id) for f in after}}
            future = pool.submit(stage_task(task), parameters, dependencies=edges)
            submitted.append(future)
            return future

        yield submit
