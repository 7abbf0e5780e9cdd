"""A job's ticks. Each looks at the job's folder, and starts one flow run for each new delivery."""

import json
import logging
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any
from uuid import UUID

from prefect.client.orchestration import SyncPrefectClient
from prefect.states import Pending

from ..runtime.run import explain
from ..settings import FLOWS
from . import register
from .deliveries import PATIENCE, Delivery, deliveries, unsettled
from .form import given_settings, run_name
from .memory import Memory, is_done
from .notices import Notices
from .register import Entry

REFUSED = "Refused"  # the name of a failed state that no retry would cure

# It waits for its turn, gets a pending flow run from the function given, and carries it out.
Start = Callable[[Callable[[], UUID | None]], tuple[UUID, Any] | None]


def ended(entry: Entry, run: UUID, state: Any) -> Entry:
    """The entry that the run left, or else what its state says of it."""
    left = register.entry(entry.key)
    if left and left.run == str(run) and left.state in ("done", "failed"):
        return left
    return entry.noted(state="failed", run=str(run), message=state.message or state.name)


class Watch:
    """Ticks that come while it is busy count as one, so a job never overlaps itself."""

    def __init__(
        self, client: SyncPrefectClient, flow: str, deployment: UUID, start: Start, notices: Notices
    ) -> None:
        self._client, self._flow, self._deployment = client, flow, deployment
        self._start, self._notices, self.due = start, notices, threading.Event()
        self._memories: dict[Path, Memory] = {}
        out = client.read_deployment(deployment).parameters.get("out")
        if out and any(not seen.end for seen in self._memory(Path(out)).seen.values()):
            self.due.set()  # it was cut off

    def _memory(self, out: Path) -> Memory:
        return self._memories.get(out) or self._memories.setdefault(out, Memory(out))

    def keep(self, stop: threading.Event) -> None:
        while self.due.wait() and not stop.is_set():
            for _ in range(PATIENCE):
                self.due.clear()
                try:
                    wait = self.tick(stop)
                except Exception as error:
                    logging.getLogger(__name__).warning("A tick failed: %s", explain(error))
                    break
                if not wait or stop.is_set() or self.due.wait(wait + 0.05):
                    break

    def tick(self, stop: threading.Event) -> float:
        """With the job's present settings. Returns the seconds until one more may be whole."""
        job = self._client.read_deployment(self._deployment)
        given, out = job.parameters, Path(job.parameters["out"])
        settings, memory = given_settings(FLOWS[self._flow], given), self._memory(out)
        found = list(deliveries([Path(path) for path in given["inputs"]], out))
        waits, queue = [], []
        for delivery, stamp in memory.changed(found, settings):
            entry = Entry(
                job=job.name,
                destination=out,
                delivery=delivery.folder,
                inputs=delivery.inputs,
                state="waiting",
            )
            if wait := unsettled(delivery, given.get("settle", 0.0)):
                waits.append(wait)
                (register.entry(entry.key) or entry).noted(state="arriving")
            elif is_done(delivery, entry.folder, settings):
                self._found_done(memory, delivery, stamp, entry)
            else:
                queue.append((delivery, stamp, entry.noted()))
        for delivery, stamp, _ in queue:
            memory.note(delivery, stamp, "")
        memory.save()
        for delivery, stamp, entry in queue:
            if not stop.is_set():
                self._process(memory, delivery, stamp, entry, stop)
        return min(waits, default=0.0)

    def _found_done(self, memory: Memory, delivery: Delivery, stamp: str, entry: Entry) -> None:
        """Its files were only touched, or it was published just before a crash."""
        seen, known = memory.seen.get(delivery.folder), register.entry(entry.key) or entry
        warnings = json.loads((entry.folder / "run.json").read_bytes())["warnings"]
        message = known.message if known.state in ("done", "arriving") else ""
        known = known.noted(state="done", message=message, warnings=warnings)
        if seen and seen.given == stamp and seen.end != "done":
            self._notices.tell(known)
        memory.note(delivery, stamp, "done")
        memory.save()

    def _process(
        self, memory: Memory, delivery: Delivery, stamp: str, entry: Entry, stop: threading.Event
    ) -> None:
        def create() -> UUID:
            inputs = [str(path) for path in delivery.inputs]
            return self._client.create_flow_run_from_deployment(
                self._deployment,
                parameters={"inputs": inputs},
                name=run_name(self._flow, delivery.name),
                state=Pending(),
            ).id

        if (done := self._start(create)) is None or (stop.is_set() and not done[1].is_completed()):
            return
        (run, state), again = done, memory.seen[delivery.folder].tries > 0
        # What a user has cancelled is left alone until it changes, as bad input is.
        lasting = state.name == REFUSED or state.is_cancelled()
        entry = ended(entry, run, state)
        end = "done" if entry.state == "done" else "refused" if lasting else "failed"
        memory.note(delivery, stamp, end)
        if end != "failed" or not again:
            self._notices.tell(entry)
        memory.save()
