"""Between measurements and the independent channels that they are mixed from."""

import numpy as np

from .._arrays import ROUNDING, Array
from ..wavelets.shrinkage import bridged


def filled(values: Array, mixing: Array) -> Array:
    """(n, m) values without gaps: interpolated along the series, then moved as little as will
    make the last channel vanish."""
    missing = np.isnan(values)
    if not missing.any():
        return values
    out = np.column_stack([bridged(column) for column in values.T])
    if len(mixing) > 1:
        row = np.linalg.inv(mixing)[-1]
        free = missing * np.where(np.abs(row) > ROUNDING, row, 0.0)
        leverage = free @ row
        out -= free * (out @ row / np.where(leverage > 0, leverage, np.inf))[:, None]
    return out


def unmixed(values: Array, mixing: Array) -> Array:
    """The channels of (n, m) values, NaN only where a whole sample is missing."""
    channels = filled(values, mixing) @ np.linalg.inv(mixing).T
    return np.where(np.isnan(values).all(-1, keepdims=True), np.nan, channels)


def constrained(values: Array, mixing: Array) -> Array:
    """Values with their last channel taken out."""
    return values - (values @ np.linalg.inv(mixing)[-1])[..., None] * mixing[:, -1]
