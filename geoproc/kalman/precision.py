"""The inverse of a series' whole covariance, applied in linear time."""

from dataclasses import replace

import numpy as np

from .._arrays import Array
from ._engine import run
from .model import StateSpace


class Precision:
    """Weights for least squares whose errors follow `model`, which has zero mean and a diagonal R.

    `missing` is (series, samples, m). The gains are found once, and reused by every `apply`.
    """

    def __init__(self, model: StateSpace, missing: Array) -> None:
        done = run(model, np.where(missing, np.nan, 0.0))
        lean = done.gains._replace(covariance=done.gains.covariance[:0].copy())
        empty = {name: getattr(done, name)[:0].copy() for name in ("y", "mean", "innovation")}
        self._pass = replace(done, gains=lean, **empty)

    def apply(self, values: Array) -> Array:
        """Values that are missing may hold anything, and come back as zero."""
        return self._pass.again(values).back("weighted").weighted
