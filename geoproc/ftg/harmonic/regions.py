"""The long wavelengths of a survey that is too large for one solve of them.

The steps of `tiled` are taken again, at eight times the scale: the blocks are the samples, and
regions are the tiles. For the very longest wavelengths, neighbouring lines are averaged too. Even
under the largest grid that can be written, those make no more blocks than one region has.
"""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
import xarray as xr

from ..._arrays import Array
from ...models.line import WHITE
from ...parallel import each, once
from ...storage import Lazy
from ..lines.survey import Layout, rotated
from ..lines.tiling import Tiling, plan_tiles
from ..noise.model import Noise
from . import long_wavelengths
from .blocks import Averaged, Blocks
from .field import LEAST_PADDING, Frame
from .long_wavelengths import Long
from .mosaic import Mosaic
from .potential import Potential
from .tiled import BLOCK, SPLIT, CoarseSolution
from .tuning import Tuning, one_round, retuned, shorter_than

_SCALE = 8  # line spacings, that are to a region as one is to a tile
_SIDE = 64  # of those; such a region has about as many blocks as one solve is allowed
_HEADINGS = 15.0  # degrees, within which lines may be averaged together


class Regions(NamedTuple):
    """Each array has a row for each track. A strip is some lines side by side."""

    tiling: Tiling
    strip: Array
    azimuth: Array  # of its strip
    start: Array  # the survey's least coordinate in that direction

    @classmethod
    def of(cls, layout: Layout, spacing: float) -> "Regions":
        width, keys = _SCALE * spacing, np.zeros((layout.numbers.max() + 1, 2))
        for line in layout.lines:
            turn = round((line.azimuth - layout.azimuth) / _HEADINGS) * _HEADINGS % 180
            middle = layout.points[line.rows].mean(0)
            keys[line.track] = turn, rotated(middle, layout.azimuth + turn)[0] // width
        azimuth, points = layout.azimuth + keys[:, 0], layout.points[layout.rows]
        starts = {each: rotated(points, each)[:, 1].min() - width for each in set(azimuth)}
        strip = np.unique(keys, axis=0, return_inverse=True)[1].ravel()
        tiling = plan_tiles(layout, width, _SIDE)
        return cls(tiling, strip, azimuth, np.array([starts[each] for each in azimuth]))

    def frame(self, of_tiles: Frame) -> Frame:
        width = self.tiling.spacing
        own = {"band": "all", "finest": of_tiles.solved}
        own |= dict.fromkeys(("split", "solved"), SPLIT * width)
        own |= {"block": BLOCK[0] * width, "padding": (LEAST_PADDING * width,) * 2}
        return of_tiles.coarsened().model_copy(update=own)

    def in_strips(self, lines: xr.Dataset) -> xr.Dataset:
        """With each sample's place in the whole survey given by its strip."""
        track = lines.whole_track.values
        angle = np.radians(self.azimuth[track])
        along = lines.easting.values * np.sin(angle) + lines.northing.values * np.cos(angle)
        places = {"whole_track": self.strip[track], "whole_distance": along - self.start[track]}
        return lines.assign_coords({name: ("sample", each) for name, each in places.items()})

    def averaged(
        self, blocks: Blocks, noise: Noise, frame: Frame, tuning: Tuning, like: xr.Dataset
    ) -> Averaged:
        """The strips' blocks. `noise` is the tracks', whose slow errors average out in a strip."""
        strips, strip, lines = np.unique(
            self.strip[noise.tracks], return_inverse=True, return_counts=True
        )
        covariance = np.zeros((len(strips), 6, 6))
        np.add.at(covariance, strip, noise.covariance / lines[strip, None, None])
        own = replace(noise, covariance=covariance, tracks=strips)
        made = Averaged.of(blocks, own, frame, tuning, like)
        merged = lines[strips.searchsorted(made.lines.whole_track.values)]
        made.scales[1] /= np.median(merged)
        return made._replace(lines=made.lines.assign(merged=("sample", merged)))


def fit_in_regions(
    regions: Regions,
    tiles: Lazy[CoarseSolution],
    noise: Noise,
    of_tiles: Frame,
    tuning: Tuning,
    like: Lazy[xr.Dataset],
) -> Long:
    """`noise` is the whole survey's `by_track`, and `like` are the tiles' lines."""
    tiling, frame, count = regions.tiling, regions.frame(of_tiles), len(regions.tiling.boxes)

    def averaged(number: int) -> Averaged:
        near = (t.blocks.where(tiling.holds([number], t.blocks.points)) for t in tiles)
        return Averaged.of(Blocks.joined(near), noise, of_tiles, tuning, like[0])

    def solve(number: int) -> CoarseSolution:
        own = averaged(number)
        inversion = own.inversion(frame, np.array(tuning.variances))
        weight = partial(tiling.weight, number)
        solution, evidence = one_round(inversion, [number], weight)
        blocks = Blocks.of(regions.in_strips(own.lines), inversion, solution, weight)
        return CoarseSolution(inversion.gain, solution.white, evidence, blocks)

    def fit_longest() -> tuple[Long, Tuning]:
        evidence = [each.evidence for each in rough]
        shorter = [shorter_than([t.evidence for t in tiles], 2 * of_tiles.split, of_tiles)]
        tuned = retuned(evidence, shorter, noise=False)
        white = replace(noise, colour=WHITE)
        strips = regions.averaged(
            Blocks.joined(r.blocks for r in rough), white, frame, tuned, like[0]
        )
        shorter.append(shorter_than(evidence, 2 * frame.split, frame))
        inversion = long_wavelengths.tuned_inversion(
            strips, frame, np.array(tuned.variances), shorter
        )
        return long_wavelengths.fit_at_once(strips, frame, inversion), tuned

    def fit_rest(number: int) -> tuple[Potential, Array]:
        (long, tuned), own = longest[0], averaged(number)
        own.scales[2:] = tuned.scales[2:]
        potential, trends = long_wavelengths.fit_rest(own, frame, long)
        return long_wavelengths.long_band(potential, of_tiles), trends

    rough = each("tune the regions", solve, count)
    longest = once("fit the longest wavelengths", fit_longest)
    rest = each("fit the long wavelengths", fit_rest, count)
    broad, own = longest.map(lambda fit: fit[0].potential), rest.map(lambda fit: fit[0])
    potential = Mosaic(broad, tiling, own, [*range(count)])
    return Long(potential, longest[0][0].variances, tiling, rest.map(lambda fit: fit[1]))
