"""Array types, and the one way in which loops are compiled."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

from numpy.typing import NDArray

Array = NDArray[Any]
_Function = TypeVar("_Function", bound=Callable[..., Any])
JIT_OPTIONS: dict[str, Any] = {
    "forceinline": True,
    "error_model": "numpy",
    "fastmath": {"contract"},
}


def compiled(function: _Function) -> _Function:
    """Serial and free of the GIL, so that tasks on threads can call it side by side."""
    import numba  # slow to import, and the readers need only the type above

    return cast(_Function, numba.njit(cache=True, nogil=True, **JIT_OPTIONS)(function))
