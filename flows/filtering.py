"""The filter task, which all three flows call."""

from collections.abc import Sequence
from pathlib import Path
from typing import Protocol

import numpy as np

from geoproc import filters
from geoproc._arrays import Array
from geoproc.errors import InputError
from geoproc.wavelets.shrinkage import orthogonal

from .cache import Product
from .settings import Filter


class Batch(Protocol):
    """Some lines, traces or curves. It holds where they are, and loads them in the task."""

    def series(self) -> Sequence[filters.Series]: ...

    def arrays(self, results: Sequence[filters.Result]) -> dict[str, Array]:
        """What to keep of the results."""


def filter_batch(out: Path, batch: Batch, settings: Filter) -> None:
    options = settings.model_dump(exclude_none=True)
    results = [filters.apply(series, **options) for series in batch.series()]
    for name, array in batch.arrays(results).items():
        np.save(out / name, array, allow_pickle=False)


def end_to_end(results: Sequence[filters.Result]) -> dict[str, Array]:
    """`values`, and `sigma` if any has one."""
    arrays = {"values": np.concatenate([result.values for result in results])}
    if any(result.sigma is not None for result in results):
        arrays["sigma"] = np.concatenate(
            [np.nan * r.values if r.sigma is None else r.sigma for r in results]
        )
    return arrays


def gathered(batches: Sequence[Product]) -> filters.Result:
    results = [
        filters.Result(
            np.load(b / "values.npy"), np.load(b / "sigma.npy") if "sigma.npy" in b.files else None
        )
        for b in batches
    ]
    arrays = end_to_end(results)
    return filters.Result(arrays["values"], arrays.get("sigma"))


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
