"""How far a reflight would lower the map's sigma, under the fit's own prior and noise.

Near a stretch the lines are parallel and the geology is alike, so each wavenumber along them is a
small problem of its own: some waves across the lines, seen by a few of those. The ties add a
little information about every wave.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._arrays import Array
from ..grids.transforms import multipliers
from ..harmonic.field import Plane
from ..harmonic.inversion import Inversion

REACH = 5.5  # line spacings to each side, beyond which a line says little more
_WIDTH, _ACROSS, _ALONG = 24, 96, 14  # line spacings; and the waves that are counted each way


@dataclass(frozen=True)
class Prior:
    plane: Plane
    variances: Array  # of its layers
    gain: Array
    along: Array  # wavenumbers, in radians a metre
    errors: Array  # (2, wavenumber, channel): the power of a usual line's noise and wander, E^2 m
    measured: Array

    @classmethod
    def of(cls, inversion: Inversion) -> "Prior":
        plane, step = inversion.plane, inversion.layout.step
        along = np.pi / max(plane.cell, step) * ((np.arange(_ALONG) + 0.5) / _ALONG) ** 2
        errors = step * inversion.errors.spectra(along * step / (2 * np.pi))
        measured = (~inversion.missing).sum(0) > 0
        return cls(plane, inversion.variances, inversion.gain, along, errors, measured)

    def gain_at(self, point: Array) -> float:
        node = np.clip(self.plane.places(point).round(), 0, np.subtract(self.gain.shape, 1))
        return float(self.gain[*node.astype(int)])


class Beside(NamedTuple):
    """The lines that pass a place, each with its offset, its height and its noise."""

    across: Array  # m
    height: Array
    noise: Array  # as a multiple of the usual line's
    ties: float  # m of crossing line, in each square metre


class Worth(NamedTuple):
    before: float  # the variance of Tzz on the line, in E^2
    after: float
    gain: float  # its fall, summed across the line; in E^2 m


def worth(prior: Prior, place: Array, azimuth: float, lines: Beside) -> Worth:
    """Of one more line through an (easting, northing, height) `place`."""
    plane, width = prior.plane, _WIDTH * prior.plane.spacing
    across, along = (
        2 * np.pi / width * (np.arange(_ACROSS) - (_ACROSS - 1) / 2),
        prior.along[:, None],
    )
    k, (sin, cos) = (
        np.hypot(across, along),
        (np.sin(np.radians(azimuth)), np.cos(np.radians(azimuth))),
    )
    channels = multipliers(across * cos + along * sin, along * cos - across * sin)[..., :5]
    channels, (noise, wander) = channels[..., prior.measured], prior.errors[..., prior.measured]
    power = prior.gain_at(place[:2]) ** 2 * plane.cell**2 * (plane.layers(k) @ prior.variances)
    lifted = np.exp(-k * max(place[2] - plane.base, 0))
    # A tie sees the waves across these lines as the lines see those along them.
    of_ties = np.column_stack(
        [np.interp(np.abs(across), prior.along, e) for e in (noise + wander).T]
    )
    seen = lines.ties * lifted**2 * (np.abs(channels) ** 2 / of_ties).sum(-1)
    spread = np.sqrt(1 / (1 / (power + 1e-300) + seen) / width)

    offsets, heights = np.r_[lines.across, 0], np.r_[lines.height, place[2]] - plane.base
    waves = np.exp(1j * offsets[:, None] * across - k[:, None] * np.maximum(heights, 0)[:, None])
    errors = np.sqrt(np.r_[lines.noise, 1][:, None] ** 2 * noise[:, None] + wander[:, None])
    design = waves[:, :, None] * (spread[..., None] * channels).swapaxes(1, 2)[:, None]
    design = (design / errors[..., None]).reshape(len(along), -1, _ACROSS)
    # With the new line last, its rows of the factor give what it adds to all the others.
    root = np.linalg.cholesky(design @ design.conj().swapaxes(1, 2) + np.eye(design.shape[1]))
    learnt = np.linalg.solve(root, design) * (spread * lifted)[:, None]
    old, new = np.split(learnt, [-prior.measured.sum()], axis=1)
    weights = 2 * prior.along / (np.arange(_ALONG) + 0.5) / np.pi  # each one's band, on both sides
    before = ((spread * lifted) ** 2).sum(1) - (np.abs(old.sum(2)) ** 2).sum(1)
    here, summed = (np.abs(new.sum(2)) ** 2).sum(1), width * (np.abs(new) ** 2).sum((1, 2))
    return Worth(*(float(weights @ each) for each in (before, before - here, summed)))
