"""Broad highs and lows of gz, such as a salt stock's, which the gradients hardly show."""

import contourpy
import numpy as np
import xarray as xr
from scipy import ndimage

from ..._arrays import Array
from ...results import Record
from ..grids.nodes import nodes_of
from .seeds import blurred

_BLUR, _NARROWEST = 2.0, 10.0  # line spacings
_SIGNIFICANT = 3.0  # sigmas
_FAINTEST = 0.3  # of the strongest
_MOST, _TRIED = 4, 12


class BroadAnomaly(Record):
    easting: float  # of its peak
    northing: float
    amplitude: float  # mGal, from the survey's median
    amplitude_sigma: float
    width: float  # m: the diameter of a circle of its area, at half of its amplitude
    is_open: bool  # it runs off the survey, so it may be wider and stronger
    points: list[list[float]]  # its outline


def _outline(region: Array) -> Array:
    """In columns and rows."""
    rings = contourpy.contour_generator(z=np.pad(region, 1).astype(float)).lines(0.5)
    return max(map(np.array, rings), key=lambda ring: ring.size) - 1


def find_broad_anomalies(grids: xr.Dataset) -> list[BroadAnomaly]:
    """The strongest first."""
    nodes, spacing = nodes_of(grids), grids.attrs["line_spacing"]
    mapped, corner = np.isfinite(grids.gz.values), np.r_[nodes.easting[0], nodes.northing[0]]
    if not mapped.any():
        return []
    smooth = blurred(grids.gz.values, _BLUR * spacing / nodes.cell)
    field = np.where(mapped, smooth - np.median(smooth[mapped]), 0)
    inland = ndimage.distance_transform_edt(np.pad(ndimage.binary_fill_holes(mapped), 1))
    inland = inland[1:-1, 1:-1] * nodes.cell
    found, left = list[BroadAnomaly](), field.copy()
    for _ in range(_TRIED):
        peak = np.unravel_index(np.abs(left).argmax(), left.shape)
        amplitude, sigma = left[peak], grids.gz_sigma.values[peak]
        if len(found) == _MOST or abs(amplitude) <= _FAINTEST * np.abs(field).max():
            break
        labels = ndimage.label(field / amplitude > 0.5)[0]
        region = labels == labels[peak]
        # A peak at the survey's edge is a slope, or the surroundings of another anomaly.
        is_flank = (left[region] == 0).any() or inland[peak] < _BLUR * spacing
        left[region], width = 0, 2 * nodes.cell * np.sqrt(region.sum() / np.pi)
        if is_flank or width < _NARROWEST * spacing or not abs(amplitude) > _SIGNIFICANT * sigma:
            continue
        ring = corner + nodes.cell * _outline(region)
        kept = np.vstack([ring[: -1 : max(round(spacing / nodes.cell), 1)], ring[-1]])
        anomaly = BroadAnomaly(
            easting=nodes.easting[peak[1]],
            northing=nodes.northing[peak[0]],
            amplitude=amplitude,
            amplitude_sigma=sigma,
            width=width,
            is_open=bool(inland[region].min() < 2 * nodes.cell),
            points=kept.round(1).tolist(),
        )
        found.append(anomaly)
    return found
