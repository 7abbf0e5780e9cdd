"""A 2 GB SEG-Y volume through `geoproc seismic`, and deconvolution beside the release's.

It needs 8 GB of temporary space.
"""

import json
import tempfile
from pathlib import Path

import numpy as np
import segyio
from measure import geoproc, release

from geoproc.synthetic.signals import section

CROSSLINES = 500


def write_volume(path, inlines):
    clean, rng = section(CROSSLINES, 1500)[0], np.random.default_rng(0)
    segyio.tools.from_array2D(path, clean.astype("f4"), format=5, dt=4000)
    head = path.read_bytes()[:3600]
    traces = np.fromfile(path, [("header", ">i4", 60), ("values", ">f4", 1500)], offset=3600)
    with path.open("wb") as file:
        file.write(head)
        for inline in range(inlines):
            traces["header"][:, 47], traces["header"][:, 48] = inline + 1, np.arange(CROSSLINES) + 1
            noise = clean.std() / 2 * rng.standard_normal(clean.shape, "f4")
            traces["values"] = np.roll(clean, inline // 4, axis=1) + noise
            file.write(traces.tobytes())


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "a.sgy")
        for inlines, method, programs in (
            (1, "sparse", (geoproc, release)),  # to compile
            (8, "sparse", (geoproc, release)),
            (40, "minimum-variance", (geoproc,)),
            (642, "none", (geoproc,)),
        ):
            write_volume(path, inlines)
            for program in programs:
                out, change = Path(folder, program.__name__), f"deconvolution.method={method}"
                seconds, _, watch, _ = program("seismic", path, "--out", out, "--set", change)
                timings = json.loads((out / "run.json").read_text())["timings"]
                own = sum(t["seconds"] for t in timings if t["stage"].startswith("deconvolve"))
                print(
                    f"{program.__name__}, {path.stat().st_size / 1e6:5.0f} MB, deconvolution "
                    f"{method}: {seconds:.0f} s, {CROSSLINES * inlines / seconds:,.0f} traces a "
                    f"second, {watch.peak():.0f} MB of memory; "
                    f"deconvolving took {1000 * own / CROSSLINES / inlines:.1f} ms a trace",
                    flush=True,
                )
