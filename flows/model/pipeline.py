"""The body of the model flow. It starts from the files of an FTG run, so no fit is repeated."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path

import numpy as np
import xarray as xr

from geoproc import ftg
from geoproc.errors import InputError
from geoproc.ftg.grids.windows import Grids
from geoproc.ftg.lines.partitions import Partitions
from geoproc.ftg.tensor import stack
from geoproc.io.netcdf import read_netcdf
from geoproc.plot.report import Picture, Section
from geoproc.plot.viewer import model_layers, render_viewer, thinned
from geoproc.storage import Lazy

from .. import tasks
from ..ftg.style import MapStyle, map_style
from ..runtime.cache import Cache, published
from ..runtime.run import Outcome, Run
from ..runtime.stored import Stored, cached
from ..runtime.task import cached_task, task
from . import outputs
from .settings import ModelSettings

_AUDITED, _SMOOTH, _FINAL = "lines/audited.nc", "lines/final.nc", "final.nc"


def _lines(path: Path, side: int) -> Partitions:
    """At the rate that they were worked on."""
    lines = read_netcdf(path)
    track = np.where(np.isnan(stack(lines)).all(1), -1, lines.track)
    stride, lines = lines.attrs.pop("stride", 1), lines.assign_coords(track=("sample", track))
    return ftg.thin(Partitions(Lazy.of(lines), side), stride=int(stride))


@task("read {path.name}")
def read_lines(path: Path, side: int, cache: Cache) -> Stored[Partitions]:
    return cached(partial(_lines, path, side), cache=cache)


def _grids(path: Path) -> Grids:
    return Grids.of(read_netcdf(path))


@task("read the final grids")
def read_final(path: Path, cache: Cache) -> Stored[Grids]:
    return cached(partial(_grids, path), cache=cache)


@cached_task("draw the viewer")
def write_viewer(
    model: xr.Dataset, final: Grids, audited: Partitions, smooth: Partitions, style: MapStyle
) -> None:
    layers = {"Final": thinned(final.overview()), "Model": model_layers(model)}
    page = render_viewer(style.title, layers, (audited[0], smooth[0]), [], [], style.full, model)
    published("viewer.html").write_text(page, "utf-8", "replace")


def _result(run: Run, inputs: Sequence[Path]) -> Path:
    folder = run.folder or inputs[0].parent
    lacking = [name for name in (_FINAL, _AUDITED, _SMOOTH) if not (folder / name).is_file()]
    if lacking:
        raise InputError(
            f"{folder} has no {lacking[0]}; give the destination of a finished ftg run"
        )
    if folder.resolve() == run.destination.resolve():
        raise InputError("the model would replace that run's report; choose another --out")
    return folder


def pipeline(run: Run, inputs: Sequence[Path], settings: ModelSettings) -> Outcome:
    folder, side = _result(run, inputs), settings.tiles.side
    lines, smooth = (
        read_lines.submit(folder / name, side, run.cache) for name in (_AUDITED, _SMOOTH)
    )
    final = read_final.submit(folder / _FINAL, run.cache)
    style = map_style.submit(lines, settings.maps, f"Below {folder.name}")
    model = tasks.model.submit(
        lines, final, noise=tasks.estimate_noise.submit(lines), **settings.model.options()
    )
    written = outputs.write_all(model, final, style, settings.model)
    write_viewer.submit(model, final, lines, smooth, style)

    found, chosen = run.values((written, style))
    said = outputs.verdict(found)
    opening = Section("Verdict", pictures=[Picture("maps/bodies.png", said)], leads=True)
    viewer = Section(
        "The viewer", ["Draw a profile to see the section beneath it."], links=["viewer.html"]
    )
    return Outcome(
        chosen.title,
        {"model": [found]},
        [said, *map(outputs.described, found.bodies[1:])],
        found.warnings + chosen.warnings,
        previews=["maps/bodies.png", *["maps/section_1.png"] * bool(found.bodies)],
        sections=[opening, *outputs.sections(found), viewer],
        verdict=[said],
    )
