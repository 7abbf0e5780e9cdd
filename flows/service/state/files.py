"""What the service remembers, as small JSON files beside Prefect's history."""

import json
import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout


def prefect_home() -> Path:
    return Path(os.environ.get("PREFECT_HOME") or "~/.prefect").expanduser().absolute()


def folder(name: str) -> Path:
    path = prefect_home() / "geoproc" / name
    path.mkdir(parents=True, exist_ok=True)
    return path


def load(path: Path) -> Any:
    """None if it is missing or damaged: all that is kept here can be found out again."""
    try:
        return json.loads(path.read_bytes())
    except (OSError, ValueError):
        return None


def store(path: Path, value: Any) -> None:
    spare = path.with_name(f".{uuid.uuid4().hex}")
    spare.write_text(json.dumps(value), "utf-8")
    spare.replace(path)


@contextmanager
def leased(run: object) -> Iterator[None]:
    """Marks a flow run as looked after. The lock ends with this process, however that dies."""
    mark = folder("leases") / f"{run}.run"
    with FileLock(mark.with_suffix(".lock")):
        mark.touch()
        yield
        mark.unlink()  # after a signal it stays, since the run may not have its last state
    mark.with_suffix(".lock").unlink(missing_ok=True)


def abandoned() -> Iterator[str]:
    """The flow runs whose process has gone. Each is forgotten once the caller has dealt with it."""
    for mark in folder("leases").glob("*.run"):
        with suppress(Timeout):
            with FileLock(mark.with_suffix(".lock"), timeout=0):
                yield mark.stem
                mark.unlink(missing_ok=True)
            mark.with_suffix(".lock").unlink(missing_ok=True)
