"""A map's style, and the colours that it gives a grid."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import cmcrameri
import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Colormap, FuncNorm, Normalize

from .._arrays import Array, quantiles
from ..io.overlays import Feature

COLORMAPS = ("roma", "vik", "batlow", "viridis", "cividis", "magma", "inferno", "plasma")
_SURE, _UNSURE = 12.0, 35.0  # degrees of sigma, between which an angle fades to grey
FIXED = {"strike": (0, 180), "tilt": (-90, 90), "dimensionality": (0, 1)}


@dataclass(frozen=True)
class Style:
    crs: str | None = None
    colormap: str = "roma"
    clip: float = 0.1  # percent of the nodes beyond each end of the scale
    shading: float = 0.35
    contours: int = 0
    flight_lines: Sequence[Array] = ()
    features: Sequence[Feature] = ()
    equalise: bool = False  # give each colour the same area


def colormap(name: str) -> Colormap:
    own = {"roma": "roma_r"}.get(name, name)  # highs are red, as on every gravity map
    found: Colormap = cmcrameri.cm.cmaps.get(own) or colormaps[own]
    return found


def colour_scale(grid: xr.DataArray, style: Style) -> ScalarMappable:
    values, name = grid.values[np.isfinite(grid.values)], str(grid.name)
    clipped = style.clip / 100
    low, high = quantiles(values, [clipped, 1 - clipped]) if values.size else (0.0, 1.0)
    if name in FIXED:
        colours = {"strike": "romaO", "tilt": style.colormap}.get(name, "batlow")
        return ScalarMappable(Normalize(*FIXED[name]), colormap(colours))
    levels = np.empty(0)
    if style.equalise and values.size:
        levels = np.unique(quantiles(np.clip(values, low, high), np.linspace(0, 1, 65)))
    if len(levels) > 2:
        shares = np.linspace(0, 1, len(levels))
        ways = partial(np.interp, xp=levels, fp=shares), partial(np.interp, xp=shares, fp=levels)
        return ScalarMappable(FuncNorm(ways, low, high), colormap(style.colormap))
    if low * high >= 0:
        signed = name[0] == "t" and not name.endswith("sigma")
        plainly = "batlow" if high > 0 else "batlow_r"
        return ScalarMappable(
            Normalize(low, high + 1e-12), colormap(style.colormap if signed else plainly)
        )
    return ScalarMappable(Normalize(-max(-low, high), max(-low, high)), colormap(style.colormap))


def colour_stops(grid: xr.DataArray, style: Style) -> tuple[Array, Array]:
    """Its scale, for another program: rising values, and their colours in bytes."""
    scale: Any = colour_scale(grid, style)
    values = np.asarray(scale.norm.inverse(np.linspace(0, 1, 17)))
    return values, scale.to_rgba(values, bytes=True)


def _shaded(values: Array, scale: ScalarMappable, strength: float) -> Array:
    """Lit from the north-west."""
    values = values.astype(np.float32)
    colours = scale.to_rgba(np.ma.masked_invalid(values), bytes=True) / np.float32(255)
    if strength and min(values.shape) > 1:
        north, east = np.gradient(values)
        slope = np.nan_to_num(east - north)
        light = strength * np.tanh(slope / (4 * slope.std() + 1e-30))
        kept, white = 1 - np.abs(light), np.maximum(light, 0)
        for channel in range(3):  # numpy is slow along rows of three
            colours[..., channel] = colours[..., channel] * kept + white
    return colours


def coloured(grid: xr.DataArray, style: Style, scale: ScalarMappable | None = None) -> Array:
    """Red, green, blue and alpha. An angle fades as its coordinate `sigma` grows, if it has one."""
    image = _shaded(
        grid.values, scale or colour_scale(grid, style), 0 if grid.name in FIXED else style.shading
    )
    if "sigma" in grid.coords:
        sure = np.interp(np.nan_to_num(grid.sigma.values), [_SURE, _UNSURE], [1, 0])[..., None]
        image[..., :3] = sure * image[..., :3] + (1 - sure) * 0.9
    return image


def shown(grids: xr.Dataset, name: str) -> xr.DataArray:
    """A grid to draw. Where the signal is below the noise, tilt and strike are only speckle."""
    if name in FIXED and f"{name}_sigma" in grids:
        return grids[name].assign_coords(sigma=grids[f"{name}_sigma"])
    return grids[name]
