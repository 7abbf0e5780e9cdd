"""Carrying out what the server has scheduled.

Prefect's own runner would make a process and a row in the UI of every tick, replay those that were
missed, and leave its processes behind when it is killed.
"""

import logging
import threading
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from datetime import UTC, datetime
from functools import partial
from typing import Any
from uuid import UUID

from prefect.client.orchestration import SyncPrefectClient
from prefect.exceptions import ObjectNotFound
from prefect.states import Pending

from ..runtime.run import explain
from ..settings import Serve
from . import history, register
from .jobs import Watch, ended
from .notices import Notices
from .worker import carry_out

_POLL, _TIDY, _PRUNE = 1.0, 5.0, 60.0  # seconds
_STOPPING = 30.0  # seconds that running runs have to end


class Dispatcher:
    """`deployments` gives each one's flow. Those that are `jobs` run one thing at a time."""

    def __init__(
        self,
        client: SyncPrefectClient,
        deployments: Mapping[UUID, str],
        jobs: list[UUID],
        limits: Serve,
        notices: Notices,
    ) -> None:
        self._client, self._limits, self._notices = client, limits, notices
        self._stop, self._slots = threading.Event(), threading.Semaphore(limits.runs)
        self._turns = {
            each: threading.Semaphore(1 if each in jobs else limits.runs) for each in deployments
        }
        self._watches = {
            each: Watch(client, flow, each, partial(self._in_turn, each), notices)
            for each, flow in deployments.items()
        }
        self._taken = set[UUID]()  # runs that wait for their turn, or have it
        self.heard = time.monotonic()  # when the server last answered

    def start(self) -> None:
        chores: list[Callable[[], None]] = [
            partial(self._every, _POLL, self._poll),
            partial(self._every, _TIDY, partial(history.close_abandoned, self._client)),
            partial(self._every, _TIDY, self._notices.send),
            partial(self._every, _PRUNE, self._prune),
            *(partial(watch.keep, self._stop) for watch in self._watches.values()),
        ]
        for chore in chores:
            threading.Thread(target=chore, daemon=True).start()

    def stop(self) -> None:
        """Cancels the running runs."""
        self._stop.set()
        deadline = time.monotonic() + _STOPPING
        for _ in range(self._limits.runs):
            self._slots.acquire(timeout=max(deadline - time.monotonic(), 0))

    def _every(self, seconds: float, chore: Callable[[], None]) -> None:
        while not self._stop.is_set():
            try:
                chore()
            except Exception as error:
                logging.getLogger(__name__).warning("Will try again: %s", explain(error))
            self._stop.wait(seconds)

    def _prune(self) -> None:
        history.prune(self._client, self._limits)
        register.forget_what_is_gone()

    def _poll(self) -> None:
        taken, now = self._taken.copy(), datetime.now(UTC)
        due = self._client.get_scheduled_flow_runs_for_deployments(list(self._turns), now)
        self.heard, due = time.monotonic(), [run for run in due if run.id not in taken]
        ticked = {run.deployment_id for run in due if run.auto_scheduled}
        for run in due:
            if run.auto_scheduled:
                with suppress(ObjectNotFound):
                    self._client.delete_flow_run(run.id)
            else:
                self._taken.add(run.id)
                threading.Thread(target=self._asked_for, args=(run,), daemon=True).start()
        for deployment, watch in self._watches.items():
            if deployment in ticked:
                watch.due.set()

    def _in_turn(
        self, deployment: UUID, pending: Callable[[], UUID | None]
    ) -> tuple[UUID, Any] | None:
        time.sleep(0.05)  # so that a user's run, which waits, gets in between a tick's
        with self._turns[deployment], self._slots:
            if self._stop.is_set() or (run := pending()) is None:
                return None
            return run, carry_out(self._client, run, self._stop)

    def _asked_for(self, run: Any) -> None:
        """A run that a user or a program has started."""

        def claimed() -> UUID | None:
            answer: Any = self._client.set_flow_run_state(run.id, Pending())
            return run.id if answer.status.value == "ACCEPT" else None

        try:
            if done := self._in_turn(run.deployment_id, claimed):
                for entry in register.entries():
                    if entry.first_run == str(run.id):
                        self._notices.tell(ended(entry, UUID(entry.run), done[1]))
        except Exception as error:
            logging.getLogger(__name__).warning("%s was cut off: %s", run.name, explain(error))
        finally:
            self._taken.discard(run.id)
