"""What is believed of a body before the survey is looked at, and what the geologist knows.

A body is given by numbers that are each normal with unit variance beforehand. So a solver needs no
bounds, and a draw from the prior is a draw of such numbers.
"""

from collections.abc import Sequence
from types import SimpleNamespace
from typing import NamedTuple

import numpy as np
from scipy import special

from ..._arrays import Array
from .shape import Shapes

# Contrasts of rocks that give strong anomalies: about 0.6 g/cm3, within a factor of two.
_USUAL_CONTRAST, _CONTRAST_SPREAD = 0.6, 0.6
# Wider bodies, such as salt stocks, plutons and basins, differ less from their hosts. So beyond
# this many metres of size, the usual contrast falls in proportion.
_LARGE = 1000.0
# Broad bodies are tabular, so the usual thickness grows as the root of the radius. They are equal
# for a body of this many metres, and the thickness is within a factor of two of the usual.
_EQUANT, _THICKNESS_SPREAD = 230.0, 0.6
_ELONGATION, _SHEAR = 0.33, 0.25  # of most bodies; a few, such as slabs, have far more
_LOBE_SPREADS = np.array([0.1, 0.1, 0.04])  # of the radius
_WELL_SIGMA, _WELL_POINTS = 4.0, 24  # m, to which a well's depth holds; and places down it
_ENTERED = 10.0  # m to each side of a contact, at which a well is surely in and out


class Numbers(NamedTuple):
    """Of a body, or arrays of them for several."""

    east: Array | float = 0.0
    north: Array | float = 0.0
    depth: Array | float = 0.0
    thickness: Array | float = 0.0
    radius: Array | float = 0.0
    ellipse_x: Array | float = 0.0
    ellipse_y: Array | float = 0.0
    shear_x: Array | float = 0.0
    shear_y: Array | float = 0.0
    rounded_top: Array | float = 0.0
    rounded_base: Array | float = 0.0
    widest: Array | float = 0.0
    contrast: Array | float = 0.0

    def vector(self) -> Array:
        """With the lobes after them, at zero."""
        return np.r_[np.array(self), np.zeros(2 * len(_LOBE_SPREADS))]


class Well(NamedTuple):
    name: str
    place: complex
    depth: float  # m below the ground
    met: bool  # a body's top at that depth; otherwise it met no body down to there


class Knowledge(NamedTuple):
    """Bounds on the size of a contrast, in g/cm3."""

    dense: tuple[float, float] = (0.05, 2.0)
    light: tuple[float, float] = (0.05, 1.2)
    wells: Sequence[Well] = ()


def _long_tailed(normal: Array) -> Array:
    size = np.abs(normal) + 1e-9
    return normal * np.sinh(np.minimum(size, 4.5)) / size


def _thickness(radius: Array, number: Array) -> Array:
    """A stock is as thick as it is wide, however large. So that is never beyond two sigmas."""
    usual = np.sqrt(_EQUANT * radius)
    return usual * np.exp(np.maximum(_THICKNESS_SPREAD, np.log(2 * radius / usual) / 2) * number)


class BodyPrior(NamedTuple):
    """Broad, and centred on the place and the size of an anomaly."""

    place: complex
    size: float  # m
    ceiling: float  # the elevation that no body reaches
    sign: float
    bounds: tuple[float, float]
    wells: Sequence[tuple[Well, float]] = ()  # each with the elevation of its collar

    def _contrast(self, number: Array | float) -> Array:
        usual = _USUAL_CONTRAST * min(_LARGE / self.size, 1)
        low, high = np.log(np.array(self.bounds) / usual) / _CONTRAST_SPREAD
        first, last = special.ndtr([low, high])
        normal = np.clip(special.ndtri(first + (last - first) * special.ndtr(number)), low, high)
        return self.sign * usual * np.exp(_CONTRAST_SPREAD * normal)

    def shapes(self, vectors: Array) -> Shapes:
        """From (body, n) numbers."""
        named = len(Numbers._fields)
        columns = np.clip(vectors, -8, 8).T[..., None, None]
        each = SimpleNamespace(**Numbers(*columns[:named])._asdict())
        real, imaginary = np.split(np.moveaxis(columns[named:], 0, -1), 2, axis=-1)
        radius = self.size * np.exp(0.7 * each.radius)
        # The top's depth is half-normal, so that all depths near the ground are as likely.
        return Shapes(
            centre=self.place + 0.7 * self.size * (each.east + 1j * each.north),
            top=self.ceiling + self.size * special.ndtri(special.ndtr(-each.depth) / 2),
            thickness=_thickness(radius, each.thickness),
            radius=radius,
            ellipse=_ELONGATION * _long_tailed(each.ellipse_x + 1j * each.ellipse_y),
            shear=_SHEAR * _long_tailed(each.shear_x + 1j * each.shear_y),
            rounded_top=special.ndtr(1.3 * each.rounded_top),
            rounded_base=special.ndtr(1.3 * each.rounded_base),
            widest=0.1 + 0.8 * special.ndtr(0.8 * each.widest),
            lobes=_LOBE_SPREADS * (real + 1j * imaginary),
            contrast=self._contrast(each.contrast),
        )

    def against_wells(self, shapes: Shapes) -> Array:
        """(body, n) misfits in sigmas, which are zero where a body agrees with a well."""
        misfits = [np.zeros((shapes.size, 0))]
        for well, collar in self.wells:
            place, clear = np.array([[well.place]]), well.depth - _ENTERED * well.met
            path = collar - np.linspace(0, max(clear, 0), _WELL_POINTS)[None]
            misfits.append(np.minimum(shapes.outside(place, path)[:, 0], 0))
            if well.met:
                within = np.array([[collar - well.depth - _ENTERED]])
                misfits.append(np.maximum(shapes.outside(place, within)[:, 0], 0))
        return np.hstack(misfits) / _WELL_SIGMA
