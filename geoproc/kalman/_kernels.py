"""The forward and the backward recursion, on which every estimator stands.

Measurements are taken one scalar at a time and the smoother carries information rather than
inverting covariances (Durbin and Koopman, 2012), so singular Q, R and P need no special path.
Arrays are indexed [series, sample, ...]; an axis of length 1 is shared. Series that share their
model and their gaps share one set of gains, and only their means are computed again.

Numba drops the branches on an argument that is None. The gate and the diffuse start are passed so,
since they would double the time that a first run spends compiling.
"""

from typing import NamedTuple

import numpy as np

from .._arrays import Array, compiled
from .._registers import Size, scratch
from . import _diffuse
from ._algebra import VANISHED, absorb, add, dot, joseph, load, sandwich, store, tidy, times


class System(NamedTuple):
    transition: Array  # (., ., k, k)
    process_noise: Array  # (., ., k, k), as it enters the state
    observation: Array  # (., ., m, k)
    noise: Array  # (., ., m), variances of independent measurements
    drive: Array  # (., ., k), the control's effect


class Start(NamedTuple):
    mean: Array  # (., k)
    covariance: Array  # (., 1, k, k)
    unknown: Array  # (., k, d)


class Gains(NamedTuple):
    covariance: Array  # (., n, k, k), after each sample
    gain: Array  # (., n, m, k), zero where a measurement was not used
    precision: Array  # (., n, m), of each innovation
    unknown: Array  # (., n, k, d), after each sample
    terms: Array  # (., n, m, k + 2), see _diffuse.measure_back
    diffuse: Array  # (.,), how many samples leave a direction unknown
    rejected: Array  # (., n)


@compiled
def forward(
    size: Size,
    system: System,
    start: Start,
    y: Array,
    fading: float,
    gate: Array | None,
    terms: Array | None,
    gains: Gains,
    mean: Array,
    innovation: Array,
) -> None:
    """Fill `mean`, `innovation` and `gains`.

    `gate[d]` limits the squared Mahalanobis distance of a sample with d measurements. `terms`
    is that of `gains`, if the start is diffuse.
    """
    F, W, H, R, drive = system
    covariance, gain, precision = gains.covariance, gains.gain, gains.precision
    series, n, m = y.shape
    k = len(size) or F.shape[-1]
    P, before = scratch(size, (k, k)), scratch(size, (k, k))
    Fk, work = scratch(size, (k, k)), scratch(size, (k, k))
    x, prior, h = scratch(size, k), scratch(size, k), scratch(size, k)
    Ph, K, scale = scratch(size, k), scratch(size, k), scratch(size, k)
    for b in range(series):
        g, fresh = b % len(gain), b < len(gain)
        fb, wb, hb, rb, db = b % len(F), b % len(W), b % len(H), b % len(R), b % len(drive)
        for i in range(k):
            prior[i] = start.mean[b % len(start.mean), i]
        load(size, start.covariance, b % len(start.covariance), 0, P)
        if terms is not None:
            unknown = start.unknown[b % len(start.unknown)].copy()
            diffuse = fresh and unknown.any()
        for t in range(n):
            ht, rt = min(t, H.shape[1] - 1), min(t, R.shape[1] - 1)
            for i in range(k):
                x[i] = prior[i]
                scale[i] = P[i, i]
            if gate is not None:
                for i in range(k):
                    for j in range(k):
                        before[i, j] = P[i, j]
            distance, used, exact, resolving = 0.0, 0, False, False
            for c in range(m):
                if np.isnan(y[b, t, c]):
                    innovation[b, t, c] = 0.0
                    continue
                for i in range(k):
                    h[i] = H[hb, ht, c, i]
                v = innovation[b, t, c] = y[b, t, c] - dot(size, h, x)
                if fresh:
                    r = R[rb, rt, c]
                    times(size, P, h, Ph)
                    variance = max(dot(size, h, Ph), 0.0) + r
                    infinite = 0.0
                    if terms is not None and diffuse:
                        faint = 1e-16 * r * _diffuse.sharpest(unknown, H[hb, ht], R[rb, rt])
                        infinite = _diffuse.resolve(unknown, h, K, faint)
                    if terms is not None and infinite > 0.0:
                        resolving = True
                        for i in range(k):
                            terms[g, t, c, i] = (Ph[i] - K[i] * variance) / infinite
                        terms[g, t, c, k] = 1.0 / infinite
                        terms[g, t, c, k + 1] = -variance / infinite / infinite
                    else:
                        if r == 0.0:
                            floor = 0.0
                            for i in range(k):
                                floor += h[i] * h[i] * scale[i]
                            if variance <= VANISHED * floor:
                                # An exact measurement of what is known exactly. It only clears
                                # the rounding along h, which fading would make grow.
                                if floor > 0.0:
                                    for i in range(k):
                                        K[i] = scale[i] * h[i] / floor
                                    joseph(size, P, h, r, Ph, K)
                                continue
                        weight = precision[g, t, c] = 1.0 / variance
                        distance += v * v * weight
                        used += 1
                        for i in range(k):
                            K[i] = Ph[i] * weight
                    exact |= r == 0.0
                    joseph(size, P, h, r, Ph, K)
                    for i in range(k):
                        gain[g, t, c, i] = K[i]
                    if terms is not None and infinite > 0.0:
                        for i in range(k):  # a state gains its variance, and its rounding, only now
                            scale[i] = max(scale[i], P[i, i])
                for i in range(k):
                    x[i] += gain[g, t, c, i] * v
            if gate is not None and used > 0 and not resolving and distance > gate[used]:
                gains.rejected[g, t], exact = True, False
                for i in range(k):
                    x[i] = prior[i]
                    for j in range(k):
                        P[i, j] = before[i, j]
                    for c in range(m):
                        gain[g, t, c, i] = precision[g, t, c] = 0.0
            if t < F.shape[1]:
                load(size, F, fb, t, Fk)
            times(size, Fk, x, prior)
            dt = min(t, drive.shape[1] - 1)
            for i in range(k):
                mean[b, t, i] = x[i]
                prior[i] += drive[db, dt, i]
            if not fresh:
                continue
            tidy(size, P, scale, exact)
            store(size, P, covariance, g, t)
            sandwich(size, Fk, P, P, work)
            add(size, W, wb, min(t, W.shape[1] - 1), fading, P)
            if terms is not None and diffuse:
                diffuse = unknown.any()
                if diffuse:
                    gains.diffuse[g] = t + 1
                    for i in range(k):
                        for j in range(unknown.shape[1]):
                            gains.unknown[g, t, i, j] = unknown[i, j]
                    _diffuse.carry(Fk, unknown)


