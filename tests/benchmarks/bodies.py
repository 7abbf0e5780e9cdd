"""Bodies against the truth: how often the error bars hold, and what noise alone gives."""

import sys
from concurrent.futures import ProcessPoolExecutor

import numpy as np
from shapes import KINDS, body, mass_and_elevation, on_cells, survey_over

from geoproc import ftg
from geoproc.ftg.tensor import stack, with_tensor
from geoproc.synthetic.dome import fly


def one(seed):
    """The errors of the elevation and of the mass: in sigmas, and then as shares."""
    prisms, contrast = body(KINDS[seed % len(KINDS)], np.random.default_rng(seed))
    lines = survey_over(prisms, contrast, seed)
    noise = ftg.estimate_noise(lines)
    model = ftg.model(lines, ftg.fit(lines, noise=noise, cell=100), noise=noise, bodies=1, cell=80)
    if not model.sizes["body"]:
        return np.full(5, np.nan)
    (mass, elevation), found = mass_and_elevation(prisms, contrast), model.isel(body=0)
    errors = np.array([found.body_elevation - elevation, found.body_mass - mass])
    truth = on_cells(prisms, contrast, model)
    correlation = np.corrcoef(truth.ravel(), model.density.fillna(0).values.ravel())[0, 1]
    sigmas = errors / [found.body_elevation_sigma, found.body_mass_sigma]
    return np.r_[sigmas, errors / [90 - elevation, mass], correlation]


def in_noise(seed):
    flown = fly(seed=seed, size=4400.0)
    lines = with_tensor(flown.survey, stack(flown.survey) - flown.truth)
    return ftg.model(lines, ftg.fit(lines, cell=100), cell=200).sizes["body"]


if __name__ == "__main__":
    with ProcessPoolExecutor(2) as pool:
        found = np.array(list(pool.map(one, range(100, 136))))
        false = sum(pool.map(in_noise, range(10)))
    if sys.argv[1:]:
        print(found.round(2))
    found = found[np.isfinite(found[:, 0])]
    held, usual = (np.abs(found[:, :2]) < 2).mean(0), np.median(np.abs(found[:, 2:]), axis=0)
    print(f"Of 36 bodies, {len(found)} are found")
    print(f"Within two sigmas: {held[0]:.0%} of depths, {held[1]:.0%} of masses")
    print(f"Median errors: {usual[0]:.0%} of the depth, {usual[1]:.0%} of the mass")
    print(f"Median correlation: {usual[2]:.2f}")
    print(f"Ten surveys of noise alone give {false} bodies")
