"""`make bench`. Name some of the benchmarks to run only those."""

import os
import subprocess
import sys
from pathlib import Path

ALL = (
    "smoothers",
    "reading",
    "gridders",
    "elevation",
    "bodies",
    "inversions",
    "sections",
    "traces",
    "whole_surveys",
    "added_flight",
    "tiles",
    "tiles_and_whole",
    "soak",
)
ONE_THREAD = dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "NUMBA_NUM_THREADS"), "1")

if __name__ == "__main__":
    for name in sys.argv[1:] or ALL:
        print(f"\n== {name}", flush=True)
        threads = {} if name == "gridders" else ONE_THREAD  # the peers' solvers get both cores
        subprocess.run(
            [sys.executable, Path(__file__).with_name(f"{name}.py")],
            env=os.environ | threads | {"PYTHONPATH": str(Path(__file__).parents[1])},
            check=True,
        )
