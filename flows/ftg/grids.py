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
from geoproc.ftg.auditing.findings import findings
from geoproc.ftg.gridding import final_nodes, flown_surface, grid_at, grid_nodes, placed
from geoproc.ftg.long_waves import LongWaves, find_long_waves
from geoproc.ftg.survey import Layout
from geoproc.ftg.tensor import RECORDED
from geoproc.ftg.terrain.surfaces import Terrain
from geoproc.io.netcdf import read_netcdf, write_netcdf
from geoproc.io.regional import files_of, read_regional
from geoproc.io.survey.description import Description

from ..runtime.cache import Source
from ..runtime.product import Product
from ..runtime.run import Run
from . import fitting, settings
from .fitting import Fit
from .gridded import joined, pieces_of, written
from .ground import Ground
from .products import WORK, Decorrugated, Gridded, Lines, crs_of, sheaves
from .tiles import PART, Tile, cut, tiles_of

Parts = Sequence[Product[None]]
_GRIDDED = (*RECORDED, *(f"{name}_sigma" for name in RECORDED))
_LONG, _SIGMAS = "long.npz", "sigmas.npy"


@dataclass(frozen=True)
class Grids:
    chain: Product[Gridded]
    fit: Fit | None
    harmonic: Product[Gridded] | None
    parts: Parts  # each tile's, of the final grids
    final: Product[Gridded]
    derived: Product[Gridded]


def find_long(out: Path, smooth: Product[Decorrugated]) -> None:
    find_long_waves(survey := sheaves(smooth, _GRIDDED)).save(out / _LONG)
    np.save(out / _SIGMAS, finishing.chain_sigmas(survey.outline()))


def _long_waves(found: Product[None] | None) -> LongWaves | None:
    return LongWaves.load(found / _LONG) if found else None


def grid(out: Path, tile: Tile, wanted: settings.Grid, long: Product[None] | None) -> None:
    """Given `long` waves, it is to be transformed, and keeps its rim for that."""
    lines = tile.lines()
    every, audit = grid_nodes(Layout(lines), wanted.cell, wanted.reach), findings(lines)
    if own := tile.own(every):
        grids = grid_at(lines, nodes := every if long else own, _long_waves(long))
        if tile.count > 1 and (audit.removed or audit.given):  # the terrain goes back there
            grids = grids.assign(nodes.dataset({"height": flown_surface(lines)(nodes)}))
        tile.keep(grids.assign_attrs(height=tile.cut.result.height), out / PART)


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
    return written(
        out, grids.map(restore).map(lambda g: g.drop_vars("height", errors="ignore")), file
    )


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


def final_of_chain(out: Path, tile: Tile, part: Product[None], long: Product[None] | None) -> None:
    if PART in part.entry.files:
        lines, chain = tile.lines(), read_netcdf(part / PART)
        sigmas = np.load(long / _SIGMAS) if long else finishing.chain_sigmas(lines)
        grids = finishing.final_from_chain(chain, lines, _long_waves(long), sigmas)
        tile.keep(placed(grids, lines), out / PART)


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
    fit = level = long = None
    if chosen.harmonic.enabled:
        fit = fitting.start(run, lines.noise, chosen.tiles.side)
    like = fit.tiles[0].cut if fit else chosen.tiles.side
    made = run.start("cut the chain's lines", cut, lines.smooth, _GRIDDED, like)
    tiles = tiles_of(made, len(fit.tiles if fit else made.result.samples))
    # What was not measured comes from a transform, and so does gz if there is no fit.
    if len(tiles) > 1 and (lines.audited.result.measured or not fit):
        long = run.start("find the chain's long waves", find_long, lines.smooth)
    parts: Parts = [run.start(tile.named("grid"), grid, tile, chosen.grid, long) for tile in tiles]
    chain = run.start("write grids.nc", as_delivered, parts, ground, "grids")

    def each(label: str, stage: Callable[..., None], *inputs: Any) -> Parts:
        return (
            [run.start(f.tiles[0].named(label), stage, f, *inputs) for f in fit.each()]
            if fit
            else []
        )

    where = chosen.grid, chosen.final.height, chosen.final.clearance
    parts = each("grid the final map", final, ground, *where) or [
        run.start(tile.named("grid the final map"), final_of_chain, tile, part, long)
        for tile, part in zip(tiles, parts, strict=True)
    ]
    best = run.start("write final.nc", finish, parts, fit, ground, chosen.final, regional)
    derived = run.start("derive products", derive, best)
    if flat := each("grid the potential", harmonic, chosen.grid, chosen.harmonic.height):
        level = run.start("write harmonic.nc", as_delivered, flat, ground, "harmonic")
    return Grids(chain, fit, level, parts, best, derived)
