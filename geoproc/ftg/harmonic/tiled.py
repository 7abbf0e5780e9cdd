"""Fitting a large survey in steps that each need one tile, or only a little of every tile.

1. The tiles are fitted roughly, in rounds that tune one prior for them all.
2. The lines less the tiles' short wavelengths, averaged in blocks, give the whole survey's long
   ones, and each line's offset and drift.
3. Each tile's short wavelengths are fitted to what those leave.

Steps 2 and 3 are block Gauss-Seidel steps on the whole fit's own equations.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
import xarray as xr

from ..._arrays import ROUNDING, Array
from ..lines.survey import Layout
from ..noise.model import Noise
from .blocks import Blocks
from .field import LEAST_PADDING, Frame
from .inversion import FAIR, Inversion
from .long_wavelengths import Long
from .potential import Potential, with_errors
from .tuning import Evidence, Tuning, Weight, one_round

_SIMULATED = 4  # tiles that are also solved for a synthetic realisation
_SIMULATED_SAMPLES = 250_000  # which so many usual tiles hold; of a smaller survey, all are
SPLIT = 8.0  # line spacings: the shortest of the long wavelengths
# A block's length in line spacings, which is also the cell of those wavelengths' plane. The
# shortest agrees best with a whole fit, and the longest still samples them.
BLOCK = 2.0, 3.5
_BLOCKS = 150_000  # beyond which they lengthen, to spare the memory of their solve
# Blocks to the shortest wavelength that they are solved for. Where the sources' strength varies,
# shorter waves tell much of longer ones. So they are solved together, though the tiles redo them.
_SAMPLED = 2.25
_FIXED = 1e-8  # the scale of an error that is known


class CoarseSolution(NamedTuple):
    """A tile's fit, to a loose tolerance."""

    gain: Array
    white: Array
    evidence: Evidence
    blocks: Blocks  # of the tile's share of each sample


def tile_frame(layout: Layout, height: Array) -> Frame:
    frame = Frame.of(layout, height)
    split, padding = SPLIT * frame.spacing, LEAST_PADDING * frame.spacing
    flown = sum(line.length for line in layout.lines)
    block = float(np.clip(flown / _BLOCKS, *np.multiply(BLOCK, frame.spacing)))
    own = {"split": split, "solved": min(_SAMPLED * block, split), "block": block}
    return frame.model_copy(update=own | {"padding": (padding,) * 2})


def simulated_tiles(samples: Sequence[int]) -> list[int]:
    """A few tiles, spread over those that are well filled, given how many samples each has."""
    if sum(samples) < _SIMULATED_SAMPLES:
        return list(range(len(samples)))
    full = np.flatnonzero(np.array(samples) >= max(samples) / 2)
    return np.unique(
        full[(len(full) * (np.arange(_SIMULATED) + 0.4) / _SIMULATED).astype(int)]
    ).tolist()


def coarse_solution(
    tile: xr.Dataset,
    noise: Noise,
    frame: Frame,
    weight: Weight,
    seeds: Sequence[int],
    tuning: Tuning | None,
    before: CoarseSolution | None,
) -> CoarseSolution:
    """One round of tuning."""
    known = (np.array(tuning.scales), np.array(tuning.variances)) if tuning else (None, None)
    inversion, start = Inversion(tile, noise, frame, *known), None
    if tuning and before:
        inversion.gain = before.gain
        start = inversion.refit_gain(before.white, tuning.power)
    solution, evidence = one_round(inversion, seeds, weight, start)
    blocks = Blocks.of(tile, inversion, solution, weight)
    return CoarseSolution(inversion.gain, solution.white, evidence, blocks)


def fit_short_wavelengths(
    tile: xr.Dataset, noise: Noise, frame: Frame, tuning: Tuning, coarse: CoarseSolution, long: Long
) -> Potential:
    scales, short = np.array(tuning.scales), frame.model_copy(update={"band": "short"})
    known = np.r_[scales[:2], np.full((2, 5), _FIXED)]
    inversion = Inversion(tile, noise, short, known, long.variances)
    inversion.gain, plane, rows = coarse.gain, inversion.plane, inversion.layout.rows
    inversion.refit_gain(coarse.white, tuning.power)
    part = short.short_part(plane.k) / np.sqrt(short.share(plane.k) + ROUNDING)
    sources = part * plane.forward(coarse.gain * coarse.white)
    white = plane.inverse(sources) / inversion.gain
    left, realisations = long.left_of(tile, inversion)
    left -= long.line_errors(tile, rows)
    potential, _ = with_errors(
        inversion, partial(inversion.solve, left, FAIR, white), realisations, 1
    )
    sizes = np.sqrt(scales * inversion.errors.typical)
    return replace(potential, level=np.zeros((1, 5)), error_scales=scales, error_rms=sizes)
