"""Missing values that a file does not declare, in columns, traces and grids alike."""

import numpy as np

from .._arrays import Array

NINES = np.round([10**n - 1 + p for n in range(3, 10) for p in (0, 0.25, 0.9, 0.99, 0.999)], 3)
_REPEATS = 3  # a measurement that is an outlier does not recur to its last digit
_KINDS = 3  # of null that are looked for at each end of the range
_MEASURED = 10  # distinct values; a column with fewer is a flag or a setting
_FAR = 3.0  # times the range of the rest
_HIGHEST = 12_000.0  # m; no ground is as far from the sea


def repeated_outliers(values: Array) -> list[float]:
    """The values that recur far outside all the rest."""
    values = values[np.isfinite(values)]
    ends = (values.min(), values.max()) if values.size else ()
    if not any(np.count_nonzero(values == end) >= _REPEATS for end in ends):
        return []
    distinct, counts = np.unique(values, return_counts=True)
    distinct, doubted = distinct.astype(float), counts >= _REPEATS
    doubted[_KINDS:-_KINDS] = False
    rest = distinct[~doubted]
    if len(rest) < _MEASURED:
        return []
    # A constant of the same order as the rest may be real, as a planned height is.
    reach = _FAR * np.where(distinct > 0, max(np.ptp(rest), rest[0]), np.ptp(rest))
    far = (distinct < rest[0] - reach) | (distinct > rest[-1] + reach)
    return distinct[doubted & far].tolist()


def _customary(values: Array) -> list[float]:
    """Such as -9999, which need not recur, if no real value is near."""
    sizes = np.abs(values)
    reach = np.fmin.reduce(sizes, initial=np.inf) - 1, np.fmax.reduce(sizes, initial=0) + 1
    nines = [nine for nine in NINES if reach[0] <= nine <= reach[1]]
    if not nines:
        return []
    suspect = np.isin(sizes.round(3), nines)
    real = values[~suspect & ~np.isnan(values)]
    return [
        value
        for value in np.unique(values[suspect])
        if not 0 < value < 1000 and not (np.abs(real - value) < 0.2 * abs(value)).any()
    ]


def undeclared_nulls(values: Array) -> Array:
    """Where a column holds one."""
    found = np.isin(values, _customary(values))
    return found | np.isin(values, repeated_outliers(values[~found]))


def impossible_heights(values: Array, metres: float) -> Array:
    """Where a grid in units of so many `metres` holds one. It needs no other value to tell."""
    return np.asarray((np.abs(values * metres) > _HIGHEST) | (np.abs(values) == 9999))


def nulls_taken(nulls: Array, name: str) -> str:
    """The warning, from every value that was taken for missing."""
    kinds = " and ".join(f"{value:.10g}" for value in np.unique(nulls))
    return f"took {kinds} for a missing value in {name}, {len(nulls):,} in all"
