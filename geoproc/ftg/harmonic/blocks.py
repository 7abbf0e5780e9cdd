"""Lines averaged in blocks, from which their long wavelengths are fitted."""

from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy import ndimage, sparse

from ..._arrays import Array
from ...models.line import WHITE
from ..grids.nodes import require_spacing
from ..noise.model import Noise
from ..tensor import CHANNELS, COMPONENTS, RECORDED, measured_channels, mix, with_tensor
from .field import Frame
from .inversion import Inversion, Solution
from .line_errors import WANDER
from .potential import error_realisations
from .tuning import Tuning, Weight

_PER_TRACK = 2**24  # blocks, so that one number names a track and a block on it


class Blocks(NamedTuple):
    """Sums over stretches of line, each numbered by its track and its place on that."""

    numbers: Array
    place: Array  # (block, 6): 1, easting, northing, height, the noise's power and the sources'
    present: Array  # (block, 5)
    data: Array
    short: Array  # the short wavelengths in them
    realisations: Array  # (block, 5 for each)

    @classmethod
    def of(
        cls, tile: xr.Dataset, inversion: Inversion, solution: Solution, weight: Weight
    ) -> "Blocks":
        plane, rows, present = inversion.plane, inversion.layout.rows, ~inversion.missing
        unsolved = plane.frame.coarsened().short_part(plane.k)
        short = inversion.sampler.sample(unsolved * solution.transform)
        # A sample stands for the ground between the lines too, where the sources' power differs.
        width = round(require_spacing(inversion.layout) / plane.cell)
        power = ndimage.uniform_filter((inversion.gain * solution.white) ** 2, max(width, 1))
        power = power[tuple(inversion.places.round().astype(int).T)].clip(0)
        at = np.c_[np.ones(len(rows)), inversion.layout.points[rows], tile.height.values[rows]]
        values = (
            np.c_[at, inversion.errors.turbulence**2, power],
            present,
            present * (inversion.data + inversion.level),
            present * short,
            error_realisations(tile, inversion).swapaxes(0, 1).reshape(len(rows), -1),
        )
        along = (tile.whole_distance.values[rows] / plane.frame.block).astype(np.int64)
        numbers = tile.whole_track.values[rows].astype(np.int64) * _PER_TRACK + along
        share = weight(at[:, 1:3])
        shared = cls(numbers, *(share[:, None] * each for each in values))
        return cls.joined([shared.where(share > 0)])

    @classmethod
    def joined(cls, parts: Iterable["Blocks"]) -> "Blocks":
        """Those of one number are added."""
        every, *sums = map(np.concatenate, zip(*parts, strict=True))
        numbers, index = np.unique(every, return_inverse=True)
        places, shape = (index, np.arange(len(index))), (len(numbers), len(index))
        adding = sparse.csr_array((np.ones(len(index)), places), shape)  # a tile may have none
        return cls(numbers, *(adding @ values for values in sums))

    def where(self, kept: Array) -> "Blocks":
        return Blocks(*(each[kept] for each in self))

    @property
    def points(self) -> Array:
        return self.place[:, 1:3] / self.place[:, :1]


class Averaged(NamedTuple):
    """Blocks as a survey of their own, which has only the long wavelengths."""

    blocks: Blocks
    lines: xr.Dataset
    noise: Noise
    scales: Array  # of its errors
    power: float  # of the sources, on average

    @classmethod
    def of(
        cls, blocks: Blocks, noise: Noise, frame: Frame, tuning: Tuning, like: xr.Dataset
    ) -> "Averaged":
        """The others are those of the lines that were averaged, whose samples are not needed."""
        count = blocks.place[:, 0]
        _, easting, northing, height, gusts, _ = blocks.place.T / count
        whole, along = np.divmod(blocks.numbers, _PER_TRACK)
        tracks, firsts, track = np.unique(whole, return_index=True, return_inverse=True)
        values = {"easting": easting, "northing": northing, "height": height, "track": track}
        values |= {"distance": frame.block * (along - along[firsts][track]), "line": track}
        values |= {"whole_track": whole, "whole_distance": frame.block * (along + 0.5)}
        lines = xr.Dataset(
            {name: ("sample", count) for name in RECORDED if name in like},
            {name: ("sample", each) for name, each in (values | {"tie": track < 0}).items()},
            like.attrs | {"tile_of": [frame.azimuth, frame.spacing]},
        )
        present = np.where(blocks.present > 0, blocks.present, np.nan)
        channels = np.where(measured_channels(like), (blocks.data - blocks.short) / present, 0)
        patterns = (blocks.realisations / count[:, None]).reshape(len(count), -1, 5).swapaxes(0, 1)
        lines = with_tensor(lines, mix(channels, CHANNELS[:, :5]))
        lines["realisations"] = ("realisation", "sample", "channel"), patterns
        averaged = replace(
            noise,
            colour=WHITE,
            covariance=noise.covariance[noise.tracks.searchsorted(tracks)],
            spikes=np.zeros((len(count), len(COMPONENTS)), bool),
            gusts=np.sqrt(gusts * np.median(count) / count),
        )
        # Each error keeps its power at long wavelengths.
        scales, half = np.array(tuning.scales), frame.block / WANDER / 2
        scales[0] *= noise.colour.spectrum(np.zeros(1)) / np.median(count)
        scales[1] *= np.tanh(half) / half
        return cls(blocks, lines, averaged, scales, tuning.power)

    def inversion(self, frame: Frame, variances: Array) -> Inversion:
        inversion = Inversion(self.lines, self.noise, frame, self.scales, variances)
        blocks, plane = self.blocks, inversion.plane
        # As in a whole fit, the level is the mean of the data. It sets the slope of gz.
        inversion.set_level(blocks.data.sum(0) / np.maximum(blocks.present.sum(0), 1))
        count, power = (plane.binned(inversion.places, blocks.place[:, j]) for j in (0, -1))
        inversion.set_gain(power / (count + 1e-30) / self.power, count > 0)
        return inversion
