"""A map sheet to hand to a client: A3 landscape, at a round scale that holds when printed."""

import textwrap
from collections.abc import Mapping, Sequence
from importlib import resources

import numpy as np
import pyproj
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Circle, Rectangle
from matplotlib.ticker import MaxNLocator
from PIL import Image

from .._arrays import Array
from ..ftg.terrain.relief import lattice
from ..io.crs import describe_crs, transform
from .colours import Style
from .figure import OTHER, RAW, plain
from .maps import add_key, draw_grid, title_of
from .targets import Marks, draw_marks

_NO_MARKS = Marks()
_PAPER, _ROOM = np.array([0.42, 0.297]), np.array([0.245, 0.25])  # m; the room is for the map
_BLOCK = 0.735, 0.035, 0.245, 0.93  # the title block, as shares of the paper
_LETTERS, _LINE = 68, 0.0128  # of small text across the block, and the height of a line of it


def _degrees(value: float, ends: str) -> str:
    minutes = round(abs(value) * 60, 2)
    return f"{minutes // 60:.0f}°{minutes % 60:g}\N{PRIME}{ends[int(value < 0)]}"


def _graticule(axes: Axes, crs: str) -> None:
    x, y = (np.linspace(*limits, 40) for limits in (axes.get_xlim(), axes.get_ylim()))
    projected = pyproj.CRS(crs)
    found = transform(projected, projected.geodetic_crs or projected, lattice(x, y))
    longitude, latitude = found.T.reshape(2, len(y), len(x))
    longitude = np.unwrap(np.unwrap(longitude, period=360), period=360, axis=0)
    for angles, ends in (longitude, "EW"), (latitude, "NS"):
        minutes = MaxNLocator(4, steps=[1, 2, 3, 5, 10]).tick_values(
            60 * angles.min(), 60 * angles.max()
        )
        levels = np.array(minutes) / 60
        axes.contour(x, y, angles, levels, colors="0.25", linewidths=0.4, linestyles="dashed")
        edge, along = (angles[-1], x) if ends == "EW" else (angles[:, -1], y)
        levels, order = levels[(levels > edge.min()) & (levels < edge.max())], np.argsort(edge)
        side = axes.secondary_xaxis("top") if ends == "EW" else axes.secondary_yaxis("right")
        labels = [_degrees((level + 180) % 360 - 180, ends) for level in levels]
        side.set_ticks(np.interp(levels, edge[order], along[order]), labels, fontsize=8)
        side.tick_params(labelrotation=0 if ends == "EW" else 90)


def _is_land(longitude: Array, latitude: Array) -> Array:
    """By Natural Earth's map at 1:110 million, which is in the public domain."""
    with resources.files(__package__).joinpath("land.png").open("rb") as file:
        land = np.array(Image.open(file))
    seen = np.isfinite(longitude)
    rows = np.where(seen, (90 - latitude) / 180, 0) * (land.shape[0] - 1)
    columns = np.where(seen, (longitude + 180) / 360, 0) * (land.shape[1] - 1)
    return seen & land[rows.round().astype(int), columns.round().astype(int)]


