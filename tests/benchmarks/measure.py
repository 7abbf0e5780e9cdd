"""Timing and memory, the same way for every benchmark."""

import compileall
import contextlib
import functools
import io
import os
import subprocess
import sys
import tarfile
import tempfile
import threading
import time
from pathlib import Path

import psutil

RELEASE = "b967c32"


def best_time(function, repeats=5):
    """The least of several runs after one to warm up, and the result."""
    result, times = function(), []
    for _ in range(repeats):
        start = time.perf_counter()
        function()
        times.append(time.perf_counter() - start)
    return min(times), result


def in_turns(functions, rounds=4):
    """Each one's `best_time`. They take turns, so that a slow spell of the machine meets all."""
    times = [[best_time(function, 1)[0] for function in functions] for _ in range(rounds)]
    return [min(each) for each in zip(*times, strict=True)]


class Watch(threading.Thread):
    """Samples the memory, in MB, and the processor time of a process and all that it starts."""

    def __init__(self, pid):
        super().__init__(daemon=True)
        self.process, self.samples, self.used = psutil.Process(pid), [], {}
        self.start()

    def run(self):
        with contextlib.suppress(psutil.Error):
            while True:
                family, held = [self.process, *self.process.children(recursive=True)], 0
                for each in family:
                    with contextlib.suppress(psutil.Error):
                        self.used[each.pid] = sum(each.cpu_times()[:2])
                        # Forked processes share pages, which only the slower measure counts once.
                        held += (
                            each.memory_full_info().pss if family[1:] else each.memory_info().rss
                        )
                self.samples.append(held / 1e6)
                time.sleep(0.5 if family[1:] else 0.05)

    def peak(self):
        return max(self.samples)


def watched(words, time_only=False, **environment):
    """Run a command: seconds, processor seconds, its Watch, and what it printed.

    A Watch takes a tenth of a core from a large run, so there is none with `time_only`.
    """
    start = time.perf_counter()
    process = subprocess.Popen(
        list(map(str, words)),
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        env=os.environ | environment,
    )
    watch = None if time_only else Watch(process.pid)
    printed, errors = process.communicate()
    if process.returncode:
        sys.exit(errors)
    return time.perf_counter() - start, watch and sum(watch.used.values()), watch, printed


def megabytes(folder):
    """A file with several links counts once."""
    files = [path.lstat() for path in folder.rglob("*") if path.is_file()]
    return sum({status.st_ino: status.st_size for status in files}.values()) / 1e6


def geoproc(*words, **environment):
    """With --direct, and an empty cache."""
    with tempfile.TemporaryDirectory() as cache:
        return watched(
            [Path(sys.executable).with_name("geoproc"), *words, "--direct"],
            **{"GEOPROC_CACHE": cache} | environment,
        )


@functools.cache
def _released():
    """A folder from which the release is imported, laid out as pip would."""
    folder = tempfile.TemporaryDirectory()
    words = ["git", "archive", RELEASE, "geoproc", "flows"]
    archive = subprocess.check_output(words, cwd=Path(__file__).parents[2])
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(folder.name, filter="data")
    Path(folder.name, "flows").rename(Path(folder.name, "geoproc/flows"))
    for source in folder.name, *(Path(__file__).parents[2] / part for part in ("geoproc", "flows")):
        compileall.compile_dir(source, quiet=1)  # both alike, even where Python saves no bytecode
    return folder


def release(*words, **environment):
    return geoproc(*words, PYTHONPATH=_released().name, **environment)
