"""A flow run that `geoproc serve` started: which deliveries it stands for, and their folders."""

import os
import signal
import threading
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import psutil
from prefect.client.orchestration import SyncPrefectClient
from prefect.client.schemas.filters import FlowFilter

from geoproc.errors import InputError

from ...runtime.environment import SERVICE, collect_less_often
from ...runtime.run import Outcome, explain
from ...settings import FLOWS, FlowSettings
from ..server.form import given_settings, run_name
from ..server.history import BY_A_TICK
from ..state.register import Listing
from ..watch.deliveries import Delivery, wait_until_whole
from ..watch.jobs import announce_later
from ..watch.stamps import is_done
from .destinations import apart, resolve, variant

PAGES = "GEOPROC_SERVES_PAGES"  # the service sets it to its address, if it serves pages

# From the inputs, a destination and warnings about the delivery, to what was made of them.
Process = Callable[[list[Path], Path, list[str]], Outcome]


def end_with_the_service() -> None:
    """In a process that it started. Ctrl-C then reaches only the service, which cancels the run."""
    service = int(os.environ.get(SERVICE, os.getpid()))

    def wait() -> None:
        with suppress(psutil.Error):
            parent = psutil.Process(service)
            while parent.status() != psutil.STATUS_ZOMBIE:
                threading.Event().wait(0.5)
        os.kill(os.getpid(), getattr(signal, "SIGKILL", signal.SIGTERM))  # its workers follow it

    if service != os.getpid():
        collect_less_often()
        with suppress(AttributeError, OSError):
            os.setsid()
        threading.Thread(target=wait, daemon=True).start()


def find_deliveries(
    client: SyncPrefectClient, run: Any, flow: str, inputs: list[Path], out: Path, settings: Any
) -> list[tuple[Delivery, Listing]]:
    job = client.read_deployment(run.deployment_id)
    every = client.read_deployments(
        flow_filter=FlowFilter.model_validate({"name": {"any_": [flow]}})
    )
    own, *others = ([Path(p) for p in d.parameters.get("inputs") or ()] for d in (job, *every))
    label = variant(settings, given_settings(FLOWS[flow], job.parameters))
    shared = bool(own) and out == Path(job.parameters["out"])
    if flow == "model":  # its input is one run's folder, and no place where deliveries land
        found = [apart(Delivery(inputs, [], "", inputs), out / label, shared=True)]
    else:
        found = resolve(inputs, out / label, own, [p for paths in others for p in paths], shared)
    return [(each, Listing.of(job.name, out, each, label)) for each in found]


def one_by_one(
    client: SyncPrefectClient,
    run: Any,
    flow: str,
    found: list[tuple[Delivery, Listing]],
    settings: FlowSettings,
) -> str:
    """Each gets a flow run of its own, which can be rerun alone. They start when this one ends."""
    if run.auto_scheduled:  # by a schedule that a user has added
        found = [
            (each, entry) for each, entry in found if not is_done(each, entry.folder, settings)
        ]
    for delivery, entry in found:
        client.create_flow_run_from_deployment(
            run.deployment_id,
            parameters=run.parameters | {"inputs": [str(path) for path in delivery.inputs]},
            name=run_name(flow, delivery.name, entry.variant),
        )
    return f"Asked for {len(found)} runs, one for each delivery."


def _processed(entry: Listing, delivery: Delivery, settle: float, process: Process) -> Outcome:
    if not wait_until_whole(delivery, settle):
        raise OSError(0, f"{delivery.name} is still being copied")
    outcome = process(delivery.inputs, entry.folder, delivery.warnings)
    usual = entry.destination / entry.delivery
    if entry.variant and (usual / "run.json").is_file():
        from ...runtime.comparison import compare  # slow to import, and only a rerun needs it

        try:
            compare(usual, entry.folder, entry.folder, ("The job's result", "This rerun"))
        except InputError as error:
            outcome.warnings.append(f"it could not be compared with the job's result: {error}")
    return outcome


def serve_delivery(
    run: Any,
    delivery: Delivery,
    entry: Listing,
    settle: float,
    process: Process,
    announced: list[str],
) -> Outcome:
    """With the register kept up to date. What the run has `announced` outlasts its failure."""
    entry = entry.noted(state="running", run=str(run.id))
    if not (run.idempotency_key or "").startswith(BY_A_TICK):
        announce_later(run.id, entry)
    try:
        outcome = _processed(entry, delivery, settle, process)
    except Exception as error:
        entry.noted(state="failed", message=" ".join([*announced, explain(error)]))
        raise
    entry.noted(
        state="failed" if outcome.failures else "done",
        message=" ".join(outcome.failures) or outcome.message,
        warnings=outcome.warnings,
        preview=next(iter(outcome.previews), ""),
    )
    return outcome
