"""Well logs that share their beds.

The input white-noise smoother (Deng and Xu, 2003) gives each curve's evidence for a jump at every
sample, and the curves' evidence is pooled.
"""

from dataclasses import replace

import numpy as np
from scipy import special

from .._arrays import Array
from . import processes
from .logged_curve import REACH, SHIFTS, SMALL, TAPS, LoggedCurve, first_guess

_THINNEST = 3  # samples in a bed
_SETTLING = 12.0  # samples, over which the smoother spreads a jump that it was not told of
_ROUNDS = 3  # of fitting the curves, and then the boundaries
_FAINTEST = 0.2  # of a curve's standard deviation: a smaller step is not worth a bed in the table


def _shifted(evidence: Array, curve: LoggedCurve) -> Array:
    """(sample, shift): for a boundary there, that the curve shows it so far off."""
    windows = np.lib.stride_tricks.sliding_window_view(np.pad(evidence, SHIFTS[-1]), len(SHIFTS))
    return windows + np.log(curve.joins * curve.shifts / curve.shifts.sum())


def _best_between(odds: Array, kept: Array) -> tuple[Array, Array]:
    """In each gap between `kept` boundaries: the likeliest new one and its chance, if over half."""
    places, chances = [], []
    for low, high in zip(
        np.r_[0, kept + _THINNEST], np.r_[kept + 1 - _THINNEST, len(odds)], strict=True
    ):
        if high > low:
            best = low + int(odds[low:high].argmax())
            near = np.logaddexp.reduce(
                odds[max(best - _THINNEST, low) : min(best + _THINNEST + 1, high)]
            )
            if near > 0:
                places.append(best)
                chances.append(special.expit(near))
    return np.array(places, int), np.array(chances)


