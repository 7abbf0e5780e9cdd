"""The general test: does each stretch agree with the field that all the lines give together?

A bad line pulls the fit, and so makes its neighbours look bad too. So only the worst suspect in
each neighbourhood is dealt with at a time, and then the fit is made again. A repair is certain only
if the line then passes; otherwise it is undone, and the stretch is left out.
"""

from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from scipy.spatial import KDTree

from ..._arrays import Array, median_of, quantiles, rms
from ..harmonic.field import Frame
from ..harmonic.inversion import FAIR, Inversion, Solution
from ..harmonic.tuning import Evidence, one_round, retuned, tune
from ..lines.survey import Layout, Line
from ..noise.model import Noise
from ..tensor import channels_of, from_channels, to_channels
from . import residuals as along
from .findings import Finding, Profile, runs
from .repair import SMEARED
from .residuals import Suspect
from .worth import Prior

FEWEST_LINES = 4  # with fewer, no majority says which one is wrong
_TUNING, _ROUNDS = 2, 10  # rounds of tuning, and of dealing with suspects
_RETUNE = 0.005  # of the values; if more have changed, the tuning is done again
_INFLUENCE = 2.5  # line spacings, over which a bad stretch pulls the fit
_CLEAR_STEP = 40.0  # in chi-squared; a slighter misfit cannot be told for a step
_REVERSED = 60.0  # in chi-squared, by which the other sign must fit better
_ADJOINING = 500.0  # m
_MOSTLY = 0.6  # of a line; if so much is left out, the rest cannot be trusted or levelled
_MATERIAL = 2.0  # Eötvös rms, under which a misfit does no harm
# Of the spread of the noise's log level. Its smoothed estimate falls short of a gust by about this.
_GUST_ERROR = 0.7
_CHANNELS = ("Tzz", "(Txx − Tyy) / 2", "Txy", "Txz", "Tyz")
_NORMAL = 0.6745  # the median size of a normal variable of unit variance


class _Track:
    """One line's channels as they were audited, and what has been done to them."""

    def __init__(self, line: Line, rows: slice, values: Array, removed: Array, at: Array) -> None:
        self.line, self.rows, self.values, self.removed, self.at = line, rows, values, removed, at
        self.left_out, self.geology = np.zeros((2, len(values)), bool)
        self.reversed, self.may_repair = False, True
        self.step: tuple[int, Array] | None = None  # the first sample after it, and its size
        self.moves_the_start = False  # if it is the stretch before the step that is off level
        self.sigmas = 0.0

    @property
    def stepped(self) -> slice:
        assert self.step
        return slice(self.step[0]) if self.moves_the_start else slice(self.step[0], None)

    def repaired(self) -> Array:
        """With NaN for what is left out. The terrain was taken from the reversed values."""
        values = -self.values - 2 * self.removed if self.reversed else self.values.copy()
        if self.step:
            values[self.stepped] -= self.step[1] * (-1 if self.moves_the_start else 1)
            apart = np.abs(self.line.distance - self.line.distance[self.step[0]])
            values[apart < SMEARED] = np.nan
        values[self.left_out] = np.nan
        return values

    def adjoins(self, suspect: Suspect) -> bool:
        """Whether it goes on from a stretch that is left out already."""
        first, last = self.line.distance[suspect.rows][[0, -1]]
        out = self.line.distance[self.left_out]
        return bool(((out > first - _ADJOINING) & (out < last + _ADJOINING)).any())

    def leave_out(self, suspect: Suspect) -> None:
        self.left_out[suspect.rows], self.sigmas = True, max(self.sigmas, suspect.sigmas)
        self.left_out |= self.left_out.mean() > _MOSTLY


class _Fit(NamedTuple):
    """Of one track. Residuals are in units of its noise."""

    field: Array
    scale: Array  # from Eötvös to those units; 0 where a sample is missing
    residuals: Array
    levelled: Array  # less the line's offset and drift


def _fits(inversion: Inversion, solution: Solution, tracks: list[_Track]) -> list[_Fit]:
    errors, field = inversion.errors, inversion.data - solution.residuals + inversion.level
    drifts = errors.trends(errors.weigh(solution.residuals))[:, 1]
    # Slow errors are not smaller on a quiet line, so none counts as quieter than the usual one.
    variances, fits = np.maximum(errors.variance, errors.typical), []
    for track, variance, drift in zip(tracks, variances, drifts, strict=True):
        gusts = np.maximum(errors.turbulence[track.rows], 1)
        scale = ~inversion.missing[track.rows] / (gusts * np.sqrt(variance))
        raw = solution.residuals[track.rows]
        left = raw - np.outer(track.line.position, drift)
        left -= (left * scale**2).sum(0) / ((scale**2).sum(0) + 1e-30)
        fits.append(_Fit(field[track.rows], scale, raw * scale, left * scale))
    return fits


