"""Colour-shaded maps, with what a printed map needs: units, scale bar, north arrow and CRS."""

from collections.abc import Mapping, Sequence
from typing import Any, Literal, NamedTuple

import numpy as np
import xarray as xr
from matplotlib import patheffects
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colorbar import Colorbar
from matplotlib.colors import FuncNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator
from matplotlib.transforms import offset_copy
from scipy import ndimage

from .._arrays import Array, corners
from ..ftg.lines.survey import Layout, true_north
from ..io.crs import describe_crs
from .colours import FIXED, Style, colour_scale, coloured
from .figure import FILTERED, OTHER, plain
from .raster import Raster

_UNITS = {
    "g cm-3": "g/cm³",
    "1e-9 s-2": "Eötvös",
    "1e-18 s-4": "Eötvös²",
    "1e-27 s-6": "Eötvös³",
    "degree": "degrees",
    "1": "ratio",
}
HALO = [patheffects.withStroke(linewidth=2.5, foreground="white")]
_SEGMENTS = 15_000  # of coloured lines in one map, at most
_LABEL_PAD, _LETTER = (21, 11), 6.4  # points: from the axes to their names, and for each digit
_PIXELS = 150  # to an inch of map, at most


def _kilometres(metres: float, _: int | None = None) -> str:
    return f"{metres / 1000:.7g}"


def _widest(axis: Axis) -> int:
    """The letters in its longest label."""
    return max(len(_kilometres(tick)) for tick in axis.get_majorticklocs())


def _furnish(axes: Axes, style: Style, extent: Sequence[float]) -> None:
    west, east, south, north = extent
    pad = max(east - west, north - south) * 0.2
    wide, tall = max(pad - (east - west), 0), max(pad - (north - south), 0)
    axes.set(xlim=(west - wide, east + wide), ylim=(south - tall, north + tall), aspect="equal")
    for axis in axes.xaxis, axes.yaxis:
        axis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
        axis.set_major_formatter(FuncFormatter(_kilometres))
    axes.set(xlabel="Easting, km", ylabel="Northing, km")
    # Left to itself, matplotlib would measure every tick's label for this, each time that it draws.
    below, beside = (
        offset_copy(axes.transAxes, axes.get_figure(root=True), x, y, "points")
        for x, y in ((0, -_LABEL_PAD[0]), (-_LABEL_PAD[1] - _LETTER * _widest(axes.yaxis), 0))
    )
    axes.xaxis.set_label_coords(0.5, 0, below)
    axes.yaxis.set_label_coords(0, 0.5, beside)
    width = east - west + 2 * wide
    length = max(m * 10.0**e for e in range(-3, 8) for m in (1, 2, 5) if m * 10.0**e <= width / 4)
    on_axes: dict[str, Any] = {"transform": axes.transAxes, "path_effects": HALO, "zorder": 9}
    rim = [patheffects.withStroke(linewidth=5, foreground="white")]
    axes.plot(
        [0.04, 0.04 + length / width],
        [0.04] * 2,
        "k",
        lw=3,
        solid_capstyle="butt",
        transform=axes.transAxes,
        path_effects=rim,
        zorder=9,
    )
    axes.text(
        0.04 + length / width / 2,
        0.055,
        f"{length / 1000:g} km",
        ha="center",
        va="bottom",
        **on_axes,
    )
    angle = np.radians(true_north(style.crs, np.array([[west + east, south + north]]) / 2)[0])
    axes.annotate(
        "N",
        (0.94, 0.97),
        (-34 * np.sin(angle), -34 * np.cos(angle)),
        "axes fraction",
        "offset points",
        {"facecolor": "black", "edgecolor": "white", "width": 2.5, "headwidth": 9},
        ha="center",
        path_effects=HALO,
        zorder=9,
    )


