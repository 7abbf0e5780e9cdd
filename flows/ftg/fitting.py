"""The stages of the harmonic fit: one for a small survey, and those of `tiled` for a large one.

They are the costly half of `ftg.fit`, kept so that other nodes or heights need not repeat it.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np

from geoproc.ftg.harmonic import tiled
from geoproc.ftg.harmonic.mosaic import Fitted, Mosaic
from geoproc.ftg.harmonic.potential import Potential, Tuned, fit_potential
from geoproc.ftg.harmonic.tiled import Long, Sketch
from geoproc.ftg.harmonic.tuning import ROUNDS, Tuning, retuned
from geoproc.ftg.tensor import RECORDED

from ..runtime.product import Product
from ..runtime.run import Run
from .products import NoiseFound, by_track
from .tiles import Tile, cut, tiles_of

_FITTED = (*RECORDED, "spikes", "gusts", "doubts")
_POTENTIAL, _SKETCH, _TRENDS = "potential.npz", "sketch.npz", "trends.npy"


def fit(out: Path, tile: Tile, noise: Product[NoiseFound]) -> Tuned:
    potential = fit_potential(*tile.with_noise(noise))
    potential.save(out / _POTENTIAL)
    return potential.tuned()


def sketch(
    out: Path,
    tile: Tile,
    noise: Product[NoiseFound],
    number: int,
    tuning: Product[Tuning] | None,
    before: Product[None] | None,
) -> None:
    (lines, own), made = tile.with_noise(noise), tile.cut.result
    weight = tile.weight(lines.easting.values, lines.northing.values)
    known = tuning.result if tuning else None, Sketch.load(before / _SKETCH) if before else None
    twin = tile.number in tiled.twinned(made.samples)
    tiled.sketch(lines, own, made.frame, weight, number, twin, *known).save(out / _SKETCH)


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
    blocks = [Sketch.load(each / _SKETCH).blocks for each in sketches]
    long = tiled.fit_long_waves(
        blocks, by_track(noise), tile.cut.result.frame, tuning.result, tile.lines()
    )
    long.potential.save(out / _POTENTIAL)
    np.save(out / _TRENDS, long.trends)


def fit_short_waves(
    out: Path,
    tile: Tile,
    noise: Product[NoiseFound],
    tuning: Product[Tuning],
    rough: Product[None],
    whole: Product[None],
) -> Tuned:
    long = Long(Potential.load(whole / _POTENTIAL), np.load(whole / _TRENDS))
    known = tile.cut.result.frame, tuning.result, Sketch.load(rough / _SKETCH), long
    lines, own = tile.with_noise(noise)
    potential = tiled.fit_short_waves(lines, own, *known)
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


def start(run: Run, noise: Product[NoiseFound], side: int, prefix: str = "") -> Fit:
    """Of the lines that `noise` was estimated on. It waits to learn how many tiles there are."""
    made = run.start(f"{prefix}cut the lines into tiles", cut, noise, _FITTED, side)
    tiles = tiles_of(made, len(made.result.samples))
    if len(tiles) == 1:
        return Fit(tiles, [run.start(f"{prefix}fit one potential", fit, tiles[0], noise)], None)
    rough, tuning = dict[int, Product[None]](), None
    for number in range(ROUNDS):
        label, before, rough = f"tuning round {number + 1}", rough, {}
        for n in tiled.in_round(made.result.samples, number):
            inputs = tiles[n], noise, number, tuning, before.get(n)
            rough[n] = run.start(tiles[n].named(prefix + label), sketch, *inputs)
        tuning = run.start(f"{prefix}pool {label}", retune, sketches := list(rough.values()))
    assert tuning
    label = f"{prefix}fit the long waves"
    long = run.start(label, fit_long_waves, tiles[0], noise, tuning, sketches)
    label = f"{prefix}fit the short waves"
    parts = [
        run.start(tile.named(label), fit_short_waves, tile, noise, tuning, own, long)
        for tile, own in zip(tiles, sketches, strict=True)
    ]
    return Fit(tiles, parts, long)
