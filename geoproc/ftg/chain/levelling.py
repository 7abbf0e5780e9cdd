"""Levelling: each line's offset and drift, from the mis-ties at crossovers.

The damping is not a setting. The variances of offset, drift and mis-tie noise are those that make
the mis-ties most likely, so corrections vanish on a survey that is level already.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy import linalg, optimize, sparse

from ..._arrays import ROUNDING, Array, rms
from ..lines.crossovers import Crossovers, all_crossovers
from ..lines.partitions import Partitions
from ..lines.survey import Layout, subset
from ..tensor import from_channels, measured_channels, stack, to_channels, with_tensor

_SAME_HEIGHT = 30.0  # m; lines flown on one drape cross closer than this
# From lines to the (n, 6) components that they imply at (n, 2) points and their heights.
Field = Callable[[xr.Dataset, Array, Array], Array]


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


def _due_to_height(lines: xr.Dataset, crossovers: Crossovers, field: Field) -> Array:
    """(crossover, 6): how much the field itself differs between the two lines' heights."""
    heights = crossovers.sample(lines.height.values)
    apart = np.quantile(np.abs(heights[:, 0] - heights[:, 1]), 0.75)
    layout = Layout(lines)
    if not apart > _SAME_HEIGHT or layout.spacing is None:
        return np.zeros((len(heights), 6))
    points = crossovers.sample(layout.points).reshape(-1, 2)
    fields = field(subset(lines, layout.track >= 0), points, heights.ravel())
    return np.nan_to_num(fields[::2] - fields[1::2])


class _Misties(NamedTuple):
    """Each array has a row for each crossover."""

    track: Array  # the two that cross
    distance: Array  # along each
    variance: Array
    channels: Array
    components: Array
    of_height: Array  # the part that is left out of those, as the field itself differs
    recorded: Array  # the components that an instrument has a part in


def _misties(lines: xr.Dataset, crossovers: Crossovers, field: Field) -> _Misties:
    values, real = stack(lines), _due_to_height(lines, crossovers, field)
    variance = np.ones(len(real))
    if "tzz_sigma" in lines:
        variance = crossovers.sample(np.mean(stack(lines, "_sigma") ** 2, axis=1)).sum(1) + 1e-12
    return _Misties(
        lines.track.values[crossovers.before],
        crossovers.sample(lines.distance.values),
        variance,
        crossovers.misties(to_channels(values)) - to_channels(real) * measured_channels(lines),
        crossovers.misties(values) - real,
        real,
        np.nan_to_num(crossovers.sample(values))[:, 0] != 0,
    )


def level(survey: Partitions, field: Field) -> Partitions:
    parts = [_misties(*each, field) for each in all_crossovers(survey) if len(each[1].fraction)]
    if not parts:
        return survey.with_attrs(crossovers=0)
    misties = _Misties(*map(np.concatenate, zip(*parts, strict=True)))
    layout = survey.layout
    lengths = np.ones(layout.numbers.max() + 1)
    lengths[layout.numbers] = [line.length or 1.0 for line in layout.lines]
    count, lines, track = len(misties.track), len(lengths), misties.track
    sign = np.tile([1.0, -1.0], (count, 1))
    entries = np.hstack([sign, sign * (misties.distance / lengths[track] - 0.5)]).ravel()
    places = np.repeat(np.arange(count), 4), np.hstack([track, track + lines]).ravel()
    design = sparse.csr_array((entries, places), shape=(count, 2 * lines))
    weight = np.nan_to_num(np.minimum(np.nanmedian(misties.variance) / misties.variance, 10))
    solution = np.zeros((2 * lines, 5))
    for channel, mistie in enumerate(misties.channels.T):
        used = np.flatnonzero(np.isfinite(mistie) & (weight > 0))
        solution[:, channel] = _robustly(design[used], mistie[used], weight[used])
    offset, drift = from_channels(solution[:lines]), from_channels(solution[lines:])

    def levelled(partition: xr.Dataset) -> xr.Dataset:
        track = partition.track.values
        along = partition.distance.values / lengths[track] - 0.5
        return with_tensor(
            partition, stack(partition) - offset[track] - along[:, None] * drift[track]
        )

    shown, left = misties.recorded.any(0), misties.components - from_channels(design @ solution)
    return replace(
        survey.map(levelled).computed("level"), misties=left + misties.of_height
    ).with_attrs(
        crossovers=count,
        mistie_before=rms(misties.components[:, shown]),
        mistie_after=rms(left[:, shown]),
        offset_rms=rms(offset[:, shown]),
        drift_rms=rms(drift[:, shown]),
    )
