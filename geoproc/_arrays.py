"""Array types, and the one way in which loops are compiled."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
ROUNDING = 1e-12  # a number this small beside its peers is zero, but for rounding
_Function = TypeVar("_Function", bound=Callable[..., Any])
JIT_OPTIONS: dict[str, Any] = {
    "forceinline": True,
    "error_model": "numpy",
    "fastmath": {"contract"},
}


def rms(values: Array) -> float:
    """Of what is present."""
    present = values[np.isfinite(values)]
    return float(np.sqrt(np.mean(present**2))) if present.size else 0.0


def compiled(function: _Function, **options: Any) -> _Function:
    """Serial and free of the GIL, so that tasks on threads can call it side by side."""
    import numba  # slow to import, and the readers need only the type above

    return cast(_Function, numba.njit(cache=True, nogil=True, **JIT_OPTIONS | options)(function))


def compiled_in_place(function: _Function) -> _Function:
    """For a kernel that makes no array. It then counts no references, which cost a third."""
    return compiled(function, _nrt=False)


def compiled_sum(function: _Function) -> _Function:
    """For a kernel whose terms may be added in any order, which lets it vectorise."""
    return compiled(function, fastmath={"contract", "reassoc"})


def median_of(values: Array) -> Array:
    """Along the first axis, of what is present; or zero."""
    some = np.isfinite(values).any(0)
    return np.nanmedian(np.where(some, values, 0), axis=0) if len(values) else some * 0.0
