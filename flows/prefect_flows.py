"""The three Prefect flows."""

import time
from collections.abc import Sequence
from contextlib import nullcontext
from contextvars import ContextVar
from functools import partial
from pathlib import Path
from typing import Annotated, Any

from pydantic import Field

from .service.tasks import prefect_runner

# isort: split
# Importing the tasks first has set Prefect's environment.
from prefect import flow, get_client, get_run_logger, runtime
from prefect.client.schemas.filters import FlowRunFilter, FlowRunFilterId
from prefect.states import Completed, Failed

from geoproc.errors import InputError

from .config import changed
from .runtime import processes
from .runtime.run import Outcome, RunFailed, execute, explain
from .runtime.scheduler import Progress, workers
from .service import artifacts
from .service.deliveries import expanded
from .service.form import run_name
from .service.home import leased
from .service.jobs import REFUSED
from .service.register import Entry
from .service.served import has_pages, serve_run
from .settings import FlowSettings, FtgSettings, LogSettings, SeismicSettings

Inputs = Annotated[
    list[str], Field(description="Files, a delivery's folder, or a folder that deliveries land in.")
]
Out = Annotated[
    str, Field(description="A served run with other settings gets its own folder under it.")
]
Settle = Annotated[
    float, Field(ge=0, description="Seconds for which a served delivery must not have changed.")
]
Changes = Annotated[
    tuple[str, ...],
    Field(description="Any others, each as section.key=value, such as audit.lag=0."),
]

# The command line listens here, since a flow's parameters and result must be plain data.
listener: ContextVar[tuple[Progress, list[Outcome]] | None] = ContextVar("listener", default=None)


def _run_name() -> str:
    first, *more = [Path(path).name for path in runtime.flow_run.parameters["inputs"]] or [
        "nothing"
    ]
    return run_name(runtime.flow_run.flow_name, first, f"and {len(more)} more" if more else "")


def _process(
    name: str,
    settings: FlowSettings,
    tasks: list[Any],
    files: Sequence[Path],
    out: Path,
    warnings: Sequence[str] = (),
) -> Outcome:
    heard, logger = listener.get(), get_run_logger()
    if runtime.deployment.id and settings.run.dask == "off":
        processes.allow(name, workers(settings))
    with artifacts.progress_bar(out.name) as bar, prefect_runner(settings, tasks) as runner:

        def progress(fraction: float, doing: str) -> None:
            logger.info("%s: %s", out.name, doing)
            for tell in bar, *(heard[:1] if heard else ()):
                tell(fraction, doing)

        outcome = execute(name, files, out, settings, runner, progress, warnings)
    for line in outcome.summary:
        logger.info("%s", line)
    for line in outcome.warnings:
        logger.warning("%s", line)
    if heard:
        heard[1].append(outcome)
    return outcome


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
            runs = [run for page in pages for run in page]
            if sum(bool(run.state and run.state.is_final()) for run in runs) >= count:
                return
            time.sleep(0.3)


def _shown(outcome: Outcome, out: Path, entry: Entry | None) -> str:
    """Returns the verdict."""
    try:
        artifacts.show(outcome, out, entry if has_pages() else None)
    except Exception as error:  # the results are published, which is what counts
        get_run_logger().warning("The previews could not be shown: %s", explain(error))
    if outcome.failures:
        raise RunFailed("; ".join(outcome.failures))
    return " ".join(outcome.verdict or outcome.summary[:3])


def _verdict(
    name: str, inputs: list[Path], out: Path, settings: FlowSettings, settle: float
) -> str:
    tasks: list[Any] = []
    process = partial(_process, name, settings, tasks)
    if runtime.deployment.id:
        done = serve_run(name, inputs, out, settings, settle, process)
        return _shown(done[0], done[1].folder, done[1]) if done else ""
    try:
        return _shown(process(expanded(inputs), out), out, None)
    finally:
        _wait_for_records(len(tasks))


def _flow(
    name: str, inputs: list[str], out: str, settings: FlowSettings, settle: float, changes: Changes
) -> Any:
    """A state, which gives a caller `out` or the error. Prefect would pickle a raised error."""
    # A served run is looked after by the process that started it.
    with nullcontext() if runtime.deployment.id else leased(runtime.flow_run.id):
        try:
            if not inputs:
                raise InputError("no input is given")
            paths, settings = [Path(path) for path in inputs], changed(settings, changes)
            return Completed(
                message=_verdict(name, paths, Path(out), settings, settle) or None, data=out
            )
        except Exception as error:
            expected = isinstance(error, InputError | RunFailed)
            get_run_logger().error("%s", explain(error), exc_info=not expected)
            return Failed(
                name=REFUSED if expected else "Failed", message=explain(error), data=error
            )


@flow(name="ftg", flow_run_name=_run_name, persist_result=False)
def ftg(
    inputs: Inputs,
    out: Out,
    settings: FtgSettings = FtgSettings(),
    settle: Settle = 0.0,
    changes: Changes = (),
) -> str:
    """Take a full tensor gradiometry survey from delivered lines to maps."""
    return _flow("ftg", inputs, out, settings, settle, changes)


@flow(name="seismic", flow_run_name=_run_name, persist_result=False)
def seismic(
    inputs: Inputs,
    out: Out,
    settings: SeismicSettings = SeismicSettings(),
    settle: Settle = 0.0,
    changes: Changes = (),
) -> str:
    """Denoise SEG-Y sections and earthquake records, and deconvolve sections."""
    return _flow("seismic", inputs, out, settings, settle, changes)


@flow(name="logs", flow_run_name=_run_name, persist_result=False)
def logs(
    inputs: Inputs,
    out: Out,
    settings: LogSettings = LogSettings(),
    settle: Settle = 0.0,
    changes: Changes = (),
) -> str:
    """Filter well logs, keeping bed boundaries sharp."""
    return _flow("logs", inputs, out, settings, settle, changes)


BY_NAME: dict[str, Any] = {"ftg": ftg, "seismic": seismic, "logs": logs}
