"""An example of each kind of input. `python -m geoproc.synthetic.examples data` makes data/."""

import json
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import obspy
import segyio

from ..ftg.tensor import stack, with_tensor
from ..io.export import write_xyz
from . import signals
from .dome import CENTRE, CRS, Flown, fly, hills, spoil


def _write_las(path: Path, samples: int) -> None:
    truth, sp = signals.sp_log(samples)
    rng, depth = np.random.default_rng(1), 900 + 0.1 * np.arange(samples)
    table = np.c_[
        depth,
        sp,
        110 + truth + rng.normal(0, 7, samples),
        np.exp(-truth / 25 + rng.normal(0, 0.12, samples)),
    ]
    header = f"""~Version
 VERS.   2.0 : CWLS log ASCII standard
 WRAP.   NO  : One line per depth step
~Well
 STRT.M  {depth[0]:.1f} : First depth
 STOP.M  {depth[-1]:.1f} : Last depth
 STEP.M  0.1 : Step
 NULL.   -999.25 : Null value
 WELL.   SYNTHETIC 1 : Well
~Curve
 DEPT.M    : Depth
 SP  .MV   : Spontaneous potential
 GR  .GAPI : Gamma ray
 ILD .OHMM : Deep resistivity
~ASCII"""
    np.savetxt(path, table, "%9.3f", header=header, comments="")


def _write_overlays(folder: Path) -> None:
    turn = np.linspace(0, 2 * np.pi, 37)
    shapes = {
        "Salt stock": (
            "Polygon",
            [np.round(CENTRE + 1100 * np.c_[np.cos(turn), np.sin(turn)]).tolist()],
        ),
        "North fault": ("LineString", (CENTRE + np.array([[-3000, 1000], [3000, 3700]])).tolist()),
    }
    features = [
        {
            "type": "Feature",
            "properties": {"name": name},
            "geometry": {"type": kind, "coordinates": points},
        }
        for name, (kind, points) in shapes.items()
    ]
    crs = {"type": "name", "properties": {"name": CRS}}
    (folder / "geology.geojson").write_text(
        json.dumps({"type": "FeatureCollection", "crs": crs, "features": features}) + "\n"
    )
    (folder / "wells.csv").write_text(
        "name,easting,northing\nDome 1,500150,3299900\nFlank 2,498650,3299300\n"
    )


def _with_spoilt_lines(flown: Flown) -> Flown:
    """One has its sign reversed, and another is frozen for 2 km."""
    tensor, line = stack(flown.survey), flown.survey.line.values
    tensor[line == "1190"] *= -1
    frozen = np.flatnonzero(line == "1310")[50:90]
    tensor[frozen] = tensor[frozen[0]]
    return replace(flown, survey=with_tensor(flown.survey, tensor))


def write_examples(folder: Path, *, small: bool = False) -> None:
    """The same bytes every time, so that a second demo comes from the cache."""
    folder.mkdir(parents=True, exist_ok=True)
    flown = fly(size=3200.0 if small else 8000.0, stripes=1.5)
    if not small:
        flown = spoil(flown, ground=hills(8000.0, 250.0), density=2.3, lag=45.0)
        flown = _with_spoilt_lines(flown)
    write_xyz(flown.survey, folder / "survey.xyz")
    traces = signals.section(*((30, 300) if small else (160, 500)))[1]
    segyio.tools.from_array2D(folder / "section.sgy", traces.astype("f4"), format=5, dt=4000)
    with segyio.open(folder / "section.sgy", "r+", ignore_geometry=True) as file:
        file.text[0] = segyio.tools.create_text_header({1: "SYNTHETIC SECTION OVER A DOME"})
    np.savetxt(folder / "wavelet.txt", signals.wavelet(), "%.6f")
    counts = np.round(1e5 * signals.earthquake()[1]).astype("i4")
    header = {"network": "XX", "station": "DEMO", "channel": "HNE", "sampling_rate": 100}
    obspy.Trace(counts, header).write(str(folder / "earthquake.mseed"), "MSEED")
    _write_las(folder / "well.las", 800 if small else 3000)
    _write_overlays(folder)


if __name__ == "__main__":
    write_examples(Path(sys.argv[1]), small=True)