def _mean_squares(fits: list[_Fit], tracks: list[_Track], turbulence: Array) -> list[Array]:
    """For each track: (width, sample). The sigmas are the whole survey's own, taken robustly.

    Calm stretches do not set them: the fit follows those so closely that all gusts would fail.
    """
    windows = [
        np.array([along.averaged(fit.levelled, track.line, width) for width in along.WIDTHS])
        for fit, track in zip(fits, tracks, strict=True)
    ]
    present = np.vstack([fit.scale for fit in fits]) > 0
    present &= turbulence >= min(np.median(turbulence), 1)
    every, measured = np.concatenate(windows, axis=1), np.flatnonzero(present.any(0))
    usual = np.array(
        [[quantiles(np.abs(one[present[:, c], c]), 0.5) for one in every] for c in measured]
    )
    allowance = np.exp(_GUST_ERROR * np.log(turbulence).std())
    sigmas = allowance * usual.T[:, None] / _NORMAL + 1e-9
    # Two channels stray farther by chance than five do, which the divisor allows for.
    divisor = (len(measured) + 15) / 4
    return [((each[..., measured] / sigmas) ** 2).sum(-1) / divisor for each in windows]


def _reversal(track: _Track, fit: _Fit) -> float:
    """By how much the other sign fits better, in chi-squared."""
    other = -np.nan_to_num(track.repaired()) - 2 * track.removed
    both = np.array([fit.residuals, (other - fit.field) * fit.scale])
    both -= both.sum(1, keepdims=True) / np.maximum((fit.scale > 0).sum(0), 1) * (fit.scale > 0)
    now, then = (np.sum(along.averaged(each, track.line, along.WIDTHS[1]) ** 2) for each in both)
    return float(now - then) if then < 0.7 * now else 0.0


def _suspect(track: _Track, fit: _Fit, squares: Array) -> Suspect | None:
    squares = np.where(track.geology | track.left_out, 0, squares)
    found = along.suspect(squares, track.line)
    gain = _reversal(track, fit) if track.may_repair and not track.reversed else 0.0
    if gain > _REVERSED:
        return Suspect(slice(0, len(squares[0])), gain + (found.excess if found else 0.0), 0.0)
    if found is None:
        return None
    size = fit.levelled[found.rows] / np.where(fit.scale > 0, fit.scale, np.nan)[found.rows]
    return found if rms(size) > _MATERIAL else None


