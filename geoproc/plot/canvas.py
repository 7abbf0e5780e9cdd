"""A figure as pixels, and those as a PNG file. Both are quicker than matplotlib's own way."""

import struct
from functools import lru_cache
from typing import Any

import numpy as np
from isal import isal_zlib
from matplotlib.backends.backend_agg import RendererAgg
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties

from .._arrays import Array
from .._deflate import deflated

_MARGIN = 4  # pixels about a text, which its letters may overhang
_UP = 2  # PNG's filter that takes each row less the one above
_INCH = 0.0254  # m


@lru_cache(4096)
def _lettering(
    text: str, font: FontProperties, colour: tuple[float, ...], dpi: float
) -> tuple[Array, int]:
    """Its pixels from the bottom row up, and the row of its baseline."""
    width, height, descent = RendererAgg(1, 1, dpi).get_text_width_height_descent(text, font, False)
    small = RendererAgg(int(width) + 3 * _MARGIN, int(height) + 3 * _MARGIN, dpi)
    pen, baseline = small.new_gc(), int(descent) + _MARGIN
    pen.set_foreground(colour, isRGBA=True)  # type: ignore[arg-type]
    small.draw_text(pen, _MARGIN, small.height - baseline, text, font, 0)
    return np.array(small.buffer_rgba())[::-1].copy(), baseline


class _Renderer(RendererAgg):
    """Maps repeat most of their labels, so each level text is made once, and then copied."""

    def draw_text(
        self, gc: Any, x: float, y: float, s: str, prop: Any, *rest: Any, **more: Any
    ) -> None:
        if any(rest) or more.get("ismath"):  # it is turned, or is mathematics
            super().draw_text(gc, x, y, s, prop, *rest, **more)  # type: ignore[no-untyped-call]
            return
        pixels, baseline = _lettering(s, prop.copy(), tuple(gc.get_rgb()), self.dpi)
        self.draw_image(gc, round(x) - _MARGIN, round(self.height - y) - baseline, pixels)


@lru_cache(2)
def _renderer(width: int, height: int, dpi: float) -> RendererAgg:
    """One that is used again remembers the sizes of its texts."""
    return _Renderer(width, height, dpi)  # type: ignore[no-untyped-call]


def pixels_of(figure: Figure) -> Array:
    """(row, column, red green blue). Only one thread at a time may call it."""
    width, height = map(round, figure.bbox.size)
    renderer = _renderer(width, height, figure.dpi)
    renderer.clear()
    figure.draw(renderer)
    rgba = np.asarray(renderer.buffer_rgba())
    return np.stack([rgba[..., channel] for channel in range(3)], axis=-1)


def _chunk(kind: bytes, content: bytes) -> bytes:
    check = isal_zlib.crc32(kind + content)
    return struct.pack(">I", len(content)) + kind + content + struct.pack(">I", check)


def as_png(pixels: Array, dpi: float) -> bytes:
    """Pillow tries every filter on every row, which takes as long as drawing the figure."""
    height, width, _ = pixels.shape
    rows = np.diff(pixels.reshape(height, -1), axis=0, prepend=np.uint8(0))
    filtered = np.hstack([np.full((height, 1), _UP, np.uint8), rows])
    chunks = {
        b"IHDR": struct.pack(">IIBBBBB", width, height, 8, 2, 0, 0, 0),  # 8 bits of each colour
        b"pHYs": struct.pack(">IIB", *[round(dpi / _INCH)] * 2, 1),
        b"IDAT": deflated(filtered.tobytes(), 2),
        b"IEND": b"",
    }
    return b"\x89PNG\r\n\x1a\n" + b"".join(_chunk(*each) for each in chunks.items())
