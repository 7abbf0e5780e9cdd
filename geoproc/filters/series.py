"""What every method takes and gives, and its use on one channel at a time."""

from collections.abc import Callable
from typing import NamedTuple, Protocol, runtime_checkable

import numpy as np

from .._arrays import Array
from ..models import processes
from ..models.mixing import filled
from ..wavelets.shrinkage import bridged

Moments = tuple[Array, Array | None]  # the mean, and the variance where a method states one


class Model(Protocol):
    """Measurements are `mixing` times independent channels. Of several, the last should vanish."""

    @property
    def mixing(self) -> Array: ...

    def spectra(self, frequency: Array) -> tuple[Array, Array]:
        """Of each channel's signal, and of its noise: (frequency, channel)."""

    def smooth(self, values: Array, position: Array, constraint: str) -> tuple[Array, Array]:
        """The signal's mean and variance."""


@runtime_checkable
class Shared(Protocol):
    """A model whose series lie side by side, and have part of their signal in common."""

    def together(self, values: Array) -> Array: ...


class Series(NamedTuple):
    values: Array  # (samples, measurements), or a stack of them; NaN is missing
    position: Array  # (samples,), in sampling intervals
    model: Model

    @classmethod
    def even(cls, samples: Array, model: Model) -> "Series":
        """Of one measurement, evenly spaced along the last axis."""
        return cls(samples[..., None], np.arange(samples.shape[-1], dtype=float), model)


def by_channel(
    series: Series, constraint: str, mixing: Array, one: Callable[[int, Array], Moments]
) -> Moments:
    """Give `one` each channel's number and its samples, evenly spaced and without gaps."""
    places, unmix = processes.slots(series.position), np.linalg.inv(mixing)
    stack = series.values.reshape(-1, *series.values.shape[-2:])
    mean, variance, stated = np.zeros_like(stack), np.zeros_like(stack), False
    for i, values in enumerate(stack):
        channels = processes.evenly_spaced(filled(values, mixing) @ unmix.T, places)
        for j in range(len(mixing) - (constraint != "none")):
            out, spread = one(j, bridged(channels[:, j]))
            mean[i, :, j] = out[places]
            if spread is not None:
                variance[i, :, j], stated = spread[places], True
    shape = series.values.shape
    mixed = (variance @ mixing.T**2).reshape(shape)
    return (mean @ mixing.T).reshape(shape), mixed if stated else None
