"""What all pictures share."""

import threading
import warnings
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

RAW, FILTERED, OTHER = "#9aa0a6", "#0b5394", "#c55a11"
# The eye misses a colour's last two bits, which take a third of a shaded map's file.
_SIX_BITS = [level & 0b11111100 | level >> 6 for level in range(256)]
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
        # A figure that is drawn again keeps its canvas, which remembers the sizes of its texts.
        drawn = isinstance(figure.canvas, FigureCanvasAgg)
        canvas: Any = figure.canvas if drawn else FigureCanvasAgg(figure)
        pixels, size = canvas.print_to_buffer()
    # Packing took as long as drawing. Run lengths are far quicker, and need not hold the lock.
    image = Image.frombuffer("RGBA", size, pixels).convert("RGB").point(_SIX_BITS * 3)
    image.save(path, dpi=(dpi, dpi), compress_type=zlib.Z_RLE)
