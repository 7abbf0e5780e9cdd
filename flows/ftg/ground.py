"""What is known of a survey's terrain. A large survey's surfaces are made in tiles."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import xarray as xr

from geoproc.ftg.api import terrain_of
from geoproc.ftg.auditing.findings import Findings
from geoproc.ftg.terrain.surfaces import Terrain, Throughout
from geoproc.ftg.terrain.tiled_ground import TiledGround, krige_tile
from geoproc.io.sheaves import store
from geoproc.io.survey.description import Description

from ..runtime.cache import Source
from ..runtime.product import Product
from ..runtime.run import Run
from . import fitting, settings
from .lines import find_noise
from .products import outline, sheaves
from .tiles import Cut, Tile, cut, tiles_of

GROUND = "ground.npz"


@dataclass(frozen=True)
class Column:
    cut: Product[Cut]
    parts: Sequence[Product[None]]

    def load(self) -> TiledGround:
        files = {n: p / GROUND for n, p in enumerate(self.parts) if GROUND in p.entry.files}
        return TiledGround(self.cut.result.tiling, files)


@dataclass(frozen=True)
class Ground:
    raw: Product[Description]
    dem: Source | None
    bathymetry: Source | None
    given: settings.Terrain
    column: Column | None = None
    channels: fitting.Fit | None = None
    kriged: Product[Findings] | None = None  # an audit that kept the column's surface

    def terrain(self, lines: xr.Dataset | None = None) -> Terrain:
        """Under some of the lines that were read, or under their outline."""
        whole = Throughout(
            outline(self.raw),
            self.column.load() if self.column else None,
            self.channels.load if self.channels else None,
            self.kriged / GROUND if self.kriged else None,
        )
        options = self.given.model_dump(include={"dem", "water_level", "bathymetry"})
        return terrain_of(whole.outline if lines is None else lines, **options, whole=whole)


def krige(out: Path, tile: Tile) -> None:
    krige_tile(tile.lines(), out / GROUND)


def _has(raw: Product[Description], role: str) -> bool:
    """Whether a survey in sheaves has that column, and lines side by side to make a surface of."""
    found = raw.result
    large = len(found.sheaves) > 1 and found.spacing is not None
    return large and any(role in file.columns for file in found.files)


def start(run: Run, raw: Product[Description], chosen: settings.FtgSettings) -> Ground:
    given, column = chosen.terrain, None
    if _has(raw, "terrain"):
        made = run.start("cut the ground into tiles", cut, raw, ["terrain"], chosen.tiles.side)
        tiles = tiles_of(made, len(made.result.samples))
        column = Column(made, [run.start(t.named("krige the ground"), krige, t) for t in tiles])
    return Ground(raw, run.optional(given.dem), run.optional(given.bathymetry), given, column)


def channel_lines(out: Path, raw: Product[Description]) -> None:
    store(sheaves(raw).map(lambda sheaf: Terrain(sheaf).channels_to_fit()), out)


def for_grids(
    run: Run, ground: Ground, audited: Product[Findings], chosen: settings.FtgSettings
) -> Ground:
    """With what the audit kriged, or the contractor's effect fitted if a large survey needs it."""
    if GROUND in audited.entry.files:
        return replace(ground, kriged=audited)
    if not _has(ground.raw, "terrain effect"):
        return ground
    found = audited.result
    used = {*found.removed, *(found.given.densities if found.given else ())}
    if "channels" not in used and not chosen.final.density:
        return ground
    lines = run.start("take the terrain's channels", channel_lines, ground.raw)
    noise = run.start("estimate the channels' noise", find_noise, lines, settings.Noise())
    return replace(ground, channels=fitting.start(run, noise, chosen.tiles.side, "terrain: "))
