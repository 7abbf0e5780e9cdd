"""Sources and lineaments over a map, and the lineaments' rose diagram."""

from collections.abc import Sequence

import numpy as np
import xarray as xr
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from ..ftg.interpret.lineaments import Lineament
from ..ftg.interpret.sources import Source
from .figure import FILTERED, new_figure
from .maps import HALO, Style, grid_map

_NUMBERED = 20  # sources
_PETAL = 10  # degrees


def sources_map(tzz: xr.DataArray, sources: Sequence[Source], style: Style, note: str) -> Figure:
    figure = grid_map(tzz, style, note)
    axes = figure.axes[0]
    suspect = "; white ones could be terrain" * any(s.terrain_suspect for s in sources)
    axes.set_title(f"Sources on Tzz: ▲ dense, ▼ light{suspect}", y=1)
    for rank, source in enumerate(sources, 1):
        at = source.easting, source.northing
        face, edge = ("white", "k") if source.terrain_suspect else ("k", "white")
        axes.plot(*at, "^" if source.mass > 0 else "v", color=face, mec=edge, ms=8)
        if source.length:
            size = np.array([source.width or 0, source.length])
            corner, angle = tuple(at - size / 2), -(source.strike or 0)
            outline = Rectangle(corner, *size, angle=angle, rotation_point="center", fill=False)
            axes.add_patch(outline)
        if rank <= _NUMBERED:
            axes.annotate(str(rank), at, (5, 5), textcoords="offset points", path_effects=HALO)
    return figure


def lineaments_map(
    gradient: xr.DataArray, lineaments: Sequence[Lineament], style: Style, note: str
) -> Figure:
    figure = grid_map(gradient, style, note)
    axes, tick = figure.axes[0], 0.012 * np.ptp(gradient.easting.values)
    suspect = "\nDotted ones could be terrain" * any(each.terrain_suspect for each in lineaments)
    axes.set_title(
        f"Lineaments on the horizontal gradient; ticks mark the dense side{suspect}", y=1
    )
    for each in lineaments:
        points, side = np.array(each.points), np.radians(each.dense_side)
        middle = points[len(points) // 2]
        for line in (
            points,
            np.array([middle, middle + tick * np.array([np.sin(side), np.cos(side)])]),
        ):
            axes.plot(
                *line.T, ":" if each.terrain_suspect else "-", color="k", lw=1.2, path_effects=HALO
            )
    return figure


def rose(lineaments: Sequence[Lineament]) -> Figure:
    figure = new_figure(5.5, 5.5)
    axes = figure.add_subplot(projection="polar", theta_offset=np.pi / 2, theta_direction=-1)
    strikes, km = np.array([(each.strike, each.length / 1000) for each in lineaments]).T
    petals = np.bincount(
        np.round(strikes / _PETAL).astype(int) % (180 // _PETAL), km, 180 // _PETAL
    )
    angles = np.radians(np.arange(0, 360, _PETAL))
    axes.bar(angles, np.tile(petals, 2), np.radians(_PETAL), color=FILTERED, edgecolor="white")
    axes.set_title("Kilometres of lineament, by strike from grid north")
    return figure
