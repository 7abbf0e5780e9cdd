"""Array types, and the one way in which loops are compiled."""

import hashlib
import re
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array = NDArray[Any]
ROUNDING = 1e-12  # a number this small beside its peers is zero, but for rounding
_Function = TypeVar("_Function", bound=Callable[..., Any])
_IMPORT = re.compile(r"(?m)^from (\.+)([\w.]*) import (\([^)]*\)|.*)")
JIT_OPTIONS: dict[str, Any] = {
    "forceinline": True,
    "error_model": "numpy",
    "no_cfunc_wrapper": True,  # no C code calls a kernel
    "fastmath": {"contract"},
}


def rms(values: Array) -> float:
    """Of what is present."""
    present = values[np.isfinite(values)]
    return float(np.sqrt(np.mean(present**2))) if present.size else 0.0


@cache
def _imported(file: Path) -> list[Path]:
    found = []
    for dots, module, names in _IMPORT.findall(file.read_text("utf-8")):
        base = file.parents[len(dots) - 1].joinpath(*module.split("."))
        options = [base, *(base / name for name in re.findall(r"\w+", names))]
        found += [each.with_suffix(".py") for each in options if each.with_suffix(".py").is_file()]
    return found


@cache
def _digest(file: Path) -> str:
    """Of a source file, and of all that it imports from its package, however indirectly."""
    files = [file]
    for each in files:
        files += [other for other in dict.fromkeys(_imported(each)) if other not in files]
    return hashlib.sha256(b"".join(each.read_bytes() for each in files)).hexdigest()[:10]


def compiled(function: _Function, **options: Any) -> _Function:
    """Serial and free of the GIL, so that tasks on threads can call it side by side."""
    import numba  # slow to import, and the readers need only the type above

    # numba names its cache for the function, and sees an edit only to the function's own file.
    function.__qualname__ += "_" + _digest(Path(function.__code__.co_filename))
    return cast(_Function, numba.njit(cache=True, nogil=True, **JIT_OPTIONS | options)(function))


def compiled_in_place(function: _Function) -> _Function:
    """For a kernel that makes no array. It then counts no references, which cost a third."""
    return compiled(function, _nrt=False)


def compiled_sum(function: _Function) -> _Function:
    """For a kernel whose terms may be added in any order, which lets it vectorise."""
    return compiled(function, fastmath={"contract", "reassoc"})


def quantiles(values: Array, shares: ArrayLike) -> Array:
    """As `np.quantile` of finite values. Sorting is vectorised, and so five times as quick."""
    ordered, place = np.sort(values, None), np.multiply(shares, values.size - 1)
    low, high = (ordered[side(place).astype(int)] for side in (np.floor, np.ceil))
    return np.asarray(low + place % 1 * (high - low))


def corners(points: Array) -> Array:
    """The least and the greatest of (n, 2) points. numpy is slow along rows of two."""
    return np.array([[axis.min() for axis in points.T], [axis.max() for axis in points.T]])


def median_of(values: Array) -> Array:
    """Along the first axis, of what is present; or zero."""
    some = np.isfinite(values).any(0)
    if not len(values):
        return np.zeros(values.shape[1:])
    return np.asarray(np.nanmedian(np.where(some, values, 0), axis=0))
