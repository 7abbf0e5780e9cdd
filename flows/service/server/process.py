"""Prefect's server, as a child process that never outlives its parent.

Run as a module, this is the child. It refuses requests that a foreign web page makes, which
Prefect's own CORS setting cannot do for forms, websockets or rebound DNS names.
"""

import ipaddress
import os
import socket
import subprocess
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple
from urllib.parse import urlsplit

from filelock import FileLock

from geoproc.errors import InputError

from ...runtime import environment
from ..state.files import prefect_home
from .retries import with_retries

_LONGEST_LOG = 5_000_000  # bytes


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


def check_host(host: str) -> None:
    if not is_loopback(host) and not (
        os.environ.get("GEOPROC_PASSWORD") or os.environ.get("PREFECT_SERVER_API_AUTH_STRING")
    ):
        raise InputError(
            f"serve.host = {host} would let others run jobs here; set a password in "
            "GEOPROC_PASSWORD, or use 127.0.0.1"
        )


def is_foreign(headers: dict[bytes, bytes], any_host: bool) -> bool:
    host, origin = (headers.get(name, b"").decode("latin-1") for name in (b"host", b"origin"))
    try:
        rebound = not any_host and not is_loopback(urlsplit(f"//{host}").hostname or "")
        return rebound or (bool(origin) and urlsplit(origin).netloc != host)
    except ValueError:
        return True


def _bound(host: str, port: int) -> socket.socket:
    try:
        return socket.create_server(
            (host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET
        )
    except OSError as error:
        raise InputError(
            f"cannot listen on {host}:{port} ({error.strerror}); change serve.port or serve.host"
        ) from None


class Server(NamedTuple):
    address: str
    process: "subprocess.Popen[bytes] | None"  # None for one that we have joined


@contextmanager
def running_server(host: str = "127.0.0.1", port: int = 0, *, ui: bool = False) -> Iterator[Server]:
    """Without `ui` it schedules nothing, and serves one run."""
    import httpx

    with _bound(host, port) as trial:
        port = trial.getsockname()[1]
    near = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host)
    address = f"http://[{near}]:{port}" if ":" in near else f"http://{near}:{port}"
    home = prefect_home()
    home.mkdir(parents=True, exist_ok=True)
    own = {
        "PREFECT_SERVER_API_CORS_ALLOWED_ORIGINS": address,
        "PREFECT_SERVER_UI_STATIC_DIRECTORY": str(home / "ui"),
        "PREFECT_SERVER_UI_API_URL": "/api",
        "PREFECT_API_URL": f"{address}/api",
    }
    # -P keeps the current folder, which may hold anything, off the child's path.
    command = [sys.executable, "-P", "-m", __name__, host, str(port), "ui" if ui else "run"]
    child, record = None, home / "geoproc-server.log"
    if record.exists() and record.stat().st_size > _LONGEST_LOG:
        record.replace(record.with_suffix(".old"))
    try:
        with (
            FileLock(home / "geoproc.lock"),
            record.open("a") as log,
            httpx.Client(trust_env=False) as client,
        ):  # migrations must not race
            child = subprocess.Popen(
                command,
                stdin=subprocess.PIPE,
                stdout=log,
                stderr=log,
                env=os.environ | own,
                start_new_session=True,
            )
            deadline = time.monotonic() + 300
            while True:
                try:
                    client.get(f"{address}/api/health").raise_for_status()
                    break
                except httpx.HTTPError:
                    if child.poll() is not None or time.monotonic() > deadline:
                        raise OSError(
                            0, f"the Prefect server did not start; see {log.name}"
                        ) from None
                    time.sleep(0.2)
        yield Server(address, child)
    finally:
        if child is not None:
            try:
                child.communicate(timeout=20)  # this closes its input, which is the signal to stop
            except subprocess.TimeoutExpired:
                child.kill()


def _detached_input() -> int:
    """Standard input, moved to another descriptor.

    On Windows, importing numpy hangs while a thread waits on standard input (numpy issue 24290).
    """
    moved = os.dup(0)
    with Path(os.devnull).open() as nothing:
        os.dup2(nothing.fileno(), 0)
    return moved


def _main(host: str, port: int, ui: bool) -> None:
    environment.collect_less_often()
    with environment.importing():
        import uvicorn
        from prefect.server.api.server import create_app
        from starlette.responses import PlainTextResponse
        from starlette.websockets import WebSocketClose

        app = create_app(ephemeral=not ui, final=True)

    password = os.environ.get("PREFECT_SERVER_API_AUTH_STRING", "")

    def chosen(scope: Any) -> Any:
        headers = dict(scope["headers"])
        if is_foreign(headers, bool(password)):
            closing = WebSocketClose() if scope["type"] == "websocket" else None
            return closing or PlainTextResponse("Foreign origin or host", 403)
        if scope.get("method") == "POST":
            return partial(with_retries, app)
        if not (ui and scope["type"] == "http" and scope["path"].split("/")[1:2] == ["results"]):
            return app
        from . import pages

        if pages.is_signed_in(headers, password):
            return pages.app
        return PlainTextResponse("Sign in", 401, {"WWW-Authenticate": 'Basic realm="geoproc"'})

    async def guarded(scope: Any, receive: Any, send: Any) -> None:
        await (app if scope["type"] == "lifespan" else chosen(scope))(scope, receive, send)

    server = uvicorn.Server(
        uvicorn.Config(
            guarded,
            host,
            port,
            log_level="warning",
            timeout_graceful_shutdown=3,
            timeout_keep_alive=75,
        )
    )

    parent = _detached_input()

    def stop_with_the_parent() -> None:
        while os.read(parent, 1):  # the parent holds the other end
            pass
        server.should_exit = True
        time.sleep(15)
        os._exit(0)

    threading.Thread(target=stop_with_the_parent, daemon=True).start()
    server.run()


if __name__ == "__main__":
    _main(sys.argv[1], int(sys.argv[2]), sys.argv[3] == "ui")
