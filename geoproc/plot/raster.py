"""A map's colours, as an image that is quick to draw."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.image import AxesImage
from matplotlib.transforms import IdentityTransform
from PIL import Image

from .._arrays import Array


class Raster(AxesImage):
    """Bytes of red, green, blue and alpha, with rows from the south.

    Pillow scales it, several times as fast as matplotlib, which allows for any transform.
    """

    def __init__(self, axes: Axes, colours: Array, extent: Sequence[float], smooth: bool) -> None:
        west, east, south, north = extent
        super().__init__(axes, origin="lower")
        self.set_extent((west, east, south, north))
        axes.set_aspect("equal")
        self.set_interpolation("bilinear" if smooth else "nearest")
        self.set_data(colours)
        self.set_clip_box(axes.bbox)
        self._image = Image.fromarray(colours)
        self._resampling = Image.Resampling.BILINEAR if smooth else Image.Resampling.NEAREST

    def make_image(self, renderer: Any, magnification: float = 1.0, unsampled: bool = False) -> Any:
        corners, room = self.get_window_extent(renderer).get_points(), self.axes.bbox
        size = corners[1] - corners[0]
        if unsampled or (size <= 0).any() or (size - 1 > room.size).any():  # flipped, or zoomed in
            return super().make_image(renderer, magnification, unsampled)
        corners = np.round(corners * magnification)
        width, height = np.maximum(corners[1] - corners[0], 1).astype(int).tolist()
        pixels = np.array(self._image.resize((width, height), self._resampling))
        return pixels, *corners[0] / magnification, IdentityTransform()
