"""A seismic section: white reflectivity through a wavelet, in white noise, pooled over traces.

Traces are scaled to unit rms before they meet the model, so that one model serves them all.
"""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from scipy import linalg, ndimage, signal

from .._arrays import Array
from ..kalman import StateSpace, smooth
from . import spectra
from .trace_spectrum import pooled_spectrum
from .wavenumbers import FEWEST, shared_signal

_STACK = 200_000  # samples at once, whose states then fit in a few tens of megabytes
_TRENDING = 0.2  # of a trace's power, which no seismic trace has in a straight line
_ORDERS = ((2, 1), (4, 1), (4, 2), (4, 3), (8, 3), (8, 6))  # autoregressive, moving average


@dataclass(frozen=True)
class SectionModel:
    """The wavelet is numerator / denominator in the backward shift."""

    numerator: Array
    denominator: Array
    reflectivity: float  # its variance
    noise: float
    mixing: Array = field(default_factory=lambda: np.eye(1))

    def spectra(self, frequency: Array) -> tuple[Array, Array]:
        response = signal.freqz(self.numerator, self.denominator, frequency, fs=1)[1]
        power = self.reflectivity * np.abs(response[:, None]) ** 2
        return power, np.full_like(power, self.noise)

    def wavelet(self) -> Array:
        """From time zero, until it has died away."""
        impulse = signal.unit_impulse(max(len(self.numerator), 512))
        taps = signal.lfilter(self.numerator, self.denominator, impulse)
        return taps[: np.flatnonzero(np.abs(taps) > 1e-4 * np.abs(taps).max())[-1] + 1]

    def state_space(self) -> StateSpace:
        """Its input noise at t is the reflectivity at t + 1."""
        if len(self.denominator) > 1:
            F = linalg.companion(self.denominator).T
            G, H = np.pad(self.numerator, (0, len(F) - len(self.numerator))), np.eye(len(F))[0]
        else:
            F, G, H = _realised(self.numerator, np.sqrt(self.noise / self.reflectivity))
        start = linalg.solve_discrete_lyapunov(F, self.reflectivity * np.outer(G, G))
        strength, axes = np.linalg.eigh(start)
        root = axes * np.sqrt(np.maximum(strength, 0))
        return StateSpace(
            F, H, self.reflectivity, self.noise, noise_input=G, initial_covariance=root @ root.T
        )

    def smooth(self, values: Array, position: Array, constraint: str) -> tuple[Array, Array]:
        model = self.state_space()
        mean, variance = smooth(model, values).combination(model.observation[0])
        return mean[..., None], variance[..., None]

    def together(self, values: Array) -> Array:
        """Of a line or a volume, at any scale. Traces that share too little are smoothed alone."""
        traces = values[..., 0]
        out, trust = np.zeros(traces.shape), np.zeros(traces.shape[:-1])
        if traces.ndim > 1 and min(traces.shape[:-1]) >= FEWEST:
            out, trust = shared_signal(traces)
        lone = (trust < 1) & traces.any(-1)
        if lone.any():
            own = by_stacks(
                traces[lone],
                lambda stack: self.smooth(stack[..., None], stack[0], "none")[0][..., 0],
            )
            out[lone] += (1 - trust[lone, None]) * (own - out[lone])
        return out[..., None]


def _realised(taps: Array, noise: float) -> tuple[Array, Array, Array]:
    """Few states whose impulse response is `taps`, to well within the noise (Kung, 1978)."""
    hankel = linalg.hankel(np.append(taps, 0.0))
    left, strength, right = np.linalg.svd(hankel)
    lost = np.cumsum(strength[::-1])[::-1]
    k = max(int(np.sum(lost > np.clip(0.1 * noise, 1e-4 * strength[0], 0.01 * strength[0]))), 1)
    root = np.sqrt(strength[:k])
    F = (left[:-1, :k] / root).T @ hankel[1:] @ (right[:k].T / root)
    return F, root * right[:k, 0], root * left[0, :k]


def _minimum_phase(reflections: Array) -> Array:
    """Levinson's recursion, for each row: coefficients within (-1, 1) give all roots inside the
    unit circle."""
    polynomials = np.zeros((len(reflections), reflections.shape[1] + 1))
    polynomials[:, 0] = 1
    for n, k in enumerate(reflections.T, 2):
        polynomials[:, :n] += k[:, None] * polynomials[:, :n][:, ::-1]
    return polynomials


def trace_scale(traces: Array) -> Array:
    """(traces, 1): the rms of the samples that are not muted or missing; 1 for a dead trace."""
    live = np.nan_to_num(traces)
    rms = np.sqrt((live**2).sum(1) / np.maximum(np.count_nonzero(live, axis=1), 1))
    return np.where(rms > 0, rms, 1.0)[:, None]


