"""A flow run as a process of its own, which never outlives the one that started it.

Run as a module, this is that process.
"""

import os
import runpy
import signal
import subprocess
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from typing import TYPE_CHECKING, Any
from uuid import UUID

from .home import leased

if TYPE_CHECKING:
    from prefect.client.orchestration import SyncPrefectClient

FIRST_RUN = "GEOPROC_FIRST_RUN"  # names the run that was asked for, in it and in those it starts
_GRACE = 10  # seconds that a run has to end, once it is told to
_LOOK = 2  # seconds between looks at whether it has been cancelled


def _end(child: "subprocess.Popen[bytes]") -> None:
    child.terminate()
    with suppress(subprocess.TimeoutExpired):
        child.wait(_GRACE)


def _kill(pid: int) -> None:
    """With all that it started, such as Dask's workers."""
    with suppress(OSError):
        if os.name == "posix":
            os.killpg(pid, signal.SIGKILL)
        else:
            os.kill(pid, signal.SIGTERM)


def carry_out(client: "SyncPrefectClient", run: UUID, stop: threading.Event) -> Any:
    """A pending run. Returns its last state, which is final."""
    from prefect.states import Cancelled, Crashed

    own = {"PREFECT__FLOW_RUN_ID": str(run), "PYTHONSAFEPATH": "1"}
    own[FIRST_RUN] = os.environ.get(FIRST_RUN, str(run))
    with leased(run):
        command = [sys.executable, "-P", "-m", __name__]
        child = subprocess.Popen(
            command, stdin=subprocess.PIPE, env=os.environ | own, start_new_session=True
        )
        cancelled = False
        try:
            while child.poll() is None and not cancelled:
                with suppress(subprocess.TimeoutExpired):
                    child.wait(_LOOK)
                    break
                cancelled = stop.is_set() or _is_cancelled(client, run)
            if cancelled:
                _end(child)
        finally:
            _kill(child.pid)
            child.communicate()
        state = client.read_flow_run(run).state
        if cancelled and not (state and state.is_completed()):
            state = Cancelled(message="geoproc serve stopped." if stop.is_set() else None)
        elif not (state and state.is_final()):
            state = Crashed(message=f"Its process ended with status {child.returncode}.")
        else:
            return state
        client.set_flow_run_state(run, state, force=True)
        return state


def _is_cancelled(client: "SyncPrefectClient", run: UUID) -> bool:
    from prefect.exceptions import ObjectNotFound

    try:
        state = client.read_flow_run(run).state
    except ObjectNotFound:
        return True
    except Exception:  # a busy server; one that is gone ends the whole service
        return False
    return bool(state and (state.is_cancelling() or state.is_cancelled()))


def when_parent_ends(action: Callable[[], None]) -> None:
    """The parent holds the other end of this process's input."""

    def wait() -> None:
        while os.read(sys.stdin.fileno(), 1):
            pass
        action()

    threading.Thread(target=wait, daemon=True).start()


if __name__ == "__main__":
    when_parent_ends(lambda: _kill(os.getpid()))
    runpy.run_module("prefect.engine", run_name="__main__")
