"""The wavelet-Kalman filter (Hong et al., 1998, as developed by Durmaz, 2007).

A scalar process is filtered in blocks of 2**level samples, whose state is the block's wavelet
coefficients. The transform is orthonormal, so it commutes with the filter: blocks are filtered as
samples and transformed afterwards, which keeps the matrices sparse and R diagonal.
"""

from typing import Literal

import numpy as np
import pywt
from numpy.typing import ArrayLike

from .._arrays import Array
from ..kalman import OnlineFilter, StateSpace, kalman_filter, smooth
from ..kalman._engine import whole_number
from ..kalman.filtering import start_after
from .shrinkage import Mode, mad_sigma, one_series, orthogonal, threshold, universal_threshold

_CHUNK = 2**20  # covariance entries held at once


def transform_matrix(wavelet: str, level: int) -> Array:
    """The periodic transform of one block: its mean's row first, the finest details last."""
    approximation, rows = np.eye(2**level), []
    for _ in range(level):
        approximation, details = pywt.dwt(approximation, orthogonal(wavelet), "periodization", 0)
        rows.append(details)
    return np.vstack([approximation, *rows[::-1]])


def _block_model(model: StateSpace, size: int, averaged: bool) -> StateSpace:
    a, q = model.transition.item(), model.state_noise.item()
    i = np.arange(size)

    def reach(target: Array, source: Array) -> Array:
        steps = target[:, None] - source
        return np.where(steps >= 0, a ** np.maximum(steps, 0), 0.0)

    # Sample i of the next block is predicted from samples i.. of this one, or from its last alone.
    weights = np.triu(np.ones((size, size))) if averaged else np.eye(size)[[-1] * size]
    weights /= weights.sum(1, keepdims=True)
    # The step into sample s is missed by the predictions that start before s.
    missed = np.hstack([np.cumsum(weights, 1), np.ones((size, size - 1))])
    first, within = reach(i, i[:1]), reach(i, i[1:])
    return StateSpace(
        weights * reach(size + i, i),
        model.observation.item() * np.eye(size),
        q,
        model.measurement_noise.item(),
        noise_input=missed * reach(size + i, np.arange(1, 2 * size)),
        initial_mean=first @ model.initial_mean,
        initial_covariance=first @ model.initial_covariance @ first.T + q * within @ within.T,
        diffuse=first @ model.diffuse,
    )


class WaveletKalman:
    """Filters a scalar, constant `model` block by block: `filter` a series, or `update` a stream.

    `blocks` is "averaged" for the model of Durmaz's section 4.1, or "exact" for propagation from
    a block's last sample. `threshold` takes the noise of each block's details from the filter's
    "covariance" or from their "mad"; it shapes the output, and is not fed back.

    Args:
        model: The `StateSpace` of the series.
        wavelet: The name of a PyWavelets wavelet.
        level: A block has 2 to this power samples.
        blocks: Either "exact" or "averaged".
        threshold: Either "covariance", "mad", or None for no shrinkage.
        mode: The kind of threshold, "hard" or "soft".
        output: Either "signal", or its wavelet "coefficients".

    Examples:
        >>> signal, variance = wavelets.WaveletKalman(walk, level=4).filter(y)
    """

    def __init__(
        self,
        model: StateSpace,
        *,
        wavelet: str = "haar",
        level: int = 4,
        blocks: Literal["averaged", "exact"] = "exact",
        threshold: Literal["covariance", "mad"] | None = None,
        mode: Mode = "hard",
        output: Literal["signal", "coefficients"] = "signal",
    ) -> None:
        model.require_constant("the wavelet-Kalman filter")
        if (model.states, model.measured) != (1, 1):
            raise ValueError("model must have one state and one measurement")
        for name, value, allowed in (
            ("blocks", blocks, ("averaged", "exact")),
            ("threshold", threshold, ("covariance", "mad", None)),
            ("output", output, ("signal", "coefficients")),
            ("level", whole_number("level", level, 1), range(1, 11)),
        ):
            if value not in allowed:
                raise ValueError(f"{name} must be one of {allowed}, not {value!r}")
        self.size: int = 2**level
        self.transform = transform_matrix(wavelet, level)
        self._scalar, self._exact = model, blocks == "exact"
        self._model = _block_model(model, self.size, not self._exact)
        self._threshold, self._mode, self._output = threshold, mode, output
        self._stream = OnlineFilter(self._model)

    def filter(self, signal: ArrayLike) -> tuple[Array, Array]:
        """The output, and each sample's variance before thresholding.

        A last block that is short is completed with missing values. Coefficients come as one row
        for each block.
        """
        values = one_series(signal)
        blocks = np.append(values, np.full(-len(values) % self.size, np.nan)).reshape(-1, self.size)
        mean, variance = self._exactly(blocks) if self._exact else self._in_chunks(blocks)
        return self._finished(mean, variance, len(values)), variance.ravel()[: len(values)]

    def update(self, block: ArrayLike) -> Array:
        """The output for the next block of a stream; only the last may be short."""
        values = one_series(block)
        if len(values) > self.size:
            raise ValueError(f"block has {len(values)} samples, but the level allows {self.size}")
        state = self._stream.update(np.append(values, np.full(self.size - len(values), np.nan)))
        out = self._finished(state.mean[None], state.variance[None], len(values))
        return out.ravel()

    def _exactly(self, blocks: Array) -> tuple[Array, Array]:
        """The exact model is the scalar smoother within each block, started from the filter."""
        model = self._scalar
        ends = kalman_filter(model, blocks.ravel()).select(slice(self.size - 1, -1, self.size))
        start = start_after(model, ends)
        for name, first in (
            ("initial_mean", model.initial_mean),
            ("initial_covariance", model.initial_covariance),
            ("diffuse", np.reshape(float(model.diffuse.any()), (1, 1))),
        ):
            start[name] = np.concatenate([first[None], start[name]])
        state = smooth(model.replace(**start), blocks[..., None])
        return state.mean[..., 0], state.variance[..., 0]

    def _in_chunks(self, blocks: Array) -> tuple[Array, Array]:
        model, means, variances = self._model, [], []
        step = max(_CHUNK // self.size**2, 1)
        for first in range(0, len(blocks), step):
            state = kalman_filter(model, blocks[first : first + step])
            means.append(state.mean)
            variances.append(state.variance)
            model = model.replace(**start_after(model, state.select(-1)))
        return np.vstack(means), np.vstack(variances)

    def _finished(self, mean: Array, variance: Array, samples: int) -> Array:
        coefficients = mean @ self.transform.T
        if self._threshold is not None:
            if self._threshold == "mad":
                sigma = mad_sigma(coefficients[:, self.size // 2 :])
            else:
                sigma = np.sqrt(np.where(np.isinf(variance), 0.0, variance).mean(1))
            limit = universal_threshold(sigma, self.size)[:, None]
            coefficients[:, 1:] = threshold(coefficients[:, 1:], limit, self._mode)
        if self._output == "coefficients":
            return coefficients
        return (coefficients @ self.transform).ravel()[:samples]
