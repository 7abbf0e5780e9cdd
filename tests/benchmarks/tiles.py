"""Large surveys on a Dask cluster of worker processes, each with one thread and 2 GB.

It needs 60 GB of temporary space. Name two files of surveys to use those instead.
"""

import json
import os
import re
import subprocess
import sys
import tempfile
import time
from collections import Counter
from contextlib import suppress
from datetime import datetime
from pathlib import Path

import psutil
from measure import megabytes

from geoproc.io.export import write_xyz
from geoproc.synthetic.dome import fly

sys.path.insert(0, str(Path(__file__).parents[1]))
from running import GEOPROC, record
from serving import cluster, family

CAP = "--memory-limit", "2GB"
SIDES = {"one million": 91_300.0, "ten million": 288_700.0}  # m


def solved_tiles(folder):
    with suppress(FileNotFoundError):  # a step's pieces go when it is done
        values = folder.glob("cache/stages/*/value/value.json")
        return sum(b"CoarseSolution" in path.read_bytes()[:100] for path in values)
    return 0


def stage_of(timing):
    return re.sub(r"\d+\. |, \d+ of \d+", "", timing["stage"])


def at_work(timings, moment):
    """The stages that were running, less those that only waited for their pieces."""
    starts = (datetime.fromisoformat(timing["started"]).timestamp() for timing in timings)
    now = [t for t, at in zip(timings, starts, strict=True) if at < moment < at + t["seconds"]]
    mapped = {timing["stage"].split(":")[0] for timing in timings if ":" in timing["stage"]}
    return sorted({stage_of(timing) for timing in now} - mapped)


def run(path, count, lose=False):
    """Seconds for each sample. With `lose`, one worker is killed among the tiles, for good."""
    with (
        tempfile.TemporaryDirectory() as name,
        cluster(Path(name), count, *CAP) as (address, workers),
    ):
        folder, held = Path(name), []
        places = {"GEOPROC_CACHE": str(folder / "cache"), "PREFECT_HOME": str(folder / "prefect")}
        words = [GEOPROC, "ftg", path, "--out", folder / "out", "--direct"]
        words += ["--set", f"run.dask={address}"]
        process = subprocess.Popen(words, env=os.environ | places, stdout=subprocess.DEVNULL)
        spare = workers[-1] if lose else None
        while process.poll() is None:
            with suppress(psutil.Error):
                most = max(p.memory_info().rss for w in workers for p in family(w))
                held.append((most, time.time()))
            if spare and solved_tiles(folder) > 10:
                for each in family(spare):
                    each.kill()
                spare = None
            time.sleep(0.25)
        restarts = (folder / "dask.log").read_text().count("Restarting")
        assert (process.returncode, spare) == (0, None)
        done, stages = record(folder / "out"), Counter()
        disk = [megabytes(folder / part) / 1e3 for part in ("cache", "out")]
    for timing in done["timings"]:
        stages[stage_of(timing)] += timing["seconds"]
    samples, (peak, moment) = done["results"]["survey"]["samples"], max(held)
    print(
        f"{samples:,} samples, {count} workers{', one lost' if lose else ''}: "
        f"{done['seconds']:.0f} s; a worker held {peak / 1e9:.2f} GB, in "
        f"{at_work(done['timings'], moment)}, and {restarts} were restarted for their memory; "
        f"the cache {disk[0]:.1f} GB, the results {disk[1]:.1f} GB\n ",
        json.dumps({stage: round(seconds) for stage, seconds in stages.most_common(50)}),
        flush=True,
    )
    return done["seconds"] / samples


def surveys(folder):
    for title, size in SIDES.items():
        write_xyz(fly(size=size).survey, folder / f"{title}.xyz")
        yield folder / f"{title}.xyz"


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        small, large = sys.argv[1:] or surveys(Path(name))
        least, most = run(small, 2), run(large, 2)
        print(
            f"At ten million a sample takes {most / least:.2f} times as long (the target is 1.3)."
        )
        run(small, 3, lose=True)
