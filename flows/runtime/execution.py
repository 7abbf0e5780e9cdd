"""Running a flow's body, and then writing its report and its record, and publishing."""

import importlib
import json
import math
import time
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from datetime import UTC, datetime
from functools import partial
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from geoproc.plot.report import Section, render

from . import workers
from .cache import Cache, CacheEntry, published, sha256, versions
from .publish import Output, check_destination, publish
from .run import TASKS_DONE, Announce, Outcome, Progress, Run, current
from .settings import FlowSettings
from .stored import Stored, cached
from .task import task

FORMAT_VERSION = 1


def _page(outcome: Outcome, files: Mapping[str, str]) -> None:
    shown: list[Section] = []
    for section in outcome.sections:
        pictures = [p._replace(file=files.get(p.file, "")) for p in section.pictures]
        pictures = [picture for picture in pictures if picture.file or section.leads]
        if section.text or pictures or section.table:
            shown.append(section._replace(pictures=pictures))
    page = render(outcome.title, outcome.summary, [*outcome.failures, *outcome.warnings], shown)
    published("report.html").write_text(page, "utf-8", "replace")


@task("write the report")
def write_report(outcome: Outcome, drawn: Sequence[Stored[Any]], cache: Cache) -> Stored[None]:
    """Pictures name outputs of the run; those that it did not make are left out."""
    files = {name: str(path) for handle in drawn for name, path, _ in handle.outputs()}
    return cached(partial(_page, outcome, files), cache=cache)


@task("publish to {destination.name}")
def publish_results(
    destination: Path, outputs: Mapping[str, Output], inputs: Sequence[Path], report: Stored[None]
) -> list[str]:
    """All the files at once, or none."""
    return publish(destination, outputs, inputs)


def _finite(value: Any) -> Any:
    """JSON has no NaN."""
    if isinstance(value, dict):
        return {key: _finite(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [_finite(each) for each in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _timing(label: str, entry: CacheEntry) -> dict[str, Any]:
    started = datetime.fromtimestamp(entry.started, UTC).isoformat(timespec="milliseconds")
    seconds = round(entry.seconds, 3)
    return {"stage": label, "started": started, "seconds": seconds, "cached": entry.cached}


def _record(
    flow: str, run: Run, settings: FlowSettings, outcome: Outcome, began: float
) -> dict[str, Any]:
    handles, timings = run.finished(), []
    for each, handle in zip(run.submitted, handles, strict=True):
        timings.append(_timing(each.label, handle.entry))
        timings += [_timing(f"{each.label}: {n}", piece) for n, piece in handle.pieces.items()]
    read = dict.fromkeys(file for handle in handles for file in handle.inputs)
    if len(read) > len({file.path for file in read}):  # two tasks saw one file differently
        for file in read:
            file.check_unchanged()
    results = {
        name: {k: v for p in parts if p for k, v in p.model_dump(exclude_unset=True).items()}
        for name, parts in outcome.results.items()
    }
    return {
        "format_version": FORMAT_VERSION,
        "flow": flow,
        "status": "failed" if outcome.failures else "done",
        "started": datetime.fromtimestamp(began, UTC).isoformat(timespec="seconds"),
        "seconds": round(time.time() - began, 2),
        "inputs": [{"path": str(f.path), "bytes": f.stamp[0], "sha256": f.sha256} for f in read],
        "settings": settings.model_dump(mode="json"),
        "versions": versions(),
        "warnings": outcome.warnings,
        "failures": outcome.failures,
        "results": results,
        "timings": timings,
        "outputs": {name: output.sha256 for name, output in run.outputs().items()},
    }


def _submit_report(run: Run, outcome: Outcome) -> Any:
    shown = {picture.file for section in outcome.sections for picture in section.pictures}
    futures = [each.future for each in run.submitted]
    drawn = [f for f in futures if any(name in shown for name, _, _ in f.result().outputs())]
    said = Outcome(outcome.title, {}, outcome.summary, outcome.warnings)
    said.sections, said.failures, run.group = outcome.sections, outcome.failures, "record"
    return write_report.submit(said, drawn, run.cache)


def execute(
    flow: str,
    inputs: Sequence[Path],
    destination: Path,
    settings: FlowSettings,
    *,
    direct: bool,
    progress: Progress = lambda fraction, doing: None,
    announce: Announce = lambda verdict: None,
    warnings: Sequence[str] = (),
    folder: Path | None = None,
) -> Outcome:
    """If it raises, the destination is as it was. Unless it is `direct`, it needs a flow run."""
    began, destination = time.time(), destination.absolute()
    check_destination(destination, ["run.json", "report.html"], inputs)
    body = importlib.import_module(f"geoproc.flows.{flow}.pipeline").pipeline
    run = Run(destination, Cache.at(settings.cache.folder), direct, progress, announce, folder)
    with ExitStack() as stack:
        stack.callback(run.cache.prune, settings.cache.size * 1e9)
        scratch = stack.enter_context(run.cache.leased())
        # Tasks already run side by side, and small matrices gain nothing from BLAS's own threads.
        stack.enter_context(threadpool_limits(1))
        stack.callback(run.threads.shutdown, cancel_futures=True)
        submit = stack.enter_context(workers.started(settings.run))
        pool = workers.Workers(submit, run.watch, workers.slots(settings.run))
        stack.callback(workers.current.reset, workers.current.set(pool))
        stack.callback(current.reset, current.set(run))

        outcome: Outcome = body(run, [path.absolute() for path in inputs], settings)
        outcome.warnings += warnings
        report = _submit_report(run, outcome)
        record, path = _record(flow, run, settings, outcome, began), scratch / "run.json"
        path.write_text(json.dumps(_finite(record), indent=1) + "\n", "utf-8")
        outputs = run.outputs() | {"run.json": Output(path, sha256(path), "record")}
        run.tell(TASKS_DONE, "write the results")
        read = [*inputs, *(Path(file["path"]) for file in record["inputs"])]
        made = [handle.entry for handle in run.finished()]
        kept = publish_results.submit(destination, outputs, read, report).result()
        run.cache.note_published(made, destination)
    outcome.warnings += [
        f"a file that geoproc did not write was in the way, and is now {name}" for name in kept
    ]
    run.tell(1.0, "done")
    return outcome
