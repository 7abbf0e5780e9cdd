"""A 2 GB SEG-Y file through `geoproc seismic`. It needs 8 GB of temporary space."""

import tempfile
from pathlib import Path

import segyio
from measure import geoproc

from geoproc.synthetic.signals import section

if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "a.sgy")
        segyio.tools.from_array2D(path, section(1000, 1500)[1].astype("f4"), format=1, dt=4000)
        block = path.read_bytes()[3600:]
        for copies, method in (1, "sparse"), (20, "minimum-variance"), (321, "none"):
            with path.open("ab") as file:
                file.truncate(3600)
                for _ in range(copies):
                    file.write(block)
            seconds, _, watch, _ = geoproc(
                "seismic",
                path,
                "--out",
                Path(folder, "out"),
                "--set",
                f"deconvolution.method={method}",
            )
            print(
                f"{path.stat().st_size / 1e6:5.0f} MB, {1000 * copies:,} traces of 1,500 "
                f"samples, deconvolution {method}: "
                f"{seconds:.0f} s, {1000 * copies / seconds:,.0f} traces a second, "
                f"{watch.peak():.0f} MB of memory",
                flush=True,
            )
