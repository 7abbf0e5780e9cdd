"""The FTG stages that make grids. Each tile grids its own part, and one stage joins and writes."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np

from geoproc import ftg
from geoproc.ftg import final as finishing
from geoproc.ftg.api import regional_tie
from geoproc.ftg.gridding import final_nodes, grid_at, grid_nodes, placed
from geoproc.ftg.survey import Layout
from geoproc.ftg.terrain.surfaces import Terrain
from geoproc.io.netcdf import write_netcdf
from geoproc.io.regional import files_of, read_regional
from geoproc.io.survey.description import Description

from ..runtime.cache import Source
from ..runtime.product import Product
from ..runtime.run import Run
from . import fitting, settings
from .fitting import Fit
from .gridded import joined, pieces_of, written
from .lines import Ground
from .products import WORK, Gridded, Lines, crs_of, dataset
from .tiles import PART, Tile, cut, tiles_of

Parts = Sequence[Product[None]]


@dataclass(frozen=True)
class Grids:
    chain: Product[Gridded]
    fit: Fit | None
    harmonic: Product[Gridded] | None
    parts: Parts  # each tile's, of the final grids
    final: Product[Gridded]
    derived: Product[Gridded]


def grid(out: Path, tile: Tile, wanted: settings.Grid) -> None:
    lines = tile.lines()
    if nodes := tile.own(grid_nodes(Layout(lines), wanted.cell, wanted.reach)):
        tile.keep(grid_at(lines, nodes).assign_attrs(height=tile.cut.result.height), out / PART)


def harmonic(out: Path, fit: Fit, wanted: settings.Grid, height: float | None) -> None:
    lines = (tile := fit.tiles[0]).lines()
    height = tile.cut.result.height if height is None else height
    if nodes := tile.own(grid_nodes(Layout(lines), wanted.cell, wanted.reach)):
        tile.keep(placed(finishing.level_grids(fit.load(), nodes, height), lines), out / PART)


def as_delivered(out: Path, parts: Parts, ground: Ground, file: str) -> Gridded:
    grids = joined(parts)
    if file == "grids":
        write_netcdf(grids.overview(), out / WORK)
    restore = partial(finishing.grids_as_delivered, terrain=cache(ground.terrain))
    return written(out, grids.map(restore), file)


def final(
    out: Path,
    fit: Fit,
    ground: Ground,
    wanted: settings.Grid,
    height: float | None,
    clearance: float | None,
) -> None:
    lines = (tile := fit.tiles[0]).lines()
    if nodes := tile.own(final_nodes(Layout(lines), wanted.cell, wanted.reach)):
        terrain = Terrain(lines) if clearance is None else ground.terrain()
        heights = finishing.output_heights(terrain, nodes, height, clearance)
        tile.keep(placed(finishing.final_grids(fit.load(), nodes, heights), lines), out / PART)


def final_of_chain(out: Path, tile: Tile, chain: Product[Gridded]) -> None:
    lines = tile.lines()
    tile.keep(placed(finishing.final_from_chain(dataset(chain), lines), lines), out / PART)


@dataclass(frozen=True)
class Regional:
    files: list[Source]
    given: settings.Regional


def regional(run: Run, raw: Product[Description], given: settings.Regional) -> Regional:
    """It reads a little, so that a bad file stops a run before the long stages."""
    if given.file:
        read_regional(given.file, crs_of(raw), np.zeros((1, 2)), 1.0, given.unit, given.kind)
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


def finish(
    out: Path,
    parts: Parts,
    fit: Fit | None,
    ground: Ground,
    wanted: settings.Final,
    regional: Regional,
) -> Gridded:
    grids = joined(parts).map(lambda piece: piece.assign_attrs(title=_title(wanted)))
    terrain, tie, level = cache(ground.terrain), None, 0.0
    if fit and regional.files:
        seen = grids.overview()
        tied, tie = regional_tie(seen, fit.load(), terrain(), **regional.given.model_dump())
        grids, level = grids.map(tied), float(tied(seen).gz.mean())
    if wanted.density is not None:
        grids = grids.map(partial(finishing.at_density, terrain=terrain(), density=wanted.density))
    return written(out, grids, "final", level, regional=tie)


def derive(out: Path, final: Product[Gridded]) -> Gridded:
    grids = pieces_of(final, "final").map(ftg.derive)
    return written(out, grids.map(lambda g: g.assign_attrs(height=final.result.height)), "derived")


def start(
    run: Run, lines: Lines, ground: Ground, regional: Regional, chosen: settings.FtgSettings
) -> Grids:
    fit = level = None
    if chosen.harmonic.enabled:
        fit = fitting.start(run, lines.audited, lines.noise, chosen.tiles.side)
    # Unmeasured fields come from a transform of the chain's whole grid, which then is one tile.
    like = fit.tiles[0] if fit and not lines.audited.result.measured else None
    made = run.start("cut the chain's lines", cut, lines.smooth, None, like.cut if like else None)
    tiles = tiles_of(made, like.count if like else 1)
    parts: Parts = [run.start(tile.named("grid"), grid, tile, chosen.grid) for tile in tiles]
    chain = run.start("write grids.nc", as_delivered, parts, ground, "grids")

    def each(label: str, stage: Callable[..., None], *inputs: Any) -> Parts:
        return (
            [run.start(f.tiles[0].named(label), stage, f, *inputs) for f in fit.each()]
            if fit
            else []
        )

    where = chosen.grid, chosen.final.height, chosen.final.clearance
    parts = each("grid the final map", final, ground, *where) or [
        run.start("grid the final map", final_of_chain, tiles[0], chain)
    ]
    best = run.start("write final.nc", finish, parts, fit, ground, chosen.final, regional)
    derived = run.start("derive products", derive, best)
    if flat := each("grid the potential", harmonic, chosen.grid, chosen.harmonic.height):
        level = run.start("write harmonic.nc", as_delivered, flat, ground, "harmonic")
    return Grids(chain, fit, level, parts, best, derived)
