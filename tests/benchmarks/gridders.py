"""Six components of one known survey, beside verde's Spline and harmonica's equivalent sources.

The peers get the levelled lines, block-averaged to fit in memory, and the best of several
dampings and depths as judged by the truth. Their time is that of one setting.
"""

import json
import sys
import time
from itertools import product

import numpy as np
from measure import watched

from geoproc.ftg.tensor import stack
from geoproc.synthetic.dome import CENTRE, fly, sphere_field

SETTINGS = {
    "geoproc HarmonicFit": [{}],
    "verde Spline": [{"damping": d} for d in (1e-6, 1e-5, 1e-4, 1e-3, 1e-2)],
    "harmonica EquivalentSources": [
        {"depth": z, "damping": d} for z, d in product((200, 400, 800), (0.1, 1, 10, 100))
    ],
}


def harmonic(survey, nodes):
    from geoproc.ftg.harmonic import HarmonicFit

    where = survey.easting.values, survey.northing.values, survey.height.values
    return HarmonicFit().fit(where, tuple(stack(survey).T), line=survey.line.values).predict(nodes)


def peer(name, survey, nodes, settings):
    import harmonica
    import verde

    where = survey.easting.values, survey.northing.values, survey.height.values
    where, data = verde.BlockReduce(np.mean, 100, drop_coords=False).filter(
        where, tuple(stack(survey).T)
    )
    if name.startswith("verde"):
        return [
            verde.Spline(**settings).fit(where[:2], column).predict(nodes[:2]) for column in data
        ]
    return [
        harmonica.EquivalentSources(**settings).fit(where, column).predict(nodes) for column in data
    ]


def one(name, settings):
    from geoproc.ftg import level

    def grid(survey):
        return (
            harmonic(survey, nodes)
            if name.startswith("geoproc")
            else peer(name, survey, nodes, settings)
        )

    flown = fly(seed=1)
    x, y = (
        axis.ravel() for axis in np.meshgrid(*(c + np.arange(-3500, 3501, 50.0) for c in CENTRE))
    )
    nodes = x, y, np.full(len(x), float(flown.survey.height.mean()))
    survey = flown.survey if name.startswith("geoproc") else level(flown.survey)
    grid(fly(size=1500.0).survey)  # to compile
    start = time.perf_counter()
    errors = (
        np.column_stack(grid(survey)) - sphere_field(flown.spheres, np.column_stack(nodes))[:, :6]
    )
    print(json.dumps([float(np.sqrt(errors.var(0).mean())), time.perf_counter() - start]))


if __name__ == "__main__":
    if len(sys.argv) > 1:
        sys.exit(one(sys.argv[1], json.loads(sys.argv[2])))
    for name, options in SETTINGS.items():
        runs = [
            (watched([sys.executable, __file__, name, json.dumps(each)]), each) for each in options
        ]
        (error, seconds), memory, best = min(
            (json.loads(run[3]), run[2].peak(), str(each)) for run, each in runs
        )
        print(
            f"{name:30} error {error:.2f} E, {seconds:5.1f} s, {memory:5.0f} MB  {best}", flush=True
        )
