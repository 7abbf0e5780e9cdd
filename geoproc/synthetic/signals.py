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
