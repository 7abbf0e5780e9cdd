"""How much a filter changed a record, in the terms of Durmaz (2007)."""

import numpy as np

from .._arrays import Array
from ..results import Record


class Measures(Record):
    snr_db: float
    removed_variance: float
    mse_to_butterworth: float
    peak_change_percent: float


def compare(measured: Array, filtered: Array, baseline: Array) -> Measures:
    """`snr_db` is his equation 5.1, which rises as less is removed: it says how much, not how well.

    His "mse" is the root of the summed squares, over N - 1.
    """
    seen = np.isfinite(measured + filtered + baseline)
    measured, filtered, baseline = measured[seen], filtered[seen], baseline[seen]
    removed, less_one = np.sum((measured - filtered) ** 2), max(len(measured) - 1, 1)
    with np.errstate(divide="ignore", invalid="ignore"):
        peaks = np.abs(filtered).max(initial=0) / np.abs(measured).max(initial=0)
        return Measures(
            snr_db=10 * np.log10(np.sum(filtered**2) / removed),
            removed_variance=removed / less_one,
            mse_to_butterworth=float(np.linalg.norm(filtered - baseline) / less_one),
            peak_change_percent=100 * (peaks - 1),
        )
