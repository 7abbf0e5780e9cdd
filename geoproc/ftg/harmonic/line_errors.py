"""The errors of the samples: coloured noise, a slow wander, and each line's offset and drift."""

from dataclasses import dataclass

import numpy as np

from ..._arrays import Array, compiled
from ..._registers import Size, scratch, size_of
from ...kalman import StateSpace
from ...kalman.channels import block_diagonal
from ...kalman.precision import Precision
from ...models import processes
from ...models.line import in_turbulence
from ..lines.survey import Layout
from ..noise.model import Noise
from ..tensor import CHANNELS

PARTS = ("noise", "wander", "offset", "drift")
WANDER = 1000.0  # m, its correlation length
_ALIKE = 0.8  # of the longest line in a bundle; shorter ones would be mostly padding
_BUNDLE = 5000  # samples, after which a bundle ends as soon as its lines fill whole batches


@dataclass(frozen=True)
class _Bundle:
    """Lines of like length, as one batch of evenly spaced series with five channels to a line."""

    numbers: Array
    lengths: Array  # in slots
    samples: Array  # indices into the usable samples
    line: Array  # for each of them, its line in the bundle
    slot: Array

    def spread(self, values: Array) -> Array:
        out = np.zeros((len(self.numbers), 5, self.lengths.max()))
        out[self.line, :, self.slot] = values.take(self.samples, axis=0)
        return out.reshape(-1, self.lengths.max(), 1)

    def gather(self, series: Array, out: Array) -> None:
        out[self.samples] = series.reshape(len(self.numbers), 5, -1)[self.line, :, self.slot]


def _bundles(layout: Layout) -> list[_Bundle]:
    slots = [processes.slots(line.position) for line in layout.lines]
    lengths = np.array([places[-1] + 1 for places in slots])
    starts = np.cumsum([0] + [len(places) for places in slots])
    groups: list[list[int]] = []
    for number in np.argsort(-lengths, kind="stable"):
        longest = lengths[groups[-1][0]] if groups else np.inf
        count = len(groups[-1]) if groups else 0
        if lengths[number] < _ALIKE * longest or (
            longest * count > _BUNDLE and Precision.is_full(count, 5)
        ):
            groups.append([])
        groups[-1].append(int(number))
    return [
        _Bundle(
            np.array(group),
            lengths[group],
            np.concatenate([np.arange(starts[n], starts[n + 1]) for n in group]),
            np.repeat(np.arange(len(group)), [len(slots[n]) for n in group]),
            np.concatenate([slots[n] for n in group]),
        )
        for group in groups
    ]


