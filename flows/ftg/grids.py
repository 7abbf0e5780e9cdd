"""The FTG stages that make grids."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from geoproc import ftg
from geoproc.ftg import final as finishing
from geoproc.ftg.api import tied
from geoproc.ftg.auditing.findings import Findings
from geoproc.ftg.auditing.verdict import trust
from geoproc.ftg.gridding import Nodes, final_nodes, grid_nodes, placed
from geoproc.ftg.harmonic.potential import Potential, Tuned, fit_potential
from geoproc.ftg.noise import Noise
from geoproc.ftg.survey import Layout
from geoproc.io.netcdf import write_netcdf
from geoproc.io.regional import files_of, read_regional
from geoproc.io.survey.description import Description

from ..runtime.cache import Source
from ..runtime.product import Product, published
from ..runtime.run import Run
from ..runtime.scheduler import heavy
from . import settings
from .lines import Ground
from .products import WORK, Decorrugated, Gridded, NoiseFound, dataset

POTENTIAL = "potential.npz"
_SURFACE = "surface.npz"


def file_stem(file: str, variable: str) -> str:
    """Of a grid's GeoTIFF and map."""
    prefixed = file not in ("grids", "derived") and not (
        file == "harmonic" and variable[:2] == "gz"
    )
    return f"{file}_{variable}" if prefixed else variable


def written(out: Path, grids: xr.Dataset, file: str, **more: Any) -> Gridded:
    ftg.write(grids, published(out, f"{file}.nc"))
    for name in map(str, grids.data_vars):
        ftg.write(grids, published(out, f"geotiff/{file_stem(file, name)}.tif"), name)
    if "tzz_sigma" in grids:
        more["tzz_sigma"] = float(grids.tzz_sigma.median())
    cell, (rows, columns) = float(grids.easting[1] - grids.easting[0]), grids[name].shape
    return Gridded(cell=cell, height=np.nanmean(grids.height), rows=rows, columns=columns, **more)


@heavy
def grid(out: Path, lines: Product[Decorrugated], ground: Ground, nodes: settings.Grid) -> Gridded:
    grids = ftg.grid(dataset(lines), **nodes.model_dump())
    write_netcdf(grids, out / WORK)
    return written(out, finishing.grids_as_delivered(grids, ground.terrain()), "grids")


@heavy
def fit(out: Path, audited: Product[Findings], noise: Product[NoiseFound]) -> Tuned:
    """The costly half of `ftg.fit`, kept so that other nodes or heights need not repeat it."""
    potential = fit_potential(dataset(audited), Noise.from_dataset(dataset(noise)))
    potential.save(out / POTENTIAL)
    return potential.tuned()


@heavy
def harmonic(
    out: Path,
    audited: Product[Findings],
    fitted: Product[Tuned],
    ground: Ground,
    nodes: settings.Grid,
    height: float | None,
) -> Gridded:
    lines = dataset(audited)
    layout, potential = Layout(lines), Potential.load(fitted / POTENTIAL, lines)
    height = float(lines.height.values[layout.rows].mean()) if height is None else height
    grids = finishing.level_grids(potential, grid_nodes(layout, nodes.cell, nodes.reach), height)
    delivered = finishing.grids_as_delivered(placed(grids, lines), ground.terrain())
    return written(out, delivered, "harmonic")


@dataclass(frozen=True)
class Regional:
    files: list[Source]
    given: settings.Regional


def regional(run: Run, raw: Product[Description], given: settings.Regional) -> Regional:
    """It reads a little, so that a bad file stops a run before the long stages."""
    if given.file:
        crs = dataset(raw).attrs.get("crs")
        read_regional(given.file, crs, np.zeros((1, 2)), 1.0, given.unit, given.kind)
    return Regional(
        [run.source(path) for path in files_of(given.file)] if given.file else [], given
    )


def _title(wanted: settings.Final) -> str:
    surface, terrain = "on the flown surface", "audited"
    if wanted.height is not None:
        surface = f"at {wanted.height:g} m"
    if wanted.clearance is not None:
        surface = f"{wanted.clearance:g} m above ground"
    if wanted.density is not None:
        terrain = f"terrain removed at {wanted.density:g} g/cm³"
    return f"Final, {surface}, {terrain}"


def surface(
    out: Path,
    audited: Product[Findings],
    ground: Ground,
    nodes: settings.Grid,
    height: float | None,
    clearance: float | None,
) -> None:
    """The final map's nodes and their heights, which need not wait for the fit."""
    at = final_nodes(Layout(dataset(audited)), nodes.cell, nodes.reach)
    heights = finishing.output_heights(ground.terrain(), at, height, clearance)
    np.savez(out / _SURFACE, heights, *at)


@heavy
def final(
    out: Path,
    source: Product[Any],
    best: Product[Tuned | Gridded],
    place: Product[None] | None,
    ground: Ground,
    wanted: settings.Final,
    regional: Regional,
) -> Gridded:
    """`best` is the fit, for a `place`, or else the chain's grids; `source` holds its lines."""
    lines, terrain, tie = dataset(source), ground.terrain(), None
    if place:
        potential = Potential.load(best / POTENTIAL, lines)
        with np.load(place / _SURFACE) as arrays:
            height, *nodes = arrays.values()
        grids = placed(finishing.final_grids(potential, Nodes(*nodes), height), lines)
        if regional.files:
            grids, tie = tied(grids, potential, terrain, **regional.given.model_dump())
    else:
        grids = placed(finishing.final_from_chain(dataset(best), lines), lines)
    grids = grids.assign_attrs(title=_title(wanted))
    if wanted.density is not None:
        grids = finishing.at_density(grids, terrain, wanted.density)
    return written(out, grids, "final", trust=trust(grids), regional=tie)


@heavy
def derive(out: Path, final: Product[Gridded]) -> Gridded:
    return written(out, ftg.derive(dataset(final)), "derived")
