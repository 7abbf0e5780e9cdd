"""Filtering earthquake records. Each stretch between gaps is filtered by itself."""

from typing import Any, NamedTuple

import numpy as np

from .. import filters
from .._arrays import Array
from ..models.record import RecordModel, fit_record

WINDOW = 500_000  # samples; a longer stretch is filtered in windows of this size
_MARGIN = 10_000  # samples by which they overlap, far beyond the smoother's memory
_BASELINE = 25.0  # Hz, the corner of Durmaz's Butterworth filter


def filter_window(stretch: Array, first: int, stop: int, **options: Any) -> Array:
    lead = min(first, _MARGIN)
    values = np.array(stretch[first - lead : stop + _MARGIN])
    found = filters.apply(filters.Series.even(values, fit_record(values[:, None])), **options)
    return np.where(np.isnan(values), np.nan, found.values[:, 0])[lead : lead + stop - first]


class Excerpt(NamedTuple):
    """A stretch less its offset; of a very long one, the part about its peak."""

    first: int
    before: Array
    after: Array
    baseline: Array
    model: RecordModel


def excerpt(before: Array, after: Array, rate: float) -> Excerpt:
    peak = int(np.argmax(np.nan_to_num(np.abs(before - np.nanmedian(before)))))
    first = max(peak - WINDOW // 2, 0) if len(before) > WINDOW else 0
    model = fit_record(before[first : first + WINDOW, None])
    before, after = (values[first : first + WINDOW] - model.offset for values in (before, after))
    series, cutoff = filters.Series.even(before, model), max(rate / _BASELINE, 2.5)
    baseline = filters.apply(series, "butterworth", cutoff=cutoff, order=4).values[:, 0]
    return Excerpt(first, before, after, baseline, model)
