"""First guesses at compact sources, from the gridded tensor."""

from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy import ndimage

from ..._arrays import Array
from ..grids.nodes import nodes_of
from ..tensor import COMPONENTS, as_matrix, stack

_SCALES = (0.5, 1.0, 2.0)  # line spacings; each is the width of a blob in Tzz
_CLEAR = 1.5  # of Tzz's sigma, that a blob must stand out by; the refinement judges it properly
_SEEDS, _SAMPLES_PER_SEED, _MOST_SEEDS = 12, 2500, 80
_POINT_INDEX = 2  # Euler's structural index of a point mass


class Seed(NamedTuple):
    centre: Array  # easting and northing
    width: float  # m
    height: float  # of the grid there
    elevations: list[float]  # of the source, by each method


def blurred(values: Array, cells: float) -> Array:
    known = np.isfinite(values)
    total, cover = (ndimage.gaussian_filter(a, cells) for a in (np.nan_to_num(values), 1.0 * known))
    return np.where(known, total / np.maximum(cover, 1e-9), 0.0)


def _by_eigenvectors(at: Array, tensor: Array) -> float:
    """The largest eigenvector of a point mass's tensor points at it (Beiki and Pedersen, 2010)."""
    values, vectors = np.linalg.eigh(as_matrix(tensor))
    largest = np.abs(values).argmax(1)
    toward, weight = vectors[np.arange(len(at)), :, largest], np.abs(values).max(1) ** 2
    across = weight[:, None, None] * (np.eye(3) - toward[:, :, None] * toward[:, None])
    return float(np.linalg.lstsq(across.sum(0), np.einsum("nij,nj->i", across, at))[0][2])


def _by_euler(at: Array, tensor: Array, gz: Array) -> float:
    """Euler's equation for gz, whose derivatives are measured (Zhang and others, 2000)."""
    slopes = 1e-4 * tensor[:, [4, 5, 2]]
    right = (slopes * at).sum(1) + _POINT_INDEX * gz
    return float(np.linalg.lstsq(np.c_[slopes, np.ones(len(at))], right)[0][2])


def _seed(grids: xr.Dataset, row: int, column: int, width: float, level: Array) -> Seed:
    cells = max(round(1.5 * width / float(grids.easting[1] - grids.easting[0])), 2)
    near = {
        name: slice(max(index - cells, 0), index + cells + 1)
        for name, index in (("northing", row), ("easting", column))
    }
    part, height = grids.isel(near), float(grids["height"][row, column])
    nodes, centre = nodes_of(part), np.array([grids.easting[column], grids.northing[row]])
    at = np.c_[np.column_stack(nodes.points) - centre, height - part["height"].values[nodes.near]]
    tensor = stack(part)[nodes.near] - level
    depths = _by_eigenvectors(at, tensor), _by_euler(at, tensor, part.gz.values[nodes.near])
    return Seed(centre, width, height, [height - np.clip(d, width / 2, 4 * width) for d in depths])


def find_seeds(grids: xr.Dataset, samples: int) -> list[Seed]:
    """At the strongest highs and lows of Tzz, in place and in scale."""
    nodes, tzz, spacing = nodes_of(grids), grids.tzz.values, grids.attrs["line_spacing"]
    most = min(_SEEDS + samples // _SAMPLES_PER_SEED, _MOST_SEEDS)
    widths = spacing * np.array([*_SCALES, 2 * _SCALES[-1]])
    blobs = np.abs(np.diff([blurred(tzz, width / nodes.cell) for width in widths], axis=0))
    # Wider blobs hold more samples, so they stand out from the noise by more.
    score = (
        blobs / np.nan_to_num(grids.tzz_sigma.values, nan=np.inf) * np.sqrt(_SCALES)[:, None, None]
    )
    reach = 2 * round(spacing / nodes.cell) + 1
    peaks = np.argwhere(
        (score == ndimage.maximum_filter(score, (3, reach, reach))) & (score > _CLEAR / 4)
    )
    level, chosen = np.array([grids[name].median() for name in COMPONENTS]), list[Seed]()
    for scale, row, column in peaks[np.argsort(-score[tuple(peaks.T)])][:most]:
        chosen.append(_seed(grids, row, column, 1.5 * widths[scale], level))
    return chosen
