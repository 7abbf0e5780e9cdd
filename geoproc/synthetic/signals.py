"""A seismic section, an earthquake record and a well log, each as (truth, observed)."""

import numpy as np
from scipy import ndimage, signal

from .._arrays import Array


def wavelet() -> Array:
    """Minimum phase, peaking near 30 Hz at 4 ms sampling."""
    poles = np.array([0.82, 0.7]) * np.exp(2j * np.pi * 0.004 * np.array([22, 42]))
    taps = signal.lfilter(
        [1, -0.85], np.poly([*poles, *poles.conj()]).real, signal.unit_impulse(60)
    )
    return taps / np.abs(taps).max()


def reflectivity(traces: int = 120, samples: int = 500, seed: int = 0) -> Array:
    """Layers that arch over a dome."""
    rng, out = np.random.default_rng(seed), np.zeros((traces, samples))
    arch = np.exp(-(np.linspace(-2.5, 2.5, traces) ** 2))
    for time in rng.uniform(10, samples - 1, samples // 16):
        out[np.arange(traces), np.round(time * (1 - 0.15 * arch)).astype(int)] += rng.normal()
    return out


def section(
    traces: int = 120, samples: int = 500, seed: int = 0, snr: float = 4.0
) -> tuple[Array, Array]:
    """`snr` is a ratio of powers."""
    clean = signal.lfilter(wavelet(), 1, reflectivity(traces, samples, seed))
    return clean, clean + np.random.default_rng(seed + 1).normal(
        0, clean.std() / np.sqrt(snr), clean.shape
    )


def ricker(time: Array) -> Array:
    """Of 28 Hz, at times in samples of 4 ms."""
    phase = (np.pi * 28 * 0.004 * time) ** 2
    return (1 - 2 * phase) * np.exp(-phase)


def faulted(traces: int = 300, samples: int = 700, seed: int = 0) -> Array:
    """Folded layers without noise, thrown by a fault at the middle trace."""
    rng, (trace, time) = np.random.default_rng(seed), np.ogrid[:traces, :samples]
    age = time + 20 * np.sin(trace / 40) * (0.4 + time / samples) + 8 * (trace >= traces // 2)
    ages = np.arange(-50, samples + 50, 0.125)
    layers = rng.choice(ages, samples // 6)
    return np.interp(age, ages, ricker(ages[:, None] - layers) @ rng.normal(size=len(layers)))


def band_noise(shape: tuple[int, ...], seed: int = 1) -> Array:
    """Of unit power, in the band of `ricker`, and different on every trace."""
    white = np.random.default_rng(seed).normal(size=shape)
    noise = ndimage.convolve1d(white, ricker(np.arange(-25, 26)), mode="wrap")
    return noise / noise.std()


def earthquake(seed: int = 0, noise: float = 0.01) -> tuple[Array, Array]:
    """80 s at 100 Hz, of unit peak: quiet, then P waves at 20 s and S waves at 27 s."""
    rng, time, clean = np.random.default_rng(seed), np.arange(8000) / 100, np.zeros(8000)
    for onset, size, band in (20, 0.25, (3, 12)), (27, 1.0, (1, 6)):
        shaking = signal.sosfilt(
            signal.butter(2, band, "bandpass", fs=100, output="sos"), rng.standard_normal(8000)
        )
        since = np.maximum(time - onset, 0)
        clean += size * shaking * (1 - np.exp(-since / 0.1)) * np.exp(-since / 6)
    clean /= np.abs(clean).max()
    return clean, clean + rng.normal(0, noise, 8000)


def sp_log(samples: int = 3000, seed: int = 0, noise: float = 3.0) -> tuple[Array, Array]:
    """Sands and shales in mV, each with a gentle trend."""
    rng, beds = np.random.default_rng(seed), samples // 20 + 1
    levels = np.where(np.arange(beds) % 2, rng.uniform(-90, -40, beds), rng.uniform(-15, 0, beds))
    blocky = np.repeat(levels, rng.integers(20, 160, beds))[:samples]
    clean = ndimage.gaussian_filter1d(blocky, 0.7) + 3 * np.sin(np.arange(samples) / 70)
    return clean, clean + rng.normal(0, noise, samples)


def bedded_log(beds: int = 50, seed: int = 0) -> tuple[Array, Array, Array]:
    """Where beds start; then GR, SP and RHOB, true and with noise that the tool has smoothed."""
    rng = np.random.default_rng(seed)
    thickness = rng.integers(6, 90, beds)
    shale, pores = np.repeat(rng.random((2, beds)), thickness, axis=1)
    rock = np.array([20 + 100 * shale, -75 + 65 * shale, 2.65 - 0.4 * pores])
    clean = ndimage.gaussian_filter1d(rock, 1)
    noise = ndimage.gaussian_filter1d(rng.normal(size=rock.shape), 1.4)
    return np.cumsum(thickness)[:-1], clean, clean + noise / noise.std() * [[7], [4], [0.03]]
