"""A job's ticks. Each looks at the job's folder, and asks for a run of each new delivery."""

import json
import threading
import time
import uuid
from datetime import datetime
from pathlib import Path
from typing import Any
from uuid import UUID
from zoneinfo import ZoneInfo

from croniter import croniter
from prefect.client.orchestration import SyncPrefectClient
from prefect.exceptions import ObjectNotFound
from prefect.states import Cancelled

from ...settings import FLOWS, Job
from ..runs.destinations import digest
from ..server.form import given_settings, run_name
from ..server.history import BY_A_TICK
from ..state import files, register
from ..state.notices import Notices
from ..state.register import Listing
from .deliveries import MOST_WAITS, Delivery, deliveries, unsettled
from .stamps import Stamps, is_done

REFUSED = "Refused"  # the name of a failed state that no retry would cure
_POLL = 0.5  # seconds between questions about a run


def _state(client: SyncPrefectClient, run: UUID) -> Any:
    try:
        return client.read_flow_run(run).state
    except ObjectNotFound:
        return Cancelled(message="Its run was deleted.")


def _ended(entry: Listing, run: UUID, state: Any) -> Listing:
    """The entry that the run left, or else what its state says of it."""
    left = register.entry(entry.key)
    if left and left.run == str(run) and left.state in ("done", "failed"):
        return left
    return entry.noted(state="failed", run=str(run), message=state.message or state.name)


def announce_later(run: object, entry: Listing) -> None:
    """For a run that no tick is waiting for."""
    files.store(files.folder("unannounced") / f"{run}.json", entry.key)


def announce(client: SyncPrefectClient, notices: Notices) -> None:
    for path in files.folder("unannounced").glob("*.json"):
        run, entry = UUID(path.stem), register.entry(files.load(path))
        state = _state(client, run)
        if state.is_final():
            if entry and entry.run == str(run):
                notices.tell(_ended(entry, run, state))
            path.unlink()


class Watch:
    """Ticks that were missed, or that come while it is busy, count as one."""

    def __init__(
        self,
        client: SyncPrefectClient,
        job: Job,
        deployment: UUID,
        notices: Notices,
        stop: threading.Event,
    ) -> None:
        self._client, self._job, self._deployment = client, job, deployment
        self._notices, self._stop = notices, stop
        self._stamps = {job.destination: Stamps(job.destination)}
        self._next = files.folder("ticks") / f"{digest([job.destination, job.cron])}.json"
        was_cut_off = any(not seen.end for seen in self._stamps[job.destination].seen.values())
        self._due = 0.0 if was_cut_off else files.load(self._next) or self._scheduled()

    def _scheduled(self) -> float:
        """The time of the next tick, which is kept in case the service is then down."""
        due, now = float("inf"), datetime.now(ZoneInfo(self._job.timezone))
        if self._job.cron:
            due = croniter(self._job.cron, now).get_next(float)
        files.store(self._next, due)
        return due

    def look(self) -> None:
        """If a tick is due. It looks again for what is still arriving, until the next one."""
        if time.time() < self._due:
            return
        self._due = self._scheduled()
        for _ in range(MOST_WAITS):
            wait = self._tick()
            if not wait or time.time() + wait > self._due or self._stop.wait(wait + 0.05):
                break

    def _tick(self) -> float:
        """With the job's present parameters. Returns the seconds until one more may be whole."""
        job = self._client.read_deployment(self._deployment)
        if job.paused:
            return 0.0
        given, out = job.parameters, Path(job.parameters["out"])
        settings = given_settings(FLOWS[self._job.flow], given)
        stamps = self._stamps.get(out) or self._stamps.setdefault(out, Stamps(out))
        found, waits, queue = list(deliveries([Path(p) for p in given["inputs"]], out)), [], []
        for delivery, stamp in stamps.changed(found, settings):
            entry = Listing.of(job.name, out, delivery)
            wait = unsettled(delivery, given.get("settle", 0.0))
            if wait:
                waits.append(wait)
                (register.entry(entry.key) or entry).noted(state="arriving")
            elif is_done(delivery, entry.folder, settings):
                self._found_done(stamps, delivery, stamp, entry)
            else:
                queue.append((delivery, stamp, entry.noted()))
                stamps.note(delivery, stamp, "")
        stamps.save()
        for delivery, stamp, entry in queue:
            if not self._stop.is_set():
                self._process(stamps, delivery, stamp, entry)
        return min(waits, default=0.0)

    def _found_done(self, stamps: Stamps, delivery: Delivery, stamp: str, entry: Listing) -> None:
        """Its files were only touched, or it was published just before a crash."""
        seen, known = stamps.seen.get(delivery.folder), register.entry(entry.key) or entry
        warnings = json.loads((entry.folder / "run.json").read_bytes())["warnings"]
        message = known.message if known.state in ("done", "arriving") else ""
        known = known.noted(state="done", message=message, warnings=warnings)
        if seen and seen.given == stamp and seen.end != "done":
            self._notices.tell(known)
        stamps.note(delivery, stamp, "done")
        stamps.save()

    def _process(self, stamps: Stamps, delivery: Delivery, stamp: str, entry: Listing) -> None:
        run = self._client.create_flow_run_from_deployment(
            self._deployment,
            parameters={"inputs": [str(path) for path in delivery.inputs]},
            name=run_name(self._job.flow, delivery.name),
            idempotency_key=f"{BY_A_TICK}{uuid.uuid4()}",
        ).id
        state = _state(self._client, run)
        while not (state.is_final() or state.is_paused() or self._stop.wait(_POLL)):
            state = _state(self._client, run)
        if self._stop.is_set() and not state.is_completed():
            return
        if state.is_paused():  # it is its user's now, and the job goes on with the others
            announce_later(run, entry)
            stamps.note(delivery, stamp, "refused")
        else:
            # What a user has cancelled is left alone until it changes, as bad input is.
            lasting, again = state.name == REFUSED or state.is_cancelled(), stamps.tries(delivery)
            entry = _ended(entry, run, state)
            end = "done" if entry.state == "done" else "refused" if lasting else "failed"
            stamps.note(delivery, stamp, end)
            if end != "failed" or not again:
                self._notices.tell(entry)
        stamps.save()
