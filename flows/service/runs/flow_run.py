"""All that a Prefect flow run does around a flow's body: its name, its logs and its last state."""

import os
import re
import time
from collections.abc import Sequence
from contextlib import suppress
from contextvars import ContextVar
from functools import partial
from pathlib import Path
from typing import Any

from coolname.data import config as generated_words
from prefect import get_client, get_run_logger
from prefect.client.orchestration import SyncPrefectClient
from prefect.client.schemas.filters import FlowRunFilter, FlowRunFilterId, TaskRunFilter
from prefect.context import FlowRunContext
from prefect.states import Completed, Failed

from geoproc.errors import InputError

from ...config import changed
from ...runtime import environment, workers
from ...runtime.execution import execute
from ...runtime.run import Announce, Outcome, Progress, RunFailed, explain
from ...settings import FlowSettings
from ..server.form import run_name
from ..server.history import TAG
from ..state.files import leased
from ..watch.deliveries import expanded, folder_of
from ..watch.jobs import REFUSED
from . import artifacts, served

# The command line listens here, since a flow's parameters and result must be plain data.
listener: ContextVar[tuple[Progress, Announce, list[Outcome]] | None] = ContextVar(
    "listener", default=None
)
_SUGGESTED = (
    "(Awesome|Ergonomic|Fantastic|Generic|Gorgeous|Handcrafted|Handmade|Incredible|Intelligent"
    "|Licensed|Practical|Refined|Rustic|Sleek|Small|Tasty|Unbranded)-[^-]{1,6}"
)


def _is_generated(name: str) -> bool:
    """Prefect names a run by an adjective and an animal, and its form suggests a name too."""
    if re.fullmatch(_SUGGESTED, name):
        return True
    lists = [each for each in generated_words.values() if each["type"] == "words"]
    words, known = name.split("-"), {word for each in lists for word in each["words"]}
    return len(words) == 2 and known.issuperset(words)


def _label(client: SyncPrefectClient, run: Any, *words: str) -> None:
    """The tag tells geoproc's runs from those of anyone else's flow of the same name."""
    name = run_name(*words) if _is_generated(run.name) else run.name
    client.update_flow_run(run.id, name=name, tags=sorted({*run.tags, TAG}))


def _process(
    run: Any,
    flow: str,
    settings: FlowSettings,
    announced: list[str],
    inputs: Sequence[Path],
    out: Path,
    warnings: Sequence[str],
) -> Outcome:
    if run.deployment_id:  # no script of a user's is in its process
        environment.import_flow(flow)
    told, logger = listener.get(), get_run_logger()
    with artifacts.progress_bar(out.name) as bar:

        def progress(fraction: float, doing: str) -> None:
            logger.info("%s: %s", out.name, doing)
            if announced or flow != "ftg":  # a flight's verdict is the first artifact
                bar(fraction, doing)
            if told:
                told[0](fraction, doing)

        def announce(verdict: Sequence[str]) -> None:
            logger.info("%s", " ".join(verdict))
            with suppress(Exception):  # a slow or dead server stops no run
                artifacts.show_verdict(verdict, out)
            announced.extend(verdict)
            if told:
                told[1](verdict)

        heard: dict[str, Any] = {"progress": progress, "announce": announce, "warnings": warnings}
        files, folder = expanded(inputs), folder_of(inputs)
        outcome = execute(flow, files, out, settings, direct=False, folder=folder, **heard)
    for line in outcome.summary:
        logger.info("%s", line)
    for line in outcome.warnings:
        logger.warning("%s", line)
    if told:
        told[2].append(outcome)
    return outcome


def _wait_for_records(client: SyncPrefectClient, run: Any) -> None:
    """Task runs reach the database late, and a temporary server stops with the flow."""
    ours, deadline = FlowRunFilter(id=FlowRunFilterId(any_=[run.id])), time.monotonic() + 15
    last = TaskRunFilter.model_validate(
        {"name": {"like_": "publish to "}, "state": {"type": {"any_": ["COMPLETED"]}}}
    )
    while time.monotonic() < deadline:
        if client.read_task_runs(flow_run_filter=ours, task_run_filter=last):
            return
        time.sleep(0.3)


def _completed(
    client: SyncPrefectClient,
    run: Any,
    flow: str,
    inputs: list[Path],
    out: Path,
    settings: FlowSettings,
    settle: float,
    announced: list[str],
) -> Any:
    process, entry = partial(_process, run, flow, settings, announced), None
    if run.deployment_id:  # then its process is Prefect's, and no script of a user's
        workers.allow_processes(flow, settings.run)
    if run.deployment_id and environment.SERVICE in os.environ:
        found = served.find_deliveries(client, run, flow, inputs, out, settings)
        if len(found) != 1:
            _label(client, run, flow, f"{len(found)} deliveries in {inputs[0].name}")
            return Completed(message=served.one_by_one(client, run, flow, found, settings))
        ((delivery, entry),) = found
        _label(client, run, flow, delivery.name, entry.variant)
        outcome, out = (
            served.serve_delivery(run, delivery, entry, settle, process, announced),
            entry.folder,
        )
    else:
        _label(client, run, flow, inputs[0].name, f"and {len(inputs) - 1} more" * (len(inputs) > 1))
        outcome = process(inputs, out, ())
        _wait_for_records(client, run)
    try:
        artifacts.show(outcome, out, entry if served.PAGES in os.environ else None, run.id)
    except Exception as error:  # the results are published, which is what counts
        get_run_logger().warning("The previews could not be shown: %s", explain(error))
    if outcome.failures:
        raise RunFailed("; ".join(outcome.failures))
    return Completed(message=outcome.message or None, data=str(out))


def run_flow(
    flow: str,
    inputs: Sequence[str | Path],
    out: str | Path,
    settings: FlowSettings,
    settle: float,
    changes: Sequence[str],
) -> Any:
    """A state, which gives the folder or the error. Prefect would pickle a raised error."""
    run = getattr(FlowRunContext.get(), "flow_run")  # noqa: B009
    announced: list[str] = []
    with leased(run.id), get_client(sync_client=True) as client:
        try:
            if not inputs:
                raise InputError("no input is given")
            paths, settings = [Path(path) for path in inputs], changed(settings, changes)
            return _completed(client, run, flow, paths, Path(out), settings, settle, announced)
        except Exception as error:
            expected = isinstance(error, InputError | RunFailed)
            get_run_logger().error("%s", explain(error), exc_info=not expected)
            return Failed(
                name=REFUSED if expected else "Failed",
                message=" ".join([*announced, explain(error)]),
                data=error,
            )
