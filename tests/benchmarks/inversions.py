"""The density model beside SimPEG's, on the same surveys and cells; and all of Vinton.

SimPEG gets five components, with each line's mean error taken out and the true noise as its
weights. It runs smooth, and then sparse with the true bounds. Its sensitivity is held in memory in
single precision, by its faster engine, choclo. Each program runs alone, on one thread.
"""

import json
import os
import pickle
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import psutil
from measure import geoproc, watched

CASES = {"dome": 3, "slab": 1, "lens": 2}
CELL, DEPTH = 100.0, 1000.0


def by_geoproc(lines, final, mesh, bodies):
    from geoproc import ftg

    return ftg.model(lines, final, bodies=bodies, cell=CELL, depth=DEPTH).density.values


def by_simpeg(lines, final, mesh, bounds):
    import discretize
    import simpeg
    from simpeg import directives, regularization
    from simpeg.potential_fields import gravity

    widths = [np.full(len(axis), axis[1] - axis[0]) for axis in mesh[::-1]]
    cells = discretize.TensorMesh(
        widths, [a[0] - w[0] / 2 for a, w in zip(mesh[::-1], widths, strict=True)]
    )
    signs = {"zz": 1, "yy": 1, "xy": 1, "xz": -1, "yz": -1}  # its z is up
    values = np.column_stack([sign * lines[f"t{name}"] for name, sign in signs.items()])
    receivers = gravity.Point(
        np.c_[lines.easting, lines.northing, lines.height], [f"g{name}" for name in signs]
    )
    survey = gravity.Survey(gravity.SourceField([receivers]))
    identity = simpeg.maps.IdentityMap(nP=cells.n_cells)
    simulation = gravity.Simulation3DIntegral(
        cells, survey=survey, rhoMap=identity, engine="choclo"
    )
    data = simpeg.data.Data(
        survey, values.ravel(), standard_deviation=np.tile(lines.noise, len(values))
    )
    steps = [
        directives.UpdateSensitivityWeights(every_iteration=False),
        directives.BetaEstimate_ByEig(10, random_seed=0),
    ]
    if bounds:
        prior = regularization.Sparse(cells, mapping=identity, norms=[0, 1, 1, 1])
        steps.append(directives.UpdateIRLS(max_irls_iterations=15))
    else:
        prior = regularization.WeightedLeastSquares(cells, mapping=identity)
        steps += [
            directives.BetaSchedule(coolingFactor=3, coolingRate=1),
            directives.TargetMisfit(),
        ]
    low, high = bounds or (-np.inf, np.inf)
    solver = simpeg.optimization.ProjectedGNCG(maxIter=30, lower=low, upper=high, cg_maxiter=10)
    problem = simpeg.inverse_problem.BaseInvProblem(
        simpeg.data_misfit.L2DataMisfit(data, simulation), prior, solver
    )
    inversion = simpeg.inversion.BaseInversion(problem, [*steps, directives.UpdatePreconditioner()])
    return inversion.run(np.full(cells.n_cells, 1e-4)).reshape([len(axis) for axis in mesh])


def run(file, name, option):
    """In a process of its own. Prints the correlation, the seconds, and the memory at its start."""
    program, (lines, levelled, final, mesh, truth) = (
        globals()[name],
        pickle.loads(Path(file).read_bytes()),
    )
    __import__("simpeg.potential_fields.gravity" if program is by_simpeg else "geoproc.ftg.api")
    held, start = psutil.Process().memory_info().rss / 1e6, time.perf_counter()
    density = program(levelled if program is by_simpeg else lines, final, mesh, option)
    correlation = np.corrcoef(np.nan_to_num(density).ravel(), truth.ravel())[0, 1]
    print("\n" + json.dumps([correlation, time.perf_counter() - start, held]))


def case(kind, seed, file):
    from shapes import body, on_cells, survey_over

    from geoproc import ftg
    from geoproc.ftg.tensor import stack, with_tensor
    from geoproc.synthetic.dome import fly

    prisms, contrast = body(kind, np.random.default_rng(seed))
    lines, flown = (
        survey_over(prisms, contrast, seed),
        fly(seed=seed, size=4400.0, azimuth=23 * seed % 180, noise=7),
    )
    errors, levels = stack(flown.survey) - flown.truth, np.zeros(flown.truth.shape)
    for track in np.unique(lines.track):
        levels[lines.track == track] = errors[lines.track == track].mean(0)
    levelled = with_tensor(lines, stack(lines) - levels).assign_attrs(
        noise=(errors - levels).std(0)[[2, 1, 3, 4, 5]]
    )
    final = ftg.fit(lines)
    model = ftg.model(lines, final, bodies=0, cell=CELL, depth=DEPTH)
    mesh = [model[name].values for name in ("elevation", "northing", "easting")]
    file.write_bytes(
        pickle.dumps((lines, levelled, final, mesh, on_cells(prisms, contrast, model)))
    )
    print(f"{kind}: {lines.sizes['sample']:,} samples, {model.density.size:,} cells")
    for label, name, option in (
        ("geoproc, with its body", "by_geoproc", 1),
        ("geoproc, cells alone", "by_geoproc", 0),
        ("SimPEG, smooth", "by_simpeg", None),
        ("SimPEG, sparse", "by_simpeg", [0, contrast]),
    ):
        _, _, watch, printed = watched([sys.executable, __file__, file, name, json.dumps(option)])
        correlation, seconds, held = json.loads(printed.splitlines()[-1])
        costs = f"{seconds:5.1f} s, {watch.peak() - held:5.0f} MB more than at its start"
        print(f"  {label:24} correlation {correlation:.2f}, {costs}", flush=True)


def vinton(path, folder):
    geoproc("ftg", path, "--crs", "EPSG:32615", "--out", folder / "ftg")
    seconds, _, watch, printed = geoproc("model", folder / "ftg", "--out", folder / "model")
    print(f"Vinton's model: {seconds:.0f} s, {watch.peak():.0f} MB\n{printed}")


if __name__ == "__main__":
    if sys.argv[1:]:
        sys.exit(run(sys.argv[1], sys.argv[2], json.loads(sys.argv[3])))
    with tempfile.TemporaryDirectory() as folder:
        for kind, seed in CASES.items():
            case(kind, seed, Path(folder, "case.pickle"))
        if os.environ.get("GEOPROC_FIELD_DATA"):
            vinton(Path(os.environ["GEOPROC_FIELD_DATA"], "ftg/VintonDome.xyz"), Path(folder))
