"""Whole runs with every default stage, beside the release's. Vinton needs GEOPROC_FIELD_DATA."""

import json
import os
import re
import tempfile
from collections import Counter
from pathlib import Path

from measure import geoproc, megabytes, release

from geoproc.io.export import write_xyz
from geoproc.synthetic.dome import fly

SIDES = 57_600.0, 91_300.0  # m, of surveys of 400,000 and a million samples


def compare(path, folder, target, *options):
    costs = []
    for program in release, geoproc:
        with tempfile.TemporaryDirectory(dir=folder) as name:
            out, cache = Path(name, "out"), Path(name, "cache")
            words = "ftg", path, "--out", out, *options
            seconds, processor, watch, _ = program(*words, GEOPROC_CACHE=str(cache))
            costs.append((seconds, watch.peak(), megabytes(Path(name)), processor / seconds))
            run = json.loads((out / "run.json").read_text())
    stages = Counter()
    for timing in run["timings"]:
        stages[re.sub(r" \d+ to \d+", "", timing["stage"])] += timing["seconds"]
    (before, held, wrote, _), (seconds, memory, written, cores) = costs
    print(
        f"{path.name}, {run['results']['survey']['samples']:,} samples: {seconds:.0f} s on "
        f"{cores:.1f} cores, {seconds / before:.2f} of the release's (the target is {target}); "
        f"{memory:.0f} MB, {memory / held:.2f} of the release's; "
        f"{written:.0f} MB on disk, {written / wrote:.2f} of the release's (the target is 0.5)\n ",
        ", ".join(f"{stage} {seconds:.0f} s" for stage, seconds in stages.most_common(8)),
        flush=True,
    )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for program in release, geoproc:  # to compile
            program("ftg", Path(__file__).parents[2] / "data/survey.xyz", "--out", folder / "first")
        if field := os.environ.get("GEOPROC_FIELD_DATA"):
            compare(Path(field, "ftg/VintonDome.xyz"), folder, 0.8, "--crs", "EPSG:32615")
        for size in SIDES:
            write_xyz(fly(size=size).survey, folder / "survey.xyz")
            compare(folder / "survey.xyz", folder, 0.75)
