"""Starting each stage when its inputs are ready, and saying how far a run has come."""

import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import copy_context
from typing import Any, Protocol

import psutil

from geoproc._cores import cores

from .cache import Source, Store
from .processes import apart
from .product import Product, leaves
from .settings import FlowSettings

Progress = Callable[[float, str], None]

_IN_FLIGHT = 512  # stages that wait or run at once; more than any runner has workers
_PER_WORKER = 1_500_000_000  # bytes of memory, which a tile fits in with room to spare
_UNSEEN = 10  # stages that a pipeline is taken to have yet to name, for its progress
STAGES_DONE = 0.97  # of progress; publishing is the rest
_STEP = 0.04  # of progress, that is worth telling


class Pending(Protocol):
    def result(self) -> Any: ...


class Runner(Protocol):
    """It is all that differs between --direct, Prefect and Dask."""

    def __call__(
        self, label: str, after: Sequence[Any], task: str, function: Callable[..., Any], *args: Any
    ) -> Pending:
        """Start `function(*args)`. `task` names the kind of work, and `label` this piece of it.
        `after` holds what this runner returned for the work that it depends on."""


def workers(settings: FlowSettings) -> int:
    return settings.run.workers or min(
        cores(), max(psutil.virtual_memory().total // _PER_WORKER, 1)
    )


@contextmanager
def direct_runner(settings: FlowSettings) -> Iterator[Runner]:
    pool = ThreadPoolExecutor(workers(settings))
    try:
        with apart(workers(settings)) as call:
            yield lambda label, after, task, function, *args: pool.submit(call, function, *args)
    finally:
        pool.shutdown(cancel_futures=True)


class Scheduler:
    def __init__(self, store: Store, runner: Runner, progress: Progress) -> None:
        self._store, self._runner, self._progress = store, runner, progress
        self._waiters, self._stopped = ThreadPoolExecutor(_IN_FLIGHT), False
        self._tasks: dict[Any, Pending] = {}  # by the source or the cache folder that each made
        self._counting = threading.Lock()
        self._named, self._done, self._told = 0, 0, 0.0
        self.foreseen = 0  # stages in all, if a pipeline knows that it will name many late

    def call(self, label: str, inputs: Any, function: Callable[..., Any], *args: Any) -> Any:
        """Work that is not cached. It depends on the sources and products among `inputs`."""
        task = self._runner(label, self._after(inputs), function.__name__, function, *args)
        if isinstance(result := task.result(), Source):
            self._tasks[result] = task
        return result

    def start(self, label: str, stage: Callable[..., Any], inputs: Sequence[Any]) -> Product[Any]:
        """Waiters start in order, so one never waits for a stage that has no waiter yet."""
        with self._counting:
            self._named += 1
        return Product(self._waiters.submit(copy_context().run, self._run, label, stage, inputs))

    def stop(self) -> None:
        self._stopped = True
        self._waiters.shutdown(wait=False, cancel_futures=True)

    def _after(self, inputs: Any) -> list[Pending]:
        made = [each for each in leaves(inputs) if isinstance(each, Source | Product)]
        keys = [each if isinstance(each, Source) else each.entry.folder for each in made]
        return [self._tasks[key] for key in dict.fromkeys(keys)]

    def _run(self, label: str, stage: Callable[..., Any], inputs: Sequence[Any]) -> Any:
        after = self._after(inputs)
        if self._stopped:
            raise CancelledError
        self._tell(label)
        task = self._runner(label, after, stage.__name__, self._store.produce, stage, *inputs)
        entry = task.result()
        self._tasks[entry.folder] = task
        with self._counting:
            self._done += 1
        return entry

    def _tell(self, label: str) -> None:
        with self._counting:
            fraction = STAGES_DONE * self._done / max(self._named + _UNSEEN, self.foreseen)
            if fraction >= self._told + _STEP:
                self._told = fraction
                self._progress(fraction, label)
