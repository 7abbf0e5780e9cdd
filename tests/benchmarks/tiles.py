"""Large surveys on a Dask cluster of worker processes, each with one thread and 3 GB.

It needs 40 GB of temporary space.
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
from pathlib import Path

import psutil

from geoproc.io.export import write_xyz
from geoproc.synthetic.dome import fly

sys.path.insert(0, str(Path(__file__).parents[1]))
from running import GEOPROC, record
from serving import cluster, family

CAP = "--memory-limit", "3GB"
SIDES = {"half a million": 64_500.0, "five million": 204_000.0}  # m


def solved_tiles(folder):
    with suppress(FileNotFoundError):  # a step's pieces go when it is done
        values = folder.glob("cache/stages/*/value/value.json")
        return sum(b"CoarseSolution" in path.read_bytes()[:100] for path in values)
    return 0


def run(path, count, lose=False):
    """Seconds for each sample. With `lose`, one worker is killed among the tiles, for good."""
    with (
        tempfile.TemporaryDirectory() as name,
        cluster(Path(name), count, *CAP) as (address, workers),
    ):
        folder, began, peak = Path(name), time.time(), 0
        places = {"GEOPROC_CACHE": str(folder / "cache"), "PREFECT_HOME": str(folder / "prefect")}
        words = [GEOPROC, "ftg", path, "--out", folder / "out", "--set", f"run.dask={address}"]
        process = subprocess.Popen(words, env=os.environ | places, stdout=subprocess.DEVNULL)
        spare = workers[-1] if lose else None
        while process.poll() is None:
            with suppress(psutil.Error):
                peak = max(peak, *(p.memory_info().rss for w in workers for p in family(w)))
            if spare and solved_tiles(folder) > 10:
                for each in family(spare):
                    each.kill()
                spare = None
            time.sleep(0.5)
        assert (process.returncode, spare) == (0, None)
        done, stages = record(folder / "out"), Counter()
        disk = [
            sum(file.stat().st_size for file in (folder / part).rglob("*")) / 1e9
            for part in ("cache", "out")
        ]
    for timing in done["timings"]:
        stages[re.sub(r" \d+( to \d+)?|, tile \d+", "", timing["stage"])] += timing["seconds"]
    samples = done["results"]["survey"]["samples"]
    print(
        f"{samples:,} samples, {count} workers{', one lost' if lose else ''}: "
        f"{done['seconds']:.0f} s, and {time.time() - began:.0f} s with Prefect's start; a worker "
        f"held {peak / 1e9:.2f} GB; the cache {disk[0]:.1f} GB, the results {disk[1]:.1f} GB\n ",
        json.dumps({stage: round(seconds) for stage, seconds in stages.most_common(24)}),
        flush=True,
    )
    return done["seconds"] / samples


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        small, large = (Path(name, f"{title}.xyz") for title in SIDES)
        for path in small, large:
            write_xyz(fly(size=SIDES[path.stem]).survey, path)
        two, one, most = run(small, 2), run(small, 1), run(large, 3, lose=True)
    print(f"Two workers are {one / two:.2f} times as fast as one (the target is 1.6).")
    print(f"At five million a sample takes {most / two:.2f} times as long (the target is 1.3).")
