"""Running stages in processes of their own, since Python's threads share one core's worth."""

import gc
import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager, suppress
from multiprocessing.connection import Connection
from typing import Any

from threadpoolctl import threadpool_limits

from geoproc._cores import keep_to_one_core

_allowed = False


def allow(flow: str, count: int) -> None:
    """Begin to import a flow in the process from which its `count` workers are forked.

    A worker imports the main module again, so only geoproc's own programs may call this.
    """
    global _allowed
    # The other flows are brief, or spend their time in kernels that threads can share.
    if flow == "ftg" and count > 1 and "forkserver" in multiprocessing.get_all_start_methods():
        from multiprocessing import forkserver

        os.environ["PYTHONSAFEPATH"] = "1"  # the working folder may hold any module
        forkserver.set_forkserver_preload([f"geoproc.flows.{flow}.pipeline"])
        with suppress(OSError):  # as where no temporary file can be made; threads will do
            forkserver.ensure_running()
            _allowed = True


def _begin(lifeline: Connection) -> None:
    def end_with_the_run() -> None:
        with suppress(EOFError):
            lifeline.recv()
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threadpool_limits(1)
    gc.freeze()  # a sweep of all that was imported would also copy its shared pages
    threading.Thread(target=end_with_the_run, daemon=True).start()


@contextmanager
def apart(count: int) -> Iterator[Callable[..., Any]]:
    """Gives `call(function, *args)`, which waits. No worker outlives this, or its process."""
    keep_to_one_core(count == 1)
    if not _allowed or count == 1:
        yield lambda function, *args: function(*args)
        return
    context = multiprocessing.get_context("forkserver")
    theirs, ours = context.Pipe(duplex=False)
    pool = ProcessPoolExecutor(count, context, _begin, (theirs,))

    def call(function: Callable[..., Any], *args: Any) -> Any:
        try:
            return pool.submit(function, *args).result()
        except BrokenProcessPool:
            raise MemoryError(
                "a worker was killed, as for want of memory; lower run.workers"
            ) from None

    try:
        yield call
    finally:
        ours.close()
        pool.shutdown(cancel_futures=True)
