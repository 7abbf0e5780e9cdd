"""Part of `make figures`: the audit, sources, a regional and beds, against the truth."""

import sys
import tempfile
from pathlib import Path

import numpy as np
import xarray as xr
from layers import bedded_log
from measure import best_time
from scipy import ndimage

from geoproc import ftg, logs
from geoproc._arrays import rms
from geoproc.ftg.auditing.audit import Checks, audit_survey
from geoproc.ftg.auditing.findings import findings
from geoproc.ftg.grids.nodes import nodes_of
from geoproc.ftg.tensor import stack, with_tensor
from geoproc.ftg.terrain.relief import Relief, lattice
from geoproc.ftg.terrain.surfaces import Terrain
from geoproc.synthetic.dome import CENTRE, fly, hills, sphere_field, spoil

sys.path.insert(0, str(Path(__file__).parents[1]))
from surveys import only, points_of, prism_tensor, spread


def against_truth(final, spheres):
    """(node, 7) errors and sigmas."""
    nodes = nodes_of(final)
    at = np.c_[np.column_stack(nodes.points), final["height"].values[nodes.near]]
    found, sigma = (
        np.c_[stack(final, end)[nodes.near], final[f"gz{end}"].values[nodes.near]]
        for end in ("", "_sigma")
    )
    return found - sphere_field(spheres, at), sigma


def terrain_effect():
    ground, axis = hills(3000.0, 500.0), np.arange(-3600, 3601, 24.0)
    centres, rng = CENTRE + lattice(axis, axis), np.random.default_rng(0)
    prisms = np.c_[
        centres[:, [0, 0, 1, 1]] + [-12, 12, -12, 12], 0 * centres[:, 0], ground(centres, 24)
    ]
    points = CENTRE + rng.uniform(-1500, 1500, (20_000, 2))
    height = ground(points, 1) + 90
    exact = prism_tensor(np.c_[points, height][:100], prisms, np.full(len(prisms), 1000.0))
    seconds, found = best_time(lambda: Relief(ground, points).effect(points, height), 1)
    print(
        f"Terrain: {100 * rms(found[:100, :6] - exact) / spread(exact):.2f}% from exact prisms, "
        f"{1e6 * seconds / len(points):.0f} µs a sample"
    )


def false_alarms():
    ground, alarms = hills(5000.0, 300.0), 0
    for seed in range(20):
        survey = spoil(fly(seed=seed, size=5000.0, azimuth=9 * seed), ground=ground).survey
        alarms += bool(findings(audit_survey(Terrain(survey, ground), Checks())).corrected)
    print(f"The audit corrected {alarms} of 20 clean surveys")


def all_faults(seed):
    ground, flown = hills(8000.0, 500.0, seed), fly(seed=seed)
    spoilt = spoil(flown, ground=ground, density=2.4, lag=40.0, turn=3.0, gusts=0.5)
    lines = audit_survey(Terrain(spoilt.survey, ground), Checks())
    found, (error, sigma) = findings(lines), against_truth(ftg.fit(lines), flown.spheres)
    print(
        f"Planted 2.4 g/cm³, 40 m, 3°; found {found.terrain_density:.3f}, {found.lag.applied:.1f}, "
        f"{found.turn.applied:.2f}; error {spread(error[:, :6]):.2f} E, "
        f"{spread(error[:, :6]) / rms(sigma[:, :6]):.2f} sigmas"
    )


def depths(seed):
    """Of four spheres, in sigmas; infinite for one that is not listed."""
    flown, rng = fly(seed=seed, size=6000.0, azimuth=11 * seed), np.random.default_rng(seed)
    places = CENTRE + lattice(*[np.array([-1200.0, 1200])] * 2) + rng.uniform(-300, 300, (4, 2))
    depth = rng.uniform(150, 600, 4)
    spheres = np.c_[places, depth, 0.6 * depth, rng.choice([-1, 1], 4) * rng.uniform(600, 1200, 4)]
    field = sphere_field(spheres, points_of(flown.survey))[:, :6]
    lines = with_tensor(flown.survey, stack(flown.survey) - flown.truth + field)
    found = ftg.sources(lines, ftg.fit(lines))
    for (x, y), z in zip(places, depth, strict=True):
        apart = np.hypot(found.easting - x, found.northing - y)
        body = found.isel(apart.argmin(...))
        yield float(abs(body.elevation + z) / body.elevation_sigma) if apart.min() < 200 else np.inf


def false_sources(seed, contrast):
    """In noise and stripes, about one sphere of that contrast in kg/m3."""
    flown = fly(seed=seed, size=5000.0, azimuth=17 * seed % 180, stripes=2)
    field = sphere_field([*CENTRE, 300, 200, contrast], points_of(flown.survey))[:, :6]
    lines = with_tensor(flown.survey, stack(flown.survey) - flown.truth + field)
    found = ftg.sources(lines, ftg.fit(lines))
    return int((np.hypot(found.easting - CENTRE[0], found.northing - CENTRE[1]) > 150).sum())


def regional(seed, *measured):
    flown, rng = fly(seed=seed), np.random.default_rng(seed)
    lines = only(flown.survey, *measured) if measured else flown.survey
    at = np.c_[CENTRE + rng.uniform(-4000, 4000, (120, 2)), np.zeros(120)]
    gravity = sphere_field(flown.spheres, at)[:, 6] + rng.normal(0, 0.1, 120)
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "stations.csv")
        np.savetxt(file, np.c_[at, gravity], "%.3f", ",", header="X,Y,Z,FA (mGal)", comments="")
        fits = ftg.fit(lines), ftg.fit(lines, regional={"file": file})
    (before, _), (after, sigma) = (against_truth(each, flown.spheres) for each in fits)
    return rms(before[:, 6]), before[:, 6].std(), rms(after[:, 6]), rms(sigma[:, 6])


def beds():
    _, clean, noisy = bedded_log()
    curves = {
        name: ("row", values) for name, values in zip(("GR", "SP", "RHOB"), noisy, strict=True)
    }
    found = logs.smooth(xr.Dataset(curves, {"index": ("row", 0.5 * np.arange(noisy.shape[1]))}))
    for name, truth, values in zip(curves, clean, noisy, strict=True):
        best = min(rms(ndimage.uniform_filter1d(values, w) - truth) for w in range(1, 31))
        error = rms(found[f"{name}_FILT"].values - truth)
        sigmas = error / rms(found[f"{name}_FILT_SIGMA"].values)
        print(f"{name}: {error / best:.2f} of the best moving average's error, {sigmas:.2f} sigmas")


if __name__ == "__main__":
    terrain_effect()
    false_alarms()
    for seed in 1, 2, 3:
        all_faults(seed)
    errors = np.array([error for seed in range(20) for error in depths(seed)])
    print(
        f"{len(errors)} depths: {np.isfinite(errors).sum()} listed, {(errors < 2).sum()} in 2 sigma"
    )
    for contrast in 0, 8000:
        false = sum(false_sources(seed, contrast) for seed in range(100, 120))
        print(f"20 surveys over a sphere of {contrast} kg/m3: {false} false sources")
    print("gz's error alone, that about its mean, its error with a regional, and its sigma:")
    for measured in (), ("txy", "tuv"):
        found = np.median([regional(seed, *measured) for seed in (1, 2, 3)], axis=0)
        print(" ", " and ".join(measured) or "full tensor", found.round(3))
    beds()
