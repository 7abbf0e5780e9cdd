"""What must be settled before Prefect is imported."""

import gc
import importlib
import os
from collections.abc import Iterator
from contextlib import contextmanager

SERVICE = "GEOPROC_SERVICE"  # `geoproc serve` sets it, for its runs, to its process's id
uses_prefect = True
_OBJECTS_BETWEEN_COLLECTIONS = 30_000  # about two figures' worth, which only a collection frees
_MALLOC = {
    "hugetlb": 1,  # asks for transparent huge pages
    "mmap_threshold": 32 * 2**20,  # bytes, and the most that glibc allows
    "trim_threshold": 128 * 2**20,
    "top_pad": 16 * 2**20,
    "arena_max": 1,  # so that one thread reuses what another has freed
}
_DEFAULTS = {
    "DO_NOT_TRACK": "1",
    "PREFECT_SERVER_ANALYTICS_ENABLED": "false",
    "PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY": "false",
    "PREFECT_SERVER_UI_SHOW_PROMOTIONAL_CONTENT": "false",
    "PREFECT_SERVER_EPHEMERAL_STARTUP_TIMEOUT_SECONDS": "180",
    # Otherwise most task records are still in memory when a temporary server stops.
    "PREFECT_SERVER_SERVICES_TASK_RUN_RECORDER_FLUSH_INTERVAL": "1",
    "PREFECT_SERVER_SERVICES_TASK_RUN_RECORDER_BATCH_SIZE": "100",
    "PREFECT_SERVER_DEPLOYMENTS_CONCURRENCY_SLOT_WAIT_SECONDS": "2",
    "PREFECT_SERVER_CONCURRENCY_LEASE_STORAGE": (
        "prefect.server.concurrency.lease_storage.filesystem"  # which outlasts a restart
    ),
    "PREFECT_SERVER_DATABASE_TIMEOUT": "60",
    "PREFECT_SERVER_SERVICES_DB_VACUUM_ENABLED": "events,orphans",
}


def without_prefect() -> None:
    """For a process that will make only direct runs, and so can save the seconds of the import."""
    global uses_prefect
    uses_prefect = False


@contextmanager
def importing() -> Iterator[None]:
    """Imports make little garbage, and what they keep need never be swept."""
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()


def import_flow(flow: str) -> None:
    """For geoproc's own processes, a fifth sooner than the run itself would."""
    with importing():
        importlib.import_module(f"geoproc.flows.{flow}.pipeline")


def collect_less_often() -> None:
    """For geoproc's own processes. Python's default spends a fifth of the imports on collecting."""
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)


def keep_freed_memory() -> None:
    """In the processes that are started from now on, which saves them 4% of their time.

    By default glibc gives each large array back to the system, and then faults its pages in again.
    """
    tunables = ":".join(f"glibc.malloc.{name}={value}" for name, value in _MALLOC.items())
    os.environ.setdefault("GLIBC_TUNABLES", tunables)


def prepare() -> None:
    for name, value in _DEFAULTS.items():
        os.environ.setdefault(name, value)
    password = os.environ.get("GEOPROC_PASSWORD")
    for name in ("PREFECT_SERVER_API_AUTH_STRING", "PREFECT_API_AUTH_STRING") if password else ():
        os.environ[name] = f"{password}" if ":" in f"{password}" else f"geoproc:{password}"
    # Prefect's client would send calls to this machine's own server through a proxy.
    if any(name.lower() in ("http_proxy", "https_proxy", "all_proxy") for name in os.environ):
        listed = os.environ.get("no_proxy") or os.environ.get("NO_PROXY") or ""
        hosts = dict.fromkeys([*filter(None, listed.split(",")), "127.0.0.1", "localhost", "::1"])
        if listed != "*":
            os.environ.update(no_proxy=",".join(hosts), NO_PROXY=",".join(hosts))
