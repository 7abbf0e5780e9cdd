"""Reflectivity from seismic traces, by the input white-noise smoother (Deng and Xu, 2003)."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._arrays import Array
from ..kalman import StateSpace, input_noise
from ..models.section import SectionModel, trace_scale
from ..models.sparse import BATCH, Prior, Sparse, sparse_input

_ROUNDS = 20  # after which the error changes by about 1%; learning the prior takes twice as many


class Reflectivity(NamedTuple):
    """(traces, samples), aligned with the traces: convolved with the wavelet, it gives them."""

    mean: Array
    variance: Array


def _system(model: SectionModel) -> StateSpace:
    """An estimated wavelet is not to be trusted far down its spectrum, so it is prewhitened."""
    estimated = len(model.denominator) > 1
    return replace(model, noise=max(model.noise, 0.01 * estimated)).state_space()


def _measurements(traces: Array) -> Array:
    """Scaled, and led by one missing sample, whose input is the reflectivity at time zero."""
    return np.pad(traces / trace_scale(traces), ((0, 0), (1, 0)), constant_values=np.nan)[..., None]


def _restored(traces: Array, mean: Array, variance: Array) -> Reflectivity:
    scale = trace_scale(traces) * (traces != 0)
    return Reflectivity(mean[:, :-1] * scale, variance[:, :-1] * scale**2)


def minimum_variance(traces: Array, model: SectionModel) -> Reflectivity:
    """The best linear estimate. Samples that are dead or muted give zero.

    Args:
        traces: Of shape (traces, samples).
        model: What `fit_section` gave.

    Returns:
        The reflectivity and its error variance, each shaped as the traces are.

    Examples:
        >>> reflectivity, variance = seismic.minimum_variance(traces, fitted)
    """
    found = input_noise(_system(model), _measurements(traces))
    return _restored(traces, *found.combination(np.ones(1)))


def _spikes(traces: Array, model: SectionModel, prior: Prior, learn: bool) -> Sparse:
    system = _system(model)
    assert system.noise_input is not None
    still, y = system.replace(process_noise=0.0), _measurements(traces)
    rounds = 2 * _ROUNDS if learn else _ROUNDS
    return sparse_input(still, system.noise_input[:, 0], y, prior, learn=learn, rounds=rounds)


def fit_sparseness(traces: Array, model: SectionModel) -> Prior:
    """How many of the samples hold a reflector, and how strong, from a few live traces."""
    live, first = traces[np.nan_to_num(traces).any(1)], Prior(0.1, 10 * model.reflectivity)
    if not len(live):
        return first
    count = min(BATCH, 50_000 // live.shape[1] + 1, len(live))
    return _spikes(live[np.linspace(0, len(live) - 1, count).astype(int)], model, first, True).prior


def sparse(traces: Array, model: SectionModel, prior: Prior | None = None) -> Reflectivity:
    """The posterior mean of Bernoulli-Gaussian reflectivity.

    Args:
        traces: Of shape (traces, samples).
        model: What `fit_section` gave.
        prior: How frequent and how strong reflectors are. By default it is learnt.

    Returns:
        The reflectivity and its error variance, each shaped as the traces are.

    Examples:
        >>> reflectivity, variance = seismic.sparse(traces, fitted)
    """
    prior, size = prior or fit_sparseness(traces, model), BATCH
    parts = [
        _spikes(traces[i : i + size], model, prior, False)[:2] for i in range(0, len(traces), size)
    ]
    return _restored(traces, *(np.vstack(column) for column in zip(*parts, strict=True)))
