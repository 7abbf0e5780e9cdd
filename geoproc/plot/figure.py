"""What all pictures share."""

import threading
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from .canvas import as_png, pixels_of

RAW, FILTERED, OTHER = "#9aa0a6", "#0b5394", "#c55a11"
_UNSEEN_BITS = 0b11  # the eye misses a colour's last two, which take a third of a shaded map's file
_LOCK = threading.Lock()  # matplotlib's text layout is not safe on several threads
warnings.filterwarnings("ignore", "Glyph .* missing from")  # a name in another script


def new_figure(width: float, height: float) -> Figure:
    return Figure((width, height), layout="constrained")


def with_margins(width: float, height: float, **gaps: float) -> Figure:
    """Fixed in inches, since an automatic layout of many panels takes longer than drawing them."""
    figure = Figure((width, height))
    figure.subplots_adjust(0.85 / width, 0.55 / height, 1 - 0.15 / width, 1 - 0.35 / height, **gaps)
    return figure


def plain(text: str) -> str:
    """Users' text, which must not be taken for mathematics."""
    return "".join(c if c.isprintable() else " " for c in text).replace("$", r"\$")


def save(
    path: Path,
    draw: Callable[..., Figure],
    *args: Any,
    dpi: int = 110,
    state: str = "",
    **options: Any,
) -> None:
    """`state` says whether the data are corrected, for a picture that does not say so itself."""
    with _LOCK:
        figure = draw(*args, **options)
        figure.text(0.995, 0.005, state, ha="right", va="bottom", fontsize=8, color="0.3")
        if path.suffix == ".pdf":
            figure.savefig(path, dpi=dpi, metadata={"CreationDate": None})
            return
        figure.set_dpi(dpi)
        pixels = pixels_of(figure)
    path.write_bytes(as_png(pixels | _UNSEEN_BITS, dpi))
