"""The fitted potential, and its fields and their errors at any points."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from ..._arrays import Array
from ..._cores import side_by_side
from ...errors import InputError
from ...models.processes import centre_of
from ...results import Record
from ..noise.model import Noise
from ..tensor import FIELDS, from_channels
from .field import Plane
from .inversion import FAIR, FINE, Inversion, Solution
from .line_errors import PARTS
from .sampler import Sampler
from .tuning import tune
from .uncertainty import as_fields, coverage_maps, standard_deviations

_DEEPEST = 0.5  # line spacings below the lowest sample, to which the field is continued
_ANCHORS = 5000  # places on the covered ground, which give a field's mean there


class Tuned(Record):
    """The sources at each height, and each channel's errors; in metres and Eötvös."""

    source_heights: list[float]
    source_tzz_rms: list[float]
    noise_rms: list[float]
    wander_rms: list[float]
    offset_rms: list[float]
    drift_rms: list[float]


@dataclass(frozen=True)
class Potential:
    plane: Plane
    transform: Array  # of Tzz
    level: Array  # (1, 5): each channel's mean, which no transform holds
    errors: Array  # (draw, ...) transforms of what the fit got wrong on simulated surveys
    realisations: Array  # and of what it makes of each realisation of the audit's errors
    coverage: Array
    covered: Array
    source_rms: Array  # of Tzz, from each of the plane's depths
    error_rms: Array  # (part, channel), of the lines' errors
    error_scales: Array  # and their variances, as `LineErrors.rescale` takes them

    def in_tile(self, number: int) -> "Potential":
        return self

    def tuned(self) -> Tuned:
        errors = {f"{part}_rms": row for part, row in zip(PARTS, self.error_rms, strict=True)}
        heights = (self.plane.base - self.plane.depths).tolist()
        return Tuned(source_heights=heights, source_tzz_rms=self.source_rms.tolist(), **errors)

    def filtered(self, response: Callable[[Array], Array]) -> "Potential":
        """With each wave multiplied by the `response` at its wavenumber, and its errors too."""
        gain = response(self.plane.k).astype(np.float32)
        gained = {
            name: gain * getattr(self, name)
            for name in ("transform", "errors", "realisations")
            if len(getattr(self, name))
        }
        return replace(self, level=self.level * gain[0, 0], **gained)

    @property
    def spacing(self) -> float:
        return self.plane.spacing

    @property
    def lowest(self) -> float:
        return self.plane.base - _DEEPEST * self.plane.spacing

    def _inside(self, places: Array, height: Array) -> Array:
        if (height < self.lowest).any():
            raise InputError(
                f"a height of {np.nanmin(height):g} m is too far below the lowest sample to "
                f"continue the field down to; ask for {np.ceil(self.lowest):g} m or more"
            )
        return self.plane.holds(places) & np.isfinite(height)

    def _sampled(self, transforms: Array, places: Array, height: Array) -> Array:
        inside = self._inside(places, height)
        out = np.full((len(transforms), len(places), len(FIELDS)), np.nan)
        if inside.any():
            sampler = Sampler(self.plane, places[inside], height[inside].astype(float), fields=6)
            for values, transform in zip(out, transforms, strict=True):
                values[inside] = as_fields(sampler.sample(transform))
        return out

    def fields(self, points: Array, height: Array) -> Array:
        """(n, 7) `FIELDS` at (n, 2) points; NaN far outside the survey."""
        level = np.append(from_channels(self.level), 0)
        return self._sampled(self.transform[None], self.plane.places(points), height)[0] + level

    def sigmas(self, points: Array, height: Array) -> Array:
        """Of `fields`, were the audit's corrections exact."""
        places, out = self.plane.places(points), np.full((len(points), len(FIELDS)), np.nan)
        inside = self._inside(places, height)
        if inside.any():
            known = self.plane, self.errors, self.coverage, self.covered
            out[inside] = standard_deviations(*known, places[inside], height[inside].astype(float))
        return out

    def simulated_gz(self, points: Array, height: Array) -> Array:
        """(n, draw) errors that the fit made on simulated surveys."""
        return self._sampled(self.errors, self.plane.places(points), height)[..., -1].T

    def realised_errors(self, points: Array, height: Array) -> Array:
        """(n, realisation, 7), less their means. The local mean of their squares is a variance."""
        if not len(self.realisations):
            return np.zeros((len(points), 0, len(FIELDS)))
        anchors = np.random.default_rng(0).choice(np.argwhere(self.covered), _ANCHORS)
        places = np.vstack([anchors, self.plane.places(points)])
        found = self._sampled(
            self.realisations, places, np.r_[np.full(_ANCHORS, height.mean()), height]
        )
        return (found[:, _ANCHORS:] - centre_of(found[:, :_ANCHORS], axis=1)).swapaxes(0, 1)


def error_realisations(survey: xr.Dataset, inversion: Inversion) -> Array:
    """(realisation, sample, 5), in the order of the inversion's data."""
    if "realisations" not in survey:
        return np.zeros((0, *inversion.data.shape))
    return survey.realisations.values[:, inversion.layout.rows]


def with_errors(
    inversion: Inversion, solve: Callable[[], Solution], realisations: Array, draws: int
) -> tuple[Potential, Solution]:
    """What `solve` finds, with the errors of `draws` simulations and of each realisation."""

    def error(seed: int) -> Array:
        truth, synthetic = inversion.realisation(100 + seed, FAIR)
        return truth - synthetic.transform

    def fitted(realisation: Array) -> Array:
        return inversion.solve(realisation - realisation.mean(0, float), FAIR).transform

    others = [
        *(partial(error, n) for n in range(draws)),
        *(partial(fitted, d) for d in realisations),
    ]
    calls: list[Callable[[], Any]] = [solve, *others]
    solution, *found = side_by_side(calls)
    plane, residuals = inversion.plane, np.where(inversion.missing, np.nan, solution.residuals)
    potential = Potential(
        plane,
        solution.transform,
        inversion.level + centre_of(residuals),
        np.array(found[:draws]),
        np.array(found[draws:]),
        coverage_maps(
            plane, inversion.places, inversion.weights(), inversion.above, inversion.gain
        ),
        inversion.covered,
        np.sqrt(inversion.variances),
        np.sqrt(inversion.errors.scales * inversion.errors.typical),
        inversion.errors.scales,
    )
    return potential, solution


def solve_whole(
    survey: xr.Dataset, inversion: Inversion, start: Array, draws: int | None
) -> Potential:
    """With a tuned inversion. `draws` is how many simulations give the standard deviations."""
    if draws is None:  # a large survey is many draws in itself
        draws = int(np.clip(100_000 // len(inversion.data), 3, 7))
    realisations = error_realisations(survey, inversion)[: None if draws else 0]
    solve = partial(inversion.solve, inversion.data, FINE, start)
    return with_errors(inversion, solve, realisations, draws)[0]


def fit_potential(survey: xr.Dataset, noise: Noise, *, draws: int | None = None) -> Potential:
    """On one plane, and tuned on that alone."""
    inversion = Inversion(survey, noise)
    return solve_whole(survey, inversion, tune(inversion), draws)
