"""The one table of named filters that every flow chooses from.

Each kind of data brings a fitted model of its signal and noise. `smoother` is that model's own
smoother. The other methods take from it whichever of their parameters are not given.
"""

import inspect
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .._arrays import ROUNDING, Array
from ..errors import InputError
from ..kalman.smoothing import first_and_last
from . import spectral, walks
from .series import Moments, Series


class Result(NamedTuple):
    values: Array
    sigma: Array | None  # where the method states one


METHODS: dict[str, Callable[..., Moments]] = {
    "neighbours": walks.neighbours,
    "smoother": walks.smoother,
    "kalman": walks.forward,
    "fading": walks.fading,
    "fixed-lag": walks.fixed_lag,
    "two-pass-mean": walks.two_pass_mean,
    "wavelet-kalman": walks.wavelet_kalman,
    "packet-kalman": spectral.packet_kalman,
    "wavelet": spectral.shrinkage,
    "butterworth": spectral.butterworth,
    "moving-average": spectral.moving_average,
}


def parameters_of(method: str) -> list[str]:
    if method not in METHODS:
        raise InputError(f"method must be one of {', '.join(METHODS)}, not {method!r}")
    return list(inspect.signature(METHODS[method]).parameters)[2:]


def uses_neighbours(method: str = "neighbours", **options: Any) -> bool:
    """A given Q or R asks for a random walk, which knows nothing of them."""
    return method == "neighbours" and options.get("q") is None and options.get("r") is None


def _unknowable(series: Series, constraint: str) -> Array:
    """Measurements that the series never holds, nor implies by its constraint."""
    absent: Array = np.isnan(series.values).min(-2, keepdims=True)
    if constraint != "none":
        tied = np.abs(np.linalg.inv(series.model.mixing)[-1]) > ROUNDING
        absent = absent & ~(tied & ((absent & tied).sum(-1, keepdims=True) == 1))
    return absent


def apply(
    series: Series,
    method: str = "smoother",
    *,
    constraint: str = "reduction",
    passes: int = 1,
    **parameters: Any,
) -> Result:
    """Filter by a named method. Its `parameters_of` that are not given come from the model.

    Missing values are estimated too. Later passes add no information, so sigma is the first's,
    widened by how far they moved.
    """
    taken = parameters_of(method)
    for name in parameters:
        if name not in taken:
            raise InputError(f"{method} has no parameter {name}; it takes {', '.join(taken)}")
    if constraint not in ("reduction", "perfect", "none") or passes < 1:
        raise InputError("constraint must be reduction, perfect or none, and passes 1 or more")
    constraint = constraint if len(series.model.mixing) > 1 else "none"
    unknown = _unknowable(series, constraint)
    if unknown.all():
        return Result(series.values.copy(), None)
    (first, variance), (last, _) = first_and_last(
        lambda values: METHODS[method](series._replace(values=values), constraint, **parameters),
        lambda moments: moments[0],
        series.values,
        passes,
    )
    if variance is None:
        return Result(np.where(unknown, np.nan, last), None)
    unknown = unknown | np.isinf(variance)
    sigma = np.sqrt(variance + (last - first) ** 2)
    return Result(np.where(unknown, np.nan, last), np.where(unknown, np.nan, sigma))
