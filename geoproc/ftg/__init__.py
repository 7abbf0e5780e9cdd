"""Gravity gradiometry, from delivered lines to maps. Each step takes and gives a Dataset."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .api import *  # noqa: F403

__all__ = [  # noqa: F405, RUF022
    "read", "thin", "accept", "audit", "verdict", "estimate_noise", "smooth", "level",
    "decorrugate", "grid", "potential", "fit", "separate", "derive", "sources", "lineaments",
    "edges", "broad_anomalies",
    "model", "forward", "plot", "write",
]  # fmt: skip


def __getattr__(name: str) -> Any:
    """The steps load when first used, since the readers need this package and must start fast."""
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(".api", __name__), name)


def __dir__() -> list[str]:
    return __all__
