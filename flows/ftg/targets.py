"""The FTG stages that serve interpreters: sources, lineaments, separations and exports."""

from dataclasses import dataclass
from pathlib import Path

from geoproc.errors import InputError, nearest
from geoproc.ftg.auditing.findings import Findings
from geoproc.ftg.final import separated
from geoproc.ftg.harmonic.potential import Potential, Tuned
from geoproc.ftg.interpret.lineaments import Lineament, find_lineaments
from geoproc.ftg.interpret.sources import Source, find_sources
from geoproc.ftg.noise import Noise
from geoproc.io import exchange
from geoproc.io.targets import write_geojson, write_sources
from geoproc.plot.maps import coloured, shown
from geoproc.results import Record

from ..runtime.product import Product, published
from ..runtime.run import Run
from ..runtime.scheduler import heavy
from . import settings
from .grids import POTENTIAL, written
from .lines import Ground
from .look import Look
from .products import Gridded, Grids, Lines, NoiseFound, dataset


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


def sources(
    out: Path,
    audited: Product[Findings],
    noise: Product[NoiseFound],
    final: Product[Gridded],
    ground: Ground,
) -> Sources:
    lines, model = dataset(audited), Noise.from_dataset(dataset(noise))
    found = find_sources(lines, model, dataset(final), ground.terrain())
    write_sources(found, published(out, "sources.csv"))
    write_geojson(found, lines.attrs.get("crs"), published(out, "sources.geojson"))
    return Sources(sources=found)


def lineaments(out: Path, final: Product[Gridded]) -> Lineaments:
    grids = dataset(final)
    found = find_lineaments(grids)
    write_geojson(found, grids.attrs.get("crs"), published(out, "lineaments.geojson"))
    return Lineaments(lineaments=found)


@heavy
def separate(
    out: Path, audited: Product[Findings], fit: Product[Tuned], final: Product[Gridded], lift: float
) -> None:
    potential = Potential.load(fit / POTENTIAL, dataset(audited))
    continued, residual = separated(dataset(final), potential, lift)
    written(out, continued, "continued")
    written(out, residual, "residual")


def export(
    out: Path,
    final: Product[Gridded],
    derived: Product[Gridded],
    wanted: settings.Export,
    look: Look,
) -> None:
    grids = dataset(final).assign(dataset(derived).data_vars)
    crs = grids.attrs.get("crs")
    for name in wanted.grids:
        if name not in grids:
            raise InputError(f"export.grids: there is no {name}; {nearest(name, map(str, grids))}")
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
        data = lines.audited, lines.noise, grids.final, ground
        bodies = run.start("find sources", sources, *data)
    if grids.fit and wanted.lineaments:
        ridges = run.start("trace lineaments", lineaments, grids.final)
    if grids.fit and wanted.continuation:
        field = lines.audited, grids.fit, grids.final, wanted.continuation
        parts = run.start("continue upward", separate, *field)
    if chosen.export.formats:
        run.start("export grids", export, grids.final, grids.derived, chosen.export, look)
    return Targets(bodies, ridges, parts)
