"""`geoproc serve`: the server, the deployments, and the runner that starts their runs."""

import asyncio
import os
import signal
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any
from zoneinfo import available_timezones

from geoproc.errors import InputError, nearest

from ..settings import FLOWS, Config, Job, Settings
from .demo import demo_folder, demo_settings, write_demo
from .server import check_host, prepare_environment, running_server


@contextmanager
def connected(
    host: str = "127.0.0.1", port: int = 0, *, ui: bool = False
) -> Iterator[tuple[str, bool]]:
    """The server that Prefect is set to use, or else one of our own: its address, and which."""
    prepare_environment()
    from prefect.settings import PREFECT_API_URL, temporary_settings

    if joined := PREFECT_API_URL.value():
        from prefect import get_client

        with get_client(sync_client=True) as client:
            if client.api_healthcheck() is not None:
                raise InputError(
                    f"no Prefect server answers at {joined}; start it, or unset PREFECT_API_URL"
                )
        yield joined.rstrip("/").removesuffix("/api"), False
        return
    with (
        running_server(host, port, ui=ui) as address,
        temporary_settings({PREFECT_API_URL: f"{address}/api"}),
    ):
        os.environ["PREFECT_API_URL"] = f"{address}/api"  # for the processes that we start
        try:
            yield address, True
        finally:
            del os.environ["PREFECT_API_URL"]
            _flush()


def _flush() -> None:
    """Logs and events go out on background threads, which need the server."""
    from prefect.events.worker import EventsWorker
    from prefect.logging.handlers import APILogWorker

    for worker in APILogWorker, EventsWorker:
        worker.drain_all(timeout=10)


def _schedule(job: Job) -> Any:
    from prefect.schedules import Cron

    if job.timezone not in available_timezones():
        raise InputError(
            f"job {job.name}: there is no time zone {job.timezone}; "
            f"{nearest(job.timezone, available_timezones())}"
        )
    try:
        return job.cron and Cron(job.cron, timezone=job.timezone)
    except ValueError:
        raise InputError(
            f"job {job.name}: cron = {job.cron!r} is not a schedule; write five "
            "fields, as '0 2 * * *'"
        ) from None


def _deployment(
    flow: str, name: str, settings: Settings, schedule: Any = None, **parameters: Any
) -> Any:
    from prefect.types.entrypoint import EntrypointType

    from ..prefect_flows import BY_NAME

    parameters["settings"] = settings.of(flow).model_dump(mode="json")
    return BY_NAME[flow].to_deployment(
        name,
        schedule=schedule or None,
        parameters=parameters,
        entrypoint_type=EntrypointType.MODULE_PATH,
    )


def _deployments(config: Config, demo: Path | None) -> list[Any]:
    names = [(job.flow, job.name) for job in config.jobs] + [(flow, "manual") for flow in FLOWS]
    places = [job.destination.resolve() for job in config.jobs]
    for number, job in enumerate(config.jobs):
        if names.count(names[number]) > 1 or places.count(places[number]) > 1:
            raise InputError(
                f"job {job.name}: each job needs its own name, other than manual, "
                "and its own destination"
            )
    found = [
        _deployment(
            job.flow,
            job.name,
            job.settings,
            _schedule(job),
            inputs=[str(job.input)],
            out=str(job.destination),
            settle=job.settle,
        )
        for job in config.jobs
    ]
    found += [
        _deployment(flow, "manual", config, out=str(Path("outputs", flow).absolute()))
        for flow in FLOWS
    ]
    if demo is not None:
        settings = demo_settings(config, demo)
        for flow, files in write_demo(demo).items():
            found.append(
                _deployment(
                    flow,
                    "demo",
                    settings,
                    inputs=list(map(str, files)),
                    out=str(demo_folder(demo, flow).absolute()),
                )
            )
    return found


def _close_orphans(deployments: Sequence[Any]) -> None:
    """Runs that were going when this server last died would otherwise show as running for ever."""
    from prefect import get_client
    from prefect.client.schemas.filters import DeploymentFilter, FlowRunFilter
    from prefect.states import Crashed

    going = FlowRunFilter.model_validate({"state": {"type": {"any_": ["RUNNING", "PENDING"]}}})
    ours = DeploymentFilter.model_validate({"name": {"any_": [each.name for each in deployments]}})
    with get_client(sync_client=True) as client:
        for run in client.read_flow_runs(flow_run_filter=going, deployment_filter=ours):
            client.set_flow_run_state(
                run.id, Crashed(message="The server stopped during this run."), force=True
            )


async def _run(deployments: Sequence[Any], limit: int, ready: Callable[[], None]) -> None:
    from prefect.runner import Runner

    runner = Runner("geoproc", query_seconds=2, prefetch_seconds=1, limit=limit)
    stop = asyncio.Event()
    for deployment in deployments:
        await runner.aadd_deployment(deployment)
    running = asyncio.create_task(runner.start())
    running.add_done_callback(lambda _: stop.set())
    while not (runner.started or stop.is_set()):
        await asyncio.sleep(0.05)
    loop = asyncio.get_running_loop()
    for number in signal.SIGINT, signal.SIGTERM:  # over the handler that the runner has just set
        signal.signal(number, lambda *_: loop.call_soon_threadsafe(stop.set))
    ready()
    await stop.wait()
    if not running.done():
        await runner.astop()
    await running


def serve(config: Config, demo: Path | None, say: Callable[[str], None]) -> None:
    """Until Ctrl-C or SIGTERM. The runner stops before the server, so that it can tidy up."""
    check_host(config.serve.host)
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))
    prepare_environment()
    os.environ.setdefault("PYTHONSAFEPATH", "1")  # a run's process must not import from this folder
    deployments = _deployments(config, demo)
    say("Starting the Prefect server")
    with (
        suppress(KeyboardInterrupt),
        connected(config.serve.host, config.serve.port, ui=True) as (address, own),
    ):
        if own:
            _close_orphans(deployments)
        listed = ", ".join(f"{each.flow_name}/{each.name}" for each in deployments)
        asyncio.run(
            _run(
                deployments,
                config.serve.runs,
                lambda: say(f"Serving {listed}\nThe Prefect UI is at {address}\nStop with Ctrl-C"),
            )
        )
    say("Stopped")
