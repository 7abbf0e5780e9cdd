"""The harmonic fit as a verde gridder."""

from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
import verde
import xarray as xr

from ..._arrays import Array
from ...errors import InputError
from ...models.processes import centre_of
from ..gridding import grid_nodes
from ..noise import Noise, estimate_noise
from ..survey import Layout, make_survey
from ..tensor import COMPONENTS, from_channels, to_channels
from .field import Plane, Sampler
from .inversion import Inversion
from .line_errors import PARTS
from .uncertainty import coverage_maps, standard_deviations

FIELDS = (*COMPONENTS, "gz")


class HarmonicFit(verde.base.BaseGridder):  # type: ignore[misc]
    """Fits one potential to a whole survey, with nothing to tune.

    Coordinates are (easting, northing, height) in metres; without a height, predictions are at the
    mean flying height, `height_`. Data are the six east-north-down components in Eötvös, in the
    order of `COMPONENTS`. Far outside the survey, predictions are NaN.
    """

    def fit(
        self,
        coordinates: tuple[Array, ...],
        data: tuple[Array, ...],
        weights: Any = None,
        *,
        line: Array | None = None,
    ) -> "HarmonicFit":
        """`line` names each sample's line; without it, the flight is split at its turns."""
        if len(coordinates) != 3 or len(data) != len(COMPONENTS):
            raise ValueError("coordinates must hold three arrays, and data the six components")
        if weights is not None and any(w is not None for w in weights):
            raise ValueError("weights are found from the data; leave a sample out by making it NaN")
        easting, northing, height = (np.ravel(axis) for axis in coordinates)
        tensor = np.column_stack([np.ravel(column) for column in data])
        survey = make_survey(easting, northing, height, tensor, line=line)
        return self.fit_survey(survey, estimate_noise(survey))

    def fit_survey(
        self, survey: xr.Dataset, noise: Noise, *, draws: int | None = None
    ) -> "HarmonicFit":
        """Fit a loaded survey. `draws` is how many simulations give the standard deviations."""
        layout = Layout(survey)
        rows = np.concatenate([line.rows for line in layout.lines])
        height, channels = survey.height.values[rows], to_channels(noise.cleaned(survey)[rows])
        self._layout, self._plane = layout, Plane(layout, survey.height.values)
        self.region_, self.height_ = verde.get_region(layout.points[rows].T), float(height.mean())
        level = centre_of(channels)
        inversion = Inversion(layout, noise, channels - level, height, self._plane)
        # A large survey is many draws in itself.
        draws = int(np.clip(100_000 // len(rows), 3, 7)) if draws is None else draws
        with ThreadPoolExecutor(2) as pool:
            inversion.tune(pool)
            solving = pool.submit(inversion.solve, inversion.data, 0.003)
            twins = pool.map(lambda seed: inversion.twin(100 + seed, 0.01), range(draws))
            self._errors = np.array([truth - twin.transform for truth, twin in twins])
        solution = solving.result()
        residuals = np.where(inversion.missing, np.nan, solution.residuals)
        self._transform, self._level = solution.transform, level + centre_of(residuals)
        self._covered, above = inversion.covered, height - self._plane.base
        self._maps = coverage_maps(
            self._plane, inversion.places, inversion.weights(), above, inversion.gain
        )
        errors = np.sqrt(inversion.errors.scales * inversion.errors.typical)
        self.parameters_ = {
            "source_heights": (self._plane.base - self._plane.depths).tolist(),
            "source_tzz_rms": np.sqrt(inversion.variances).tolist(),
            **{f"{part}_rms": row.tolist() for part, row in zip(PARTS, errors, strict=True)},
        }
        return self

    def _evaluated(self, coordinates: tuple[Array, ...], sigma: bool) -> dict[str, Array]:
        easting, northing, height = np.broadcast_arrays(*[*coordinates, np.array(self.height_)][:3])
        plane = self._plane
        lowest = plane.base - 0.5 * plane.spacing
        if (height < lowest).any():
            raise InputError(
                f"a height of {np.nanmin(height):g} m is too far below the "
                "lowest sample to continue "
                f"the field down to; ask for {np.ceil(lowest):g} m or more"
            )
        places = plane.places(np.column_stack([easting.ravel(), northing.ravel()]))
        inside = plane.holds(places) & np.isfinite(height.ravel())
        out = np.full((easting.size, len(FIELDS)), np.nan)
        at = places[inside], height.ravel()[inside].astype(float)
        if inside.any() and sigma:
            out[inside] = standard_deviations(plane, self._errors, self._maps, self._covered, *at)
        elif inside.any():
            fields = Sampler(plane, *at, fields=6).sample(self._transform)
            out[inside] = np.column_stack(
                [from_channels(fields[:, :5] + self._level), fields[:, 5]]
            )
        return {
            name: column.reshape(easting.shape) for name, column in zip(FIELDS, out.T, strict=True)
        }

    def predict(self, coordinates: tuple[Array, ...]) -> tuple[Array, ...]:
        """The six components."""
        return tuple(self._evaluated(coordinates, False).values())[:6]

    def predict_all(self, coordinates: tuple[Array, ...]) -> dict[str, Array]:
        """The six components, `gz` in mGal, and the `_sigma` of each."""
        sigmas = self._evaluated(coordinates, True)
        return self._evaluated(coordinates, False) | {
            f"{name}_sigma": s for name, s in sigmas.items()
        }

    def grid(self, *args: Any, **options: Any) -> xr.Dataset:
        """As verde's `grid`; `extra_coords` is the height."""
        grid: xr.Dataset = super().grid(*args, **{"data_names": COMPONENTS} | options)
        return grid

    def grid_all(
        self, *, cell: float | None = None, reach: float | None = None, height: float | None = None
    ) -> xr.Dataset:
        """`predict_all` on the same masked nodes as `grid_survey` uses."""
        nodes, height = (
            grid_nodes(self._layout, cell, reach),
            self.height_ if height is None else height,
        )
        grids = nodes.dataset(self.predict_all((*nodes.points, np.array(height))), height=height)
        grids["gz"] -= grids["gz"].mean()
        grids["gz"].attrs = {"long_name": "vertical gravity gz, less its mean", "units": "mGal"}
        grids["gz_sigma"].attrs = {"long_name": "standard deviation of gz", "units": "mGal"}
        return grids
