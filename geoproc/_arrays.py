"""Array types, and the one way in which loops are compiled."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

from numpy.typing import NDArray

Array = NDArray[Any]
_Function = TypeVar("_Function", bound=Callable[..., Any])


def compiled(function: _Function) -> _Function:
    """Serial and free of the GIL, so that tasks on threads can call it side by side."""
    import numba  # slow to import, and the readers need only the type above

    jit = numba.njit(
        cache=True, nogil=True, forceinline=True, error_model="numpy", fastmath={"contract"}
    )
    return cast(_Function, jit(function))
