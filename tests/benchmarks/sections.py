"""The default section filter beside f-x prediction, at the settings that the truth favours."""

import os
from pathlib import Path

import fx
import numpy as np
from layers import band_noise, faulted
from measure import best_time

from geoproc import filters, seismic
from geoproc._arrays import rms


def ours(noisy, model):
    """The model serves traces that share nothing, and is fitted once for a whole file."""
    return filters.apply(filters.Series.even(noisy, model), "neighbours").values[..., 0]


def compare(name, clean, noise):
    noisy = clean + noise * rms(clean) / rms(noise) / np.sqrt(2)  # 3 dB
    best = min(fx.SETTINGS, key=lambda settings: rms(fx.predict(noisy, *settings) - clean))
    model = seismic.fit_section(noisy)
    runs = best_time(lambda: ours(noisy, model), 3), best_time(lambda: fx.predict(noisy, *best), 3)
    for who, (seconds, found) in zip(("geoproc", f"f-x {best}"), runs, strict=True):
        left = rms(found - clean) / rms(noisy - clean)
        print(f"{name:36}{who:26}{left:.3f} left, {1e6 * seconds / clean.size:.2f} µs a sample")


if __name__ == "__main__":
    made = faulted()
    compare("faulted folds, white noise", made, np.random.default_rng(1).normal(size=made.shape))
    compare("faulted folds, noise in their band", made, band_noise(made.shape))
    if field := os.environ.get("GEOPROC_FIELD_DATA"):
        stack = seismic.read(Path(field, "segy/npra_31_81_stack_ibm.sgy")).amplitude.values
        compare("NPRA stack, noise added in band", stack[100:400, 400:1100], band_noise((300, 700)))
