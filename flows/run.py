"""One run of a pipeline: its stages, its record and its publication.

A pipeline is written once, against `Run`. What differs between --direct, Prefect and Dask is only
the `Runner` that its calls go to.
"""

import importlib
import json
import math
import os
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass, field
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, Protocol

from threadpoolctl import threadpool_limits

from geoproc.errors import InputError

from .cache import Facts, Product, Source, Store, fingerprint, open_store, sha256, versions
from .publish import Output, check_destination, publish
from .settings import FlowSettings

FORMAT_VERSION = 1


class RunFailed(RuntimeError):
    """Some inputs failed. The results of the others have been written."""


class Pending(Protocol):
    def result(self) -> Any: ...


class Runner(Protocol):
    def __call__(self, task: str, label: str, function: Callable[..., Any], *args: Any) -> Pending:
        """Start `function(*args)`. `task` names the kind of work, and `label` this piece of it."""


Progress = Callable[[float, str], None]


def explain(error: BaseException) -> str:
    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename}: {error.strerror}" if error.filename else error.strerror
    return (
        str(error)
        if isinstance(error, InputError | RunFailed)
        else f"{type(error).__name__}: {error}"
    )


def workers(settings: FlowSettings) -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return settings.run.workers or min(cores or 1, 8)


@contextmanager
def direct_runner(settings: FlowSettings) -> Iterator[Runner]:
    pool = ThreadPoolExecutor(workers(settings))
    try:
        yield lambda task, label, function, *args: pool.submit(function, *args)
    finally:
        pool.shutdown(cancel_futures=True)


@dataclass
class Outcome:
    """What a pipeline made."""

    outputs: dict[str, Output] = field(default_factory=dict)
    facts: Facts = field(default_factory=dict)
    summary: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    failures: list[str] = field(default_factory=list)  # inputs that were passed over
    quality: list[Facts] = field(default_factory=list)  # rows of a table
    previews: list[str] = field(default_factory=list)  # among the outputs

    def add(
        self,
        product: Product,
        folder: str = "",
        group: str = "ftg",
        names: dict[str, str] | None = None,
    ) -> None:
        """Publish a product's files in a folder; or only some, under new `names`."""
        for name, new in (names or {name: name for name in product.files}).items():
            if name in product.files:
                self.outputs[folder + new] = Output(product / name, product.files[name], group)


@dataclass
class Run:
    store: Store
    runner: Runner
    progress: Progress
    destination: Path
    sources: list[Source] = field(default_factory=list)
    stages: list[tuple[str, Pending]] = field(default_factory=list)

    def source(self, path: Path) -> Source:
        self.sources.append(
            self.runner("fingerprint", f"hash {path.name}", fingerprint, path).result()
        )
        return self.sources[-1]

    def start(self, label: str, stage: Callable[..., Facts | None], *inputs: Any) -> Pending:
        self.stages.append(
            (label, self.runner(stage.__name__, label, self.store.produce, stage, *inputs))
        )
        return self.stages[-1][1]

    def do(self, label: str, stage: Callable[..., Facts | None], *inputs: Any) -> Product:
        product: Product = self.start(label, stage, *inputs).result()
        return product

    def timings(self) -> Iterator[Facts]:
        for label, pending in self.stages:
            try:
                product = pending.result()
            except Exception:  # the pipeline has reported it among its failures
                continue
            started = datetime.fromtimestamp(product.started, UTC).isoformat(
                timespec="milliseconds"
            )
            yield {
                "stage": label,
                "started": started,
                "seconds": round(product.seconds, 3),
                "cached": product.cached,
            }


def _finite(value: Any) -> Any:
    """JSON has no NaN."""
    if isinstance(value, dict):
        return {key: _finite(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [_finite(each) for each in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def execute(
    flow: str,
    inputs: Sequence[Path],
    destination: Path,
    settings: FlowSettings,
    runner: Runner,
    progress: Progress = lambda fraction, doing: None,
) -> Outcome:
    """Run a pipeline and publish what it made. If it raises, the destination is as it was."""
    began, clock, destination = datetime.now(UTC), time.perf_counter(), destination.absolute()
    check_destination(destination, ["run.json", "report.html"], inputs)
    pipeline = importlib.import_module(f"{__package__}.{flow}").pipeline
    # Stages already run side by side, and small matrices gain nothing from BLAS's own threads.
    with (
        open_store(settings.cache.folder, settings.cache.size * 1e9) as store,
        threadpool_limits(1),
    ):
        run = Run(store, runner, progress, destination)
        outcome: Outcome = pipeline(run, [path.absolute() for path in inputs], settings)
        record = {
            "format_version": FORMAT_VERSION,
            "flow": flow,
            "status": "failed" if outcome.failures else "done",
            "started": began.isoformat(timespec="seconds"),
            "seconds": round(time.perf_counter() - clock, 2),
            "inputs": [
                {"path": str(s.path), "bytes": s.stamp[0], "sha256": s.sha256} for s in run.sources
            ],
            "settings": settings.model_dump(mode="json"),
            "versions": versions(),
            "warnings": outcome.warnings,
            "failures": outcome.failures,
            "results": outcome.facts,
            "timings": list(run.timings()),
            "outputs": {name: output.sha256 for name, output in outcome.outputs.items()},
        }
        path = store.root / "runs" / store.run / "run.json"
        path.write_text(json.dumps(_finite(record), indent=1) + "\n", "utf-8")
        outcome.outputs["run.json"] = Output(path, sha256(path), "record")
        progress(0.97, "writing the results")
        read = [*inputs, *(source.path for source in run.sources)]
        kept = runner(
            "publish", f"publish to {destination.name}", publish, destination, outcome.outputs, read
        ).result()
    outcome.warnings += [
        f"a file that geoproc did not write was in the way, and is now {name}" for name in kept
    ]
    progress(1.0, "done")
    return outcome
