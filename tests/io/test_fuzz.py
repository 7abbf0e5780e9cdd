"""A damaged file is read or refused, and never gives a traceback. GEOPROC_FUZZ sets the trials."""

import os
from contextlib import suppress

import numpy as np
import pytest
from forms import clean_csv, clean_xyz, mutated, write_gdf2
from geoproc.flows.config import load_config
from running import DATA

from geoproc.errors import InputError
from geoproc.io.logs.reading import read_log
from geoproc.io.overlays import read_geojson, read_wells
from geoproc.io.segy import open_segy
from geoproc.io.survey import read_survey
from geoproc.io.waveform import read_waveforms, read_wavelet

PEER = (
    "PEER\nA quake\nACCELERATION IN UNITS OF G\nNPTS= 4, DT= .01 SEC\n .1E-02 "
    "-.2E-02 .3E-02\n .4E-02\n"
)


def extend_log(path):
    log = read_log(path)
    return log.extended([c for c in log.curves if c.values is not None])


READERS = {
    "s.xyz": (clean_xyz().encode(), read_survey),
    "s.csv": (clean_csv().encode(), read_survey),
    "s.dat": (None, read_survey),
    "s.dfn": (None, read_survey),
    "well.las": ((DATA / "well.las").read_bytes()[:1500], extend_log),
    "well.csv": (
        b"Depth,GR,Note\n" + b"".join(b"%d,%d.5,ok\n" % (i, i * i) for i in range(30)),
        extend_log,
    ),
    "a.sgy": (
        (DATA / "section.sgy").read_bytes()[: 3600 + 2 * 1440],
        lambda path: open_segy(path).spread(5),
    ),
    "a.at2": (PEER.encode(), read_waveforms),
    "wavelet.txt": ((DATA / "wavelet.txt").read_bytes(), read_wavelet),
    "wells.csv": ((DATA / "wells.csv").read_bytes(), lambda path: read_wells(path, "EPSG:32615")),
    "a.geojson": (
        (DATA / "geology.geojson").read_bytes(),
        lambda path: read_geojson(path, "EPSG:32615"),
    ),
    "a.toml": ((DATA / "geoproc.toml").read_bytes(), load_config),
}


@pytest.mark.parametrize("name", READERS)
def test_damage_never_gives_a_traceback(name, tmp_path):
    data, read = READERS[name]
    if data is None:
        data = write_gdf2(tmp_path).with_name(name).read_bytes()
    trials, passed = int(os.environ.get("GEOPROC_FUZZ", "100")), 0
    for seed in range(trials):
        rng = np.random.default_rng(seed)
        damaged = mutated(data, rng)
        if name == "a.sgy" and seed % 2:  # the binary header is where damage matters
            damaged = data[:3200] + mutated(data[3200:3900], rng) + data[3900:]
        (tmp_path / name).write_bytes(
            mutated(damaged, rng) if damaged and seed % 3 == 0 else damaged
        )
        with suppress(InputError):
            read(tmp_path / name)
            passed += 1
    assert 0 < passed < trials
