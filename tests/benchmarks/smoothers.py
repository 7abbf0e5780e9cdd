"""Smoothed means and variances, beside four Python libraries, on one thread.

Every peer gets the dense model, and its answer is checked against ours.
"""

import tracemalloc
from functools import partial

import numpy as np
import pykalman
import simdkalman
from filterpy.kalman import KalmanFilter
from measure import best_time, in_turns
from scipy import linalg
from statsmodels.tsa.statespace import kalman_smoother

from geoproc.ftg.lines.survey import Layout
from geoproc.ftg.noise.model import estimate_noise
from geoproc.ftg.tensor import stack
from geoproc.kalman import Channels, StateSpace, smooth
from geoproc.synthetic.dome import fly


def each_sample(matrix, n):
    return np.broadcast_to(matrix, (n, *matrix.shape[-2:]))


def projected(signal, mean, covariance):
    return mean @ signal.T, np.sum(signal @ covariance * signal, axis=-1)


def with_statsmodels(model, signal, y):
    wanted = kalman_smoother.SMOOTHER_STATE | kalman_smoother.SMOOTHER_STATE_COV
    peer = kalman_smoother.KalmanSmoother(model.measured, model.states, smoother_output=wanted)
    peer.bind(np.ascontiguousarray(y))
    peer["design"], peer["obs_cov"], peer["selection"] = (
        model.observation,
        model.measurement_noise,
        np.eye(model.states),
    )
    for name, matrix in ("transition", model.transition), ("state_cov", model.process_noise):
        peer[name] = np.moveaxis(matrix, 0, -1) if matrix.ndim == 3 else matrix
    peer.initialize_known(model.initial_mean, model.initial_covariance)
    found = peer.smooth()
    return projected(signal, found.smoothed_state.T, np.moveaxis(found.smoothed_state_cov, -1, 0))


def with_filterpy(model, signal, y):
    peer, n = KalmanFilter(model.states, model.measured), len(y)
    peer.x, peer.P, peer.H, peer.R = (
        model.initial_mean,
        model.initial_covariance,
        model.observation,
        model.measurement_noise,
    )
    F, Q = each_sample(model.transition, n), each_sample(model.process_noise, n)
    rows = np.empty(n, object)
    rows[:] = [None if np.isnan(row[0]) else row for row in y]
    means, covariances, _, _ = peer.batch_filter(rows, F, Q, update_first=True)
    return projected(
        signal, *peer.rts_smoother(means, covariances, np.roll(F, 1, 0), np.roll(Q, 1, 0))[:2]
    )


def with_pykalman(model, signal, y):
    F, Q = (m[:-1] if m.ndim == 3 else m for m in (model.transition, model.process_noise))
    peer = pykalman.KalmanFilter(
        F,
        model.observation,
        Q,
        model.measurement_noise,
        initial_state_mean=model.initial_mean,
        initial_state_covariance=model.initial_covariance,
    )
    return projected(signal, *peer.smooth(np.ma.masked_invalid(y)))


def with_simdkalman(models, signals, lines):
    """All lines at once. A model that varies needs its primitives."""
    first, y = models[0], np.array(lines)
    if first.transition.ndim == 2:
        peer = simdkalman.KalmanFilter(
            first.transition, first.process_noise, first.observation, first.measurement_noise
        )
        found = peer.smooth(
            y, first.initial_mean, first.initial_covariance, observations=False
        ).states
        return list(zip(*projected(signals[0], found.mean, found.cov), strict=True))
    F, Q, H, R, P = (
        np.array([getattr(model, name) for model in models])
        for name in (
            "transition",
            "process_noise",
            "observation",
            "measurement_noise",
            "initial_covariance",
        )
    )
    state, states = (np.zeros((len(y), first.states, 1)), P), []
    for t in range(y.shape[1]):
        states.append(simdkalman.primitives.update(*state, H, R, y[:, t, :, None]))
        state = simdkalman.primitives.predict(*states[-1], F[:, t], Q[:, t])
    for t in range(y.shape[1] - 2, -1, -1):
        states[t] = simdkalman.primitives.smooth(*states[t], F[:, t], Q[:, t], *states[t + 1])
    mean, covariance = (np.stack(part, axis=1) for part in zip(*states, strict=True))
    return [projected(*each) for each in zip(signals, mean[..., 0], covariance, strict=True)]


def one_by_one(function, models, signals, lines):
    return [function(*each) for each in zip(models, signals, lines, strict=True)]


