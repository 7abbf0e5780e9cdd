"""The harmonic fit as a verde gridder."""

from collections.abc import Callable
from typing import Any

import numpy as np
import verde
import xarray as xr

from ..._arrays import Array
from ..lines.making import make_survey
from ..noise.model import estimate_noise
from ..tensor import COMPONENTS, FIELDS
from .potential import fit_potential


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
        self._potential = fit_potential(survey, estimate_noise(survey))
        self.parameters_ = self._potential.tuned().model_dump()
        used = survey.track.values >= 0
        self.region_ = verde.get_region((easting[used], northing[used]))
        self.height_ = float(survey.height.values[used].mean())
        return self

    def _at(
        self, coordinates: tuple[Array, ...], evaluate: Callable[[Array, Array], Array]
    ) -> list[Array]:
        easting, northing, height = np.broadcast_arrays(*[*coordinates, np.array(self.height_)][:3])
        values = evaluate(np.c_[easting.ravel(), northing.ravel()], height.ravel())
        return [column.reshape(easting.shape) for column in values.T]

    def predict(self, coordinates: tuple[Array, ...]) -> tuple[Array, ...]:
        """The six components."""
        return tuple(self._at(coordinates, self._potential.fields)[:6])

    def predict_all(self, coordinates: tuple[Array, ...]) -> dict[str, Array]:
        """The six components, `gz` in mGal, and the `_sigma` of each."""
        names = [*FIELDS, *(f"{name}_sigma" for name in FIELDS)]
        values = self._at(coordinates, self._potential.fields)
        values += self._at(coordinates, self._potential.sigmas)
        return dict(zip(names, values, strict=True))

    def grid(self, *args: Any, **options: Any) -> xr.Dataset:
        """As verde's `grid`; `extra_coords` is the height."""
        grid: xr.Dataset = super().grid(*args, **{"data_names": COMPONENTS} | options)
        return grid
