"""Least squares on whitened lines, with errors that allow for geology."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._arrays import Array
from ...models.processes import centre_of, local_mean
from ..lines.survey import Layout
from .findings import Estimate
from .whitening import Strung, convolved, whitening

_FLOOR = 0.05  # of the whitening; at weaker frequencies the terms' own errors would rule
_NEIGHBOURS = (
    40.0  # values of all the channels, over which the residuals' local power sets the weights
)
_VOTE = 0.02  # samples' worth of weight for the usual power, where there are no others
_BLOCK = 1000.0  # m; residuals farther apart than this are taken to be independent
_BROAD = 500.0  # m, over which lines are averaged to leave the long wavelengths


class Fit(NamedTuple):
    terms: dict[str, Estimate]
    misfit: float


def _local_scale(residual: Array) -> Array:
    """Its size by channel and place, so that turbulence, spikes and anomalies count for less."""
    power = centre_of(residual**2) + 1e-12
    reach = _NEIGHBOURS / residual.shape[1]
    seen = local_mean(np.isfinite(residual).sum(1, dtype=float), reach)
    total = local_mean(np.nansum(residual**2 / power, axis=1), reach)
    return np.sqrt(np.outer((total + _VOTE) / (seen + _VOTE), power))


class Regression:
    """Of (sample, 5) data on named terms of that shape, in the order of the layout's lines.

    It compares their short wavelengths, or with `broad` their long ones.
    """

    def __init__(self, layout: Layout, data: Array, terms: dict[str, Array], broad: bool = False):
        self._names = list(terms)
        self._strung = strung = Strung(layout)
        series = np.stack([strung(values) for values in (data, *terms.values())], axis=-1)
        residual, width = series[..., 0], max(round(_BROAD / layout.step), 1)
        for _ in range(3):
            self._taps = np.repeat([1.0, -1.0], width) if broad else whitening(residual, _FLOOR)
            white = convolved(series, self._taps)
            self._used = used = np.isfinite(white).all(-1)
            self._scale = _local_scale(np.where(used, convolved(residual, self._taps), np.nan))[
                used
            ]
            self._values = white[used] / self._scale[:, None]
            slopes = np.linalg.lstsq(self._values[:, 1:], self._values[:, 0])[0]
            residual = series[..., 0] - series[..., 1:] @ slopes
        size = max(_BLOCK, 4 * (layout.spacing or 0)) * (2 if broad else 1)
        squares = np.nan_to_num(strung(layout.points[layout.rows] // size)) @ [1, 1j]
        self._block = np.unique(squares[np.nonzero(used)[0]], return_inverse=True)[1]
        self.count = len(self._values)

    def _whitened(self, term: Array) -> Array:
        return convolved(self._strung(term), self._taps)[self._used] / self._scale

    def misfit_with(self, term: Array) -> float:
        """Of another term alone, under the same weights."""
        x, y = self._whitened(term), self._values[:, 0]
        return float(y @ y - (x @ y) ** 2 / (x @ x + 1e-30))

    def power(self, term: Array) -> float:
        """Of any term, in the units of a misfit."""
        return float(np.sum(self._whitened(term) ** 2))

    def fit(self, names: Sequence[str]) -> Fit:
        """Errors are the larger of the formal ones and those from the scatter between blocks."""
        y, X = self._values[:, 0], self._values[:, [self._names.index(n) + 1 for n in names]]
        inverse = np.linalg.inv(X.T @ X + 1e-12 * np.eye(len(names)))
        slopes = inverse @ (X.T @ y)
        residual = y - X @ slopes
        misfit, blocks = float(residual @ residual), self._block.max() + 1
        terms = {}
        for name, slope, row in zip(names, slopes, inverse, strict=True):
            influence = X @ row
            formal = influence @ influence * misfit / len(y)
            scatter = np.sum(np.bincount(self._block, influence * residual) ** 2)
            sigma = np.sqrt(max(formal, scatter * blocks / max(blocks - 3, 1)))
            terms[name] = Estimate(value=slope, sigma=sigma if influence.any() else 1e6)
        return Fit(terms, misfit)
