"""Whole runs with every default stage, beside the release's. Vinton needs GEOPROC_FIELD_DATA."""

import json
import os
import re
import tempfile
from collections import Counter
from pathlib import Path

from measure import geoproc, release

from geoproc.io.export import write_xyz
from geoproc.synthetic.dome import fly

# The side of a synthetic survey in metres, and the target for its time over the release's.
SURVEYS = (2_700.0, 1.0), (57_600.0, 0.55), (91_300.0, 0.45)


def compare(path, folder, target, *options):
    costs = []
    for program in release, geoproc:
        out = folder / program.__name__
        seconds, processor, watch, _ = program("ftg", path, "--out", out, *options)
        costs.append((seconds, watch.peak(), processor / seconds))
    run, stages = json.loads((out / "run.json").read_text()), Counter()
    for timing in run["timings"]:
        stages[re.sub(r" \d+ to \d+", "", timing["stage"])] += timing["seconds"]
    (before, held, _), (seconds, memory, cores) = costs
    print(
        f"{path.name}, {run['results']['survey']['samples']:,} samples: {seconds:.0f} s on "
        f"{cores:.1f} cores, {seconds / before:.2f} of the release's (the target is {target}); "
        f"{memory:.0f} MB, {memory / held:.2f} of the release's\n ",
        ", ".join(f"{stage} {seconds:.0f} s" for stage, seconds in stages.most_common(8)),
        flush=True,
    )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for program in release, geoproc:  # to compile
            program("ftg", Path(__file__).parents[2] / "data/survey.xyz", "--out", folder / "first")
        if field := os.environ.get("GEOPROC_FIELD_DATA"):
            compare(Path(field, "ftg/VintonDome.xyz"), folder, 1.0, "--crs", "EPSG:32615")
        for size, target in SURVEYS:
            write_xyz(fly(size=size).survey, folder / "survey.xyz")
            compare(folder / "survey.xyz", folder, target)
