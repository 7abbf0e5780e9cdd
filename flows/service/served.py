"""A flow run that a deployment started: which deliveries it stands for, and their places."""

import os
import threading
from collections.abc import Callable
from pathlib import Path

from prefect import get_client, runtime
from prefect.client.schemas.filters import FlowFilter
from prefect.states import Pending

from geoproc.errors import InputError

from ..runtime.comparison import compare
from ..runtime.run import Outcome, RunFailed, explain
from ..settings import FLOWS, FlowSettings
from .deliveries import Delivery, expanded, wait_until_whole
from .form import given_settings, run_name
from .places import resolve, variant
from .register import Entry
from .worker import FIRST_RUN, carry_out

PAGES = "GEOPROC_SERVES_PAGES"  # set for its runs by a server that does

# From files, a folder and warnings about the delivery, to what was made of them.
Process = Callable[[list[Path], Path, list[str]], Outcome]


def has_pages() -> bool:
    return PAGES in os.environ


def _one_by_one(flow: str, found: list[Delivery], label: str) -> None:
    """Each in a flow run of its own, which can be rerun alone."""
    failures = []
    with get_client(sync_client=True) as client:
        given = client.read_flow_run(runtime.flow_run.id).parameters
        for delivery in found:
            run = client.create_flow_run_from_deployment(
                runtime.deployment.id,
                parameters=given | {"inputs": [str(path) for path in delivery.inputs]},
                name=run_name(flow, delivery.name, label),
                state=Pending(),
            )
            state = carry_out(client, run.id, threading.Event())
            if not state.is_completed():
                failures.append(f"{delivery.name} failed: {state.message}")
    if failures:
        raise RunFailed("; ".join(failures))


def _processed(entry: Entry, delivery: Delivery, settle: float, process: Process) -> Outcome:
    if not wait_until_whole(delivery, settle):
        raise OSError(0, f"{delivery.name} is still being copied")
    outcome = process(expanded(delivery.inputs), entry.folder, delivery.warnings)
    usual = entry.destination / entry.delivery
    if entry.variant and (usual / "run.json").is_file():
        try:
            compare(usual, entry.folder, entry.folder, ("The job's result", "This rerun"))
        except InputError as error:
            outcome.warnings.append(f"it could not be compared with the job's result: {error}")
    return outcome


def serve_run(
    flow: str,
    inputs: list[Path],
    out: Path,
    settings: FlowSettings,
    settle: float,
    process: Process,
) -> tuple[Outcome, Entry] | None:
    """None if the inputs were several deliveries, or none."""
    with get_client(sync_client=True) as client:
        ours = FlowFilter.model_validate({"name": {"any_": [flow]}})
        job, every = (
            client.read_deployment(runtime.deployment.id),
            client.read_deployments(flow_filter=ours),
        )
        own, *others = ([Path(p) for p in d.parameters.get("inputs") or ()] for d in (job, *every))
        label = variant(settings, given_settings(FLOWS[flow], job.parameters))
        shared = bool(own) and out == Path(job.parameters["out"])
        inboxes = [path for paths in others for path in paths]
        found = resolve(inputs, out / label, own, inboxes, shared)
        name = found[0].name if len(found) == 1 else f"{len(found)} deliveries in {inputs[0].name}"
        client.set_flow_run_name(runtime.flow_run.id, run_name(flow, name, label))
    if len(found) != 1:
        _one_by_one(flow, found, label)
        return None
    (delivery,) = found
    entry = Entry(
        job=job.name,
        destination=out,
        delivery=delivery.folder,
        variant=label,
        inputs=delivery.inputs,
        state="running",
    ).noted(run=str(runtime.flow_run.id), first_run=os.environ.get(FIRST_RUN, ""))
    try:
        outcome = _processed(entry, delivery, settle, process)
    except Exception as error:
        entry.noted(state="failed", message=explain(error))
        raise
    return outcome, entry.noted(
        state="failed" if outcome.failures else "done",
        message=" ".join(outcome.failures or outcome.verdict or outcome.summary[:3]),
        warnings=outcome.warnings,
        preview=next(iter(outcome.previews), ""),
    )