def _location(axes: Axes, crs: str, middle: Array) -> str:
    """A globe that faces the survey, with its land. Returns the position in words."""
    projected = pyproj.CRS(crs)
    ((east, north),) = transform(projected, pyproj.CRS(4326), middle[None])
    view = pyproj.Proj(proj="ortho", lon_0=east, lat_0=north / 2, R=1)
    sweep = np.linspace(-1, 1, 181)
    lines = [(np.full(181, at), 90 * sweep) for at in range(-180, 180, 30)]
    lines += [(180 * sweep, np.full(181, at)) for at in range(-60, 90, 30)]
    for longitudes, latitudes in lines:
        named = not (longitudes.any() and latitudes.any())  # the equator and the prime meridian
        axes.plot(*view(longitudes, latitudes), color="k" if named else RAW, lw=0.5)
    x, y = np.meshgrid(*[np.linspace(-1, 1, 400)] * 2)
    land = _is_land(*view(x, y, inverse=True))
    axes.imshow(
        np.where(land, 0.7, 1.0), "gray", vmin=0, vmax=1, origin="lower", extent=(-1, 1, -1, 1)
    )
    axes.add_patch(Circle((0, 0), 1, fill=False, lw=0.8))
    axes.plot(*view(east, north), "*", color=OTHER, ms=12)
    axes.set(xlim=(-1.02, 1.02), ylim=(-1.02, 1.02), aspect="equal")
    axes.set_axis_off()
    return f"{_degrees(round(north * 60) / 60, 'NS')} {_degrees(round(east * 60) / 60, 'EW')}"


def _text_block(figure: Figure, top: float, blocks: Mapping[str, Sequence[str]]) -> None:
    left, bottom, width, _ = _BLOCK
    for heading, items in blocks.items():
        figure.add_artist(Rectangle((left, top), width, 0, lw=0.6, ec="k"))
        figure.text(left + 0.008, top - 0.008, heading, size=9, weight="bold", va="top")
        lines = [line for item in items for line in textwrap.wrap(item, _LETTERS)]
        lines = lines[: max(int((top - bottom - 0.03) / _LINE), 0)]
        text = "\n".join(map(plain, lines))
        figure.text(left + 0.008, top - 0.025, text, size=7.5, va="top", linespacing=1.4)
        top -= 0.034 + _LINE * len(lines)


def sheet(
    grid: xr.DataArray,
    style: Style,
    title: str,
    blocks: Mapping[str, Sequence[str]],
    marks: Marks = _NO_MARKS,
) -> Figure:
    """`blocks` are the title block's headings, each with its sentences."""
    figure, axes_of = Figure(tuple(_PAPER / 0.0254)), (grid.easting.values, grid.northing.values)
    span = np.array([np.ptp(axis) * len(axis) / (len(axis) - 1) for axis in axes_of])
    span, middle = np.maximum(span, 0.4 * span.max()), np.array([axis.mean() for axis in axes_of])
    rounded = (m * 10**e for e in range(9) for m in (1, 1.25, 1.5, 2, 2.5, 3, 4, 5, 6, 7.5))
    ratio = next(r for r in rounded if r >= (span / _ROOM).max())
    size = span / ratio / _PAPER
    axes = figure.add_axes((0.345 - size[0] / 2, 0.5 - size[1] / 2, *size))
    add_key(axes, draw_grid(axes, grid, style), grid, 1 + 0.022 / size[0], 0.012 / size[0])
    axes.set(xlim=middle[0] + span[0] / [-2, 2], ylim=middle[1] + span[1] / [-2, 2])
    handles = draw_marks(axes, marks, style)
    handles.append(Line2D([], [], color="k", lw=0.4, label="Contour"))
    figure.legend(
        handles=handles,
        loc="lower center",
        bbox_to_anchor=(0.345, 0.008),
        ncols=6,
        fontsize=8,
        frameon=False,
    )
    figure.add_artist(Rectangle(_BLOCK[:2], *_BLOCK[2:], fill=False, lw=1))
    heading = "\n".join(map(plain, textwrap.wrap(title, 30, max_lines=2)))
    figure.text(_BLOCK[0] + 0.008, 0.953, heading, size=14, weight="bold", va="top")
    about = [f"Scale 1:{ratio:,.0f} on A3", describe_crs(style.crs)]
    top = 0.895
    if style.crs:
        _graticule(axes, style.crs)
        globe = figure.add_axes((_BLOCK[0], top - 0.125, _BLOCK[2], 0.12))
        about.append(f"Centred on {_location(globe, style.crs, middle)}")
        top -= 0.135
    _text_block(figure, top, {title_of(grid): about, **blocks})
    return figure