def _overlay(axes: Axes, style: Style) -> None:
    axes.add_collection(LineCollection(style.flight_lines, colors="k", linewidths=0.3, alpha=0.6))
    for kind, points, label, _ in style.features:
        form: dict[str, Any] = (
            {"marker": "o", "mfc": "white", "ms": 5}
            if kind == "well"
            else {"ls": "--" if kind == "outline" else "-"}
        )
        axes.plot(*points.T, color="k", lw=1.2, path_effects=HALO, **form)
        if label:
            axes.annotate(
                plain(label),
                tuple(points[[len(points) // 2, (len(points) - 1) // 2]].mean(0)),
                (4, 4),
                textcoords="offset points",
                fontsize=8,
                path_effects=HALO,
            )


class _Painted(NamedTuple):
    scale: ScalarMappable
    extent: Sequence[float]
    artists: list[Artist]


def _paint(axes: Axes, grid: xr.DataArray, style: Style, scale: ScalarMappable | None) -> _Painted:
    """Its colours and its contours."""
    stride = int(max(grid.shape) / (_PIXELS * max(axes.bbox.size) / axes.figure.dpi)) + 1
    grid = grid[::stride, ::stride]
    x, y, scale = grid.easting.values, grid.northing.values, scale or colour_scale(grid, style)
    half = max(np.ptp(x) / max(len(x) - 1, 1), np.ptp(y) / max(len(y) - 1, 1)) / 2
    extent, cyclic = (x[0] - half, x[-1] + half, y[0] - half, y[-1] + half), grid.name == "strike"
    image = np.round(255 * coloured(grid, style, scale)).astype(np.uint8)
    artists: list[Artist] = [axes.add_image(Raster(axes, image, extent, smooth=not cyclic))]
    if style.contours and not cyclic and min(grid.shape) > 1 and grid.std() > 0:
        lines = axes.contour(
            x, y, grid.values, style.contours, colors="k", linewidths=0.4, alpha=0.7, zorder=1
        )
        axes.clabel(lines, list(lines.levels)[::2], fontsize=6)
        artists.append(lines)
    return _Painted(scale, extent, artists)


def draw_grid(
    axes: Axes, grid: xr.DataArray, style: Style, scale: ScalarMappable | None = None
) -> ScalarMappable:
    return _furnished(axes, _paint(axes, grid, style, scale), style).scale


def _furnished(axes: Axes, painted: _Painted, style: Style) -> _Painted:
    _overlay(axes, style)
    _furnish(axes, style, painted.extent)
    return painted


def unit_of(grid: xr.DataArray) -> str:
    return _UNITS.get(grid.attrs["units"], grid.attrs["units"])


def _ends(grid: xr.DataArray) -> Literal["neither", "both"]:
    """Those of its key, beyond which it may have values."""
    return "neither" if grid.name in FIXED else "both"


def _label_key(key: Colorbar, scale: ScalarMappable, grid: xr.DataArray) -> None:
    key.set_label(unit_of(grid) + ("; grey where it is unsure" if "sigma" in grid.coords else ""))
    if isinstance(scale.norm, FuncNorm):
        ticks = scale.norm.inverse(np.linspace(0, 1, 9))
        key.set_ticks(list(ticks), labels=[f"{tick:.3g}" for tick in ticks])


def add_key(
    axes: Axes, scale: ScalarMappable, grid: xr.DataArray, left: float = 1.03, width: float = 0.04
) -> Colorbar:
    key = axes.figure.colorbar(scale, axes.inset_axes((left, 0, width, 1)), extend=_ends(grid))
    _label_key(key, scale, grid)
    return key


def _canvas(
    size: Sequence[float], rows: int, columns: int, side: float, style: Style, note: str = ""
) -> tuple[Figure, list[Axes]]:
    """Panels for maps of this (height, width). Margins are fixed, in inches: an automatic layout
    clips the labels of axes with a set aspect, and doubles the time."""
    aspect = np.clip(size[0] / size[1], 0.4, 2.5)
    panel = side * np.array([1, aspect]) / np.sqrt(aspect)
    cell = panel * [1.07, 1] + [1.8, 1.0]
    whole = cell * [columns, rows] + [0, 0.25]
    figure = Figure(tuple(whole))
    figure.text(
        0.5,
        0.08 / whole[1],
        plain(" · ".join(filter(None, [describe_crs(style.crs), note]))),
        ha="center",
        fontsize=8,
        color="0.3",
    )
    corners = [
        cell * [column, row] + [0.9, 0.85]
        for row in reversed(range(rows))
        for column in range(columns)
    ]
    return figure, [figure.add_axes((*corner / whole, *panel / whole)) for corner in corners]


def title_of(grid: xr.DataArray) -> str:
    name: str = grid.attrs["long_name"]
    return name[0].upper() + name[1:]


class GridMaps:
    """Draws grids of the same nodes in turn on one figure, which spares making its axes again."""

    def __init__(self, style: Style, note: str = "") -> None:
        self._style, self._note = style, note
        self._last: tuple[Figure, Colorbar, _Painted] | None = None

    def __call__(self, grid: xr.DataArray, scale: ScalarMappable | None = None) -> Figure:
        if self._last and self._last[1].extend == _ends(grid):
            figure, key, painted = self._last
            for artist in painted.artists:
                artist.remove()
            painted = _paint(figure.axes[0], grid, self._style, scale)
            key.update_normal(painted.scale)
            _label_key(key, painted.scale, grid)
        else:
            figure, (axes,) = _canvas(grid.shape, 1, 1, 6.2, self._style, self._note)
            painted = _furnished(axes, _paint(axes, grid, self._style, scale), self._style)
            key = add_key(axes, painted.scale, grid)
        figure.axes[0].set_title(title_of(grid), y=1)
        self._last = figure, key, painted
        return figure


def grid_map(
    grid: xr.DataArray, style: Style, note: str = "", scaled: xr.DataArray | None = None
) -> Figure:
    """On its own colour scale, or on that of `scaled`."""
    return GridMaps(style, note)(grid, None if scaled is None else colour_scale(scaled, style))


def tensor_map(grids: xr.Dataset, style: Style, note: str = "") -> Figure:
    figure, panels = _canvas(grids["tzz"].shape, 2, 3, 3.7, style, note)
    for axes, name in zip(panels, ("txx", "txy", "txz", "tyy", "tyz", "tzz"), strict=True):
        add_key(axes, draw_grid(axes, grids[name], style), grids[name])
        axes.set_title(name.capitalize(), y=1)
    return figure


def side_by_side(
    grids: Mapping[str, xr.DataArray],
    style: Style,
    scale: xr.DataArray | None = None,
    note: str = "",
) -> Figure:
    """All on the colour scale of `scale`, or each on its own."""
    columns, shape = min(len(grids), 3), next(iter(grids.values())).shape
    figure, panels = _canvas(shape, -(-len(grids) // columns), columns, 3.7, style, note)
    for axes, (title, grid) in zip(panels, grids.items(), strict=False):
        scaled = grid if scale is None else scale
        add_key(axes, draw_grid(axes, grid, style, colour_scale(scaled, style)), scaled)
        axes.set_title(title, y=1)
    for axes in panels[len(grids) :]:
        axes.set_axis_off()
    return figure


def paths_of(layout: Layout) -> list[Array]:
    return [
        layout.points[np.append(line.rows[:: len(line.rows) // 60 + 1], line.rows[-1])]
        for line in layout.lines
    ]


def plan_canvas(points: Array, style: Style) -> tuple[Figure, Axes]:
    """An empty map about some points."""
    margin = 0.08 * np.ptp(points, axis=0).max() + 10
    figure, (axes,) = _canvas(np.ptp(points, axis=0)[::-1] + 2 * margin, 1, 1, 6.2, style)
    _furnish(axes, style, np.c_[points.min(0) - margin, points.max(0) + margin].ravel().tolist())
    return figure, axes


def flight_plan(layout: Layout, style: Style) -> Figure:
    paths, ties = paths_of(layout), np.array([line.tie for line in layout.lines])
    figure, axes = plan_canvas(np.vstack(paths), style)
    for tie, colour, name in (False, FILTERED, "lines"), (True, OTHER, "ties"):
        chosen = [path for path, flag in zip(paths, ties, strict=True) if flag == tie]
        axes.add_collection(
            LineCollection(
                chosen,
                colors=colour,
                linewidths=min(0.7, 80 / len(paths)),
                label=f"{len(chosen)} {name}",
            )
        )
    _overlay(axes, style)
    axes.legend(loc="upper left", ncols=2, fontsize=8)
    axes.set_title("Flight plan", y=1)
    return figure


def noise_map(layout: Layout, levels: Array, style: Style) -> Figure:
    """The lines, coloured by each sample's noise in Eötvös."""
    points, stride = layout.points[layout.rows], len(layout.rows) // _SEGMENTS + 1
    margin = 0.08 * np.ptp(points, axis=0).max() + 10
    figure, (axes,) = _canvas(np.ptp(points, axis=0)[::-1] + 2 * margin, 1, 1, 6.2, style)
    kept = [line.rows[::stride] for line in layout.lines]
    pairs = np.vstack([np.c_[rows[:-1], rows[1:]] for rows in kept])
    scale = ScalarMappable(Normalize(0, 3 * np.nanmedian(levels)), "magma_r")
    colours, width = scale.to_rgba(levels[pairs[:, 0]]), min(3, 200 / len(kept))
    axes.add_collection(LineCollection(list(layout.points[pairs]), colors=colours, lw=width))
    _furnish(axes, style, np.c_[points.min(0) - margin, points.max(0) + margin].ravel().tolist())
    figure.colorbar(scale, axes.inset_axes((1.03, 0, 0.04, 1)), label="Eötvös rms", extend="max")
    axes.set_title("Noise along the lines", y=1)
    return figure


def line_image(layout: Layout, values: xr.DataArray) -> xr.DataArray:
    """Samples spread just far enough to meet, so that stripes and noise show as they are."""
    used, spacing = (layout.track >= 0) & np.isfinite(values.values), layout.spacing or layout.step
    low, high = corners(layout.points[layout.track >= 0])
    cell = max(spacing / 4, (high - low).max() / 700)
    shape = np.round((high - low) / cell).astype(int)[::-1] + 2
    cells = np.ravel_multi_index(
        np.round((layout.points[used] - low) / cell).astype(int).T[::-1], shape
    )
    total, count = (
        ndimage.gaussian_filter(
            np.bincount(cells, weights, shape.prod()).reshape(shape), 0.33 * spacing / cell
        )
        for weights in (values.values[used], np.ones(len(cells)))
    )
    axes = {
        "northing": low[1] + cell * np.arange(shape[0]),
        "easting": low[0] + cell * np.arange(shape[1]),
    }
    image = total / np.where(count > 0.01 * count.max(), count, np.nan)
    return xr.DataArray(image, axes, tuple(axes), values.name, values.attrs)
