"""One run of a flow: the tasks that it has submitted, and what it says of its work."""

import threading
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from contextvars import ContextVar, copy_context
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from geoproc.errors import InputError
from geoproc.plot.report import Row, Section
from geoproc.results import Record

from .cache import Cache
from .publish import Output
from .stored import Stored, opened, replaced

Progress = Callable[[float, str], None]
Announce = Callable[[Sequence[str]], None]  # is told a verdict that should not wait for the end
TASKS_DONE = 0.97  # of progress; publishing is the rest
_UNSEEN = 10  # tasks that a flow is taken to have yet to submit, for its progress
_STEP = 0.04  # of progress, that is worth telling
_IN_FLIGHT = 512  # tasks of a direct run that wait or run at once


class RunFailed(RuntimeError):
    """Some inputs failed. The results of the others have been written."""


def explain(error: BaseException) -> str:
    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename}: {error.strerror}" if error.filename else error.strerror
    if isinstance(error, InputError | RunFailed):
        return str(error)
    return f"{type(error).__name__}: {error}"


@dataclass
class Outcome:
    """What a flow says of its work."""

    title: str
    results: Mapping[str, Sequence[Record | None]]  # for run.json; those under one key are merged
    summary: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    quality: Sequence[Row] = ()
    previews: Sequence[str] = ()  # among the outputs
    sections: Sequence[Section] = ()
    failures: Sequence[str] = ()  # inputs that were passed over
    verdict: Sequence[str] = ()  # the few sentences of the summary that matter most
    pages: Mapping[str, str] = field(default_factory=dict)  # outputs that say them, by title

    @property
    def message(self) -> str:
        return " ".join(self.verdict or self.summary[:3])


class Submitted(NamedTuple):
    label: str
    future: Any  # Prefect's, or in a direct run Python's
    group: str


@dataclass
class Run:
    """All that its tasks publish goes to the destination."""

    destination: Path
    cache: Cache
    is_direct: bool
    progress: Progress
    announce: Announce
    folder: Path | None  # that the inputs are the files of, if one was given
    group: str = "ftg"  # of the tasks submitted next; a run replaces whole groups of outputs
    submitted: list[Submitted] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.threads, self._counting = ThreadPoolExecutor(_IN_FLIGHT), threading.Lock()
        self._told = 0.0
        self.advance_to(TASKS_DONE)

    def advance_to(self, fraction: float) -> None:
        """The tasks that follow take the progress that far. Earlier ones must have ended."""
        self._begun, self._done, self._span = 0, 0, (self._told, fraction)

    def directly(
        self, function: Callable[..., Any], *args: Any, wait_for: Any, **options: Any
    ) -> Future[Any]:
        """As Prefect's default task runner does: on a thread, once the inputs are made."""

        def call() -> Any:
            given, named, _ = replaced((args, options, wait_for), Future, Future.result)
            return function(*given, **named)

        return self.threads.submit(copy_context().run, call)

    def noted(self, future: Any, label: str) -> Any:
        self.submitted.append(Submitted(label, future, self.group))
        self.watch(future, label)
        return future

    def tell(self, fraction: float, doing: str, step: float = 0.0) -> None:
        with self._counting:
            if fraction >= self._told + step:
                self._told = fraction
                self.progress(fraction, doing)

    def watch(self, future: Any, label: str) -> None:
        def count(_: Any) -> None:
            with suppress(Exception):  # a failure is no progress, and is raised where it is awaited
                future.result()
                with self._counting:
                    self._done += 1
                (start, end), share = self._span, self._done / (self._begun + _UNSEEN)
                self.tell(start + share * (end - start), label, _STEP)

        with self._counting:
            self._begun += 1
        # Prefect keeps its server's address in the context, and without it would start another.
        context = copy_context()
        future.add_done_callback(lambda done: context.run(count, done))

    def finished(self, group: str | None = None) -> list[Stored[Any]]:
        """Waits for the tasks so far. They are in order, so the first error is the cause."""
        return [each.future.result() for each in self.submitted if group in (None, each.group)]

    def values(self, futures: Any, group: str | None = None) -> Any:
        """What some tasks made, in place of their futures."""
        self.finished(group)
        kind = type(self.submitted[0].future)
        return opened(replaced(futures, kind, lambda future: future.result()))

    def pictures(self, group: str) -> list[str]:
        names = (name for handle in self.finished(group) for name, _, _ in handle.outputs())
        return [name for name in names if name.startswith("maps/")]

    def outputs(self) -> dict[str, Output]:
        return {
            name: Output(path, digest, each.group)
            for each in self.submitted
            for name, path, digest in each.future.result().outputs()
        }


current: ContextVar[Run | None] = ContextVar("run", default=None)