def _worst_apart(suspects: dict[int, Suspect], tracks: list[_Track], reach: float) -> list[int]:
    """Those that no worse suspect is near enough to have caused."""
    places, chosen = np.empty((0, 2)), []
    for number in sorted(suspects, key=lambda number: -suspects[number].excess):
        own = tracks[number].at[suspects[number].rows, :2]
        if not len(places) or KDTree(places).query(own)[0].min() > reach:
            chosen.append(number)
        places = np.vstack([places, own[:: len(own) // 100 + 1], own[-1]])
    return chosen


def _deal_with(
    track: _Track, fit: _Fit, suspect: Suspect, others: list[_Track], spacing: float
) -> None:
    present, repaired = fit.scale > 0, track.reversed or track.step
    if track.may_repair and not repaired and _reversal(track, fit) > _REVERSED:
        track.reversed = True
        return
    may_step = track.may_repair and not repaired and suspect.excess > _CLEAR_STEP
    step = along.best_step(fit.residuals, present, track.line) if may_step else None
    whole = along.Stretch(
        fit.residuals, fit.scale, fit.field, track.at, track.line.azimuth, spacing
    )
    if step:
        is_real = along.is_a_ridge(whole, *step)
    else:
        is_real = not (track.step or track.adjoins(suspect)) and along.is_geology(
            whole, track.line, suspect.rows
        )
    if is_real:
        reach = _INFLUENCE * spacing
        tree = KDTree(track.at[suspect.rows, :2])
        for other in others:
            other.geology |= tree.query(other.at[:, :2], distance_upper_bound=reach)[0] < reach
        return
    if step:
        scale = fit.scale.sum(0) / np.maximum(present.sum(0), 1)
        sides = np.split(fit.residuals, [step[0]])
        track.step = step[0], step[1] / np.where(scale > 0, scale, np.inf)
        track.moves_the_start = rms(sides[0].mean(0)) > rms(sides[1].mean(0))
    elif track.step or (
        track.reversed
        and np.ptp(track.line.distance[suspect.rows]) > (1 - _MOSTLY) * track.line.length
    ):
        track.reversed, track.step, track.may_repair = False, None, False
    else:
        track.leave_out(suspect)


def _refine_step(track: _Track, fit: _Fit) -> bool:
    """The fit had followed part of the step. True if its size has changed by much."""
    if not track.step:
        return False
    first, size = track.step
    weights, weighted = (
        np.split(fit.scale**2, [first]),
        np.split(fit.residuals * fit.scale, [first]),
    )
    before, after = (r.sum(0) / (w.sum(0) + 1e-30) for r, w in zip(weighted, weights, strict=True))
    track.step = first, size + after - before
    return rms(after - before) > 0.05 * rms(size)


def _findings(track: _Track, fit: _Fit) -> list[Finding]:
    if not (track.left_out.any() or track.reversed or track.step):
        return []
    line, apart = track.line, np.ma.masked_invalid(track.values - fit.field)
    worst = int(apart.std(0).argmax())
    # The expected field is drawn at the line's own level, where that is sound.
    expected = (fit.field + median_of(track.repaired() - fit.field))[:, worst]
    shown = Profile.of(f"{_CHANNELS[worst]}, E", line.distance, track.values[:, worst], expected)
    repaired: dict[str, Any] = {"action": "repaired", "profile": shown}
    found = [
        Finding.on(
            line, "misfit", run, value=track.sigmas, unit="sigmas", action="left out", profile=shown
        )
        for run in runs(track.left_out, line, -1.0)
    ]
    if track.reversed and not track.left_out.all():
        found.append(Finding.on(line, "sign", **repaired))
    if track.step and not track.left_out.all():
        size = track.step[1] * (-1 if track.moves_the_start else 1)
        step = {"step": size.tolist(), "value": rms(from_channels(size)), "unit": "E"}
        found.append(Finding.on(line, "step", track.stepped, **step, **repaired))
    return found


def _tracks(lines: xr.Dataset, noise: Noise) -> list[_Track]:
    layout, values = Layout(lines), channels_of(lines, noise.cleaned(lines))
    removed = to_channels(lines.removed.values) if "removed" in lines else np.zeros(values.shape)
    at, first, tracks = np.c_[layout.points, lines.height.values], 0, []
    for line in layout.lines:
        rows, own = slice(first, first + len(line.rows)), line.rows
        tracks.append(_Track(line, rows, values[own], removed[own], at[own]))
        first = rows.stop
    return tracks


class Start(NamedTuple):
    """The first round of tuning, and the second's simulation, which a survey's tiles share."""

    frame: Frame
    evidence: Evidence

    @classmethod
    def of(cls, lines: xr.Dataset, noise: Noise, frame: Frame) -> "Start":
        inversion = Inversion(lines, noise, frame)
        tune(inversion, 1)
        return cls(frame, one_round(inversion, [1])[1])


def _tuned(lines: xr.Dataset, noise: Noise, start: Start | None) -> tuple[Inversion, Array]:
    """With a start for its solve."""
    if start is None:
        frame = Frame.of(Layout(lines), lines.height.values, detailed=False)
        inversion = Inversion(lines, noise, frame)
        return inversion, tune(inversion, _TUNING)
    frame, shared = start
    inversion = Inversion(lines, noise, frame, shared.scales, shared.variances)
    real, own = one_round(inversion, [])
    tuning = retuned([own, shared])
    white = inversion.refit_gain(real.white, tuning.power)
    # The lines that were simulated say nothing of the offsets of other flights.
    inversion.errors.rescale(np.r_[tuning.scales[:2], inversion.first_scales()[2:]])
    inversion.set_layers(np.array(tuning.variances))
    return inversion, white


def against_neighbours(
    lines: xr.Dataset, noise: Noise, test: bool, shared: Start | None = None
) -> tuple[list[Finding], Prior]:
    """Of one tile's audited lines. Without the `test`, it only tunes the fit."""
    (inversion, start), tracks = _tuned(lines, noise, shared), _tracks(lines, noise)
    frame = inversion.plane.frame
    if not test or len(tracks) < FEWEST_LINES:
        return [], Prior.of(inversion)
    reach, tuned_on = _INFLUENCE * frame.spacing, inversion.data
    for _ in range(_ROUNDS):
        solution = inversion.solve(inversion.data, FAIR, start)
        fits, start = _fits(inversion, solution, tracks), solution.white
        found = map(
            _suspect, tracks, fits, _mean_squares(fits, tracks, inversion.errors.turbulence)
        )
        suspects = {number: each for number, each in enumerate(found) if each}
        unsettled = [
            n for n, pair in enumerate(zip(tracks, fits, strict=True)) if _refine_step(*pair)
        ]
        suspects |= {n: Suspect(slice(None), np.inf, 0.0) for n in unsettled}
        if not suspects:
            if np.mean(~np.isclose(tuned_on, inversion.data, atol=_MATERIAL)) < _RETUNE:
                break
            # The faults had widened the prior, which may have hidden lesser ones.
            inversion.gain[:], tuned_on = 1, inversion.data
            start = tune(inversion, _TUNING)
        for number in set(_worst_apart(suspects, tracks, reach)) - set(unsettled):
            _deal_with(tracks[number], fits[number], suspects[number], tracks, frame.spacing)
        inversion.set_data(np.vstack([track.repaired() for track in tracks]), noise)
    findings = [each for pair in zip(tracks, fits, strict=True) for each in _findings(*pair)]
    return findings, Prior.of(inversion)


def in_the_whole(finding: Finding, lines: xr.Dataset) -> Finding:
    """From a tile's own numbers and distances to those of its survey."""
    row = np.flatnonzero(lines.track.values == finding.track)[0]
    shift = float(lines.whole_distance.values[row] - lines.distance.values[row])
    assert finding.profile
    distance = [each + shift for each in finding.profile.distance]
    moved = {"start": finding.start + shift, "end": finding.end + shift}
    profile = finding.profile.model_copy(update={"distance": distance})
    return finding.model_copy(
        update=moved | {"track": int(lines.whole_track[row]), "profile": profile}
    )
