"""f-x prediction (Canales, 1984; Gulunay, 1986), as the peer of the default section filter."""

from itertools import product

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

# Taps of the predictor, its prewhitening, and a window's traces and samples.
SETTINGS = list(product((2, 4, 6, 10), (0.01, 0.1, 0.3), (20, 40, 80), (32, 64, 128)))


def _predicted(series, taps, whitening):
    """Each (frequency, trace) value from those before it and from those after, by one predictor."""
    runs = sliding_window_view(series, taps + 1, axis=1)
    rows = np.concatenate([runs, runs[..., ::-1].conj()], axis=1)
    past, present = rows[..., :-1], rows[..., -1:]
    normal = past.conj().swapaxes(1, 2) @ past
    ridge = whitening * np.trace(normal, axis1=1, axis2=2).real / taps + 1e-30
    normal += ridge[:, None, None] * np.eye(taps)
    guess = (past @ np.linalg.solve(normal, past.conj().swapaxes(1, 2) @ present))[..., 0]
    total, count = np.zeros_like(series), np.zeros(series.shape[1])
    total[:, taps:] += guess[:, : runs.shape[1]]
    total[:, :-taps] += guess[:, runs.shape[1] :].conj()
    count[taps:] += 1
    count[:-taps] += 1
    return total / count


def predict(section, taps, whitening, traces, samples):
    """In windows that overlap by half."""
    hops = traces // 2, samples // 2
    pads = [(hop, hop + -n % hop) for hop, n in zip(hops, section.shape, strict=True)]
    padded = np.pad(section, pads, "reflect")
    across, down = (np.sin(np.pi * (np.arange(n) + 0.5) / n) for n in (traces, samples))
    out = np.zeros(padded.shape)
    for first in range(0, len(padded) - hops[0], hops[0]):
        some = slice(first, first + traces)
        windows = sliding_window_view(padded[some], samples, axis=1)[:, :: hops[1]] * down
        spectra = np.fft.rfft(windows)
        found = _predicted(spectra.reshape(traces, -1).T, taps, whitening).T.reshape(spectra.shape)
        pieces = np.fft.irfft(found) * down * across[:, None, None] ** 2
        out[some, : -hops[1]] += pieces[..., : hops[1]].reshape(traces, -1)
        out[some, hops[1] :] += pieces[..., hops[1] :].reshape(traces, -1)
    return out[hops[0] :, hops[1] :][: len(section), : section.shape[1]]
