"""One run of a pipeline: its stages, its report, its record and its publication."""

import importlib
import json
import math
import time
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import FIRST_EXCEPTION, wait
from contextlib import ExitStack
from dataclasses import dataclass, field
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, Concatenate, NamedTuple, ParamSpec, TypeVar

from threadpoolctl import threadpool_limits

from geoproc.errors import InputError
from geoproc.plot.report import Row, Section
from geoproc.results import Record

from .cache import Source, fingerprint, open_store, plain, sha256, versions
from .product import Product
from .publish import Output, check_destination, publish
from .report import write_report
from .scheduler import STAGES_DONE, Progress, Runner, Scheduler
from .settings import FlowSettings

FORMAT_VERSION = 1
_P = ParamSpec("_P")
_R = TypeVar("_R")


class RunFailed(RuntimeError):
    """Some inputs failed. The results of the others have been written."""


def explain(error: BaseException) -> str:
    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename}: {error.strerror}" if error.filename else error.strerror
    if isinstance(error, InputError | RunFailed):
        return str(error)
    return f"{type(error).__name__}: {error}"


@dataclass
class Outcome:
    """What a pipeline says of its work."""

    title: str
    results: Mapping[str, Sequence[Record | None]]  # for run.json; those under one key are merged
    summary: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    quality: Sequence[Row] = ()
    previews: Sequence[str] = ()  # among the outputs
    sections: Sequence[Section] = ()
    failures: Sequence[str] = ()  # inputs that were passed over
    verdict: Sequence[str] = ()  # the few sentences of the summary that matter most


class _Started(NamedTuple):
    label: str
    product: Product[Any]
    group: str


@dataclass
class Run:
    """A pipeline names its stages here. All that they publish goes to the destination."""

    scheduler: Scheduler
    destination: Path
    group: str = "ftg"  # a run replaces whole groups of outputs
    sources: list[Source] = field(default_factory=list)
    stages: list[_Started] = field(default_factory=list)

    def source(self, path: Path) -> Source:
        self.sources.append(self.scheduler.call(f"hash {path.name}", (), fingerprint, path))
        return self.sources[-1]

    def optional(self, path: Path | None) -> Source | None:
        return self.source(path) if path else None

    def start(
        self,
        label: str,
        stage: Callable[Concatenate[Path, _P], _R],
        *inputs: _P.args,
        **_: _P.kwargs,
    ) -> Product[_R]:
        """`stage(folder, *inputs)` runs once the products among its inputs are made."""
        self.stages.append(_Started(label, self.scheduler.start(label, stage, inputs), self.group))
        return self.stages[-1].product

    def finish(self) -> None:
        """Wait for every stage so far, or raise the first error."""
        futures = [stage.product.future for stage in self.stages]
        done = wait(futures, return_when=FIRST_EXCEPTION).done
        for future in filter(done.__contains__, futures):
            future.result()

    def outputs(self) -> dict[str, Output]:
        return {
            name: Output(path, digest, stage.group)
            for stage in self.stages
            for name, path, digest in stage.product.entry.outputs()
        }


def _finite(value: Any) -> Any:
    """JSON has no NaN."""
    if isinstance(value, dict):
        return {key: _finite(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [_finite(each) for each in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _timing(stage: _Started) -> dict[str, Any]:
    entry = stage.product.entry
    started = datetime.fromtimestamp(entry.started, UTC).isoformat(timespec="milliseconds")
    seconds = round(entry.seconds, 3)
    return {"stage": stage.label, "started": started, "seconds": seconds, "cached": entry.cached}


def _record(flow: str, run: Run, settings: FlowSettings, outcome: Outcome, began: float) -> str:
    results = {
        name: {key: value for part in parts if part for key, value in plain(part).items()}
        for name, parts in outcome.results.items()
    }
    inputs = [{"path": str(s.path), "bytes": s.stamp[0], "sha256": s.sha256} for s in run.sources]
    record = {
        "format_version": FORMAT_VERSION,
        "flow": flow,
        "status": "failed" if outcome.failures else "done",
        "started": datetime.fromtimestamp(began, UTC).isoformat(timespec="seconds"),
        "seconds": round(time.time() - began, 2),
        "inputs": inputs,
        "settings": settings.model_dump(mode="json"),
        "versions": versions(),
        "warnings": outcome.warnings,
        "failures": outcome.failures,
        "results": results,
        "timings": [_timing(stage) for stage in run.stages],
        "outputs": {name: output.sha256 for name, output in run.outputs().items()},
    }
    return json.dumps(_finite(record), indent=1) + "\n"


def _report(run: Run, outcome: Outcome) -> Product[None]:
    run.finish()
    shown = {picture.file for section in outcome.sections for picture in section.pictures}
    products = [stage.product for stage in run.stages]
    drawn = [p for p in products if any(name in shown for name, _, _ in p.entry.outputs())]
    page = outcome.title, outcome.summary, [*outcome.failures, *outcome.warnings]
    run.group = "record"
    return run.start("write the report", write_report, *page, outcome.sections, drawn)


def execute(
    flow: str,
    inputs: Sequence[Path],
    destination: Path,
    settings: FlowSettings,
    runner: Runner,
    progress: Progress = lambda fraction, doing: None,
    warnings: Sequence[str] = (),
) -> Outcome:
    """Run a pipeline and publish what it made. If it raises, the destination is as it was."""
    began, destination = time.time(), destination.absolute()
    check_destination(destination, ["run.json", "report.html"], inputs)
    pipeline = importlib.import_module(f"geoproc.flows.{flow}.pipeline").pipeline
    with ExitStack() as stack:
        store = stack.enter_context(open_store(settings.cache.folder, settings.cache.size * 1e9))
        # Stages already run side by side, and small matrices gain nothing from BLAS's own threads.
        stack.enter_context(threadpool_limits(1))
        run = Run(Scheduler(store, runner, progress), destination)
        stack.callback(run.scheduler.stop)
        outcome: Outcome = pipeline(run, [path.absolute() for path in inputs], settings)
        outcome.warnings += warnings
        report = _report(run, outcome)
        path = store.root / "runs" / store.run / "run.json"
        path.write_text(_record(flow, run, settings, outcome, began), "utf-8")
        outputs = run.outputs() | {"run.json": Output(path, sha256(path), "record")}
        progress(STAGES_DONE, "write the results")
        read, label = [*inputs, *(s.path for s in run.sources)], f"publish to {destination.name}"
        kept = run.scheduler.call(label, report, publish, destination, outputs, read)
    outcome.warnings += [
        f"a file that geoproc did not write was in the way, and is now {name}" for name in kept
    ]
    progress(1.0, "done")
    return outcome
