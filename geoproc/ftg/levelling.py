"""Levelling: each line's offset and drift, from the mis-ties at crossovers.

The damping is not a setting. The variances of offset, drift and mis-tie noise are those that make
the mis-ties most likely, so corrections vanish on a survey that is level already.
"""

import numpy as np
import xarray as xr
from scipy import optimize, sparse
from scipy.sparse.linalg import splu

from .._arrays import Array, rms
from .crossovers import find_crossovers
from .survey import Layout
from .tensor import from_channels, stack, to_channels, with_tensor


def _solve(
    design: sparse.csr_array, mistie: Array, weight: Array, logs: Array, tune: bool
) -> tuple[Array, Array]:
    """Offsets then drifts, and the logs of their variances relative to the noise's."""
    weighted = design.T @ sparse.diags_array(weight)
    normal, right, total = (weighted @ design).tocsc(), weighted @ mistie, weight @ mistie**2
    lines = design.shape[1] // 2
    # Lines with few crossings go first, which leaves only the ties to fill in.
    order = np.argsort(np.diff(normal.indptr), kind="stable")
    normal, back = normal[order][:, order].tocsc(), np.argsort(order)

    def solved(logs: Array) -> tuple[Array, float]:
        damping = np.repeat(np.exp(-logs), lines)
        factor = splu(
            normal + sparse.diags_array(damping[order], format="csc"),
            "NATURAL",
            diag_pivot_thresh=0,
        )
        x = factor.solve(right[order])[back]
        misfit = weight @ (mistie - design @ x) ** 2 + damping @ x**2 + 1e-12 * total
        volume = np.log(np.abs(factor.U.diagonal())).sum() + lines * logs.sum()
        return x, len(mistie) * np.log(misfit) + volume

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
    for channel, mistie in enumerate(crossovers.misties(to_channels(values)).T):
        used = np.flatnonzero(np.isfinite(mistie) & (weight > 0))
        solution[:, channel] = _robustly(design[used], mistie[used], weight[used])
    offset, drift = from_channels(solution[:lines]), from_channels(solution[lines:])
    levelled = values - offset[layout.track] - along[:, None] * drift[layout.track]
    shown = np.nan_to_num(values).any(0)  # the components that an instrument has a part in
    return with_tensor(survey, levelled).assign_attrs(
        crossovers=count,
        mistie_before=rms(crossovers.misties(values)[:, shown]),
        mistie_after=rms(crossovers.misties(levelled)[:, shown]),
        offset_rms=rms(offset[:, shown]),
        drift_rms=rms(drift[:, shown]),
    )
