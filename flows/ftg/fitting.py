"""The stages of the harmonic fit: one for a small survey, and those of `tiled` for a large one.

They are the costly half of `ftg.fit`, kept so that other nodes or heights need not repeat it.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np

from geoproc.ftg.auditing.findings import Findings
from geoproc.ftg.harmonic import tiled
from geoproc.ftg.harmonic.mosaic import Fitted, Mosaic
from geoproc.ftg.harmonic.potential import Potential, Tuned, fit_potential
from geoproc.ftg.harmonic.tiled import Long, Sketch
from geoproc.ftg.harmonic.tuning import ROUNDS, Tuning, retuned
from geoproc.ftg.noise import Noise
from geoproc.io.netcdf import read_netcdf

from ..runtime.product import Product
from ..runtime.run import Run
from .products import WORK, NoiseFound
from .tiles import Tile, cut, tiles_of

_POTENTIAL, _SKETCH, _TRENDS = "potential.npz", "sketch.npz", "trends.npy"


def fit(out: Path, tile: Tile) -> Tuned:
    potential = fit_potential(tile.lines(), tile.noise())
    potential.save(out / _POTENTIAL)
    return potential.tuned()


def sketch(
    out: Path, tile: Tile, number: int, tuning: Product[Tuning] | None, before: Product[None] | None
) -> None:
    lines, made = tile.lines(), tile.cut.result
    weight = tile.weight(lines.easting.values, lines.northing.values)
    known = tuning.result if tuning else None, Sketch.load(before / _SKETCH) if before else None
    twin = tile.number in tiled.twinned(made.samples)
    tiled.sketch(lines, tile.noise(), made.frame, weight, number, twin, *known).save(out / _SKETCH)


def retune(out: Path, sketches: Sequence[Product[None]]) -> Tuning:
    return retuned([Sketch.load(each / _SKETCH).evidence for each in sketches])


def fit_long_waves(
    out: Path,
    tile: Tile,
    noise: Product[NoiseFound],
    tuning: Product[Tuning],
    sketches: Sequence[Product[None]],
) -> None:
    """Any `tile` says what was measured."""
    by_track = Noise.from_dataset(read_netcdf(noise / WORK, {"sample": slice(0)}))
    blocks = [Sketch.load(each / _SKETCH).blocks for each in sketches]
    long = tiled.fit_long_waves(
        blocks, by_track, tile.cut.result.frame, tuning.result, tile.lines()
    )
    long.potential.save(out / _POTENTIAL)
    np.save(out / _TRENDS, long.trends)


def fit_short_waves(
    out: Path, tile: Tile, tuning: Product[Tuning], rough: Product[None], whole: Product[None]
) -> Tuned:
    long = Long(Potential.load(whole / _POTENTIAL), np.load(whole / _TRENDS))
    known = tile.cut.result.frame, tuning.result, Sketch.load(rough / _SKETCH), long
    potential = tiled.fit_short_waves(tile.lines(), tile.noise(), *known)
    potential.save(out / _POTENTIAL)
    return potential.tuned()


@dataclass(frozen=True)
class Fit:
    """Of some tiles. One that is the whole survey has no `long` waves apart."""

    tiles: Sequence[Tile]
    parts: Sequence[Product[Tuned]]
    long: Product[None] | None

    def each(self) -> list["Fit"]:
        return [
            Fit([tile], [part], self.long)
            for tile, part in zip(self.tiles, self.parts, strict=True)
        ]

    def load(self) -> Fitted:
        if not self.long:
            return Potential.load(self.parts[0] / _POTENTIAL)
        fetch: Any = cache(Potential.load) if len(self.parts) == 1 else Potential.load
        short = {
            tile.number: partial(fetch, part / _POTENTIAL)
            for tile, part in zip(self.tiles, self.parts, strict=True)
        }
        return Mosaic(
            Potential.load(self.long / _POTENTIAL), self.tiles[0].cut.result.tiling, short
        )


def start(run: Run, audited: Product[Findings], noise: Product[NoiseFound], side: int) -> Fit:
    """It waits to learn how many tiles there are."""
    made = run.start("cut the lines into tiles", cut, audited, noise, side)
    tiles = tiles_of(made, len(made.result.samples))
    if len(tiles) == 1:
        return Fit(tiles, [run.start("fit one potential", fit, tiles[0])], None)
    rough, tuning = dict[int, Product[None]](), None
    for number in range(ROUNDS):
        label = f"tuning round {number + 1}"
        rough = {
            n: run.start(tiles[n].named(label), sketch, tiles[n], number, tuning, rough.get(n))
            for n in tiled.in_round(made.result.samples, number)
        }
        tuning = run.start(f"pool {label}", retune, sketches := list(rough.values()))
    assert tuning
    long = run.start("fit the long waves", fit_long_waves, tiles[0], noise, tuning, sketches)
    parts = [
        run.start(tile.named("fit the short waves"), fit_short_waves, tile, tuning, before, long)
        for tile, before in zip(tiles, sketches, strict=True)
    ]
    return Fit(tiles, parts, long)
