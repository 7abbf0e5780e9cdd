"""The filter task, which all three flows call."""

from pathlib import Path
from typing import Any, Protocol

from geoproc import filters
from geoproc.errors import InputError
from geoproc.wavelets.shrinkage import orthogonal

from .settings import Filter


class Batch(Protocol):
    """Some lines, traces or curves. It holds where they are, and loads them in the task."""

    def filter(self, out: Path, **options: Any) -> None: ...


def filter_batch(out: Path, batch: Batch, settings: Filter) -> None:
    batch.filter(out, **settings.model_dump(exclude_none=True))


def check_filter(settings: Filter) -> None:
    """Before any work, so that a setting is never ignored in silence."""
    taken = filters.parameters_of(settings.method)
    for name in settings.model_dump(exclude_none=True, exclude={"method", "constraint", "passes"}):
        if name not in taken:
            others = [method for method in filters.METHODS if name in filters.parameters_of(method)]
            raise InputError(
                f"filter.{name} does not apply to {settings.method}; unset it, or set "
                f"filter.method to {' or '.join(others)}"
            )
    try:
        orthogonal(settings.wavelet or "haar")
    except ValueError as error:
        raise InputError(f"filter.{error}") from None
