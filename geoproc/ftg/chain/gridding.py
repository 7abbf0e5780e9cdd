"""Gridding the chain's lines: block means of the five traceless channels, through a gridder."""

from typing import Any

import numpy as np
import verde
import xarray as xr
from sklearn.base import clone

from ...errors import InputError, nearest
from ..grids.kriging import TiledKriging, TiledSpline, block_means
from ..grids.long_wavelengths import LongWavelengths
from ..grids.nodes import Nodes, placed, require_spacing
from ..lines.survey import Layout
from ..tensor import COMPONENTS, from_channels, measured_channels, stack, to_channels

Method = Any  # one of `METHODS`, or a verde gridder of one component
METHODS = ("kriging", "spline", "cubic")


def check_method(method: Method) -> None:
    if not isinstance(method, verde.base.BaseGridder) and method not in METHODS:
        raise InputError(f"method cannot be {method!r}; {nearest(str(method), METHODS)}")


def fit_lines(survey: xr.Dataset, method: Method = "kriging") -> Any:
    """A fitted verde gridder of the five traceless channels."""
    layout, channels = Layout(survey), to_channels(stack(survey))
    spacing, used = require_spacing(layout), np.isfinite(channels).all(1)
    if not used.any():
        raise InputError("no sample has five independent components, so there is nothing to grid")
    power, weight, damping = channels[used].var(0).mean() + 1e-12, np.ones(used.sum()), 0.01
    if "tzz_sigma" in survey:
        variance = np.mean(stack(survey, "_sigma")[used] ** 2, axis=1) + 1e-12
        weight = np.clip(np.median(variance) / variance, 0.01, 10)
        # Filtered values have mostly errors that their neighbours share, which no damping removes.
        damping = np.clip(0.1 * np.median(variance) / power, 1e-4, 1)
    points, values, total = block_means(layout.points[used], channels[used], weight, spacing / 2)
    known = tuple(points.T), tuple(values.T)
    if method == "kriging":
        return TiledKriging(spacing, float(damping)).fit(*known, total / np.median(total))
    if method == "spline":
        return TiledSpline(spacing).fit(*known, total / np.median(total))
    gridder = verde.Cubic() if method == "cubic" else method
    return verde.Vector([clone(gridder) for _ in values.T]).fit(*known)


def grid_at(
    survey: xr.Dataset,
    nodes: Nodes,
    method: Method = "kriging",
    long: LongWavelengths | None = None,
) -> xr.Dataset:
    """Traceless grids of the six components."""
    channels = np.column_stack(fit_lines(survey, method).predict(nodes.points))
    measured = measured_channels(survey)
    if not measured.all():
        channels[:, ~measured] = nodes.implied(channels, measured, long)[:, :5][:, ~measured]
    tensor = from_channels(channels)
    return placed(nodes.dataset(dict(zip(COMPONENTS, tensor.T, strict=True))), survey)
