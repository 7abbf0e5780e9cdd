"""Contacts and faults, as the straight ridges of the horizontal gradient of gz.

(Txz, Tyz) is that gradient. It peaks over a steep contact, and points to the dense side.
"""

from collections.abc import Iterator

import contourpy
import numpy as np
import xarray as xr
from scipy import ndimage

from ..._arrays import Array
from ...results import Record
from ..grids.nodes import nodes_of
from ..lines import tracks

_SIGNIFICANT = 3.0  # sigmas, at every point of a ridge
# Noise on a broad slope makes ridges too, so one must stand above its flanks.
_FLANK, _STANDING = 3.0, 2.0  # line spacings to either side, and sigmas
_SHORTEST = 5.0  # line spacings; noise makes ridges of two or three
_STRAY = 0.06  # of its length, by which a lineament may leave a straight line
_ACROSS = np.cos(np.radians(35))  # the gradient must point across the ridge, not along it


class Lineament(Record):
    strike: float  # degrees east of grid north, 0 to 180
    length: float  # m
    dense_side: float  # the azimuth towards it
    gradient: float  # Eötvös
    significance: float  # that gradient over its sigma
    points: list[list[float]]
    terrain_suspect: bool = False


def _sampled(grid: Array, cells: Array) -> Array:
    return ndimage.map_coordinates(grid, cells[:, ::-1].T, order=1, mode="nearest")


def _straight(points: Array, least: float) -> Iterator[Array]:
    """A curve's long straight parts, split where it strays most (Douglas and Peucker, 1973)."""
    if len(points) < 3 or tracks.step_lengths(points).sum() < least:
        return
    chord, offsets = (points[-1] - points[0]) @ [1, 1j], (points - points[0]) @ [1, 1j]
    stray = np.abs((offsets * chord.conj()).imag / chord) if abs(chord) > 1 else np.abs(offsets)
    if stray.max() > max(_STRAY * abs(chord), 0.1 * least):
        yield from _straight(points[: stray.argmax() + 1], least)
        yield from _straight(points[stray.argmax() :], least)
    elif abs(chord) >= least:
        yield points


def find_lineaments(grids: xr.Dataset) -> list[Lineament]:
    """The most significant for their length first."""
    nodes, spacing = nodes_of(grids), grids.attrs["line_spacing"]
    cells, corner = spacing / nodes.cell, np.array([nodes.easting[0], nodes.northing[0]])
    # The mean of each is not known, and the median is the better guess at it.
    east, north = (
        ndimage.gaussian_filter((grid - grid.median()).fillna(0).values, cells / 2)
        for grid in (grids.txz, grids.tyz)
    )
    size = np.hypot(east, north) + 1e-12
    significance = (
        size / np.hypot(grids.txz_sigma, grids.tyz_sigma).fillna(np.inf).values * np.sqrt(2)
    )

    def across(values: Array) -> Array:
        by_north, by_east = np.gradient(values)
        return (by_east * east + by_north * north) / size

    inland = ndimage.distance_transform_edt(np.pad(nodes.near, 1))[1:-1, 1:-1] > 2 * cells
    ridge = inland & (significance > _SIGNIFICANT) & (across(across(size)) < 0)
    crests = contourpy.contour_generator(z=np.ma.masked_array(across(size), ~ridge)).lines(0)
    found = []
    for part in (p for crest in crests for p in _straight(np.array(crest), _SHORTEST * cells)):
        heading = tracks.direction(part)
        toward = np.array([_sampled(east, part).mean(), _sampled(north, part).mean()])
        side = np.array([heading[1], -heading[0]])
        top, sure = (_sampled(grid, part).mean() for grid in (size, significance))
        flanks = [_sampled(size, part + way * _FLANK * cells * side).mean() for way in (1, -1)]
        if abs(toward @ side) > _ACROSS * top and (1 - np.mean(flanks) / top) * sure > _STANDING:
            kept = np.vstack([part[: -1 : max(round(cells), 1)], part[-1]])
            lineament = Lineament(
                strike=np.degrees(np.arctan2(*heading)) % 180,
                length=float(np.linalg.norm(part[-1] - part[0])) * nodes.cell,
                dense_side=np.degrees(np.arctan2(*(side * np.sign(toward @ side)))) % 360,
                gradient=top,
                significance=sure,
                points=(corner + nodes.cell * kept).round(1).tolist(),
            )
            found.append(lineament)
    return sorted(found, key=lambda each: -each.significance * np.sqrt(each.length))
