"""Flows as a Prefect user would write them. As a script, it prints what they gave."""

import errno
import json
import sys
from pathlib import Path

import verde
from geoproc.flows import prefect_flows, tasks
from geoproc.flows.runtime.task import task
from prefect import flow, runtime
from prefect.task_runners import ThreadPoolTaskRunner

from geoproc.errors import InputError


@flow(name="logs", flow_run_name="not geoproc's")
def namesake():
    return runtime.flow_run.id


@flow
def maps(path, folder):
    lines = tasks.smooth.submit(tasks.read.submit(path, crs="EPSG:32615"))
    lines = tasks.decorrugate.submit(tasks.level.submit(lines))
    grids = tasks.grid.submit(lines, method=verde.Cubic())
    tasks.render.submit(grids, folder).result()
    return float(grids.result().open().load().tzz.max())


@flow
def parent(inputs, out):
    assert prefect_flows.logs(inputs, out, changes=["filter.method=kalman"]) == out


class Counting(ThreadPoolTaskRunner):
    seen = []

    def submit(self, task, *args, **options):
        self.seen.append(task.name)
        return super().submit(task, *args, **options)


@flow
def faults():
    def failing():
        if errors:
            raise errors.pop()

    ends = []
    for error in OSError(errno.ESTALE, "stale"), InputError("bad"):
        errors = [error]
        ends.append(str(task("a")(failing).submit().result(raise_on_failure=False)))
    return ends


if __name__ == "__main__":
    data, out = map(Path, sys.argv[1:])
    counted = prefect_flows.logs.with_options(task_runner=Counting(max_workers=1))
    logged = [counted([data / "well.las"], out / "logs"), Counting.seen[:3]]
    print(json.dumps([namesake(), maps(data / "survey.xyz", out / "maps"), logged, faults()]))
