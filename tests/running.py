"""Running the product as its users do."""

import json
import os
import socket
import subprocess
import sys
import time
from pathlib import Path
from unittest import mock

import numpy as np
import xarray as xr
from geoproc.flows.config import load_config
from geoproc.flows.runtime.execution import execute
from geoproc.flows.service.watch.deliveries import expanded, folder_of
from PIL import Image

from geoproc import ftg

DATA = Path(__file__).parents[1] / "data"
GEOPROC = Path(sys.executable).with_name("geoproc")
HOSTILE = '<img src=x onerror="document.title=1">$\\frac{$'
MOST_CORES = "LOKY_MAX_CPU_COUNT"  # joblib's setting, by which geoproc counts its cores
QUICK = (
    "harmonic.enabled=false",
    "quality.withhold=false",
    "audit.lag=0",
    "audit.turn=0",
    "acceptance.neighbours=false",
)


def command(*words, **options):
    return subprocess.run(
        [GEOPROC, *map(str, words)],
        capture_output=True,
        text=True,
        check=False,
        timeout=600,
        **options,
    )


def on_every_core():
    """An environment without the limit that conftest.py sets."""
    return {name: value for name, value in os.environ.items() if name != MOST_CORES}


def sets(*changes):
    return [word for change in changes for word in ("--set", change)]


def direct(flow, inputs, out, *changes):
    """As --direct does, but in this process. Returns run.json."""
    settings = load_config(None, changes).of(flow)
    execute(flow, expanded(inputs), out, settings, direct=True, folder=folder_of(inputs))
    return record(out)


def assert_as_the_flow(lines, out):
    """The notebook's steps, with the terrain put back in the chain's grids and not in the final."""
    smooth = ftg.decorrugate(ftg.level(ftg.smooth(lines)))
    for name, made in (
        ("lines/final", smooth),
        ("grids", ftg.grid(smooth)),
        ("final", ftg.fit(lines)),
    ):
        ours, written = made.load(), xr.load_dataset(out / f"{name}.nc")
        for variable in ours.data_vars:
            np.testing.assert_allclose(ours[variable], written[variable], 1e-3, 0.02, err_msg=name)


def without_maps():
    """Drawing takes most of a small run's time. Each becomes a PNG, as Pillow dates its PDFs."""
    return mock.patch(
        "geoproc.flows.ftg.pictures.save",
        lambda path, *args, **options: Image.new("RGB", (8, 8)).save(path, "PNG"),
    )


def record(out):
    return json.loads((out / "run.json").read_text())


def computed(run):
    return {timing["stage"] for timing in run["timings"] if not timing["cached"]}


def contents(folder):
    """What a reader of the folder sees."""
    files = [p for p in folder.rglob("*") if p.is_file() and ".geoproc" not in p.parts]
    return {p.relative_to(folder).as_posix(): p.read_bytes() for p in files}


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as trial:
        return trial.getsockname()[1]


def eventually(condition, seconds=240):
    """A costly condition is asked less often, to leave the cores to what is awaited."""
    asked = began = time.monotonic()
    while not (found := condition()):
        assert asked < began + seconds, "it never happened"
        time.sleep(min(0.05 + 4 * (time.monotonic() - asked), 0.25))
        asked = time.monotonic()
    return found
