"""`geoproc serve`: a server, Prefect's own runner, and a watch on each job's folder."""

import asyncio
import logging
import os
import signal
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from contextvars import copy_context
from datetime import UTC, datetime
from functools import partial
from pathlib import Path
from typing import Any

import psutil

from ..runtime import environment
from ..runtime.run import explain
from ..settings import Config
from .server.connection import connected
from .server.process import Server, check_host

_SILENCE = 90  # seconds without an answer, after which a server is taken for dead
_POLL, _TIDY, _PRUNE = 1.0, 5.0, 60.0  # seconds
_STOPPING = 45.0  # seconds that running runs have to end


def _started(function: Callable[..., Any], *args: Any) -> threading.Thread:
    """With this thread's context, in which Prefect keeps the server's address."""
    thread = threading.Thread(target=copy_context().run, args=(function, *args), daemon=True)
    thread.start()
    return thread


def _repeat(seconds: float, chore: Callable[[], None], stop: threading.Event) -> None:
    while not stop.is_set():
        try:
            chore()
        except Exception as error:
            logging.getLogger(__name__).warning("Will try again: %s", explain(error))
        stop.wait(seconds)


def _until_silent(server: Server, runner: Any, running: threading.Thread) -> None:
    """Ending then lets a service manager start everything afresh."""
    began = datetime.now(UTC)
    while running.is_alive() and not (server.process and server.process.poll() is not None):
        if (datetime.now(UTC) - (runner.last_polled or began)).total_seconds() > _SILENCE:
            break
        time.sleep(0.5)  # Ctrl-C during a join would mark the thread as ended
    for child in psutil.Process().children(recursive=True):
        with suppress(psutil.Error):
            child.kill()
    if server.process:
        server.process.wait()
    raise OSError(0, f"the Prefect server at {server.address} has stopped answering")


def _serving(
    config: Config, server: Server, offered: list[Any], notices: Any, say: Callable[[str], None]
) -> None:
    from prefect import get_client
    from prefect.runner import Runner

    from .deployments import shorten_form
    from .runs.served import PAGES
    from .server import history
    from .state import register
    from .watch.jobs import Watch, announce

    lines = ["Serving " + ", ".join(f"{each.flow_name}/{each.name}" for each in offered)]
    lines.append(f"The Prefect UI is at {server.address}")
    # The working folder may hold any module, so it is kept off the path of the runs.
    os.environ.update({environment.SERVICE: str(os.getpid()), "PYTHONSAFEPATH": "1"})
    runner = Runner("geoproc", _POLL, prefetch_seconds=0, limit=config.serve.runs)
    stop = threading.Event()
    with get_client(sync_client=True) as client:
        ids: list[Any] = [runner.add_deployment(each) for each in offered]
        for deployment, each in zip(ids, offered, strict=True):
            shorten_form(client, deployment, each.flow_name)
        history.close_served(client, ids, all_=bool(server.process))
        if server.process:
            os.environ[PAGES] = notices.address = server.address
            lines.append(f"The deliveries are listed at {server.address}/results/")
        watches = [Watch(client, *pair, notices, stop) for pair in zip(config.jobs, ids)]  # noqa: B905
        chores = [
            *((_POLL / 2, watch.look) for watch in watches),
            (_TIDY, partial(history.close_abandoned, client)),
            (_POLL, partial(announce, client, notices)),
            (_TIDY, notices.send),
            (_PRUNE, partial(history.prune, client, config.serve, ids)),
            (_PRUNE, register.forget_what_is_gone),
        ]
        running = _started(asyncio.run, runner.start())
        try:
            for chore in chores:
                _started(_repeat, *chore, stop)
            say("\n".join([*lines, "Stop with Ctrl-C"]))
            _until_silent(server, runner, running)
        except KeyboardInterrupt:
            stop.set()
            while running.is_alive() and not runner.last_polled:  # it can stop only once begun
                running.join(0.1)
            runner.execute_in_background(runner.astop)  # it cancels the runs, and pauses the jobs
            running.join(_STOPPING)


def serve(config: Config, demo: Path | None, say: Callable[[str], None]) -> None:
    """Until Ctrl-C or SIGTERM. Runs stop before the server, so that their states are kept."""
    check_host(config.serve.host)
    for number in signal.SIGINT, signal.SIGTERM:
        signal.signal(number, signal.default_int_handler)
    environment.prepare()
    from .deployments import deployments
    from .state.notices import Notices

    with suppress(KeyboardInterrupt):
        offered, notices = deployments(config, demo), Notices(config.notify)
        say("Starting")
        with connected(say, config.serve.host, config.serve.port, ui=True) as server:
            _serving(config, server, offered, notices, say)
    say("Stopped")
