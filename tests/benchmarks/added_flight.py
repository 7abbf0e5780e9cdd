"""How soon a flight that is added to a million samples gets its verdict, beside a whole run."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from measure import geoproc

from geoproc.io.export import write_xyz
from geoproc.synthetic.dome import fly, spoil

SIDE = 91_300.0  # m
LINES = 8  # in a flight, which is then 730 km


def until_the_verdict(number, folder, out, cache):
    """Seconds. The run is then stopped."""
    words = [Path(sys.executable).with_name("geoproc"), "ftg", folder, "--out", out, "--direct"]
    began, environment = time.perf_counter(), os.environ | {"GEOPROC_CACHE": str(cache)}
    with subprocess.Popen(words, stderr=subprocess.PIPE, text=True, env=environment) as run:
        said = next(line for line in run.stderr if line.startswith(f"Flight {number:04}"))
        seconds = time.perf_counter() - began
        run.kill()
    return seconds, said.strip()


def rolling(points, cell):
    """Ground that rises and falls by some tens of metres, all over the survey."""
    rng, lengths = np.random.default_rng(0), np.geomspace(800, 12_000, 16)
    azimuths, phases = rng.uniform(0, np.pi, len(lengths)), rng.uniform(0, 7, len(lengths))
    return 100 + sum(
        length / 500 * np.sin(2 * np.pi * points @ [np.cos(a), np.sin(a)] / length + phase)
        for length, a, phase in zip(lengths, azimuths, phases, strict=True)
    )


def add_flights(survey):
    in_order = np.cumsum(np.diff(survey.track.values, prepend=survey.track.values[0]) != 0)
    flight = in_order // LINES + 1000 * survey.tie.values
    last = flight[~survey.tie.values].max()
    late = {"at the edge": last, "in the middle": last // 2}
    with tempfile.TemporaryDirectory() as name:
        folder, out, cache = (Path(name, part) for part in ("flights", "out", "cache"))
        folder.mkdir()

        def land(number):
            write_xyz(survey.isel(sample=flight == number), folder / f"{number:04}.xyz")

        for number in np.setdiff1d(flight, [*late.values()]):
            land(number)
        whole = geoproc("ftg", folder, "--out", out, time_only=True, GEOPROC_CACHE=str(cache))[0]
        print(f"A whole run takes {whole:.0f} s.")
        for place, number in late.items():
            land(number)
            seconds, said = until_the_verdict(number, folder, out, cache)
            print(
                f"A flight {place}: {seconds:.0f} s, or {seconds / whole:.2f} (the target is 0.2)"
            )
            print(" ", said, flush=True)


if __name__ == "__main__":
    flown = fly(size=SIDE)
    print("With no terrain")
    add_flights(flown.survey)
    print("Over hills, which a terrain column gives")
    add_flights(spoil(flown, ground=rolling, density=2.2).survey)
