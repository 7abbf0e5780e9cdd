"""The input white-noise smoother for many series of one small model, whose inputs' priors differ.

Such series share no covariance, so the general kernel takes them one by one. Here they run side by
side in the processor's vector lanes, and the zeros of the transition are skipped.
"""

from typing import Any

import numpy as np
from scipy import linalg

from .._arrays import Array, compiled_in_place
from ._vectors import LANES, Rows, aligned, compressed, every, get, inner, put, row_times
from .model import StateSpace

_WELL_CONDITIONED = 1e4  # of a change of basis, so that covariances keep eight digits
# The rows of `vectors`. A covariance gains the outer products U V' and W Z' at each step.
_STATE, _MOVED, _PROJECTED, _U, _V, _W, _Z = range(7)


@compiled_in_place
def _dot(weights: Array, vectors: Array, which: int) -> Any:
    total = every(0.0)
    for j in range(len(weights)):
        if weights[j] != 0.0:
            total = total + every(weights[j]) * get(vectors, (which, j))
    return total


@compiled_in_place
def _advance(F: Rows, P: Array, vectors: Array, half: Array) -> None:
    """P = F P F' + U V' + W Z', which is symmetric, and the moved state becomes the state."""
    starts, columns, _ = F
    needed = 0  # columns of F P, for the lower triangle
    for i in range(len(P)):
        put(vectors, (_STATE, i), get(vectors, (_MOVED, i)))
        if starts[i + 1] > 0:
            needed = max(needed, int(columns[starts[i + 1] - 1]) + 1)
        for j in range(needed):
            put(half, (i, j), row_times(F, i, P, j))
    for i in range(len(P)):
        u, w = get(vectors, (_U, i)), get(vectors, (_W, i))
        for j in range(i + 1):
            value = row_times(F, j, half, i) + u * get(vectors, (_V, j))
            value = value + w * get(vectors, (_Z, j))
            put(P, (i, j), value)
            put(P, (j, i), value)


@compiled_in_place
def _forward(F: Rows, G: Array, H: Array, R: float, given: Array, work: Any, kept: Any) -> None:
    """`given` is (samples, 4): the measurement, 1 if it is there, and the input's mean and
    variance. It keeps the gains, and the weighted innovations with their weights."""
    (P, half, vectors), (gains, innovations) = work, kept
    for t in range(len(given)):
        for i in range(len(G)):
            put(vectors, (_PROJECTED, i), _dot(H, P, i))
        weight = get(given, (t, 1)) / (_dot(H, vectors, _PROJECTED) + every(R))
        innovation = weight * (get(given, (t, 0)) - _dot(H, vectors, _STATE))
        put(innovations, (t, 0), innovation)
        put(innovations, (t, 1), weight)
        for i in range(len(G)):
            moved, g = row_times(F, i, vectors, _PROJECTED), every(G[i])
            state = row_times(F, i, vectors, _STATE) + moved * innovation
            put(vectors, (_MOVED, i), state + g * get(given, (t, 2)))
            put(gains, (t, i), moved * weight)
            put(vectors, (_U, i), moved * weight)
            put(vectors, (_V, i), every(0.0) - moved)
            put(vectors, (_W, i), g * get(given, (t, 3)))
            put(vectors, (_Z, i), g)
        _advance(F, P, vectors, half)


@compiled_in_place
def _backward(back: Rows, G: Array, H: Array, kept: Any, work: Any, out: Array) -> None:
    """`back` is the transition's transpose. `out` is (samples, 2): score and information."""
    (N, half, vectors), (gains, innovations) = work, kept
    for t in range(len(out) - 1, -1, -1):
        information = every(0.0)
        for i in range(len(G)):
            if G[i] != 0.0:
                information = information + every(G[i]) * _dot(G, N, i)
            put(vectors, (_PROJECTED, i), inner(N, i, gains, t))
        put(out, (t, 0), _dot(G, vectors, _STATE))
        put(out, (t, 1), information)
        error = get(innovations, (t, 0)) - inner(vectors, _STATE, gains, t)
        weight = get(innovations, (t, 1)) + inner(vectors, _PROJECTED, gains, t)
        for i in range(len(G)):
            h = every(H[i])
            cross = h * weight * every(0.5) - row_times(back, i, vectors, _PROJECTED)
            put(vectors, (_MOVED, i), row_times(back, i, vectors, _STATE) + h * error)
            put(vectors, (_U, i), h)
            put(vectors, (_V, i), cross)
            put(vectors, (_W, i), cross)
            put(vectors, (_Z, i), h)
        _advance(back, N, vectors, half)


class InputSmoother:
    """For a constant model of one measurement, moved only by an input along `direction`.

    `y` is (series, samples), with at most `MOST_SERIES` series.
    """

    MOST_SERIES = LANES

    def __init__(self, model: StateSpace, direction: Array, y: Array) -> None:
        F, basis = model.transition, np.eye(model.states)
        blocks, modes = linalg.cdf2rdf(*np.linalg.eig(F))
        if np.count_nonzero(F) > 2 * len(F) and np.linalg.cond(modes) < _WELL_CONDITIONED:
            F, basis = blocks, modes
        inverse = np.linalg.inv(basis)
        self._forward, self._back = compressed(F), compressed(F.T)
        self._vectors = inverse @ direction, model.observation[0] @ basis
        self._noise = model.measurement_noise.item()
        self._start = inverse @ model.initial_covariance @ inverse.T
        self._series, samples = y.shape
        assert self._series <= LANES
        self._given, self._found = aligned(samples, 4), aligned(samples, 2)
        self._kept = aligned(samples, len(F)), aligned(samples, 2)
        self._given[:, :2, : self._series] = np.stack([np.nan_to_num(y.T), np.isfinite(y.T)], 1)

    def _work(self, start: Array) -> tuple[Array, Array, Array]:
        covariance = aligned(*start.shape)
        covariance[:] = start[..., None]
        return covariance, aligned(*start.shape), aligned(_Z + 1, len(start))

    def __call__(self, mean: Array, variance: Array) -> tuple[Array, Array]:
        """The score and information of each input, from its prior; all are (series, samples)."""
        given, found = (each[..., : self._series].T for each in (self._given, self._found))
        given[:, 2], given[:, 3] = mean, variance
        work = self._work(self._start)
        _forward(self._forward, *self._vectors, self._noise, self._given, work, self._kept)
        _backward(self._back, *self._vectors, self._kept, self._work(0 * self._start), self._found)
        return found[:, 0], found[:, 1]
