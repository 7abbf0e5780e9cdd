"""Levelling: each line's offset and drift, from the mis-ties at crossovers.

The damping is not a setting. The variances of offset, drift and mis-tie noise are those that make
the mis-ties most likely, so corrections vanish on a survey that is level already.
"""

import numpy as np
import xarray as xr
from scipy import linalg, optimize, sparse

from .._arrays import ROUNDING, Array, rms
from .crossovers import Crossovers, find_crossovers
from .harmonic.mosaic import fit_survey
from .noise import estimate_noise
from .survey import Layout
from .tensor import from_channels, measured_channels, stack, to_channels, with_tensor

_SAME_HEIGHT = 30.0  # m; lines flown on one drape cross closer than this


class _Normal:
    """The normal equations for offsets and then drifts.

    Lines that do not cross each other, as most do not, are each eliminated by itself. That leaves
    a small dense system for the ties.
    """

    def __init__(self, matrix: sparse.csr_array) -> None:
        lines = matrix.shape[0] // 2
        crossings, (free, blocked) = matrix[:lines, :lines], np.zeros((2, lines), bool)
        for line in np.argsort(np.diff(crossings.indptr), kind="stable"):
            if not blocked[line]:
                free[line] = True
                blocked[crossings.indices[slice(*crossings.indptr[line : line + 2])]] = True
        self._own = np.flatnonzero(free)[:, None] + [0, lines]
        self._rest = np.flatnonzero(~np.tile(free, 2))
        squares, mixed = matrix.diagonal()[self._own], matrix.diagonal(lines)[free]
        self._blocks = squares[..., None] * np.eye(2) + mixed[:, None, None] * (1 - np.eye(2))
        self._links = matrix[self._own.ravel()][:, self._rest].toarray()
        self._ties = matrix[self._rest][:, self._rest].toarray()

    def solve(self, damping: Array, right: Array) -> tuple[Array, float]:
        """With `damping` added to the diagonal. Also returns the log of the determinant."""
        roots = np.linalg.cholesky(self._blocks + damping[self._own, None] * np.eye(2))
        inverse, x = np.linalg.inv(roots), np.empty(len(right))
        links = (inverse @ self._links.reshape(len(roots), 2, -1)).reshape(self._links.shape)
        own = (inverse @ right[self._own, None]).ravel()
        factor = linalg.lu_factor(self._ties + np.diag(damping[self._rest]) - links.T @ links)
        x[self._rest] = linalg.lu_solve(factor, right[self._rest] - own @ links)
        x[self._own] = ((own - links @ x[self._rest]).reshape(-1, 1, 2) @ inverse)[:, 0]
        pivots = np.r_[roots.diagonal(0, 1, 2).ravel() ** 2, np.abs(factor[0].diagonal())]
        return x, np.log(pivots).sum()


def _solve(
    design: sparse.csr_array, mistie: Array, weight: Array, logs: Array, tune: bool
) -> tuple[Array, Array]:
    """Offsets then drifts, and the logs of their variances relative to the noise's."""
    weighted, lines = design.T @ sparse.diags_array(weight), design.shape[1] // 2
    normal, right = _Normal((weighted @ design).tocsr()), weighted @ mistie
    least = ROUNDING * weight @ mistie**2

    def solved(logs: Array) -> tuple[Array, float]:
        damping = np.repeat(np.exp(-logs), lines)
        x, volume = normal.solve(damping, right)
        misfit = weight @ (mistie - design @ x) ** 2 + damping @ x**2 + least
        return x, len(mistie) * np.log(misfit) + volume + lines * logs.sum()

    if not tune:
        return solved(logs)[0], logs
    best = optimize.minimize(
        lambda logs: solved(logs)[1],
        logs,
        method="Nelder-Mead",
        bounds=[(-12, 16)] * 2,
        options={"initial_simplex": logs - [[0, 0], [1, 0], [0, 1]], "xatol": 0.1, "fatol": 0.05},
    )
    return solved(best.x)[0], best.x


def _robustly(design: sparse.csr_array, mistie: Array, weight: Array) -> Array:
    """`_solve`, with less weight on mis-ties that it cannot explain, as over steep gradients."""
    if not mistie.any():
        return np.zeros(design.shape[1])
    residual, logs = mistie, np.zeros(2)
    for tune in True, False, False, True:
        size = np.abs(residual) * np.sqrt(weight)
        limit = 3 * np.median(size) / 0.6745 + 1e-3 * size.max()
        x, logs = _solve(
            design,
            mistie,
            weight / (1 + (size / limit) ** 4),
            np.maximum(logs, -6 if tune else -12),
            tune,
        )
        residual = mistie - design @ x
    return x


def _due_to_height(survey: xr.Dataset, layout: Layout, crossovers: Crossovers) -> Array | float:
    """(crossover, 6): how much the field itself differs between the two lines' heights."""
    heights = crossovers.sample(survey.height.values)
    apart = np.quantile(np.abs(heights[:, 0] - heights[:, 1]), 0.75)
    if layout.spacing is None or not apart > _SAME_HEIGHT:
        return 0.0
    potential = fit_survey(survey, estimate_noise(survey), draws=0)
    fields = potential.fields(crossovers.sample(layout.points).reshape(-1, 2), heights.ravel())
    return np.nan_to_num(fields[::2, :6] - fields[1::2, :6])


def level(survey: xr.Dataset) -> xr.Dataset:
    """The survey with its lines levelled, and the mis-ties before and after in its attributes.

    Corrections are traceless. They average to zero over each connected block of lines, and are
    zero on a line that nothing crosses.
    """
    layout, values = Layout(survey), stack(survey)
    crossovers, lines = find_crossovers(layout), len(layout.lines)
    count = len(crossovers.fraction)
    if not count:
        return survey.assign_attrs(crossovers=0)
    along = np.zeros(len(values))
    for line in layout.lines:
        along[line.rows] = line.distance / (line.length or 1.0) - 0.5
    track, sign = layout.track[crossovers.before], np.tile([1.0, -1.0], (count, 1))
    entries = np.hstack([sign, sign * crossovers.sample(along)]).ravel()
    places = np.repeat(np.arange(count), 4), np.hstack([track, track + lines]).ravel()
    design = sparse.csr_array((entries, places), shape=(count, 2 * lines))
    weight = np.ones(count)
    if "tzz_sigma" in survey:
        variance = crossovers.sample(np.mean(stack(survey, "_sigma") ** 2, axis=1)).sum(1) + 1e-12
        weight = np.nan_to_num(np.minimum(np.nanmedian(variance) / variance, 10))
    solution = np.zeros((2 * lines, 5))
    real = np.broadcast_to(_due_to_height(survey, layout, crossovers), (count, 6))
    misties = crossovers.misties(to_channels(values))
    misties -= to_channels(real) * measured_channels(survey)
    for channel, mistie in enumerate(misties.T):
        used = np.flatnonzero(np.isfinite(mistie) & (weight > 0))
        solution[:, channel] = _robustly(design[used], mistie[used], weight[used])
    offset, drift = from_channels(solution[:lines]), from_channels(solution[lines:])
    levelled = values - offset[layout.track] - along[:, None] * drift[layout.track]
    shown = np.nan_to_num(values).any(0)  # the components that an instrument has a part in
    return with_tensor(survey, levelled).assign_attrs(
        crossovers=count,
        mistie_before=rms((crossovers.misties(values) - real)[:, shown]),
        mistie_after=rms((crossovers.misties(levelled) - real)[:, shown]),
        offset_rms=rms(offset[:, shown]),
        drift_rms=rms(drift[:, shown]),
    )
