"""Final grids that are made in partitions and tiles, against those that are made whole."""

import os
import tempfile
from pathlib import Path

import xarray as xr
from surveys import only

from geoproc import ftg
from geoproc._arrays import rms
from geoproc.ftg.tensor import COMPONENTS
from geoproc.synthetic.dome import fly, hills, spoil

WHOLE = {"samples": 10**7, "side": 1000}
SEEDS = 2, 5, 6


def compare(title, path, samples, side, **options):
    """The rms difference of each field about its mean, in the whole run's sigmas."""
    finals = [
        ftg.fit(ftg.audit(ftg.read(path, **options, **size))).load()
        for size in (WHOLE, {"samples": samples, "side": side})
    ]
    whole, tiled = xr.align(*finals)
    apart, ratios = {}, {}
    for name in *COMPONENTS, "gz":
        change, sigma = tiled[name] - whole[name], whole[f"{name}_sigma"]
        apart[name] = rms(((change - change.mean()) / sigma).values)
        ratios[name] = rms(tiled[f"{name}_sigma"].values) / rms(sigma.values)
    print(
        f"{title}: the tensor differs by at most {max(map(apart.get, COMPONENTS)):.2f} sigma, and "
        f"gz by {apart['gz']:.2f}; their rms sigmas are {ratios['tzz']:.2f} and "
        f"{ratios['gz']:.2f} of the whole's",
        flush=True,
    )


def synthetic():
    for seed in SEEDS:
        flat = fly(seed=seed, size=16_000.0, azimuth=20)
        hilly = spoil(flat, ground=hills(16_000.0, 300.0), density=2.3).survey
        falcon = only(hilly, "txy", "tuv").assign(terrain=hilly.terrain.variable)
        for kind, survey in {"Flat": flat.survey, "Hilly": hilly, "Falcon": falcon}.items():
            yield f"{kind}, seed {seed}", survey


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        for title, survey in synthetic():
            ftg.write(survey, path := Path(name, "survey.nc"))
            compare(title, path, 8000, 41)
    if field := os.environ.get("GEOPROC_FIELD_DATA"):
        compare("Vinton", Path(field, "ftg/VintonDome.xyz"), 6000, 30, crs="EPSG:32615")
        compare("Fosterville", Path(field, "ftg/Fosterville.csv.gz"), 60_000, 40, crs="EPSG:32755")
