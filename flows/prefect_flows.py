"""The three Prefect flows."""

import re
import time
from collections.abc import Sequence
from contextvars import ContextVar
from pathlib import Path
from typing import Annotated, Any

from pydantic import Field

from .service.tasks import prefect_runner

# isort: split
# Importing the tasks first has set Prefect's environment.
from prefect import flow, get_client, get_run_logger, runtime
from prefect.artifacts import (
    create_image_artifact,
    create_markdown_artifact,
    create_progress_artifact,
    update_progress_artifact,
)
from prefect.client.schemas.filters import FlowRunFilter, FlowRunFilterId
from prefect.context import FlowRunContext

from geoproc.plot.report import Row, cell, data_uri

from .runtime.run import Outcome, RunFailed, execute, explain
from .runtime.scheduler import Progress
from .service import deliveries
from .settings import FLOWS, FlowSettings, FtgSettings, LogSettings, SeismicSettings

Inputs = Annotated[list[str], Field(description="Files, or a folder that deliveries land in.")]
Out = Annotated[
    str,
    Field(
        description=(
            "The destination. A served run with other settings gets its own folder under it."
        )
    ),
]
Settle = Annotated[
    float,
    Field(
        ge=0,
        description=(
            "A served run waits until a delivery has not changed for this long. Unit: seconds."
        ),
    ),
]

# The command line listens here, since a flow's parameters and result must be plain data.
listener: ContextVar[tuple[Progress, list[Outcome]] | None] = ContextVar("listener", default=None)


def _run_name() -> str:
    names = [Path(path).name for path in runtime.flow_run.parameters["inputs"]] or ["nothing"]
    name = f"{runtime.flow_run.flow_name} {names[0]}"
    if len(names) > 1:
        name += f" and {len(names) - 1} more"
    return re.sub(r"[{}/%&<>]", "_", name)


def _markdown(text: Any) -> str:
    """Users' text stays text."""
    words = " ".join(cell(text).split())
    escaped = re.sub(r"[!-%'-+\--/:;=?@\[-`{-~]", r"\\\g<0>", words)
    return re.sub("[<>&]", lambda found: f"&#{ord(found[0])};", escaped)


def _markdown_table(rows: Sequence[Row]) -> list[str]:
    if not rows:
        return []
    head, *body = (
        "| " + " | ".join(map(_markdown, cells)) + " |"
        for cells in (rows[0], *(row.values() for row in rows))
    )
    return [head, "|---" * len(rows[0]) + "|", *body]


def _show(outcome: Outcome, out: Path) -> None:
    table = _markdown_table(outcome.quality[:100])
    notes = [
        f"Results are in {out}",
        *outcome.summary[:50],
        *outcome.failures,
        *outcome.warnings[:50],
    ]
    create_markdown_artifact(
        "\n".join([*(f"- {_markdown(line)}" for line in notes), "", *table]),
        "quality",
        f"QC of {_markdown(out.name)}",
    )
    for number, name in enumerate(outcome.previews[:3], 1):
        create_image_artifact(data_uri(out / name, 1000), f"preview-{number}", _markdown(name))


def _process(
    name: str, files: Sequence[Path], out: Path, settings: FlowSettings, tasks: list[Any]
) -> list[str]:
    bar: Any = create_progress_artifact(0.0, "progress", f"Progress of {_markdown(out.name)}")
    heard, logger = listener.get(), get_run_logger()

    def progress(fraction: float, doing: str) -> None:
        update_progress_artifact(bar, 100 * fraction)
        logger.info("%s: %s", out.name, doing)
        if heard:
            heard[0](fraction, doing)

    with prefect_runner(settings, tasks) as runner:
        outcome = execute(name, files, out, settings, runner, progress)
    for line in outcome.summary:
        logger.info("%s", line)
    for line in outcome.warnings:
        logger.warning("%s", line)
    _show(outcome, out)
    if heard:
        heard[1].append(outcome)
    return list(outcome.failures)


