"""Finding the Prefect server to use, or starting one."""

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from geoproc.errors import InputError

from ...runtime import environment
from .process import Server, running_server


def _check_joined(address: str) -> None:
    import httpx
    from prefect import get_client

    try:
        with get_client(sync_client=True) as client:
            client.read_flows(limit=1)  # its health is told without a password, and this is not
    except httpx.HTTPStatusError as error:
        if error.response.status_code in (401, 403):
            raise InputError(
                f"the Prefect server at {address} wants a password or a key that it was not "
                "given; set GEOPROC_PASSWORD, PREFECT_API_AUTH_STRING or PREFECT_API_KEY"
            ) from None
        raise InputError(f"{address} is not the API of a Prefect server: {error}") from None
    except httpx.HTTPError:
        raise InputError(
            f"no Prefect server answers at {address}; start it, or unset PREFECT_API_URL"
        ) from None


@contextmanager
def connected(
    say: Callable[[str], None], host: str = "127.0.0.1", port: int = 0, *, ui: bool = False
) -> Iterator[Server]:
    """The server that Prefect is set to use, or else one of our own."""
    environment.prepare()
    from prefect.context import get_settings_context
    from prefect.settings import PREFECT_API_URL, temporary_settings

    joined = PREFECT_API_URL.value()
    if joined:
        profile = f"Prefect's settings, with the profile {get_settings_context().profile.name},"
        source = "PREFECT_API_URL names" if os.environ.get("PREFECT_API_URL") else f"{profile} name"
        cure = "" if ui else " With --direct, nothing is sent."
        say(
            f"{source} the server {joined}. Logs, verdicts and previews of the maps go there.{cure}"
        )
        _check_joined(joined)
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
