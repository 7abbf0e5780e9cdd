"""The FTG stages that serve interpreters: sources, lineaments, separations and exports."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from geoproc.errors import InputError, nearest
from geoproc.ftg.final import remainder, separated
from geoproc.ftg.interpret.lineaments import Lineament, find_lineaments
from geoproc.ftg.interpret.seeds import Seed, find_seeds
from geoproc.ftg.interpret.sources import Source, fit_sources, ranked
from geoproc.ftg.tensor import FIELDS
from geoproc.io import exchange
from geoproc.io.netcdf import read_netcdf
from geoproc.io.targets import write_geojson, write_sources
from geoproc.plot.maps import coloured, shown
from geoproc.results import Record

from ..runtime.product import Product, published
from ..runtime.run import Run
from . import settings
from .fitting import Fit
from .gridded import joined, overview, pieces_of, written
from .grids import Grids, Parts
from .ground import Ground
from .look import Look
from .products import Gridded, Lines, NoiseFound, crs_of
from .tiles import PART, Tile

_SEPARATED = ("continued.nc", "residual.nc")


class Seeds(Record):
    seeds: list[tuple[Any, ...]]
    line_errors: list[float]


class Sources(Record):
    sources: list[Source]


class Lineaments(Record):
    lineaments: list[Lineament]


@dataclass(frozen=True)
class Targets:
    sources: Product[Sources] | None
    lineaments: Product[Lineaments] | None
    separated: Product[None] | None

    def bodies(self) -> list[Source]:
        return self.sources.result.sources if self.sources else []

    def ridges(self) -> list[Lineament]:
        return self.lineaments.result.lineaments if self.lineaments else []


def seed(out: Path, final: Product[Gridded], samples: int) -> Seeds:
    grids = overview(final, "final", [*FIELDS, "tzz_sigma", "height"])
    found = [(each.centre.tolist(), *each[1:]) for each in find_seeds(grids, samples)]
    return Seeds(seeds=found, line_errors=grids.attrs["line_errors"].tolist())


def refine(out: Path, tile: Tile, noise: Product[NoiseFound], found: Product[Seeds]) -> Sources:
    seeds = [Seed(np.array(centre), *rest) for centre, *rest in found.result.seeds]
    own = [each for each in seeds if tile.cut.result.tiling.owns(tile.number, each.centre[None])]
    errors = found.result.line_errors
    return Sources(sources=fit_sources(*tile.with_noise(noise), errors, own) if own else [])


def sources(out: Path, parts: Sequence[Product[Sources]], ground: Ground) -> Sources:
    found = ranked([part.result.sources for part in parts], ground.terrain())
    write_sources(found, published(out, "sources.csv"))
    write_geojson(found, crs_of(ground.raw), published(out, "sources.geojson"))
    return Sources(sources=found)


def lineaments(out: Path, final: Product[Gridded]) -> Lineaments:
    grids = overview(final, "final", ["tzz", "txz", "tyz", "txz_sigma", "tyz_sigma"])
    found = find_lineaments(grids)
    write_geojson(found, grids.attrs.get("crs"), published(out, "lineaments.geojson"))
    return Lineaments(lineaments=found)


def separate(out: Path, fit: Fit, part: Product[None], lift: float) -> None:
    if PART in part.entry.files:
        both = separated(read_netcdf(part / PART), fit.load(), lift)
        for name, grids in zip(_SEPARATED, both, strict=True):
            fit.tiles[0].keep(grids, out / name)


def write_separated(out: Path, parts: Parts, final: Product[Gridded]) -> None:
    (upward, residual), whole = (
        (joined(parts, name) for name in _SEPARATED),
        pieces_of(final, "final"),
    )
    written(out, residual, "residual")
    rest = replace(
        upward, piece=lambda w: remainder(upward.piece(w), whole.piece(w), residual.piece(w))
    )
    written(out, rest, "continued", float(overview(final, "final", ["gz"]).gz.mean()))


def export(
    out: Path,
    final: Product[Gridded],
    derived: Product[Gridded],
    wanted: settings.Export,
    look: Look,
) -> None:
    files = final.output("final.nc"), derived.output("derived.nc")
    known = {str(n): path for path in files for n in read_netcdf(path, {"easting": slice(1)})}
    for name in wanted.grids:
        if name not in known:
            raise InputError(f"export.grids: there is no {name}; {nearest(name, known)}")
        grids = read_netcdf(known[name], names=[name, f"{name}_sigma"])
        crs = grids.attrs.get("crs")
        for form in wanted.formats:
            path = published(out, f"export/{name}{exchange.SUFFIXES[form]}")
            if form in ("kmz", "colour"):
                exchange.write_colours(
                    grids[name], coloured(shown(grids, name), look.style()), crs, path
                )
            else:
                exchange.write_values(grids[name], crs, form, path)


def start(
    run: Run, lines: Lines, grids: Grids, ground: Ground, look: Look, chosen: settings.FtgSettings
) -> Targets:
    wanted = chosen.targets
    bodies = ridges = parts = None
    if grids.fit and wanted.sources:
        samples = lines.raw.result.samples // lines.raw.result.stride
        seeds = run.start("seed sources", seed, grids.final, samples)
        found = [
            run.start(t.named("find sources"), refine, t, lines.noise, seeds)
            for t in grids.fit.tiles
        ]
        bodies = run.start("rank sources", sources, found, ground)
    if grids.fit and wanted.lineaments:
        ridges = run.start("trace lineaments", lineaments, grids.final)
    if grids.fit and wanted.continuation:
        lifted = [
            run.start(
                fit.tiles[0].named("continue upward"), separate, fit, part, wanted.continuation
            )
            for fit, part in zip(grids.fit.each(), grids.parts, strict=True)
        ]
        parts = run.start(
            "write continued.nc and residual.nc", write_separated, lifted, grids.final
        )
    if chosen.export.formats:
        run.start("export grids", export, grids.final, grids.derived, chosen.export, look)
    return Targets(bodies, ridges, parts)
