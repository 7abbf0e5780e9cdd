"""An orthonormal db2 transform on an interval (Cohen, Daubechies and Vial, 1993)."""

import numpy as np
import pywt

from .._arrays import Array

SHORTEST = 8  # samples that one step needs, so that the two ends stay apart
_BASIS = pywt.Wavelet("db2")
_LOW, _HIGH = np.array(_BASIS.rec_lo), np.array(_BASIS.rec_hi)
# Table 1 of Dyshin et al. (2023), with its misprints corrected. Rows: two low-pass, then two
# high-pass, in the order of their outputs. Columns: the first or the last five samples.
_LEFT = np.array(
    [
        [0.603332511, 0.690895531, -0.398312997, 0.0, 0.0],
        [0.037517460, 0.457327659, 0.850088102, 0.223820357, -0.129222743],
        [-0.796543516, 0.546392714, -0.258792248, 0.0, 0.0],
        [0.010037224, 0.122351043, 0.227428117, -0.836602921, 0.483012921],
    ]
)
_RIGHT = np.array(
    [
        [0.443149049, 0.767556669, 0.374955331, 0.190151418, -0.194233407],
        [0.0, 0.0, 0.230389043, 0.434896998, 0.870508753],
        [0.231557595, 0.401069519, -0.717579999, -0.363906959, 0.371718966],
        [0.0, 0.0, -0.539822500, 0.801422962, -0.257512919],
    ]
)


def split(signal: Array) -> tuple[Array, Array]:
    """One step along the last axis, whose length is even: the approximation and the details."""
    inner = np.lib.stride_tricks.sliding_window_view(signal[..., 3:], 4, axis=-1)[..., ::2, :]
    inner = inner[..., : signal.shape[-1] // 2 - 4, :]
    left, right = signal[..., :5] @ _LEFT.T, signal[..., -5:] @ _RIGHT.T
    return (
        np.concatenate([left[..., :2], inner @ _LOW, right[..., :2]], axis=-1),
        np.concatenate([left[..., 2:], inner @ _HIGH, right[..., 2:]], axis=-1),
    )


def merge(low: Array, high: Array) -> Array:
    """The inverse of `split`."""
    n = 2 * low.shape[-1]
    out = np.zeros((*low.shape[:-1], n))
    for tap in range(4):
        out[..., 3 + tap : n - 5 + tap : 2] += (
            _LOW[tap] * low[..., 2:-2] + _HIGH[tap] * high[..., 2:-2]
        )
    out[..., :5] += np.concatenate([low[..., :2], high[..., :2]], axis=-1) @ _LEFT
    out[..., -5:] += np.concatenate([low[..., -2:], high[..., -2:]], axis=-1) @ _RIGHT
    return out


def _preconditioner(details: Array, ends: slice, rest: slice) -> Array:
    """The map of two end samples under which straight lines leave no boundary details."""
    lines = np.column_stack([np.ones(5), np.arange(5.0)])
    wanted = np.linalg.solve(details[:, ends], -details[:, rest] @ lines[rest])
    return wanted @ np.linalg.inv(lines[ends])


_FIRST = _preconditioner(_LEFT[2:], slice(0, 2), slice(2, 5))
_LAST = _preconditioner(_RIGHT[2:], slice(3, 5), slice(0, 3))


def precondition(signal: Array, *, inverse: bool = False) -> Array:
    out = signal.copy()
    for ends, matrix in (slice(0, 2), _FIRST), (slice(-2, None), _LAST):
        out[..., ends] = signal[..., ends] @ (np.linalg.inv(matrix) if inverse else matrix).T
    return out
