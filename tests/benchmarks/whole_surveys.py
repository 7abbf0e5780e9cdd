"""Whole runs of 100,000 and 1,000,000 samples, by stage; and Vinton, if GEOPROC_FIELD_DATA is set.

Stages overlap, so a stage's memory is the whole process's peak while that stage ran.
"""

import json
import os
import re
import tempfile
from collections import defaultdict
from datetime import datetime
from pathlib import Path

from measure import geoproc

from geoproc.io.export import write_xyz
from geoproc.synthetic.dome import fly


def timed(path, out, *options):
    seconds, processor, watch, _ = geoproc("ftg", path, "--out", out, *options)
    run, stages = json.loads((out / "run.json").read_text()), defaultdict(lambda: [0.0, 0.0])
    for timing in run["timings"]:
        stage, start = (
            stages[re.sub(r" \d+ to \d+| \S+\.xyz", "", timing["stage"])],
            datetime.fromisoformat(timing["started"]).timestamp(),
        )
        stage[:] = (
            stage[0] + timing["seconds"],
            max(stage[1], watch.peak(start, start + timing["seconds"])),
        )
    samples = run["results"]["survey"]["samples"]
    print(
        f"{path.name} {' '.join(options)}: {samples:,} samples, {seconds:.0f} s, "
        f"{watch.peak():.0f} MB, {processor / seconds:.1f} cores at work",
        flush=True,
    )
    return seconds, stages


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        folder, runs = Path(name), []
        geoproc("ftg", Path(__file__).parents[2] / "data/survey.xyz", "--out", folder / "compile")
        if field := os.environ.get("GEOPROC_FIELD_DATA"):
            for options in (), ("--set", "harmonic.enabled=false"):
                timed(Path(field, "ftg/VintonDome.xyz"), folder / "vinton", *options)
        for size in 28_700.0, 91_300.0:
            write_xyz(fly(size=size).survey, folder / "survey.xyz")
            runs.append(timed(folder / "survey.xyz", folder / "out"))
    (small, by_stage), (large, at_scale) = runs
    for stage, (seconds, memory) in by_stage.items():
        print(
            f"  {stage:32}{seconds:6.1f} s {memory:5.0f} MB  {at_scale[stage][0]:6.1f} s "
            f"{at_scale[stage][1]:5.0f} MB"
        )
    print(
        f"Ten times the samples took {large / small:.1f} times as long (the "
        "target is 12, within 3,000 MB)"
    )
