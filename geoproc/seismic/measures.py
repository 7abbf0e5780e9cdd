"""How much a filter changed a record, in the terms of Durmaz (2007)."""

import numpy as np

from .._arrays import Array


def compare(measured: Array, filtered: Array, baseline: Array) -> dict[str, float]:
    """`snr_db` is his equation 5.1, which rises as less is removed: it says how much, not how well.

    His "mse" is the root of the summed squares, over N - 1.
    """
    seen = np.isfinite(measured + filtered + baseline)
    measured, filtered, baseline = measured[seen], filtered[seen], baseline[seen]
    removed, less_one = np.sum((measured - filtered) ** 2), max(len(measured) - 1, 1)
    with np.errstate(divide="ignore", invalid="ignore"):
        return {
            "snr_db": float(10 * np.log10(np.sum(filtered**2) / removed)),
            "removed_variance": float(removed / less_one),
            "mse_to_butterworth": float(np.linalg.norm(filtered - baseline) / less_one),
            "peak_change_percent": float(
                100 * (np.abs(filtered).max(initial=0) / np.abs(measured).max(initial=0) - 1)
            ),
        }
