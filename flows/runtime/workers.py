"""Where a task's computing is done: in processes, on threads or on Dask.

The tasks stay with Prefect, in the flow's process. So a worker needs no route to its API.
"""

import gc
import logging
import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, Future, ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext, suppress
from contextvars import ContextVar
from dataclasses import dataclass
from functools import lru_cache
from multiprocessing.connection import Connection
from typing import Any, TypeVar

import cloudpickle
import psutil
from threadpoolctl import threadpool_limits

from geoproc._cores import cores, keep_to_one_core
from geoproc.errors import InputError

from .environment import keep_freed_memory
from .settings import Run

_Result = TypeVar("_Result")
Submit = Callable[[Callable[[], Any]], Future[Any]]
_PER_WORKER = 1_500_000_000  # bytes of memory, which a tile fits in with room to spare
_may_fork = False


@dataclass(frozen=True)
class Workers:
    submit: Submit
    watch: Callable[[Future[Any], str], None]  # is told of each partition and tile
    slot: AbstractContextManager[Any]  # that a whole task holds while it is with the workers


current: ContextVar[Workers | None] = ContextVar("workers", default=None)


def count(settings: Run) -> int:
    return settings.workers or min(cores(), max(psutil.virtual_memory().total // _PER_WORKER, 1))


def slots(settings: Run) -> AbstractContextManager[Any]:
    """Whole tasks wait outside the workers' queue, which a cluster manages for itself.

    A step of many rounds would else wait behind all the writing and drawing, and then end alone.
    """
    return threading.Semaphore(count(settings)) if settings.dask == "off" else nullcontext()


def allow_processes(flow: str, settings: Run) -> None:
    """Begin to import the FTG flow in the process from which its workers are forked.

    A worker imports the main module again, so a user's script must not come to call this. The
    other flows are brief, or spend their time in kernels that threads can share.
    """
    global _may_fork
    wanted = flow == "ftg" and settings.dask == "off" and count(settings) > 1
    if wanted and "forkserver" in multiprocessing.get_all_start_methods():
        from multiprocessing import forkserver

        os.environ["PYTHONSAFEPATH"] = "1"  # the working folder may hold any module
        keep_freed_memory()
        main = getattr(sys.modules["__main__"].__spec__, "name", "__main__")
        forkserver.set_forkserver_preload(["geoproc.flows.runtime.preload", main])
        with suppress(OSError):  # as where no temporary file can be made; threads will do
            forkserver.ensure_running()
            _may_fork = True


def _begin(lifeline: Connection) -> None:
    def end_with_the_run() -> None:
        with suppress(EOFError):
            lifeline.recv()
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    gc.freeze()  # a sweep of all that was imported would also copy its shared pages
    threading.Thread(target=end_with_the_run, daemon=True).start()


@lru_cache(1)
def _limit_threads(modules: int) -> None:
    """Looking for the libraries is slow, so it is done again only when more have been imported."""
    threadpool_limits(1)


def _unpickled(call: bytes, alone: bool) -> Any:
    """A worker must round as the flow's own process does, so its BLAS keeps to one thread."""
    function = cloudpickle.loads(call)
    _limit_threads(len(sys.modules))
    keep_to_one_core(alone)
    return function()


def _sending_to(executor: Any, alone: bool) -> Submit:
    return lambda call: executor.submit(_unpickled, cloudpickle.dumps(call), alone)


def _dask(settings: Run, stack: ExitStack) -> Submit:
    from distributed import Client, LocalCluster

    cluster: Any = settings.dask
    if cluster == "local":
        quiet: Any = {"dashboard_address": None, "silence_logs": logging.ERROR, "memory_limit": 0}
        cluster = LocalCluster(n_workers=count(settings), threads_per_worker=1, **quiet)
        stack.enter_context(cluster)
    try:
        client = stack.enter_context(Client(cluster, set_as_default=False))
    except OSError as error:
        raise InputError(f"run.dask: no scheduler answers at {cluster} ({error})") from None
    executor = client.get_executor(pure=False)
    stack.callback(executor.shutdown, wait=False)
    return _sending_to(executor, alone=True)


@contextmanager
def started(settings: Run) -> Iterator[Submit]:
    """No worker process outlives this, or the process that called it."""
    size = count(settings)
    keep_to_one_core(size == 1)
    with ExitStack() as stack:
        if settings.dask != "off":
            yield _dask(settings, stack)
        elif _may_fork and size > 1:
            context = multiprocessing.get_context("forkserver")
            theirs, ours = context.Pipe(duplex=False)
            pool = ProcessPoolExecutor(size, context, _begin, (theirs,))
            stack.callback(pool.shutdown, cancel_futures=True)
            stack.callback(ours.close)
            yield _sending_to(pool, alone=False)
        else:
            threads = ThreadPoolExecutor(size)
            stack.callback(threads.shutdown, cancel_futures=True)
            yield threads.submit


@contextmanager
def _of_a_guest() -> Iterator[Submit]:
    """In a user's own flow or task runner: the Dask cluster that the task is on, or threads."""
    if "distributed" in sys.modules:
        from distributed import get_worker, worker_client

        try:
            get_worker()
        except ValueError:
            pass
        else:
            with worker_client() as client:
                yield _sending_to(client.get_executor(pure=False), alone=True)
            return
    with started(Run()) as submit:
        yield submit


def _result(future: Future[_Result]) -> _Result:
    try:
        return future.result()
    except BrokenExecutor:
        raise MemoryError("a worker was killed, as for want of memory; lower run.workers") from None


def call(function: Callable[[], _Result]) -> _Result:
    """Outside geoproc's own flows, the task's runner has already chosen the place."""
    workers = current.get()
    if workers is None:
        return function()
    with workers.slot:
        return _result(workers.submit(function))


def carry_out(calls: Sequence[Callable[[], _Result]], label: str) -> list[_Result]:
    """Side by side."""
    workers = current.get()
    with ExitStack() as stack:
        submit = workers.submit if workers else stack.enter_context(_of_a_guest())
        futures = [submit(each) for each in calls]
        for future in futures:
            stack.callback(future.cancel)
            if workers:
                workers.watch(future, label)
        return [_result(future) for future in futures]
