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

SIDE = 57_600.0  # m, of a survey of 400,000 samples
ROUNDS = 3


def cost(program, path, folder, options, time_only):
    with tempfile.TemporaryDirectory(dir=folder) as name:
        out, cache = Path(name, "out"), Path(name, "cache")
        words = "ftg", path, "--out", out, *options
        seconds, processor, watch, _ = program(
            *words, time_only=time_only, GEOPROC_CACHE=str(cache)
        )
        if time_only:
            return seconds
        run = json.loads((out / "run.json").read_text())
        return watch.peak(), megabytes(Path(name)), processor / seconds, run


def compare(path, folder, target, *options):
    """The quickest run of each. They take turns, so that a slow spell of the machine meets both."""

    def turn(time_only):
        return [cost(each, path, folder, options, time_only) for each in (release, geoproc)]

    (held, wrote, _, _), (memory, written, cores, run) = turn(time_only=False)
    turns = [turn(time_only=True) for _ in range(ROUNDS)]
    print("In turns, the release and ours take", [f"{a:.1f}, {b:.1f}" for a, b in turns])
    before, seconds = map(min, zip(*turns, strict=True))
    stages = Counter()
    for timing in run["timings"]:
        stages[re.sub(r"\d+\. |, \d+ of \d+", "", timing["stage"])] += timing["seconds"]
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
        write_xyz(fly(size=SIDE).survey, folder / "survey.xyz")
        compare(folder / "survey.xyz", folder, 0.75)
