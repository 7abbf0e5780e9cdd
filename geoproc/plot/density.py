"""A density model: its bodies on the map, slices, sections, and how it fits."""

from dataclasses import replace

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from .._arrays import Array
from .colours import Style, colormap
from .figure import new_figure
from .maps import HALO, grid_map, side_by_side

_CHANCES = {0.1: ":", 0.5: "-", 0.9: "--"}
_SLICES = 6


def section_ends(body: xr.Dataset) -> Array:
    """(2, 2): down its dip if it has one, and otherwise along it. It runs from west to east."""
    dips = body.body_dip + 2 * body.body_dip_sigma < 80 and body.body_dip_direction_sigma < 30
    angle = np.radians(float(body.body_dip_direction if dips else body.body_strike) % 180)
    way, centre = (
        np.array([np.sin(angle), np.cos(angle)]),
        np.array([body.body_easting, body.body_northing]),
    )
    half = np.abs((body.body_surface.values[..., :2] - centre) @ way).max()
    return centre + np.outer([-1, 1], way) * (1.3 * half + float(body.body_depth))


def draw_outlines(axes: Axes, model: xr.Dataset) -> None:
    for rank, outline in zip(model.body.values, model.body_outline.values, strict=True):
        suspect = bool(model.body_terrain_suspect.sel(body=rank))
        axes.plot(
            *np.vstack([outline, outline[0]]).T,
            ":" if suspect else "-",
            color="k",
            lw=1.6,
            path_effects=HALO,
            scalex=False,
            scaley=False,
        )
        top = tuple(outline[outline.sum(1).argmax()])
        axes.annotate(
            str(rank), top, (3, 3), textcoords="offset points", weight="bold", path_effects=HALO
        )


def bodies_map(tzz: xr.DataArray, model: xr.Dataset, style: Style, note: str) -> Figure:
    figure = grid_map(tzz, style, note)
    draw_outlines(figure.axes[0], model)
    suspect = "; dotted ones could be terrain" * bool(model.body_terrain_suspect.any())
    figure.axes[0].set_title(f"Bodies on Tzz, outlined at their widest{suspect}", y=1)
    return figure


def depth_slices(model: xr.Dataset, style: Style) -> Figure:
    ground = float(model.ground.median())
    deepest = min(ground - float(model.elevation[0]), float(model.depth_of_investigation.median()))
    levels = ground - deepest * (np.arange(1, _SLICES + 1) / (_SLICES + 1)) ** 1.5
    slices = model.density.sel(elevation=levels, method="nearest").where(model.observed.notnull())
    panels = {f"At an elevation of {float(s.elevation):.0f} m".replace("-", "−"): s for s in slices}
    strongest = max(panels.values(), key=lambda each: float(np.abs(each).max()))
    return side_by_side(
        panels, replace(style, shading=0, clip=0, equalise=False, colormap="vik"), strongest
    )


def fit_maps(model: xr.Dataset, style: Style) -> Figure:
    titles = {
        "observed": "Observed Tzz",
        "predicted": "Predicted",
        "residual": "Observed less predicted",
    }
    return side_by_side(
        {t: model[n].rename("tzz") for n, t in titles.items()}, style, model.observed.rename("tzz")
    )


def section(model: xr.Dataset, rank: int) -> Figure:
    body = model.sel(body=rank)
    ends = section_ends(body)
    km = np.linspace(0, np.hypot(*(ends[1] - ends[0])) / 1000, 240)
    path = np.linspace(ends[0], ends[1], len(km))
    at = {name: ("along", path[:, i]) for i, name in enumerate(("easting", "northing"))}
    names = ["density", "probability", "observed", "predicted", "ground", "depth_of_investigation"]
    cut = model[names].interp(
        {name: xr.DataArray(values, dims=dim) for name, (dim, values) in at.items()}
    )
    figure = new_figure(8.5, 5.6)
    above, below = figure.subplots(2, sharex=True, height_ratios=[1, 2.4])
    above.plot(km, cut.observed, "k", lw=1.2, label="observed")
    above.plot(km, cut.predicted, color="#c55a11", lw=1.2, label="predicted")
    azimuth = np.degrees(np.arctan2(*(ends[1] - ends[0])))
    above.set(
        ylabel="Tzz, E", title=f"Body {rank}: a section through its centre, heading {azimuth:.0f}°"
    )
    above.legend(fontsize=8, frameon=False)
    most = max(float(np.abs(cut.density).max()), 0.01)
    scale = ScalarMappable(Normalize(-most, most), colormap("vik"))
    below.pcolormesh(
        km, cut.elevation, cut.density, norm=scale.norm, cmap=scale.cmap, shading="gouraud"
    )
    keys = []
    for chance, dashes in _CHANCES.items():
        if cut.probability.max() > chance:
            below.contour(
                km,
                cut.elevation,
                cut.probability,
                [chance],
                colors="k",
                linestyles=dashes,
                linewidths=1,
            )
            keys.append(
                Line2D([], [], color="k", ls=dashes, lw=1, label=f"{chance:.0%} chance of a body")
            )
    below.plot(km, cut.ground, color="#5b4636", lw=1.5)
    keys += below.plot(
        km,
        cut.ground - cut.depth_of_investigation,
        color="0.4",
        ls="-.",
        lw=1,
        label="depth of investigation",
    )
    lowest = (
        float(body.body_elevation + body.body_depth - body.body_base - 2.5 * body.body_base_sigma)
        - 100
    )
    below.set(xlabel="Distance, km", ylabel="Elevation, m", xlim=(0, km[-1]))
    below.set_ylim(max(lowest, float(cut.elevation[0])), float(cut.ground.max()) + 30)
    below.legend(handles=keys, fontsize=8, loc="lower left")
    figure.colorbar(scale, ax=below, label="Density contrast, g/cm³")
    return figure
