"""What was written for format version 1, and by it, still works. tests/release holds both."""

import json
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from geoproc.flows.config import load_config
from geoproc.flows.runtime.execution import execute
from geoproc.flows.service.state import register
from geoproc.flows.service.watch.stamps import Stamps
from geoproc.flows.settings import FtgSettings
from running import DATA, record

from geoproc import ftg

RELEASE = Path(__file__).parent / "release"


def test_its_program_gives_the_same_answers():
    script = "import json, runpy, sys; print(json.dumps(runpy.run_path(sys.argv[1])['found']))"
    words = [sys.executable, "-P", "-c", script, RELEASE / "program.py"]
    found = json.loads(subprocess.check_output(words, cwd=DATA.parent))
    expected = json.loads((RELEASE / "program.json").read_text())
    # A function may gain arguments after those that it had.
    lost = [
        n for n in expected["names"] if not any(f.startswith(n.rstrip(")")) for f in found["names"])
    ]
    assert not lost
    assert found["numbers"] == pytest.approx(expected["numbers"], rel=0.02, abs=0.02)


def keys(tree, prefix=""):
    if isinstance(tree, list):
        return set().union(*(keys(each, prefix) for each in tree))
    if not isinstance(tree, dict):
        return {prefix}
    return set().union(*(keys(value, f"{prefix}/{key}") for key, value in tree.items()))


def test_its_configuration_gives_the_same_outputs(tmp_path, no_maps):
    config, old = RELEASE / "geoproc.toml", record(RELEASE)
    assert load_config(config, []).jobs[0].settings.terrain.density == 2.2
    assert FtgSettings(**old["settings"]).grid.cell == 200
    raw = shutil.copy(RELEASE / "raw.nc", tmp_path)
    execute("ftg", [Path(raw)], tmp_path / "out", load_config(config, []).of("ftg"), direct=True)
    new = record(tmp_path / "out")
    new["results"]["survey"]["files"] = old["results"]["survey"]["files"]  # which name the input
    assert keys(old) <= keys(new)
    for name in "grids.nc", "harmonic.nc":
        before, after = (xr.load_dataset(folder / name) for folder in (RELEASE, tmp_path / "out"))
        # Rounding steers the tuning: on another processor the release differs from itself by 0.2 E.
        xr.testing.assert_allclose(before, after, rtol=0.02, atol=0.4)
        assert (before - after).std().to_array().max() < 0.1
        assert before.attrs.keys() <= after.attrs.keys()
        assert before.height == pytest.approx(after.height)


def test_its_lines_open_whole():
    stored, read = xr.load_dataset(RELEASE / "raw.nc"), ftg.read(RELEASE / "raw.nc")
    for name in stored.variables.keys() - {"crs"}:
        np.testing.assert_array_equal(read[name], stored[name])


def test_the_services_register_and_memory_carry_on(tmp_path, monkeypatch):
    shutil.copytree(RELEASE / "service", tmp_path / "geoproc")
    monkeypatch.setenv("PREFECT_HOME", str(tmp_path))
    (stored,), (entry,) = RELEASE.glob("service/results/*.json"), register.entries()
    assert entry.link("report.html") == f"/results/{stored.stem}/report.html"  # as in old notices
    assert entry.model_dump(mode="json") | {"first_run": "r1"} == json.loads(stored.read_text())
    seen = Stamps(Path("/data/maps")).seen["b.las"]
    assert (seen.end, seen.tries, seen.wait) == ("failed", 3, 2)