def stacks(traces: Array) -> list[Array]:
    return np.array_split(traces, min(traces.size // _STACK + 1, len(traces)))


def _trend(traces: Array) -> Array:
    """Of traces that have a strong one, as velocities do. The model's spectrum has none."""
    ramp, values = np.linspace(-1, 1, traces.shape[1]), np.nan_to_num(traces)
    trend = values.mean(1, keepdims=True) + np.outer(values @ ramp / (ramp @ ramp), ramp)
    strong = (trend**2).sum(1) > _TRENDING * (values**2).sum(1)
    return trend * strong[:, None]


def by_stacks(traces: Array, filter_stack: Callable[[Array], Array]) -> Array:
    """Filter (traces, samples) a few at a time, each at the model's scale."""
    scale, trend = trace_scale(traces), _trend(traces)
    scaled = (traces - trend) / scale
    return trend + scale * np.vstack([filter_stack(stack) for stack in stacks(scaled)])


def fit_section(traces: Array, wavelet: Array | None = None) -> SectionModel:
    """Fit (traces, samples). Without a `wavelet`, a minimum-phase ARMA one of unit peak is found,
    of the order that the Bayesian information criterion prefers.

    Args:
        traces: Of shape (traces, samples).
        wavelet: Its samples, at the traces' interval, from time zero.

    Returns:
        The wavelet and the noise, as a model for the two deconvolutions.

    Examples:
        >>> traces = section.amplitude.values[:8]
        >>> fitted = seismic.fit_section(traces)
    """
    traces = np.nan_to_num(traces / trace_scale(traces))
    traces = traces[traces.any(1)]
    if not len(traces) or traces.shape[1] < 16:  # no spectrum to speak of: let all pass
        taps = np.ones(1) if wavelet is None else wavelet
        return SectionModel(taps, np.ones(1), 1 / float(taps @ taps), 1e-8)
    data, least = pooled_spectrum(traces)
    frequency, power = data.frequency, np.maximum(data.power, least)
    count = np.minimum(data.count, 400)  # no model is right to better than a few percent
    floor = np.log(ndimage.uniform_filter1d(power, 5)[frequency > 0.1].min())

    longest = max(_ORDERS[-1][0] + 1, 0 if wavelet is None else len(wavelet))
    delays = np.exp(-2j * np.pi * np.outer(np.arange(longest), frequency))

    def polynomials(p: Array, poles: int) -> tuple[Array, Array]:
        """The numerators and the denominators, for rows of parameters."""
        roots = np.tanh(p[:, 2:])
        numerators = _minimum_phase(roots[:, poles:]) if wavelet is None else wavelet[None]
        return numerators, _minimum_phase(roots[:, :poles])

    def signals(p: Array, poles: int) -> tuple[Array, Array]:
        """The reflectivity's variance and the signal's spectrum, for rows of parameters."""
        above, below = (each @ delays[: each.shape[1]] for each in polynomials(p, poles))
        gain = (above.real**2 + above.imag**2) / (below.real**2 + below.imag**2)
        variance = np.exp(p[:, :1]) * count.sum() / (gain @ count[:, None])
        return variance, variance * gain

    def built(p: Array, poles: int) -> SectionModel:
        (numerator,), (denominator,) = polynomials(p[None], poles)
        return SectionModel(numerator, denominator, signals(p[None], poles)[0].item(), np.exp(p[1]))

    def fitted(poles: int, starts: list[Array]) -> tuple[Array, float]:
        def residuals(p: Array) -> Array:
            noise = p[:, 1:2]
            misfit = spectra.deviance(power, signals(p, poles)[1] + np.exp(noise), count)
            # A rich model could pass the noise off as signal; what can be noise is taken for it.
            too_low = np.minimum(noise - np.log(least), 0)
            return np.hstack([misfit, 3 * (noise - floor), 100 * too_low])

        limit = np.r_[25, 25, np.full(len(starts[0]) - 2, 3.0)]
        return spectra.best_fit(residuals, starts, -limit, limit, in_rows=True)

    if wavelet is not None:
        return built(fitted(0, [np.array([0, floor])])[0], 0)
    fits, p, had = [], np.array([0, floor]), 0
    for poles, zeros in _ORDERS:
        grown = np.r_[p[: 2 + had], np.zeros(poles - had), p[2 + had :]]
        grown = np.pad(grown, (0, 2 + poles + zeros - len(grown)))
        excess = np.maximum(power - 0.9 * np.exp(floor), 0.02 * power) * np.gradient(frequency)
        fresh = np.r_[0, floor, np.arctanh(_reflections(frequency, excess, poles)), np.zeros(zeros)]
        (p, deviance), had = fitted(poles, [grown, fresh]), poles
        fits.append((deviance + len(p) * np.log(count.sum()), built(p, poles)))
    best = min(fits, key=lambda fit: fit[0])[1]
    peak = np.abs(best.wavelet()).max()
    return SectionModel(
        best.numerator / peak, best.denominator, best.reflectivity * peak**2, best.noise
    )


def _reflections(frequency: Array, power: Array, order: int) -> Array:
    """Of the autoregression that matches a spectrum (Yule-Walker)."""
    lags = np.cos(2 * np.pi * np.outer(np.arange(order + 1), frequency)) @ power
    lags[0] *= 1 + 1e-6
    last = [linalg.solve_toeplitz(lags[:n], -lags[1 : n + 1])[-1] for n in range(1, order + 1)]
    return np.clip(last, -0.99, 0.99)