class Strata:
    """Fitted to (curve, sample) values that are evenly spaced. Only the `voting` curves make
    boundaries, but any may follow one."""

    mixing = np.eye(1)

    def __init__(self, values: Array, position: Array, voting: Array, longest_gap: int) -> None:
        self._centre = processes.centre_of(values, 1)
        self._scale = np.nanstd(values, 1, keepdims=True)
        self._slots, self._voting = processes.slots(position), voting
        self._curves = [first_guess(each, longest_gap) for each in self._even(values)]
        self._places, self._chances = np.zeros(0, int), np.zeros(0)
        self._owned = np.zeros((len(values), 0), int)  # where each curve has each boundary
        self._start()
        for _ in range(_ROUNDS):
            for curve in self._curves:
                curve.periodograms()
                curve.refit()
            for drop in None, 0, None, 1, 0, 1:
                self._search(drop)

    def _even(self, values: Array) -> Array:
        scaled = (values - self._centre) / self._scale
        return processes.evenly_spaced(scaled[..., None], self._slots)[..., 0]

    def _start(self) -> None:
        """Each search adds one boundary to a bed, so a few of them find the plain ones."""
        for _ in range(int(np.log2(len(self._slots))) + 2):
            if not self._search(None):
                break

    def _search(self, drop: int | None) -> int:
        """Take out every other boundary, if asked, and put the best into each gap between the rest.
        With no two new ones side by side, the evidence for each is nearly exact."""
        kept = np.ones(len(self._places), bool)
        if drop is not None:
            kept[drop::2] = False
        for curve, owned in zip(self._curves, self._owned, strict=True):
            curve.jumps[owned[~kept]] = 0
        found = [curve.evidence() for curve in self._curves]
        shown = [
            _shifted(logs, curve) for curve, (logs, _) in zip(self._curves, found, strict=True)
        ]
        votes = [
            np.logaddexp(np.logaddexp.reduce(logs, axis=1), np.log(1 - curve.joins))
            for curve, logs in zip(self._curves, shown, strict=True)
        ]
        new, chances = _best_between(
            self._voting @ votes + special.logit(self._rate), self._places[kept]
        )
        adopted = [
            _adopt(curve, new, logs[new], vote[new], sizes, drop is not None)
            for curve, logs, vote, (_, sizes) in zip(self._curves, shown, votes, found, strict=True)
        ]
        order = np.argsort(np.r_[self._places[kept], new])
        self._places = np.r_[self._places[kept], new][order]
        self._chances = np.r_[self._chances[kept], chances][order]
        self._owned = np.hstack([self._owned[:, kept], adopted])[:, order]
        return len(new)

    def _listed(self) -> Array:
        """Which jumps are boundaries. A tool that blurs widely takes several jumps to cross one, so
        those that follow closely in one direction count once, at the largest."""
        pairs = zip(self._curves, self._owned, strict=True)
        steps = np.array([curve.steps()[owned] for curve, owned in pairs])[self._voting > 0].T
        onward = (steps[1:] * steps[:-1]).sum(1) > 0
        joined = onward & (np.diff(self._places) <= 2 * _THINNEST)
        ramps = np.split(np.arange(len(steps)), np.flatnonzero(~joined) + 1)
        plain = [ramp for ramp in ramps if np.abs(steps[ramp].sum(0)).max() > _FAINTEST]
        return np.array([ramp[(steps[ramp] ** 2).sum(1).argmax()] for ramp in plain], int)

    def boundaries(self) -> tuple[Array, Array]:
        """The first sample of each bed but the first, and the chance that the boundary is real."""
        listed = self._listed()
        after = np.searchsorted(self._slots, self._places[listed] + 1)
        starts, first = np.unique(after, return_index=True)
        inside = (starts > 0) & (starts < len(self._slots))
        return starts[inside], self._chances[listed][first][inside]

    def spectra(self, frequency: Array) -> tuple[Array, Array]:
        """Of each curve's steps, and of its noise."""
        white, coloured, _, smoothing, *_ = np.transpose([curve.tool for curve in self._curves])
        steps = [curve.jumps.mean() for curve in self._curves] / (
            2 * np.sin(np.pi * frequency[:, None])
        ) ** 2
        shape = (
            2
            * np.sqrt(np.pi)
            * smoothing
            * np.exp(-((2 * np.pi * frequency[:, None] * smoothing) ** 2))
        )
        return steps * self._scale.T**2, (white + coloured * shape) * self._scale.T**2

    def _overlooked(self, curve: LoggedCurve) -> Array:
        """The variance left by jumps that may be there, but are too faint to have been taken."""
        logs, sizes = curve.evidence()
        chance = special.expit(logs + special.logit(curve.joins * self._rate))
        missed = np.roll(chance * (sizes / 2) ** 2, REACH)  # either side is off by half of it
        return _SETTLING * processes.local_mean(missed, _SETTLING / 2)

    @property
    def _rate(self) -> float:
        """Of boundaries, for each sample; before any is found, one in 200."""
        return (len(self._places) + 1) / (len(self._slots) + 200)

    def smooth(self, values: Array, position: Array, constraint: str) -> tuple[Array, Array]:
        means, variances = [], []
        for fitted, even in zip(self._curves, self._even(values[..., 0]), strict=True):
            curve = replace(fitted, values=np.r_[np.full(REACH, np.nan), even])
            curve.periodograms()
            mean, variance = curve.bedded()
            # A boundary that may lie a little higher or lower leaves its slope unsure.
            doubt = np.convolve(curve.doubt * (curve.jumps > 0), np.ones(TAPS))[: len(mean)]
            variance = variance + doubt * np.gradient(mean) ** 2 + self._overlooked(curve)
            texture = 1 - curve.loudness**-2
            mean = mean + texture * np.nan_to_num(curve.values - mean)
            variance = (1 - texture) * variance + texture * curve.scatter**2
            means.append(mean[REACH + self._slots])
            variances.append(variance[REACH + self._slots])
        return (self._scale * means + self._centre)[..., None], (self._scale**2 * variances)[
            ..., None
        ]


def _adopt(
    curve: LoggedCurve, new: Array, logs: Array, votes: Array, sizes: Array, learn: bool
) -> Array:
    """Give a curve its jump at each new boundary that it shows, and return where they are."""
    shares = np.exp(logs - votes[:, None])
    shows, likeliest = shares.sum(1), shares.argmax(1)
    places = np.clip(new + SHIFTS[likeliest], 0, len(curve.jumps) - 1)
    curve.jumps[places] = np.where(shows > 0.5, sizes[places] ** 2 + SMALL * curve.size / 10, 0)
    curve.doubt = np.resize(curve.doubt, len(curve.jumps))
    curve.doubt[places] = (shares * (SHIFTS - SHIFTS[likeliest, None]) ** 2).sum(1)
    if learn:
        live = np.isfinite(curve.values[np.minimum(places + REACH, len(curve.jumps) - 1)])
        curve.joins = (shows[live].sum() + 3) / (live.sum() + 5)
        curve.shifts = shares[live].sum(0) + 2 * np.exp(-1.5 * np.abs(SHIFTS))
        curve.size = (shows @ sizes[places] ** 2 + curve.size) / (shows.sum() + 1)
    return places
