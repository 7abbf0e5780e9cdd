"""Filtering and deconvolving (traces, samples) arrays of any size, a few traces at a time."""

from typing import Any

import numpy as np

from .. import filters
from .._arrays import Array
from ..models.section import SectionModel, trace_scale
from ..models.sparse import Prior
from .deconvolution import Reflectivity, minimum_variance, sparse

_STACK = 200_000  # samples at once, whose states then fit in a few tens of megabytes


def _stacks(traces: Array) -> list[Array]:
    return np.array_split(traces, min(traces.size // _STACK + 1, len(traces)))


def filter_traces(traces: Array, model: SectionModel, **options: Any) -> Array:
    """Each by itself. Samples that are exactly zero are muted, and stay so."""
    scale = trace_scale(traces)
    series = [filters.Series.even(stack, model) for stack in _stacks(traces / scale)]
    values = np.vstack([filters.apply(each, **options).values[..., 0] for each in series])
    return np.where(traces == 0, 0, values * scale)


def reflectivity(traces: Array, model: SectionModel, prior: Prior | None) -> Reflectivity:
    """Sparse if there is a prior, and else of minimum variance."""
    found = [
        sparse(s, model, prior) if prior else minimum_variance(s, model) for s in _stacks(traces)
    ]
    return Reflectivity(*(np.vstack(parts) for parts in zip(*found, strict=True)))
