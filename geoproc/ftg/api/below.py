"""The steps that say what lies below, and what a survey would see of it."""

from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from ...errors import InputError
from ...io.overlays import DeliveredFrame, read_contacts
from ..density.forward import field_of
from ..density.mesh import AXES, Mesh
from ..density.model import density_model
from ..density.prior import Knowledge
from ..tensor import describe, with_tensor
from .arguments import File, Gridded, Lines, as_grids, as_partitions, like, noise_of

_DEFAULT = Knowledge()


def model(
    lines: Lines,
    final: Gridded,
    *,
    noise: Lines | None = None,
    bodies: int = 6,
    dense_min: float = _DEFAULT.dense[0],
    dense_max: float = _DEFAULT.dense[1],
    light_min: float = _DEFAULT.light[0],
    light_max: float = _DEFAULT.light[1],
    wells: File | None = None,
    cell: float | None = None,
    depth: float | None = None,
) -> xr.Dataset:
    """As in model.nc, from audited lines and the grids that `fit` made of them.

    The options are the `model` settings. The variables on the dimension `body` are bodies.csv.

    Args:
        lines: Audited lines, as a Dataset or as `Partitions`.
        final: The grids that `fit` gave.
        noise: What `estimate_noise` gave for these lines. By default it is estimated again.
        bodies: The most bodies to look for.
        dense_min: The least contrast of a dense body, in g/cm³.
        dense_max: The greatest.
        light_min: The least size of a light body's contrast, in g/cm³.
        light_max: The greatest.
        wells: A CSV file of wells that met or missed a body.
        cell: The cells' width in metres. By default it suits the survey.
        depth: The depth of the mesh in metres. By default it suits the survey.

    Returns:
        The `density` contrast in g/cm³ on `elevation`, `northing` and `easting`, and the bodies.

    Examples:
        >>> below = ftg.model(lines, final, noise=noise, bodies=0, cell=200)
    """
    for name, low, high in ("dense", dense_min, dense_max), ("light", light_min, light_max):
        if not 0 < low <= high:
            raise InputError(f"model.{name}_min must be over 0, and no more than model.{name}_max")
    if "line_errors" not in final.attrs:
        raise InputError("a model needs the final grids of a harmonic fit; set harmonic.enabled")
    survey, drilled = as_partitions(lines), []
    if wells is not None:
        drilled = read_contacts(Path(wells), survey.attrs.get("crs"), DeliveredFrame.of(survey[0]))
    known = Knowledge((dense_min, dense_max), (light_min, light_max), drilled)
    grids = as_grids(final).overview()
    return density_model(survey, noise_of(survey, noise), grids, known, bodies, cell, depth)


def forward(model: xr.Dataset, survey: Lines) -> Any:
    """The survey with the field that it would have measured over a model, and `gz` too.

    The model needs only `density`, in g/cm³, on evenly spaced `elevation`, `northing` and
    `easting`. Each cell is a prism about its node, and NaN is no contrast.

    Args:
        model: A Dataset such as `model` gives.
        survey: Lines, of which only the positions are used.

    Returns:
        The lines, with the model's tensor in Eötvös and its gz in mGal.

    Examples:
        >>> predicted = ftg.forward(below, survey)
    """
    if "density" not in model or set(model.density.dims) != set(AXES):
        raise InputError("a model needs the variable density, on elevation, northing and easting")
    density = model.density.sortby(list(AXES)).transpose(*AXES)
    mesh = Mesh.of(density)

    def predicted(lines: xr.Dataset) -> xr.Dataset:
        fields = field_of(density.values, mesh, np.c_[lines.easting, lines.northing, lines.height])
        gz = "sample", fields[:, 6], describe("gz") | {"long_name": "vertical gravity gz"}
        return with_tensor(lines, fields[:, :6]).assign(gz=gz)

    return like(survey, as_partitions(survey).map(predicted).computed("predict"))
