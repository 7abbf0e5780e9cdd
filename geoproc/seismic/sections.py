"""Filtering and deconvolving (traces, samples) arrays of any size, a few traces at a time."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .. import filters
from .._arrays import Array
from ..models.section import SectionModel, by_stacks, stacks
from ..models.sparse import Prior
from .deconvolution import Reflectivity, minimum_variance, sparse
from .geometry import Block


def filter_traces(traces: Array, model: SectionModel, **options: Any) -> Array:
    """Each by itself. Samples that are exactly zero are muted, and stay so."""
    if filters.uses_neighbours(**options):
        options.update(method="smoother")

    def one(stack: Array) -> Array:
        return filters.apply(filters.Series.even(stack, model), **options).values[..., 0]

    return np.where(traces == 0, 0, by_stacks(traces, one))


def filter_block(
    read: Callable[[Array], Array], block: Block, model: SectionModel, alone: bool, **options: Any
) -> Array:
    """The block's own traces, in its order. `read` gives (traces, samples) by their numbers."""
    if alone or not filters.uses_neighbours(**options):
        return filter_traces(read(block.numbers[block.own]), model, **options)
    there = block.numbers >= 0
    found = read(block.numbers[there])
    traces = np.zeros((*there.shape, found.shape[1]))
    traces[there] = found
    options.update(method="neighbours")
    values = filters.apply(filters.Series.even(traces, model), **options).values
    return np.where(traces[block.own] == 0, 0, values[block.own, :, 0])


def reflectivity(traces: Array, model: SectionModel, prior: Prior | None) -> Reflectivity:
    """Sparse if there is a prior, and else of minimum variance."""
    found = [
        sparse(s, model, prior) if prior else minimum_variance(s, model) for s in stacks(traces)
    ]
    return Reflectivity(*(np.vstack(parts) for parts in zip(*found, strict=True)))