def _own_folder(name: str, settings: FlowSettings) -> str:
    """For a run whose settings are not its deployment's."""
    with get_client(sync_client=True) as client:
        usual = client.read_deployment(runtime.deployment.id).parameters
        folder = deliveries.variant(settings, FLOWS[name](**usual.get("settings", {})))
        label = " ".join(filter(None, [_run_name(), folder]))
        client.set_flow_run_name(runtime.flow_run.id, label)
    return folder


def _serve(
    name: str, inputs: list[str], out: Path, settings: FlowSettings, settle: float, tasks: list[Any]
) -> list[str]:
    """Each delivery by itself, so that a bad one does not stop the rest."""
    context, logger, failures = FlowRunContext.get(), get_run_logger(), []
    scheduled = bool(context and context.flow_run and context.flow_run.auto_scheduled)
    under = out / _own_folder(name, settings)
    paths = [Path(path) for path in inputs]
    for found in deliveries.deliveries(paths, out):
        label = found.folder or found.files[0].name
        try:
            if not deliveries.wait_until_whole(found, settle):
                logger.warning("%s is still being copied, and is left for the next run", label)
                continue
            # More files may have joined it meanwhile.
            delivery = next(
                (d for d in deliveries.deliveries(paths, out) if d.folder == found.folder), found
            )
            if scheduled and deliveries.is_done(delivery, under / delivery.folder, settings):
                logger.info("%s is unchanged", label)
                continue
            failures += _process(name, delivery.files, under / delivery.folder, settings, tasks)
        except Exception as error:
            failures.append(f"{label} failed: {explain(error)}")
            logger.error("%s", failures[-1])
    return failures


def _wait_for_records(count: int) -> None:
    """Task runs reach the database late, and a temporary server stops with the flow."""
    ours = FlowRunFilter(id=FlowRunFilterId(any_=[runtime.flow_run.id]))
    deadline = time.monotonic() + 15
    with get_client(sync_client=True) as client:
        while count and time.monotonic() < deadline:
            pages = [
                client.read_task_runs(flow_run_filter=ours, offset=first, limit=200)
                for first in range(0, count, 200)
            ]
            if (
                sum(bool(run.state and run.state.is_final()) for page in pages for run in page)
                >= count
            ):
                return
            time.sleep(0.3)


def _flow(name: str, inputs: list[str], out: str, settings: FlowSettings, settle: float) -> str:
    tasks: list[Any] = []
    if runtime.deployment.id:
        failures = _serve(name, inputs, Path(out), settings, settle, tasks)
    else:
        try:
            failures = _process(
                name,
                deliveries.expanded([Path(path) for path in inputs]),
                Path(out),
                settings,
                tasks,
            )
        finally:
            _wait_for_records(len(tasks))
    if failures:
        raise RunFailed("; ".join(failures))
    return out


@flow(name="ftg", flow_run_name=_run_name, persist_result=False)
def ftg(
    inputs: Inputs, out: Out, settings: FtgSettings = FtgSettings(), settle: Settle = 0.0
) -> str:
    """Take a full tensor gradiometry survey from delivered lines to maps."""
    return _flow("ftg", inputs, out, settings, settle)


@flow(name="seismic", flow_run_name=_run_name, persist_result=False)
def seismic(
    inputs: Inputs, out: Out, settings: SeismicSettings = SeismicSettings(), settle: Settle = 0.0
) -> str:
    """Denoise SEG-Y sections and earthquake records, and deconvolve sections."""
    return _flow("seismic", inputs, out, settings, settle)


@flow(name="logs", flow_run_name=_run_name, persist_result=False)
def logs(
    inputs: Inputs, out: Out, settings: LogSettings = LogSettings(), settle: Settle = 0.0
) -> str:
    """Filter well logs, keeping bed boundaries sharp."""
    return _flow("logs", inputs, out, settings, settle)


BY_NAME: dict[str, Any] = {"ftg": ftg, "seismic": seismic, "logs": logs}
