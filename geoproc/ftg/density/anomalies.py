"""Where to look for bodies: at the blobs of Tzz, and at the broad highs and lows of gz."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy import ndimage

from ..._arrays import Array
from ..interpret.broad import find_broad_anomalies
from ..interpret.seeds import blurred

_FINEST, _BROADEST = 0.6, 0.12  # anomalies' widths: in line spacings, and of the survey's extent
_CLEAR = 1.0  # of the map's sigma, by which an anomaly must stand out from its surroundings
_FAILURES = 2  # narrow or wide blobs that give no body, after which weaker ones are not tried
_WIDE = 3.0  # line spacings of width
_FLOWN = 0.7  # of an anomaly's area, at the least
_OF_GZ = 0.4  # the width of a body's Tzz, as a share of the diameter of its gz
_STRONG = 0.5  # of the survey's strongest gz; a weaker broad anomaly is other geology


class Anomaly(NamedTuple):
    place: complex
    width: float  # m
    sign: float


def strongest_blob(
    left: xr.Dataset, tried: Sequence[Anomaly], failed: Sequence[Anomaly]
) -> Anomaly | None:
    """The peak of the differences of Gaussian blurs of Tzz, in place and in width."""
    tzz, sigma, spacing = left.tzz.values, left.tzz_sigma.values, left.attrs["line_spacing"]
    cell, mapped = float(left.easting[1] - left.easting[0]), np.isfinite(tzz)
    places = left.easting.values + 1j * left.northing.values[:, None]
    broadest = _BROADEST * cell * np.sqrt(mapped.sum())
    octaves = np.log2(max(broadest / (_FINEST * spacing), 2))
    widths = _FINEST * spacing * np.sqrt(2) ** np.arange(2 * octaves + 3)
    blurs: list[Array] = [blurred(tzz, width / np.sqrt(2) / cell) for width in widths]
    best, score, wide = None, 0.0, _WIDE * spacing
    for width, sharp, soft in zip(widths, blurs, blurs[2:], strict=False):
        if sum((each.width > wide) == (width > wide) for each in failed) >= _FAILURES:
            continue
        # At the survey's edge, a slope looks like a blob.
        flown = ndimage.uniform_filter(mapped * 1.0, int(2 * width / cell) | 1, mode="constant")
        blobs = (sharp - soft) * (flown > _FLOWN)
        # A wider anomaly holds more samples, so it stands out from the noise by more.
        heights = np.abs(blobs) * (width / spacing) ** 0.25
        heights[~(heights > _CLEAR * sigma) | (heights < ndimage.maximum_filter(heights, 3))] = 0
        for other in (each for each in tried if 0.4 < each.width / width < 2.5):
            heights[(np.abs(places - other.place) < 1.5 * width) & (blobs * other.sign > 0)] = 0
        if heights.max() > score:
            peak, score = np.unravel_index(heights.argmax(), heights.shape), heights.max()
            best = Anomaly(complex(places[peak]), float(width), float(np.sign(blobs[peak])))
    return best


def broad_anomalies(left: xr.Dataset, final: xr.Dataset) -> list[Anomaly]:
    """The strong ones of those that are `left` of the final grids, the strongest first."""
    least, found = _STRONG * float(np.abs(final.gz - final.gz.median()).max()), []
    for anomaly in find_broad_anomalies(left):
        if abs(anomaly.amplitude) > least:
            between = np.mean([np.mean(anomaly.points, 0), [anomaly.easting, anomaly.northing]], 0)
            found.append(
                Anomaly(complex(*between), _OF_GZ * anomaly.width, np.sign(anomaly.amplitude))
            )
    return found
