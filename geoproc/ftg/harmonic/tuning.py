"""Tuning the sources' spectrum and the lines' errors.

Each round solves the survey and a synthetic realisation of it, drawn from the prior. Whatever the
two solutions differ in, wavenumber by wavenumber and error by error, the prior has wrong.
"""

from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from ..._arrays import Array
from ..._cores import side_by_side
from ...models import spectra
from ...results import Record
from .field import Frame
from .inversion import ROUGH, Inversion, Solution

Weight = Callable[[Array], Array]  # a tile's share of each of some (n, 2) points
ROUNDS = 3
_AVERAGED = 3  # realisations in a round on blocks, which hold too few waves for one to serve
_BANDS = 64  # of wavenumber, each a quarter of a unit wide in its logarithm
_LONGEST = 3.0  # times the deepest sources' depth; longer wavelengths share the first band
_TRUSTED = 500  # modes in a band; no model of the spectrum is right to better than they would say
# Of the noise's variance. A contractor's levelling leaves offsets that neighbouring lines share,
# which no comparison of them can reveal. It is about as good as the mean of 25 crossings.
_LEAST_ERRORS = np.array([[0], [0], [1 / 25], [0]])


class Tuning(Record):
    variances: list[float]  # of the layers
    scales: list[list[float]]  # of the errors
    power: float  # of the sources, on average


class Evidence(NamedTuple):
    """Of one round on one plane. Each array adds to that of another tile."""

    planes: Array  # 1; and the next two are this plane's own
    variances: Array
    scales: Array
    cells: Array  # that are covered, for the survey and for its synthetic realisation
    power: Array  # of the sources in those
    bands: Array  # (band, 2): the power of the white noise, for each again
    errors: Array  # (2, part, channel)
    model: Array  # (band, ...): covered modes, and the noise's part of them and each layer's


def _band(wavelength: Array | float, frame: Frame) -> Array:
    longest = _LONGEST * frame.deepest
    wavelength = np.minimum(wavelength, frame.longest_tuned)
    return (4 * np.log(np.maximum(longest / wavelength, 1))).astype(int)


def _weigh(
    inversion: Inversion, real: Solution, synthetic: Sequence[Solution], share: Array
) -> Evidence:
    plane, covered, errors = inversion.plane, share * inversion.covered, inversion.errors
    taper = np.sqrt(share, dtype=np.float32)
    inside = plane.passed * plane.frame.share(plane.k) > 0
    k = plane.k[inside]
    band = _band(2 * np.pi / k, plane.frame)

    def by_band(*columns: Array) -> Array:
        return np.column_stack([np.bincount(band, column, _BANDS) for column in columns])

    def paired(measure: Callable[[Solution], Array]) -> Array:
        """Of the survey, and the mean of the realisations', or zero if there are none."""
        found = measure(real)
        return np.array([found, sum(map(measure, synthetic), 0 * found) / (len(synthetic) or 1)])

    # Per mode, data show the spectrum plus noise of 1 / information.
    information = inversion.diagonal[inside]
    snr = inversion.spectrum[inside] * information
    weight = snr / (1 + snr) + 1e-30
    seen = weight * information / (1 + snr)
    # Tiles count by their area. By their weights, those flown lowest would count too much.
    modes = by_band(np.full(len(k), covered.mean()))
    shares = by_band(weight / (1 + snr), *(seen * plane.layers(k).T)) / (by_band(weight) + 1e-300)
    return Evidence(
        np.ones(1),
        inversion.variances,
        errors.scales,
        covered.sum() * np.array([1.0, bool(synthetic)]),
        np.array([np.sum(covered * (inversion.gain * real.white) ** 2)]),
        by_band(*paired(lambda s: np.abs(plane.forward(taper * s.white)[inside]) ** 2)),
        paired(lambda s: errors.evidence(errors.weigh(s.residuals)))
        if synthetic
        else np.zeros((2, *errors.scales.shape)),
        np.c_[modes, modes * shares],
    )


