"""The fitted potential, and its fields and their errors at any points."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, fields, replace
from pathlib import Path

import numpy as np
import xarray as xr

from ..._arrays import Array
from ...errors import InputError
from ...models.processes import centre_of
from ...results import Record
from ..noise import Noise
from ..survey import Layout
from ..tensor import FIELDS, from_channels
from .field import Plane, Sampler
from .inversion import FAIR, FINE, Inversion
from .line_errors import PARTS
from .uncertainty import coverage_maps, standard_deviations

_DEEPEST = 0.5  # line spacings below the lowest sample, to which the field is continued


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
    doubts: Array  # and of what it makes of each of the audit's doubts
    coverage: Array
    covered: Array
    source_rms: Array  # of Tzz, from each of the plane's depths
    error_rms: Array  # (part, channel), of the lines' errors
    error_scales: Array  # and their variances, as `LineErrors.rescale` takes them

    def save(self, path: Path) -> None:
        np.savez(path, **{field.name: getattr(self, field.name) for field in fields(self)[1:]})

    @classmethod
    def load(cls, path: Path, survey: xr.Dataset) -> "Potential":
        with np.load(path) as arrays:
            return cls(Plane(Layout(survey), survey.height.values), **arrays)

    def tuned(self) -> Tuned:
        errors = {f"{part}_rms": row for part, row in zip(PARTS, self.error_rms, strict=True)}
        heights = (self.plane.base - self.plane.depths).tolist()
        return Tuned(source_heights=heights, source_tzz_rms=self.source_rms.tolist(), **errors)

    def filtered(self, gain: Array) -> "Potential":
        """With each wavenumber of the plane multiplied by a gain, and its errors too."""
        gained = {
            name: gain * getattr(self, name)
            for name in ("transform", "errors", "doubts")
            if len(getattr(self, name))
        }
        return replace(self, level=self.level * gain[0, 0], **gained)

    @property
    def lowest(self) -> float:
        return self.plane.base - _DEEPEST * self.plane.spacing

    def _placed(self, points: Array, height: Array) -> tuple[Array, Array, Array]:
        """Which points lie on the plane, and their places and heights."""
        if (height < self.lowest).any():
            raise InputError(
                f"a height of {np.nanmin(height):g} m is too far below the lowest sample to "
                f"continue the field down to; ask for {np.ceil(self.lowest):g} m or more"
            )
        places = self.plane.places(points)
        inside = self.plane.holds(places) & np.isfinite(height)
        return inside, places[inside], height[inside].astype(float)

    def _sampled(self, transforms: Array, points: Array, height: Array) -> Array:
        inside, *at = self._placed(points, height)
        out = np.full((len(transforms), len(points), len(FIELDS)), np.nan)
        if inside.any():
            sampler = Sampler(self.plane, at[0], at[1], fields=6)
            for values, transform in zip(out, transforms, strict=True):
                found = sampler.sample(transform)
                values[inside] = np.c_[from_channels(found[:, :5]), found[:, 5]]
        return out

    def fields(self, points: Array, height: Array) -> Array:
        """(n, 7) `FIELDS` at (n, 2) points; NaN far outside the survey."""
        level = np.append(from_channels(self.level), 0)
        return self._sampled(self.transform[None], points, height)[0] + level

    def sigmas(self, points: Array, height: Array) -> Array:
        """Of `fields`, were the audit's corrections exact."""
        inside, *at = self._placed(points, height)
        out = np.full((len(points), len(FIELDS)), np.nan)
        if inside.any():
            known = self.plane, self.errors, self.coverage, self.covered
            out[inside] = standard_deviations(*known, at[0], at[1])
        return out

    def simulated_gz(self, points: Array, height: Array) -> Array:
        """(n, draw) errors that the fit made on simulated surveys."""
        return self._sampled(self.errors, points, height)[..., -1].T

    def squared_doubts(self, points: Array, height: Array) -> Array:
        """(n, 7). Its local mean is the variance that the doubts add."""
        found = self._sampled(self.doubts, points, height)
        return ((found - centre_of(found, axis=1)) ** 2).sum(0)


def fit_potential(survey: xr.Dataset, noise: Noise, *, draws: int | None = None) -> Potential:
    """`draws` is how many simulations give the standard deviations."""
    inversion = Inversion(survey, noise)
    inversion.tune()
    plane, rows = inversion.plane, inversion.layout.rows
    if draws is None:  # a large survey is many draws in itself
        draws = int(np.clip(100_000 // len(rows), 3, 7))
    doubts = survey.doubts.values[:, rows] if "doubts" in survey and draws else []
    with ThreadPoolExecutor(2) as pool:
        solving = pool.submit(inversion.solve, inversion.data, FINE)
        twins = pool.map(lambda seed: inversion.twin(100 + seed, FAIR), range(draws))
        errors = np.array([truth - twin.transform for truth, twin in twins])
        echoes = pool.map(lambda d: inversion.solve(d - d.mean(0, float), FAIR).transform, doubts)
        doubted = np.array(list(echoes))
    solution = solving.result()
    residuals = np.where(inversion.missing, np.nan, solution.residuals)
    return Potential(
        plane,
        solution.transform,
        inversion.level + centre_of(residuals),
        errors,
        doubted,
        coverage_maps(
            plane, inversion.places, inversion.weights(), inversion.above, inversion.gain
        ),
        inversion.covered,
        np.sqrt(inversion.variances),
        np.sqrt(inversion.errors.scales * inversion.errors.typical),
        inversion.errors.scales,
    )
