"""`geoproc serve`: the server, the deployments, and the dispatcher that starts their runs."""

import os
import signal
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any
from zoneinfo import available_timezones

from geoproc.errors import InputError, nearest

from ..settings import FLOWS, Config, Job, Settings
from . import form
from .demo import demo_folder, demo_settings, write_demo
from .server import Server, check_host, prepare_environment, running_server

_SILENCE = 90  # seconds without an answer, after which a server is taken for dead


@contextmanager
def connected(host: str = "127.0.0.1", port: int = 0, *, ui: bool = False) -> Iterator[Server]:
    """The server that Prefect is set to use, or else one of our own."""
    prepare_environment()
    from prefect.settings import PREFECT_API_URL, temporary_settings

    if joined := PREFECT_API_URL.value():
        from prefect import get_client

        with get_client(sync_client=True) as client:
            if client.api_healthcheck() is not None:
                raise InputError(
                    f"no Prefect server answers at {joined}; start it, or unset PREFECT_API_URL"
                )
        yield Server(joined.rstrip("/").removesuffix("/api"), None)
        return
    with (
        running_server(host, port, ui=ui) as server,
        temporary_settings({PREFECT_API_URL: f"{server.address}/api"}),
    ):
        os.environ["PREFECT_API_URL"] = f"{server.address}/api"  # for the processes that we start
        try:
            yield server
        finally:
            del os.environ["PREFECT_API_URL"]
            if server.process and server.process.poll() is None:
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

    # The form takes an empty field for unset, and the flow checks its parameters itself.
    parameters["settings"] = settings.of(flow).model_dump(mode="json", exclude_none=True)
    deployment = BY_NAME[flow].to_deployment(
        name,
        schedule=schedule or None,
        parameters=parameters,
        entrypoint_type=EntrypointType.MODULE_PATH,
        enforce_parameter_schema=False,
        paused=False,
    )
    whole = deployment._parameter_openapi_schema  # which no argument sets
    deployment._parameter_openapi_schema = type(whole)(**form.schema(flow, whole.model_dump()))
    return deployment


def _deployments(config: Config, demo: Path | None) -> list[Any]:
    names = [(job.flow, job.name) for job in config.jobs] + [(flow, "manual") for flow in FLOWS]
    places = [job.destination.resolve() for job in config.jobs]
    for number, job in enumerate(config.jobs):
        if job.input.resolve() == places[number]:
            raise InputError(
                f"job {job.name}: its destination must not be its folder of deliveries"
            )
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


def _watch(server: Server, heard: Callable[[], float]) -> None:
    """Until the server is gone. Ending then lets a service manager start everything afresh."""
    while time.monotonic() - heard() < _SILENCE:
        if server.process and server.process.poll() is not None:
            break
        time.sleep(0.5)
    if server.process:
        server.process.kill()
        server.process.wait()
    raise OSError(0, f"the Prefect server at {server.address} has stopped answering")


def _serving(
    config: Config, server: Server, deployments: list[Any], notices: Any, say: Callable[[str], None]
) -> None:
    from prefect import get_client

    from .dispatch import Dispatcher
    from .history import close_served
    from .served import PAGES

    lines = ["Serving " + ", ".join(f"{each.flow_name}/{each.name}" for each in deployments)]
    lines.append(f"The Prefect UI is at {server.address}")
    with get_client(sync_client=True) as client:
        flows = {each.apply(): each.flow_name for each in deployments}
        if server.process:
            close_served(client, list(flows))
            os.environ[PAGES] = notices.address = server.address
            lines.append(f"The deliveries are listed at {server.address}/results/")
        dispatcher = Dispatcher(
            client, flows, list(flows)[: len(config.jobs)], config.serve, notices
        )
        dispatcher.start()
        try:
            say("\n".join([*lines, "Stop with Ctrl-C"]))
            _watch(server, lambda: dispatcher.heard)
        except KeyboardInterrupt:
            dispatcher.stop()
            for deployment in flows:
                client.pause_deployment(deployment)


def serve(config: Config, demo: Path | None, say: Callable[[str], None]) -> None:
    """Until Ctrl-C or SIGTERM. Runs stop before the server, so that their states are kept."""
    check_host(config.serve.host)
    for number in signal.SIGINT, signal.SIGTERM:
        signal.signal(number, signal.default_int_handler)
    prepare_environment()
    from .notices import Notices

    with suppress(KeyboardInterrupt):
        deployments, notices = _deployments(config, demo), Notices(config.notify)
        say("Starting the Prefect server")
        with connected(config.serve.host, config.serve.port, ui=True) as server:
            _serving(config, server, deployments, notices, say)
    say("Stopped")
