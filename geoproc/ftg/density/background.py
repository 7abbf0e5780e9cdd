"""The density about the bodies, which explains what they leave of the samples.

The harmonic fit's prior is white noise in the density of half-spaces at several depths. So its
solution is also the mean of that density, and a layer of cells is one more multiplier on its plane.
Layers follow the ground. Over hills that is only near the truth, so the difference from the cells'
exact field is taken from the data, and the fit is made again.
"""

from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy import ndimage

from ..._arrays import Array
from ..harmonic.inversion import FAIR, Inversion
from ..harmonic.sampler import Sampler
from ..harmonic.tuning import tune
from ..noise.model import Noise
from ..tensor import stack, to_channels, with_tensor
from ..terrain.relief import G
from .forward import field_of
from .ground import Ground
from .mesh import Mesh

_HILLY, _CORRECTIONS = 10.0, 2  # m rms of relief; and times that the fit is then made again
_LEAST_CLEARANCE = 20.0  # m
_LAYER_GROWTH = 1.12  # the density is smooth in depth, so it is worked out at few depths
_SEEN = 3.0  # sigmas, at which this block is just seen:
BLOCK_SIDE, BLOCK_CONTRAST = 500.0, 0.5  # m and g/cm3
_PER_DENSITY = 2e12 * np.pi * G  # Eötvös, for each g/cm3 in a layer one radian thick


class Background(NamedTuple):
    """On a box of the mesh."""

    density: Array
    variance: Array
    seen_to: Array  # (northing, easting): the depth of investigation
    regional: Array  # (northing, easting): Tzz, as flown, of sources below the mesh or beside it


class _Layers:
    """A fit whose heights are clearances, so that its depths are below the ground."""

    def __init__(self, inversion: Inversion, mesh: Mesh, ground: Array) -> None:
        self._inversion, self._mesh, self._ground = inversion, mesh, ground
        plane, self._below = inversion.plane, ground - mesh.elevation[:, None, None]
        first, deepest = mesh.cell[0], max(self._below.max(), 4 * mesh.cell[0]) + mesh.cell[0]
        count = np.log(1 + deepest / first * (_LAYER_GROWTH - 1)) / np.log(_LAYER_GROWTH)
        self._edges = first * (_LAYER_GROWTH ** np.arange(count + 1) - 1) / (_LAYER_GROWTH - 1)
        self._depths = (self._edges[1:] + self._edges[:-1]) / 2
        # The half-spaces that the fit put in the air begin at the ground.
        strengths = inversion.variances * plane.depths**3
        tops = np.maximum(plane.depths - plane.base, 0)
        self._power = (
            np.clip((self._edges[1:, None] - tops) / np.diff(self._edges)[:, None], 1e-4, 1)
            @ strengths
        )
        self._deeper = np.maximum(tops, self._edges[-1]), strengths
        places = plane.places(np.c_[mesh.places.real.ravel(), mesh.places.imag.ravel()])
        self._nodes = places.T.reshape(2, *ground.shape)

    def _responses(self, k: Array) -> Array:
        """(layer, ...): Tzz on the plane, of a wave of 1 g/cm3 in each."""
        fading = np.exp(-np.multiply.outer(self._inversion.plane.base + self._edges, k))
        return _PER_DENSITY * (fading[:-1] - fading[1:])

    def _on_mesh(self, grid: Array, beyond: float) -> Array:
        return ndimage.map_coordinates(grid, self._nodes, order=3, cval=beyond)

    def _in_cells(self, layers: Array) -> Array:
        """From (layer, northing, easting); NaN in the air."""
        at = np.interp(self._below, self._depths, np.arange(len(self._depths)))
        upper = np.minimum(at.astype(int), len(self._depths) - 2)
        above, below = (np.take_along_axis(layers, upper + n, 0) for n in (0, 1))
        return np.where(self._below > 0, above + (at - upper) * (below - above), np.nan).astype(
            "f4"
        )

    def densities(self, transform: Array) -> tuple[Array, Array]:
        """The cells' density, and the transform of Tzz that they would give on level ground."""
        plane, k = (
            self._inversion.plane,
            np.linspace(0, np.sqrt(self._inversion.plane.k.max()), 600)[1:] ** 2,
        )
        responses, (tops, strengths) = self._responses(k), self._deeper
        weights = (self._power / np.diff(self._edges))[:, None] * responses
        beneath = (
            _PER_DENSITY**2 * k / 2 * (strengths @ np.exp(-2 * np.outer(plane.base + tops, k)))
        )
        shares = weights / ((weights * responses).sum(0) + beneath)
        inside, bottom = (
            self._footprint(),
            self._ground - self._mesh.elevation[0] + self._mesh.cell[0] / 2,
        )
        layers, own = [], np.zeros(transform.shape, complex)
        for share, response, top, base in zip(
            shares, responses, self._edges, self._edges[1:], strict=False
        ):
            layer = plane.inverse(transform * np.interp(plane.k, k, share))
            layers.append(self._on_mesh(layer, beyond=0.0))
            held = np.clip((inside * np.median(bottom) - top) / (base - top), 0, 1)
            own += plane.forward(layer * held) * np.interp(plane.k, k, response)
        return self._in_cells(np.array(layers)), own

    def _footprint(self) -> Array:
        """The share of each of the plane's nodes that the mesh lies under."""
        plane, mesh = self._inversion.plane, self._mesh
        corner = plane.places(np.array([[mesh.easting[0], mesh.northing[0]]]))
        steps = (
            plane.places(
                np.array([[mesh.easting[0], mesh.northing[1]], [mesh.easting[1], mesh.northing[0]]])
            )
            - corner
        )
        cells = (np.indices(plane.shape).reshape(2, -1).T - corner) @ np.linalg.inv(steps)
        within = (
            np.minimum(cells + 0.5, np.array(mesh.shape[1:]) - 0.5 - cells)
            * mesh.cell[1]
            / plane.cell
        )
        return np.clip(within + 0.5, 0, 1).prod(1).reshape(plane.shape)

    def variance(self) -> Array:
        """Of the mean density of a cube as wide as it is far below the aircraft. The survey hardly
        narrows that for any one cube, so it is the prior's."""
        sides = self._inversion.plane.base + self._depths
        white = 16 * np.pi * self._power / _PER_DENSITY**2
        gain = self._on_mesh(self._inversion.gain, beyond=1.0) ** 2
        return self._in_cells((white / sides**3)[:, None, None] * gain)

    def seen_to(self) -> Array:
        """The depth of the block's centre at which it stands out from the noise."""
        inversion, plane = self._inversion, self._inversion.plane
        k, information = plane.k.ravel()[1::7], inversion.diagonal.ravel()[1::7]
        depths = np.geomspace(BLOCK_SIDE / 4, 40 * BLOCK_SIDE, 40)
        mass = _PER_DENSITY * BLOCK_CONTRAST * BLOCK_SIDE**3 / plane.cell**2
        squares = [
            np.mean(information * (mass * k * np.exp(-k * (plane.base + d))) ** 2) for d in depths
        ]
        counts = ndimage.gaussian_filter(
            plane.binned(inversion.places, inversion.weights()), 4 * plane.spacing / plane.cell
        )
        cover = np.maximum(
            self._on_mesh(counts, beyond=0.0) / np.median(counts[inversion.covered]), 1e-6
        )
        return np.exp(
            np.interp(np.log(cover / _SEEN**2), -np.log(np.add(squares, 1e-300)), np.log(depths))
        )


