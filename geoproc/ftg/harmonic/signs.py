"""Random signs that depend only on a seed and a place, for simulating surveys.

A tile then simulates the same ground and the same noise as the whole survey does, and so is tuned
alike. The fit is linear, so only the variance of what is drawn matters; and signs scatter less than
normal draws do (Hutchinson, 1989).
"""

import numpy as np

from ..._arrays import Array, compiled


@compiled
def bits(key: np.uint64, place: int) -> np.uint64:
    """64 random bits, and a key for further places. It is SplitMix64 (Steele and others, 2014)."""
    z = np.uint64(key) + np.uint64(place + 1) * np.uint64(0x9E3779B97F4A7C15)
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return z ^ (z >> np.uint64(31))


@compiled
def sign(word: np.uint64, bit: int) -> float:
    return 1.0 - 2.0 * float((word >> np.uint64(bit)) & np.uint64(1))


@compiled
def on_lattice(seed: int, first: Array, shape: tuple[int, ...], merged: int) -> Array:
    """White noise of unit variance, from the node that is numbered `first`.

    Each node is the sum of `merged` by `merged` finer ones, so a coarse lattice has the long
    wavelengths of a fine one.
    """
    out, key = np.zeros((shape[0], shape[1]), np.float32), bits(np.uint64(seed), -2)
    top, left = first[0] * merged - merged // 2, first[1] * merged - merged // 2
    for i in range(shape[0] * merged):
        row, of_row = out[i // merged], bits(key, top + i)
        for j in range(shape[1]):
            for fine in range(merged):
                row[j] += sign(bits(of_row, left + j * merged + fine), 0) / merged
    return out
