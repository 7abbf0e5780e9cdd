"""Targets, edges and lineaments over a map, and the lineaments' rose diagram."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Rectangle

from .._arrays import Array
from ..ftg.interpret.lineaments import Lineament
from ..ftg.interpret.sources import Source
from .colours import Style
from .figure import FILTERED, new_figure
from .maps import HALO, grid_map

_NUMBERED = 20  # sources
_EDGES, _EDGE = 15, "#6a1b9a"  # that a map shows, and their colour
_FEWEST = 25  # nodes to each side of a target in its close-up
_RED = "roma", "vik"
_PETAL = 10  # degrees


class Mark(NamedTuple):
    rank: int
    easting: float
    northing: float
    terrain_suspect: bool


class Marks(NamedTuple):
    """Each path is (n, 2). The edges come strongest first."""

    targets: Sequence[Mark] = ()
    outlines: Sequence[Array] = ()  # of the targets
    edges: Sequence[Array] = ()
    anomalies: Sequence[Array] = ()


def footprint(source: Source) -> Array:
    """An ellipse about it, out to where its anomaly has halved."""
    half = np.hypot(np.array([source.width or 0, source.length or 0]), source.below_aircraft) / 2
    angles = np.linspace(0, 2 * np.pi, 48)
    ring = half[0] * np.cos(angles) + 1j * half[1] * np.sin(angles)
    ring = ring * np.exp(-1j * np.radians(source.strike or 0))
    return np.c_[source.easting + ring.real, source.northing + ring.imag]


def draw_marks(axes: Axes, marks: Marks, style: Style) -> list[Line2D]:
    """Returns the handles of a legend."""
    axes.set_autoscale_on(False)
    kinds: list[tuple[str, Sequence[Array], dict[str, Any]]] = [
        (
            "Target",
            [np.vstack([o, o[0]]) for o in marks.outlines],
            {"color": "k", "lw": 1.8, "path_effects": HALO},
        ),
        ("Edge", marks.edges[:_EDGES], {"lw": 1.0, "color": _EDGE}),
        ("Broad anomaly", marks.anomalies, {"color": "k", "lw": 1.0, "ls": (0, (5, 4))}),
    ]
    handles = []
    for label, paths, form in kinds:
        handles += [axes.plot(*p.T, label=label, **form)[0] for p in paths][:1]
    for mark, outline in zip(marks.targets, marks.outlines, strict=True):
        label = f"{mark.rank}{'?' * mark.terrain_suspect}"
        corner = tuple(outline[outline.sum(1).argmax()])
        axes.annotate(
            label, corner, (3, 3), textcoords="offset points", weight="bold", path_effects=HALO
        )
    if any(mark.terrain_suspect for mark in marks.targets):
        handles.append(Line2D([], [], ls="", marker="$?$", color="k", label="Could be terrain"))
    if any(feature.kind == "well" for feature in style.features):
        handles.append(Line2D([], [], ls="", marker="o", color="k", mfc="white", label="Well"))
    return handles


def marked_map(tzz: xr.DataArray, marks: Marks, style: Style, note: str) -> Figure:
    figure = grid_map(tzz, style, note)
    handles = draw_marks(figure.axes[0], marks, style)
    if handles:  # above the map, where it can hide no target
        figure.axes[0].legend(handles=handles, loc=(0, 1), ncols=5, fontsize=8, frameon=False)
    title = "Tzz: red over dense rock" if style.colormap in _RED else "Tzz"
    figure.axes[0].set_title(title, y=1, pad=16 if handles else None)
    return figure


def close_up(tzz: xr.DataArray, marks: Marks, style: Style, note: str, number: int) -> Figure:
    """On the colour scale of the whole map."""
    mark, outline = marks.targets[number], marks.outlines[number]
    reach = max(np.ptp(outline, axis=0).max(), _FEWEST * float(tzz.easting[1] - tzz.easting[0]))
    centre = {
        name: float(np.clip(getattr(mark, name), *tzz[name].values[[0, -1]]))
        for name in ("easting", "northing")
    }
    near = tzz.sel({name: slice(at - reach, at + reach) for name, at in centre.items()})
    figure = grid_map(near, replace(style, contours=style.contours or 10), note, tzz)
    draw_marks(figure.axes[0], marks, style)
    figure.axes[0].plot(mark.easting, mark.northing, "k+", ms=12, path_effects=HALO)
    figure.axes[0].set_title(f"Target {mark.rank}; the cross marks its centre", y=1)
    return figure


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