class Smoothed(NamedTuple):
    """What `backward` fills. Arrays that hold no series are not computed."""

    mean: Array  # (series, n, k)
    covariance: Array  # (., n, k, k)
    unknown: Array  # (., n, k, d)
    score: Array  # (series, n, k): r, what later samples say of the next state
    information: Array  # (., n, k, k): N, the variance of r
    signal: Array  # (series, n): one combination of the states, after a start that is not diffuse
    signal_variance: Array  # (., n)


@compiled
def backward(
    size: Size,
    system: System,
    gains: Gains,
    terms: Array | None,
    filtered: Array,
    innovation: Array,
    lag: int,
    weights: Array,
    out: Smoothed,
) -> None:
    """Condition each sample on the `lag` samples after it; a lag of n - 1 is the whole series."""
    F, H = system.transition, system.observation
    covariance, gain, precision = gains.covariance, gains.gain, gains.precision
    mean, smoothed, remaining, score, information, signal, spread = out
    series, n, m = innovation.shape
    k = len(size) or F.shape[-1]
    N, P, Ft = scratch(size, (k, k)), scratch(size, (k, k)), scratch(size, (k, k))
    V, work = scratch(size, (k, k)), scratch(size, (k, k))
    r, moved, u = scratch(size, k), scratch(size, k), scratch(size, k)
    h, K = scratch(size, k), scratch(size, k)
    if terms is not None:
        higher = np.zeros((2 * k + 1, k))
    final = max(n - 1 - lag, 0)  # from here on, every sample's window ends with the series
    for b in range(series):
        g, fb, hb = b % len(gain), b % len(F), b % len(H)
        span = gains.diffuse[g]
        fresh = b < max(len(smoothed), len(information), len(spread)) or span > 0
        for first in range(final + 1):
            last = min(first + lag, n - 1)
            for i in range(k):
                r[i] = 0.0
                for j in range(k):
                    N[i, j] = 0.0
            if terms is not None and first < span:
                higher[:] = 0.0
            for t in range(last, first - 1, -1):
                wanted = t == first or first == final
                if wanted and len(score):
                    for i in range(k):
                        score[b, t, i] = r[i]
                    if b < len(information):
                        store(size, N, information, b, t)
                if t == last or F.shape[1] > 1:
                    ft = min(t, F.shape[1] - 1)
                    for i in range(k):
                        for j in range(k):
                            Ft[i, j] = F[fb, ft, j, i]
                times(size, Ft, r, moved)
                for i in range(k):
                    r[i] = moved[i]
                if fresh:
                    sandwich(size, Ft, N, N, work)
                if terms is not None and t < span:
                    _diffuse.step_back(Ft, higher, work)
                if wanted and len(signal):
                    total = 0.0
                    for i in range(k):
                        moved[i] = 0.0
                        for j in range(k):
                            moved[i] += covariance[g, t, i, j] * weights[j]
                        total += weights[i] * filtered[b, t, i] + moved[i] * r[i]
                    signal[b, t] = total
                    if fresh:
                        times(size, N, moved, u)
                        spread[b, t] = max(dot(size, moved, weights) - dot(size, moved, u), 0.0)
                if wanted and len(mean):
                    load(size, covariance, g, t, P)
                    times(size, P, r, moved)
                    if fresh:
                        sandwich(size, P, N, V, work)
                        add(size, covariance, g, t, -1.0, V)
                        if terms is not None and t < span:
                            unknown = gains.unknown[g, t].copy()
                            _diffuse.correct(higher, P, unknown, moved, V)
                            for i in range(k):
                                for j in range(unknown.shape[1]):
                                    remaining[g, t, i, j] = unknown[i, j]
                        for i in range(k):
                            V[i, i] = max(V[i, i], 0.0)
                        if b < len(smoothed):
                            store(size, V, smoothed, b, t)
                    for i in range(k):
                        mean[b, t, i] = filtered[b, t, i] + moved[i]
                ht = min(t, H.shape[1] - 1)
                for c in range(m - 1, -1, -1):
                    for i in range(k):
                        h[i], K[i] = H[hb, ht, c, i], gain[g, t, c, i]
                    v = innovation[b, t, c]
                    if terms is not None and 0 < t <= span:  # earlier samples have unknowns
                        _diffuse.measure_back(r, N, higher, h, K, terms[g, t, c], v)
                    weight = v * precision[g, t, c] - dot(size, K, r)
                    for i in range(k):
                        r[i] += weight * h[i]
                    if fresh:
                        times(size, N, K, u)
                        absorb(size, N, h, u, precision[g, t, c] + dot(size, K, u))
