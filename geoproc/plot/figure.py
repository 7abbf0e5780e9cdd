"""What all pictures share."""

import threading
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

RAW, FILTERED, OTHER = "#9aa0a6", "#0b5394", "#c55a11"
_LOCK = threading.Lock()  # matplotlib's text layout is not safe on several threads
warnings.filterwarnings("ignore", "Glyph .* missing from")  # a name in another script


def new_figure(width: float, height: float) -> Figure:
    return Figure((width, height), layout="constrained")


def plain(text: str) -> str:
    """Users' text, which must not be taken for mathematics."""
    return "".join(c if c.isprintable() else " " for c in text).replace("$", r"\$")


def save(
    path: Path, draw: Callable[..., Figure], *args: Any, dpi: int = 120, **options: Any
) -> None:
    extra: dict[str, Any] = (
        {"metadata": {"CreationDate": None}}
        if path.suffix == ".pdf"
        else {"pil_kwargs": {"compress_level": 3}}
    )
    with _LOCK:
        figure = draw(*args, **options)
        figure.savefig(path, dpi=dpi, **extra)
        figure.clear()
