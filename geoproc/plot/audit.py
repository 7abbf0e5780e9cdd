"""Pictures of what the audit found."""

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from ..ftg.auditing.findings import Findings
from ..ftg.lines.survey import Layout, Line
from ..ftg.tensor import leading
from .figure import FILTERED, OTHER, RAW, new_figure, plain


def opposite_neighbour(layout: Layout, line: Line) -> Line:
    def middle(each: Line) -> float:
        return layout.rotated(layout.points[each.rows].mean(0), line.azimuth)[0]

    back = [each for each in layout.lines if np.cos(np.radians(each.azimuth - line.azimuth)) < -0.9]
    return min(back or [line], key=lambda each: abs(middle(each) - middle(line)))


def lag(recorded: xr.Dataset, filtered: xr.Dataset) -> Figure:
    """Two neighbours flown in opposite directions, at their recorded and their true positions."""
    figure, layout = new_figure(7, 5), Layout(filtered)
    panels = figure.subplots(2, sharex=True, sharey=True)
    pair, line = layout.lines, layout.lines[0]
    tzz = filtered[leading(filtered)].values
    steps = np.abs(np.diff(np.nan_to_num(tzz[line.rows]), prepend=0))
    steepest = layout.points[line.rows[np.argmax(steps * np.hanning(len(steps)))]]
    placed = {"As recorded": Layout(recorded).points, "Corrected": layout.points}
    for axes, (title, points) in zip(panels, placed.items(), strict=True):
        for each, colour in zip(pair, (FILTERED, OTHER), strict=False):
            along = layout.rotated(points[each.rows] - steepest, line.azimuth)[:, 1]
            label = f"{plain(each.label)}, heading {round(each.azimuth) % 360}°"
            axes.plot(
                along / 1000, tzz[each.rows] - np.nanmean(tzz[each.rows]), color=colour, label=label
            )
        axes.set(title=title, ylabel=f"{leading(filtered).capitalize()}, Eötvös", xlim=(-0.8, 0.8))
        axes.grid(alpha=0.3)
    panels[0].legend(fontsize=8)
    panels[1].set_xlabel("Distance from the steepest slope, km")
    return figure


def north(found: Findings) -> Figure:
    figure = new_figure(7, 2.4)
    axes = figure.subplots()
    axes.axvline(0, color=RAW, label="grid north")
    if found.true_north is not None:
        axes.axvline(found.true_north, color=OTHER, ls="--", label="true north")
    measured = found.turn.found
    if measured:
        bar = 2 * measured.sigma
        axes.errorbar(measured.value, 0, None, bar, "o", color=FILTERED, label="measured, ±2 sigma")
    axes.plot(found.turn.applied, -0.4, "^", color="k", label="corrected for")
    axes.set(yticks=[], ylim=(-1, 1), xlabel="The axes' north, degrees east of grid north")
    axes.margins(x=0.3)
    figure.legend(loc="outside upper center", ncols=4, fontsize=9, frameon=False)
    return figure