def fit_background(
    lines: xr.Dataset,
    noise: Noise,
    scales: Array,
    bodies: Array,
    mesh: Mesh,
    ground: Ground,
    flown: Array,
) -> Background:
    """`bodies` is their (sample, 6) field, and `flown` the survey's height over the mesh."""
    places, under = np.c_[lines.easting, lines.northing, lines.height], ground.at(mesh.places)
    clearance = np.maximum(places[:, 2] - ground.at(places[:, :2] @ [1, 1j]), _LEAST_CLEARANCE)
    left = with_tensor(lines, stack(lines) - bodies).assign_coords(height=("sample", clearance))
    inversion = Inversion(left, noise, scales=scales)
    tune(inversion, 2)
    layers, solution = _Layers(inversion, mesh, under), inversion.solve(inversion.data, FAIR)
    density, own = layers.densities(solution.transform)
    for _ in range(_CORRECTIONS if under.std() > _HILLY else 0):
        exact = to_channels(field_of(density, mesh, places[inversion.layout.rows])[:, :6])
        error = exact - inversion.sampler.sample(own)
        solution = inversion.solve(inversion.data - (error - error.mean(0)), FAIR, solution.white)
        density, own = layers.densities(solution.transform)
    plane, points = inversion.plane, np.c_[mesh.places.real.ravel(), mesh.places.imag.ravel()]
    above = np.clip((flown - under).ravel(), plane.base, clearance.max())
    regional, held = np.zeros(under.size), plane.holds(plane.places(points))
    sampler = Sampler(plane, plane.places(points[held]), above[held])
    regional[held] = sampler.sample(solution.transform - own)[:, 0]
    return Background(density, layers.variance(), layers.seen_to(), regional.reshape(under.shape))
