"""`make figures`: known answers, the papers, and field data if GEOPROC_FIELD_DATA is set."""

import json
import os
import sys
import tempfile
from pathlib import Path

import numpy as np
from measure import geoproc
from scipy import ndimage

from geoproc import filters, ftg, kalman
from geoproc._arrays import rms
from geoproc.ftg import decorrugate, level
from geoproc.ftg.grids.nodes import grid_nodes
from geoproc.ftg.harmonic.potential import fit_potential
from geoproc.ftg.lines.survey import Layout
from geoproc.ftg.maps.of_potential import level_grids
from geoproc.ftg.noise.model import estimate_noise
from geoproc.ftg.tensor import stack
from geoproc.models.beds import fit_beds
from geoproc.models.record import fit_record
from geoproc.models.section import trace_scale
from geoproc.seismic import fit_section, minimum_variance, sparse
from geoproc.synthetic import signals
from geoproc.synthetic.dome import fly, sphere_field
from geoproc.wavelets import WaveletKalman

sys.path.insert(0, str(Path(__file__).parents[1]))
from surveys import filtered, spread

SEEDS = (1, 2, 3)


def show(title, function):
    runs = [function(seed) for seed in SEEDS]
    print(f"\n{title}")
    for name in runs[0]:
        print(
            f"  {name:44}",
            *(
                f"{value:7.3f}"
                for value in np.median([np.atleast_1d(run[name]) for run in runs], axis=0)
            ),
        )


def stages(seed):
    flown = fly(seed=seed, stripes=1.5)
    noise = estimate_noise(flown.survey)
    lines = {"raw": flown.survey, "filtered": filtered(flown.survey, noise=noise)}
    lines["levelled"] = level(lines["filtered"])
    lines["decorrugated"] = decorrugate(lines["levelled"])
    found = {name: spread(stack(survey) - flown.truth) for name, survey in lines.items()}
    chain, joint = (
        ftg.grid(lines["decorrugated"]),
        level_grids(fit_potential(flown.survey, noise), grid_nodes(Layout(flown.survey)), 90.0),
    )
    others = {
        f"grids.nc by {m}": ftg.grid(lines["decorrugated"], method=m) for m in ("spline", "cubic")
    }
    x, y = (axis.ravel() for axis in np.meshgrid(chain.easting, chain.northing))
    truth = sphere_field(flown.spheres, np.c_[x, y, np.full(len(x), chain.height)])[:, :6]
    found |= {
        name: spread(stack(grids).reshape(-1, 6) - truth)
        for name, grids in (("grids.nc", chain), *others.items(), ("harmonic.nc", joint))
    }
    return found | {
        "harmonic.nc: error / stated sigma": found["harmonic.nc"] / rms(stack(joint, "_sigma"))
    }


def applied(values, model, method):
    series = filters.Series.even(values, model)
    return filters.apply(series, method).values[..., 0]


def methods(seed):
    flown = fly(seed=seed, offset=0, size=6000.0)
    noise, section, record, log = (
        estimate_noise(flown.survey),
        signals.section(seed=seed),
        signals.earthquake(seed),
        signals.sp_log(seed=seed),
    )
    scale = trace_scale(section[1])
    cases = [
        (section[0] / scale, section[1] / scale, fit_section(section[1])),
        (*record, fit_record(record[1][:, None])),
        (*log, fit_beds(log[1][:, None], np.arange(len(log[1]), dtype=float))),
    ]
    return {
        method: [
            rms(stack(filtered(flown.survey, method, noise)) - flown.truth)
            / rms(stack(flown.survey) - flown.truth),
            *(
                rms(applied(noisy, model, method) - clean) / rms(noisy - clean)
                for clean, noisy, model in cases
            ),
        ]
        for method in filters.METHODS
        if method != "neighbours"  # which on one series is the smoother
    }


def reflectivity(seed):
    rng = np.random.default_rng(seed)
    spikes = rng.normal(size=(40, 800)) * (rng.random((40, 800)) < 0.06)
    clean = ndimage.convolve1d(spikes, signals.wavelet(), mode="constant", origin=-30)
    noisy = clean + rng.normal(0, clean.std() / np.sqrt(10), clean.shape)
    models = fit_section(noisy, signals.wavelet()), fit_section(noisy)
    return {
        f.__name__: [np.corrcoef(f(noisy, m).mean.ravel(), spikes.ravel())[0, 1] for m in models]
        for f in (minimum_variance, sparse)
    }


def papers():
    unit, fading = (
        kalman.steady_state(kalman.StateSpace(1, 1, 1, 1)),
        kalman.steady_state(kalman.StateSpace(1, 1, 0, 0.5), fading=1.1),
    )
    print(
        f"\nSepehrmanesh: prior {unit.prior.item():.3f}, gain {unit.gain.item():.3f}; "
        f"fading: P {fading.posterior.item():.3f}, gain {fading.gain.item():.3f}"
    )
    t, walk = np.arange(512), kalman.StateSpace(1, 1, 0.1, 1)
    truth = 5 + np.abs(np.sin(t / 50)) * np.cos(t / 30) + np.sin(t / 20) / 2
    noisy = truth + np.sqrt(0.5) * np.random.default_rng(0).normal(size=(500, 512))
    found = {"Kalman": kalman.kalman_filter(walk, noisy[..., None]).mean[..., 0]}
    for blocks in "averaged", "exact":
        for depth in 2, 4, 6:
            tool = WaveletKalman(walk, level=depth, blocks=blocks)
            found[f"{blocks}, level {depth}"] = np.array([tool.filter(y)[0] for y in noisy])
    for name, estimate in found.items():
        print(f"Durmaz, {name}: {np.linalg.norm(estimate - truth, axis=1).mean() / 511:.5f}")


def field(folder):
    def results(*words):
        with tempfile.TemporaryDirectory() as out:
            geoproc(*words, "--out", out)
            return json.loads(Path(out, "run.json").read_text())["results"]

    vinton = results("ftg", folder / "ftg/VintonDome.xyz")
    print(
        f"\nVinton: noise {vinton['noise']['rms']:.1f} E",
        *(f"{k}: {vinton[k]}" for k in ("levelling", "withheld_chain", "withheld_harmonic")),
        sep="\n",
    )
    changes = (
        "terrain.density=1",
        "terrain.source=column",
        "harmonic.enabled=false",
        "quality.withhold=false",
    )
    terrain = results(
        "ftg",
        folder / "ftg/VintonDome.xyz",
        *(word for change in changes for word in ("--set", change)),
    )["terrain"]
    for name, row in terrain["against_channels"].items():
        print(f"terrain {name}:", {key: round(value, 2) for key, value in row.items()})
    for name, facts in results("seismic", *sorted(folder.glob("waveform/anchorage*"))).items():
        print(name, *facts["measures"].values())


if __name__ == "__main__":
    show("The FTG flow: error in Eötvös rms", stages)
    show("Error left, as a share of the noise: FTG lines, section, earthquake, SP log", methods)
    show("Correlation with the true reflectivity at 10 dB: wavelet given, estimated", reflectivity)
    papers()
    if os.environ.get("GEOPROC_FIELD_DATA"):
        field(Path(os.environ["GEOPROC_FIELD_DATA"]))
