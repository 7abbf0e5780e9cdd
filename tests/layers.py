"""Faulted sections and bedded logs, whose truth is known."""

import numpy as np
from scipy import ndimage


def ricker(time):
    """Of 28 Hz, at times in samples of 4 ms."""
    phase = (np.pi * 28 * 0.004 * time) ** 2
    return (1 - 2 * phase) * np.exp(-phase)


def faulted(traces=300, samples=700, seed=0):
    """Folded layers without noise, thrown by a fault at the middle trace."""
    rng, (trace, time) = np.random.default_rng(seed), np.ogrid[:traces, :samples]
    age = time + 20 * np.sin(trace / 40) * (0.4 + time / samples) + 8 * (trace >= traces // 2)
    ages = np.arange(-50, samples + 50, 0.125)
    layers = rng.choice(ages, samples // 6)
    return np.interp(age, ages, ricker(ages[:, None] - layers) @ rng.normal(size=len(layers)))


def band_noise(shape, seed=1):
    """Of unit power, in the band of `ricker`, and different on every trace."""
    white = np.random.default_rng(seed).normal(size=shape)
    noise = ndimage.convolve1d(white, ricker(np.arange(-25, 26)), mode="wrap")
    return noise / noise.std()


def bedded_log(beds=50, seed=0):
    """Where beds start; then GR, SP and RHOB, true and with noise that the tool has smoothed."""
    rng = np.random.default_rng(seed)
    thickness = rng.integers(6, 90, beds)
    shale, pores = np.repeat(rng.random((2, beds)), thickness, axis=1)
    rock = np.array([20 + 100 * shale, -75 + 65 * shale, 2.65 - 0.4 * pores])
    clean = ndimage.gaussian_filter1d(rock, 1)
    noise = ndimage.gaussian_filter1d(rng.normal(size=rock.shape), 1.4)
    return np.cumsum(thickness)[:-1], clean, clean + noise / noise.std() * [[7], [4], [0.03]]
