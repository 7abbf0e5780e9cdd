"""The fields that gridded channels imply, by least squares in the Fourier domain."""

import numpy as np
from scipy import fft

from ..._arrays import Array


def multipliers(east: Array, north: Array) -> Array:
    """(..., 6): what takes Tzz at these wavenumbers to each channel, and then to gz in mGal."""
    k = np.hypot(east, north)
    k = np.where(k > 0, k, np.inf)
    x, y = east / k, north / k
    return np.stack([np.ones_like(k), (y**2 - x**2) / 2, -x * y, 1j * x, 1j * y, 1e-4 / k], axis=-1)


def implied(channels: Array, measured: Array, cell: float) -> Array:
    """(rows, columns, 6) channels and gz, from the `measured` ones of five.

    Each counts about its mean, and NaN counts as that.
    """
    rows, columns = channels.shape[:2]
    shape = [fft.next_fast_len(2 * n) for n in (rows, columns)]
    north, east = fft.fftfreq(shape[0], cell)[:, None], fft.rfftfreq(shape[1], cell)
    each = multipliers(2 * np.pi * east, 2 * np.pi * north)
    total, weight = np.zeros(each.shape[:2], complex), np.zeros(each.shape[:2])
    for j in np.flatnonzero(measured):
        grid = np.nan_to_num(channels[..., j] - np.nanmean(channels[..., j]))
        total += each[..., j].conj() * fft.rfft2(grid, shape)
        weight += np.abs(each[..., j]) ** 2
    tzz = total / np.where(weight > 0, weight, np.inf)
    return np.dstack([fft.irfft2(tzz * each[..., j], shape)[:rows, :columns] for j in range(6)])
