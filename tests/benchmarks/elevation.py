"""Placing elevation models: false alarms, errors, and what a misplaced one costs."""

import tempfile
from pathlib import Path

import numpy as np
from measure import geoproc

from geoproc import ftg
from geoproc.ftg.auditing.findings import findings
from geoproc.ftg.grids.nodes import Nodes
from geoproc.io.export import write_xyz
from geoproc.synthetic.dome import CENTRE, fly, hills, spoil

NODES = Nodes(*(CENTRE[:, None] + np.arange(-6000, 6001, 30.0)), np.ones((401, 401), bool))


def written(ground, shift, crs, path):
    heights = ground(np.column_stack(NODES.points) - shift[:2], 1) + shift[2]
    ftg.write(NODES.dataset({"height": heights}, crs=crs), path, "height")
    return path


def surveyed(seed, density):
    ground, flown = hills(5000.0, 300.0, seed), fly(seed=seed, size=5000.0, azimuth=9 * seed)
    return ground, spoil(flown, ground=ground, density=density).survey.drop_vars("terrain")


def applied(seed, density, shift, folder):
    ground, survey = surveyed(seed, density)
    dem = written(ground, shift, survey.crs, folder / "dem.tif")
    return findings(ftg.audit(survey, dem=dem, lag=0, turn=0, gusts=False)).dem


def costs(folder):
    ground, survey = surveyed(1, 2.4)
    write_xyz(survey, folder / "s.xyz")
    times = {(0, 0, 0): [], (150, -120, -31): []}
    for shift in [*times] * 3:
        dem = written(ground, np.array(shift), survey.crs, folder / "dem.tif")
        words = "ftg", folder / "s.xyz", "--out", folder / "out", "--set", f"terrain.dem={dem}"
        times[shift].append(geoproc(*words)[0])
    true, misplaced = map(min, times.values())
    print(f"A run takes {true:.1f} s, and {misplaced / true:.2f} times that with a misplaced model")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        for density, what in (2.4, "free-air"), (0.0, "corrected"):
            found = [applied(seed, density, np.zeros(3), Path(name)) for seed in range(20)]
            moved = sum(any(dem.shift) for dem in found)
            doubted = sum(bool(dem.error or dem.unexplained) for dem in found)
            print(f"Of 20 true models under {what} data, {moved} are moved and {doubted} doubted")
        shifts = np.random.default_rng(0).uniform(-1, 1, (10, 3)) * [300, 300, 110]
        errors = [applied(n, 2.4, s, Path(name)).shift + s for n, s in enumerate(shifts)]
        print("Ten misplaced ones are left at most this far off:", np.abs(errors).max(0).round(1))
        costs(Path(name))
