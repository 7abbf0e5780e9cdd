"""Random processes of unit variance in state-space form, stepped over any distance.

Each is a pair (F, Q) for the given steps. States are scaled so that their stationary covariance
is the identity, and the first is the process itself. Distances are in samples.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage

from .._arrays import Array, compiled_in_place
from ..kalman import StateSpace
from ..kalman.channels import block_diagonal
from ..kalman.model import transposed

Process = tuple[Array, Array]
LONGEST_GAP = 200  # samples; across a longer gap, one is as good as another


def _matrices(a: Array, b: Array, c: Array, d: Array) -> Array:
    return np.stack([a, b, c, d], axis=-1).reshape(*a.shape, 2, 2)


@compiled_in_place
def _matern(u: Array, F: Array, Q: Array) -> None:
    for t in range(len(u)):
        decay, x = np.exp(-u[t]), 2 * u[t]
        # The incomplete gamma function P(3, x). Near zero its closed form would lose all digits.
        level = 1 - decay**2 * (1 + x + x * x / 2)
        if x < 0.5:
            series = 1.0
            for n in range(16, 3, -1):
                series = 1 + series * x * (1 / n)
            level = decay**2 * x**3 / 6 * series
        F[t, 0, 0], F[t, 0, 1] = decay * (1 + u[t]), decay * u[t]
        F[t, 1, 0], F[t, 1, 1] = -decay * u[t], decay * (1 - u[t])
        Q[t, 0, 0], Q[t, 1, 1] = level, level + 2 * x * decay**2
        Q[t, 0, 1] = Q[t, 1, 0] = 2 * (u[t] * decay) ** 2


def matern(steps: ArrayLike, length: Array | float) -> Process:
    """Matérn-3/2: once differentiable, and correlated over about `length`."""
    u = np.sqrt(3) * np.asarray(steps, float) / length
    F, Q = np.empty((2, *u.shape, 2, 2))
    _matern(u.ravel(), F.reshape(-1, 2, 2), Q.reshape(-1, 2, 2))
    return F, Q


def oscillator(steps: ArrayLike, frequency: float, damping: float) -> Process:
    """White noise through a second-order filter; `frequency` is in cycles per sample.

    A damping of 0.707 makes a Butterworth low-pass, less makes it ring, and more a gentler slope.
    """
    u = 2 * np.pi * frequency * np.asarray(steps, float)
    root = np.sqrt(complex(damping**2 - 1)) or 1e-6
    slow, fast = np.exp((root - damping) * u), np.exp((-root - damping) * u)
    even, odd = ((slow + fast) / 2).real, ((slow - fast) / (2 * root)).real
    F = _matrices(even + damping * odd, odd, -odd, even - damping * odd)
    return F, np.eye(2) - F @ transposed(F)


@compiled_in_place
def _spectrum(F: Array, Q: Array, frequency: Array, power: Array) -> None:
    trace, determinant = F[0, 0] + F[1, 1], F[0, 0] * F[1, 1] - F[0, 1] * F[1, 0]
    for i in range(len(power)):
        angle = 2 * np.pi * frequency[i]
        z = complex(np.cos(angle), -np.sin(angle))
        a, b = 1 - F[1, 1] * z, F[0, 1] * z  # how the first state answers each state's noise
        driven = a * (Q[0, 0] * a + Q[0, 1] * b).conjugate()
        driven += b * (Q[1, 0] * a + Q[1, 1] * b).conjugate()
        poles = 1 - trace * z + determinant * z * z
        power[i] = driven.real / (poles.real**2 + poles.imag**2)


def spectrum(process: Process, frequency: Array) -> Array:
    """The power spectrum of a two-state process at unit steps; white noise would give 1."""
    power = np.empty(len(frequency))
    _spectrum(*process, np.array(frequency, float), power)
    return power


def summed(parts: Sequence[tuple[Process, float]], white: ArrayLike) -> StateSpace:
    """The sum of independent processes, each with its variance, measured in white noise."""
    sizes = [F.shape[-1] for (F, _), _ in parts]
    return StateSpace(
        block_diagonal([F for (F, _), _ in parts]),
        np.concatenate([np.eye(size)[0] for size in sizes]),
        block_diagonal([variance * Q for (_, Q), variance in parts]),
        white,
        initial_covariance=np.repeat([variance for _, variance in parts], sizes),
    )


def steps_of(position: Array) -> Array:
    """The step after each sample; the last is 1."""
    return np.append(np.abs(np.diff(position)), 1.0)


def ticks(steps: Array) -> Array:
    """How many sampling intervals each step took."""
    return np.clip(np.floor(steps + 0.4), 1, LONGEST_GAP).astype(int)


def slots(position: Array) -> Array:
    """Each sample's place in an evenly spaced series that has room for the gaps."""
    return np.r_[0, np.cumsum(ticks(np.abs(np.diff(position))))]


def evenly_spaced(values: Array, places: Array) -> Array:
    """(..., n, m) values in their slots, with NaN between."""
    out = np.full((*values.shape[:-2], places[-1] + 1, values.shape[-1]), np.nan)
    out[..., places, :] = values
    return out


def centre_of(values: Array, axis: int = 0) -> Array:
    """The mean of what is present, or zero; the axis is kept."""
    if values.size and not np.isnan(values).any():  # several times as quick
        return values.sum(axis, keepdims=True) / np.intp(values.shape[axis])
    count = np.maximum((~np.isnan(values)).sum(axis, keepdims=True), 1)
    return np.nansum(values, axis, keepdims=True) / count


def local_mean(values: Array, width: float) -> Array:
    """A Gaussian-weighted mean along the first axis, at a cost that does not grow with `width`."""
    if width < 12:
        return ndimage.gaussian_filter1d(values, width, axis=0, mode="reflect")
    for _ in range(3):
        values = ndimage.uniform_filter1d(values, 2 * round(width) + 1, axis=0, mode="reflect")
    return values