def race(title, target, ours, models, signals, lines):
    few = max(2000 // len(lines[0]), 1)  # lines enough for the two slow peers
    peers = {
        "statsmodels": (partial(one_by_one, with_statsmodels), None),
        "simdkalman": (with_simdkalman, None),
        "filterpy": (partial(one_by_one, with_filterpy), few),
        "pykalman": (partial(one_by_one, with_pykalman), few),
    }
    calls = [partial(peer, models[:n], signals[:n], lines[:n]) for peer, n in peers.values()]
    seconds, *theirs = in_turns([ours, *calls])
    answer, answers = ours(), [call() for call in calls]
    per_sample, times = seconds / sum(map(len, lines)), {}
    print(f"\n{title}\n  {'geoproc':12}{1e6 * per_sample:9.3f} µs a sample")
    for name, seconds, found in zip(peers, theirs, answers, strict=True):
        np.testing.assert_allclose(found, np.array(answer)[: len(found)], rtol=1e-5, atol=1e-5)
        times[name] = seconds / sum(map(len, lines[: len(found)]))
        print(
            f"  {name:12}{1e6 * times[name]:9.3f} µs a sample, "
            f"{times[name] / per_sample:6.1f} times ours"
        )
    ratio = min(times.values()) / per_sample
    print(
        f"  {ratio:.1f} times the fastest peer: the target of {target} "
        f"{'holds' if ratio >= target else 'is MISSED'}"
    )


def walk(count, samples):
    y = np.random.default_rng(0).normal(size=(count, samples, 6)).cumsum(1)
    basis = linalg.null_space([[1, 1, 1, 0, 0, 0]])
    channel, noise = (
        StateSpace(1.0, seen, 0.1 * seen, 1.0, initial_covariance=100.0 * seen)
        for seen in (1.0, 0.0)
    )
    channels = Channels(
        [channel] * 5 + [noise], np.c_[basis, np.array([1, 1, 1, 0, 0, 0]) / np.sqrt(3)]
    )
    dense = StateSpace(np.eye(5), basis, 0.1, 1.0, initial_covariance=100.0)
    return (
        lambda: list(zip(*channels.run(y), strict=True)),
        [dense] * count,
        [basis] * count,
        list(y),
    )


def default_model(count=20, samples=1000):
    survey = fly(size=1.1 * 50 * samples, spacing=55 * samples / count, ties=None).survey
    seconds, noise = best_time(lambda: estimate_noise(survey), 1)
    cut = [
        (n, line, line.position[:samples], stack(survey)[line.rows[:samples]])
        for n, line in enumerate(Layout(survey).lines[:count])
    ]

    def tuned():
        fitted = [(noise.line_model(n, line), position, y) for n, line, position, y in cut]
        return [
            model.channels(position, model.activity(y, position)) for model, position, y in fitted
        ]

    more, models = best_time(tuned, 1)
    print(
        "\nTuning the default model takes "
        f"{1e6 * (seconds + more) / count / samples:.0f} µs a sample, timed apart."
    )
    lines = [y for *_, y in cut]
    return (
        lambda: [m.run(y) for m, y in zip(models, lines, strict=True)],
        *zip(*(m.joint() for m in models), strict=True),
        lines,
    )


def dense(count=20, samples=1000, k=8):
    rng = np.random.default_rng(0)
    A, B, C = rng.normal(size=(k, k)), rng.normal(size=(k, k)), rng.normal(size=(6, 6))
    model = StateSpace(
        0.95 * np.linalg.qr(A)[0],
        rng.normal(size=(6, k)),
        B @ B.T / k,
        C @ C.T / 6 + np.eye(6),
        initial_covariance=5.0,
    )
    y = rng.normal(size=(count, samples, 6))
    # Whole samples, since three peers can miss no less.
    y[rng.random((count, samples)) < 0.1] = np.nan

    def ours():
        return [((state := smooth(model, line)).mean, state.variance) for line in y]

    return ours, [model] * count, [np.eye(k)] * count, list(y)


def scaling():
    print("\nTen times the samples (the target is at most 12 times the time and the memory):")
    trials = [("random walk", walk, 10**n) for n in (4, 5, 6)]
    for title, build, samples in trials + [("dense model", dense, 10**n) for n in (3, 4, 5)]:
        costs, sizes = [], [build(1, n)[0] for n in (samples, 10 * samples)]
        for ours, seconds in zip(sizes, in_turns(sizes), strict=True):
            tracemalloc.start()
            ours()
            costs.append((seconds, tracemalloc.get_traced_memory()[1]))
            tracemalloc.stop()
        time, memory = np.divide(costs[1], costs[0])
        print(
            f"  {title}, from {samples:,}: {time:.1f} times the time, {memory:.1f} times the memory"
        )


if __name__ == "__main__":
    race("Laplace-constrained random walk, 100 lines of 1,000 samples", 50, *walk(100, 1000))
    race("Laplace-constrained random walk, one line of 20,000 samples", 50, *walk(1, 20_000))
    race("Default FTG model (22 states, varying), 20 lines of 1,000 samples", 20, *default_model())
    for k in 8, 16, 32:
        race(f"Dense model of {k} states, 10% missing, 20 series of 1,000 samples", 3, *dense(k=k))
    scaling()
