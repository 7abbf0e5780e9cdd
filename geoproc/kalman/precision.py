"""The inverse of a series' whole covariance, applied in linear time."""

from typing import Any

import numpy as np

from .._arrays import Array, compiled_in_place
from ._engine import leading
from ._vectors import LANES, Rows, aligned, compressed, every, get, in_lanes, inner, put, row_times
from .model import StateSpace


@compiled_in_place
def _gains(F: Rows, Q: Array, given: Array, work: Array, kept: Any) -> None:
    """`given` is (samples, 2): 1 where there is a value, and its noise. `work` holds the initial
    covariance, and room for two more matrices."""
    H, gains, precision = kept
    P, half, projected = work[0], work[1], work[2]
    for t in range(len(given)):
        h, present = min(t, len(H) - 1), get(given, (t, 0))
        for i in range(len(P)):
            put(projected, (0, i), inner(P, i, H, h))
        variance = inner(H, h, projected, 0) + get(given, (t, 1))
        put(precision, (t,), present / (variance + (every(1.0) - present)))
        for i in range(len(P)):
            put(gains, (t, i), get(projected, (0, i)) * get(precision, (t,)))
            for j in range(i + 1):
                value = get(P, (i, j)) - get(gains, (t, i)) * get(projected, (0, j))
                put(P, (i, j), value)
                put(P, (j, i), value)
        for i in range(len(P)):
            for j in range(len(P)):
                put(half, (i, j), row_times(F, i, P, j))
        for i in range(len(P)):
            for j in range(i + 1):
                value = row_times(F, j, half, i) + get(Q, (i, j))
                put(P, (i, j), value)
                put(P, (j, i), value)


@compiled_in_place
def _innovations(F: Rows, kept: Any, series: Array, states: Array) -> None:
    """They replace the series. `states` has room for one before a step and one after."""
    H, gains, _ = kept
    for i in range(gains.shape[1]):
        put(states, (0, i), every(0.0))
    for t in range(len(series)):
        v = get(series, (t,)) - inner(H, min(t, len(H) - 1), states, 0)
        put(series, (t,), v)
        for i in range(gains.shape[1]):
            put(states, (1, i), get(states, (0, i)) + get(gains, (t, i)) * v)
        for i in range(gains.shape[1]):
            put(states, (0, i), row_times(F, i, states, 1))


@compiled_in_place
def _weights(back: Rows, kept: Any, series: Array, states: Array) -> None:
    """They replace the innovations."""
    H, gains, precision = kept
    for i in range(gains.shape[1]):
        put(states, (0, i), every(0.0))
    for t in range(len(series) - 1, -1, -1):
        for i in range(gains.shape[1]):
            put(states, (1, i), row_times(back, i, states, 0))
        weight = get(series, (t,)) * get(precision, (t,)) - inner(gains, t, states, 1)
        put(series, (t,), weight)
        for i in range(gains.shape[1]):
            put(states, (0, i), get(states, (1, i)) + get(H, (min(t, len(H) - 1), i)) * weight)


@compiled_in_place
def _copy(places: Array, values: Array, series: Array, back: bool) -> None:
    for t in range(len(places)):
        for lane in range(LANES):
            place = places[t, lane]
            if not back:
                series[t, lane] = values[place] if place >= 0 else 0.0
            elif place >= 0:
                values[place] = series[t, lane]


@compiled_in_place
def _weigh(
    F: Rows,
    back: Rows,
    kept: Any,
    places: Array,
    values: Array,
    out: Array,
    series: Array,
    states: Array,
) -> None:
    for n in range(len(values)):
        _copy(places, values[n], series, False)
        _innovations(F, kept, series, states)
        _weights(back, kept, series, states)
        _copy(places, out[n], series, True)


class Precision:
    """Weights for least squares whose errors follow `model`, of one measurement.

    Its transition and process noise are constant, and its start is not diffuse. The series share no
    covariance, so they run side by side in vector lanes, which the general filter cannot do.

    `places` is (series, samples): where each value lies in a vector of data, or -1 if it is
    missing. The gains are found once, and reused by every `apply`.
    """

    def __init__(self, model: StateSpace, places: Array) -> None:
        def each(matrices: Array) -> Array:
            return in_lanes(np.broadcast_to(matrices, (len(places), *matrices.shape[1:])))

        self._forward, self._back = compressed(model.transition), compressed(model.transition.T)
        self._places = in_lanes(places + 1).astype(np.int32) - 1
        (groups, samples, _), states = self._places.shape, model.states
        rows = each(leading(model.observation, 4)[:, :, 0])
        self._kept = rows, aligned(groups, samples, states), aligned(groups, samples)
        given, work = aligned(groups, samples, 2), aligned(groups, 3, states, states)
        given[:, :, 0] = self._places >= 0
        given[:, :, 1] = each(leading(model.measurement_noise, 4)[:, :, 0, 0])
        work[:, 0] = each(leading(model.initial_covariance, 3))
        for n, noise in enumerate(each(leading(model.state_noise, 4)[:, 0])):
            _gains(self._forward, noise, given[n], work[n], tuple(a[n] for a in self._kept))

    @staticmethod
    def is_full(groups: int, size: int) -> bool:
        """Whether so many groups of series leave no room for another in the kernel's last batch."""
        return groups % (LANES // size) == 0

    def apply(self, values: Array, out: Array) -> None:
        """Both are (count, data). Only this model's places in `out` are written."""
        _, samples, states, _ = self._kept[1].shape
        room = aligned(samples + 2 * states)
        series, state = room[:samples], room[samples:].reshape(2, states, LANES)
        for places, *kept in zip(self._places, *self._kept, strict=True):
            _weigh(self._forward, self._back, tuple(kept), places, values, out, series, state)