class LineErrors:
    """Errors of (sample, 5) channels, with the samples in the order of the layout's lines.

    `scales` is (part, channel): the variance of each of `PARTS`, as a multiple of the noise's.
    A line that is the mean of several `merged` ones has so much less offset and drift.
    """

    def __init__(
        self, layout: Layout, noise: Noise, missing: Array, merged: Array | None = None
    ) -> None:
        firsts = [line.rows[0] for line in layout.lines]
        self._merged = np.ones(len(firsts)) if merged is None else merged[firsts]
        self._bundles, self._missing, self._colour = _bundles(layout), missing, noise.colour
        self.variance = np.array(
            [noise.variances(n, CHANNELS)[:5] for n in range(len(layout.lines))]
        )
        self.turbulence = noise.gusts[layout.rows, None]
        self._turbulent = (self.turbulence != 1).any()
        self.typical = np.median(self.variance, axis=0)
        self._reach = WANDER / layout.step
        self._decay = np.exp(-1 / self._reach)

    def rescale(self, scales: Array) -> None:
        self.scales, self._precisions = scales, []
        self._models = [self._model(bundle) for bundle in self._bundles]
        numbers = np.where(self._missing, 0, np.arange(self._missing.size).reshape(-1, 5) + 1)
        for bundle, model in zip(self._bundles, self._models, strict=True):
            self._precisions.append(Precision(model, bundle.spread(numbers)[..., 0] - 1))

    def _model(self, bundle: _Bundle) -> StateSpace:
        """States: two of noise, the wander, then the line's level and its slope."""
        noise = (self.scales[0] * self.variance[bundle.numbers]).reshape(-1, 1, 1, 1)
        wander, offset, drift = (
            np.tile(s * self.typical, len(bundle.numbers)).reshape(noise.shape)
            for s in self.scales[1:]
        )
        slope = np.stack([np.full(len(noise), -0.5), 1 / np.repeat(bundle.lengths, 5)], axis=-1)[
            :, None, :, None
        ]
        (F, Q), white = self._colour.process(1.0), self._colour.white
        trend = offset * np.diag([1.0, 0]) + drift * slope * slope.swapaxes(2, 3)
        trend /= np.repeat(self._merged[bundle.numbers], 5).reshape(noise.shape)
        model = StateSpace(
            block_diagonal([F, np.array([[self._decay]]), np.array([[1.0, 1], [0, 1]])]),
            [1.0, 0, 1, 1, 0],
            block_diagonal(
                [noise * (1 - white) * Q, wander * (1 - self._decay**2), np.zeros((2, 2))]
            ),
            noise * white,
            initial_covariance=block_diagonal([noise * (1 - white) * np.eye(2), wander, trend])[
                :, 0
            ],
        )
        if not self._turbulent:
            return model
        return in_turbulence(
            model, 1 + bundle.spread(self.turbulence - 1)[..., 0], np.arange(5) < 2
        )

    def weigh(self, residuals: Array) -> Array:
        """(..., sample, 5) residuals times the inverse of their covariance."""
        values = np.ascontiguousarray(residuals, float).reshape(-1, self._missing.size)
        out = np.zeros_like(values)
        for precision in self._precisions:
            precision.apply(values, out)
        return out.reshape(residuals.shape)

    def draw(self, rng: np.random.Generator) -> Array:
        out = np.empty(self._missing.shape)
        for bundle, model in zip(self._bundles, self._models, strict=True):
            bundle.gather(simulate(model, bundle.lengths.max(), rng), out)
        return out

    def spectrum(self, frequency: Array) -> Array:
        """Of a typical line's errors, less its offset and drift: (..., channel)."""
        f = np.linspace(0, np.sqrt(0.5), 400) ** 2
        shapes = [np.interp(np.abs(frequency), f, shape) for shape in self._shapes(f)]
        return np.stack(shapes, axis=-1) @ (self.typical * self.scales[:2])

    def spectra(self, frequency: Array) -> Array:
        """(2, frequency, channel): of that line's noise, and of its wander."""
        return self._shapes(frequency)[..., None] * (self.typical * self.scales[:2])[:, None]

    def _shapes(self, frequency: Array) -> Array:
        turn = np.exp(2j * np.pi * frequency)
        wander = (1 - self._decay**2) / np.abs(1 - self._decay * turn) ** 2
        return np.array([self._colour.spectrum(frequency), wander])

    def trends(self, weighted: Array) -> Array:
        """From `weigh`ed residuals: (line, 2, 5), each one's error at its start, and per slot."""
        out = np.empty((len(self.variance), 2, 5))
        for bundle in self._bundles:
            u = bundle.spread(weighted).reshape(len(bundle.numbers), 5, -1).T
            along = (np.arange(len(u))[:, None] / bundle.lengths - 0.5)[:, None]
            offset, drift = (self.scales[2:] * self.typical)[..., None] * [
                u.sum(0),
                (u * along).sum(0),
            ]
            out[bundle.numbers] = np.transpose(
                [offset - drift / 2, drift / bundle.lengths], (2, 0, 1)
            )
        return out / self._merged[:, None, None]

    def evidence(self, weighted: Array) -> Array:
        """How much of each part `weigh`ed residuals hold, in units fit only for a ratio."""
        total = np.zeros((len(PARTS), 5))
        for bundle in self._bundles:
            u = bundle.spread(weighted).reshape(len(bundle.numbers), 5, -1).T
            slow = processes.local_mean(u, self._reach / 4)
            quick = processes.local_mean(u, max(0.15 / self._colour.cutoff, 0.3)) - slow
            quick *= bundle.spread(self.turbulence).reshape(u.T.shape).T
            along = (np.arange(len(u))[:, None] / bundle.lengths - 0.5)[:, None]
            parts = (
                (quick**2).sum(0) * self.variance[bundle.numbers].T,
                (slow**2).sum(0),
                u.sum(0) ** 2,
                (u * along).sum(0) ** 2,
            )
            total += np.sum(parts, axis=2)
        return total


def simulate(model: StateSpace, samples: int, rng: np.random.Generator) -> Array:
    """(series, samples) from a model with one transition for all series."""

    def root(covariance: Array) -> Array:
        sigma = np.sqrt(np.diagonal(covariance, axis1=1, axis2=2)) + 1e-150
        unit = covariance / sigma[:, :, None] / sigma[:, None] + 1e-9 * np.eye(model.states)
        return sigma[..., None] * np.linalg.cholesky(unit)

    series = len(model.process_noise)
    shocks = root(model.process_noise[:, 0]) @ rng.standard_normal((series, model.states, samples))
    state = (root(model.initial_covariance) @ rng.standard_normal((series, model.states, 1)))[
        ..., 0
    ]
    out = np.sqrt(model.measurement_noise[..., 0, 0]) * rng.standard_normal((series, samples))
    observation = np.broadcast_to(model.observation[..., 0, :], (*out.shape, model.states))
    _walk(size_of(model.states), model.transition, observation, state.copy(), shocks, out)
    return out


@compiled
def _walk(
    states: Size, transition: Array, observation: Array, state: Array, shocks: Array, out: Array
) -> None:
    moved = scratch(states, len(states))
    for b in range(len(out)):
        for t in range(out.shape[1]):
            for i in range(len(states)):
                out[b, t] += observation[b, t, i] * state[b, i]
                moved[i] = shocks[b, i, t]
                for j in range(len(states)):
                    moved[i] += transition[i, j] * state[b, j]
            for i in range(len(states)):
                state[b, i] = moved[i]