def one_round(
    inversion: Inversion,
    seeds: Iterable[int],
    weight: Weight | None = None,
    start: Array | None = None,
) -> tuple[Solution, Evidence]:
    """With a synthetic realisation for each seed. If there is none, other tiles' must serve.

    A tile counts only its own `weight` of the ground, or what is in a halo would count twice.
    """
    plane = inversion.plane
    share = weight(plane.points()).reshape(plane.shape) if weight else np.ones(plane.shape)
    calls = [partial(inversion.solve, inversion.data, ROUGH, start)]
    calls += [partial(_synthetic_solution, inversion, seed) for seed in seeds]
    real, *synthetic = side_by_side(calls)
    return real, _weigh(inversion, real, synthetic, share)


def _synthetic_solution(inversion: Inversion, seed: int) -> Solution:
    return inversion.realisation(seed, ROUGH)[1]


def _summed(evidence: Sequence[Evidence]) -> Evidence:
    return Evidence(*(np.sum(each, axis=0) for each in zip(*evidence, strict=True)))


def shorter_than(tiles: Sequence[Evidence], wavelength: float, frame: Frame) -> Evidence:
    total = _summed(tiles)
    total.bands[: _band(wavelength, frame) + 1] = 0
    return total


def _refitted_layers(totals: Sequence[Evidence]) -> Array:
    used = np.vstack([each.bands for each in totals])[:, 1] > 0
    found, expected = np.vstack([each.bands / each.cells + 1e-30 for each in totals])[used].T
    modes, noise, *layers = np.vstack([each.model for each in totals])[used].T
    floor, shapes = noise / modes, np.transpose(layers / modes)
    count, now = np.minimum(modes / 2, _TRUSTED), np.log(totals[0].variances / totals[0].planes)

    def residuals(logs: Array) -> Array:
        misfit = spectra.deviance(found / expected, floor + shapes @ np.exp(logs), count)
        return np.r_[misfit, 5 * np.diff(logs, 2), 0.1 * (logs - now)]

    return np.exp(spectra.best_fit(residuals, [now], now - 8, now + 8)[0])


def retuned(
    evidence: Sequence[Evidence], beside: Sequence[Evidence] = (), noise: bool = True
) -> Tuning:
    """What is `beside` is evidence of other wavelengths, and bears only on the layers.

    Without `noise`, that and the wander stay as they are: blocks say nothing of them.
    """
    total = _summed(evidence)
    found, expected = total.errors + 1e-30
    ratio = np.clip((found / expected) ** np.array([[1], [2], [1], [1]]), 0.05, 20)
    ratio[: 0 if noise else 2] = 1
    return Tuning(
        variances=_refitted_layers([total, *beside]).tolist(),
        scales=np.maximum(total.scales / total.planes * ratio, _LEAST_ERRORS).tolist(),
        power=total.power[0] / total.cells[0] + 1e-30,
    )


def tune(inversion: Inversion, rounds: int = ROUNDS) -> Array:
    """Returns a start for the solve that follows."""
    for number in range(rounds):
        real, evidence = one_round(inversion, [number])
        tuning = retuned([evidence])
        start = inversion.refit_gain(real.white, tuning.power) if number else real.white
        _adopt(inversion, tuning)
    return start


def tune_on_blocks(inversion: Inversion, beside: Sequence[Evidence]) -> None:
    """They say nothing of the gain, the noise or the wander."""
    for seeds in np.arange(ROUNDS * _AVERAGED).reshape(ROUNDS, -1):
        _adopt(inversion, retuned([one_round(inversion, seeds)[1]], beside, noise=False))


def _adopt(inversion: Inversion, tuning: Tuning) -> None:
    inversion.errors.rescale(np.array(tuning.scales))
    inversion.set_layers(np.array(tuning.variances))
