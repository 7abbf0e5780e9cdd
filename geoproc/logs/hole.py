"""What in a log is not rock: spikes, washouts, and curves that measure the hole or the tool."""

import re

import numpy as np
from scipy import ndimage

from .._arrays import Array
from ..io.logs.curves import Curve
from ..wavelets.shrinkage import bridged

_CALIPER = re.compile(r"(?i)[a-z]?cal[a-z]*[\d_]*|c1|c2")
_BIT = re.compile(r"(?i)bs|bit|bit_?size")
_NOT_ROCK = re.compile(
    r"(?i)ten[a-z]*\d*|[a-z]?ten|d?rho?c|drho|dcor|zcor|corr|[a-z]?spe?e?d|rop|cs"
)
_SAME = 0.95  # correlation of two curves' steps, above which one was computed from the other
_SPIKE = 8.0  # times the usual miss of a sample from its neighbours' mean
_WASHED_OUT = 1.12  # times the gauge: an inch in the usual 8.5-inch hole, when pads lose contact
_GAUGE_SPAN = 1001  # samples, in which a hole is somewhere in gauge


def find_spikes(values: Array) -> Array:
    """Single samples that leave both neighbours, which no tool's blur lets a bed do."""
    seen, spikes = np.flatnonzero(np.isfinite(values)), np.zeros(len(values), bool)
    steps = np.diff(values[seen])
    if len(steps) > 2:
        miss = np.abs(steps[:-1] - steps[1:]) / 2
        usual = np.maximum(ndimage.median_filter(miss, 21), np.quantile(miss, 0.75))
        around = ndimage.maximum_filter(np.abs(steps), footprint=[1, 1, 0, 0, 1, 1])[1:]
        height = np.minimum(np.abs(steps[:-1]), np.abs(steps[1:])) * (steps[:-1] * steps[1:] < 0)
        spikes[seen[1:-1]] = (height > _SPIKE * usual) & (height > 3 * around)
    return spikes


def voters(names: list[str], values: Array) -> Array:
    """Which (curve, sample) values may make a boundary: those that measure the rock, once each."""
    steps = np.nan_to_num(np.diff(values))
    steps /= np.linalg.norm(steps, axis=1, keepdims=True) + 1e-300
    repeats = np.tril(np.abs(steps @ steps.T) > _SAME, -1).any(1)
    rock = np.array([not (_CALIPER.fullmatch(n) or _NOT_ROCK.fullmatch(n)) for n in names])
    return ~repeats & rock if rock.any() else ~repeats


def find_washouts(curves: list[Curve]) -> Array | None:
    """1 where the hole is too wide, and NaN where the caliper is null; None without a caliper."""
    calipers = [c for c in curves if _CALIPER.fullmatch(c.name) and c.values is not None]
    # A differential caliper is about zero, and says nothing of the hole's size.
    sizes = [
        c
        for c in calipers
        if c.values is not None and (c.values > 0).sum() > 20 * (c.values <= 0).sum()
    ]
    hole = sizes[0].values if sizes else None
    if hole is None:
        return None
    gauge = ndimage.percentile_filter(bridged(hole), 10, _GAUGE_SPAN)
    for curve in curves:
        if _BIT.fullmatch(curve.name) and curve.unit.lower() == sizes[0].unit.lower():
            gauge = np.where(np.asarray(curve.values) > 0, np.asarray(curve.values), gauge)
    return np.where(np.isnan(hole), np.nan, hole > _WASHED_OUT * gauge)


def bed_means(values: Array, bed: Array, beds: int) -> Array:
    """Over the rows of each bed that have a value."""
    known = np.isfinite(values + bed)
    total, count = (np.bincount(bed[known].astype(int), w, beds) for w in (values[known], None))
    return total / np.where(count > 0, count, np.nan)
