"""Along-line pictures of a survey: profiles, spectra, and noise by line."""

from collections.abc import Mapping, Sequence

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from ..ftg.lines.survey import Layout, Line
from ..ftg.quality.tables import LineQuality
from ..ftg.tensor import RECORDED, leading, measured_names
from ..models.spectra import Pooled
from .figure import FILTERED, OTHER, RAW, new_figure, plain, with_margins


def through_the_peak(layout: Layout, final: xr.Dataset) -> list[Line]:
    """The line and the tie that pass nearest to the largest anomaly."""
    tzz = final[leading(final)].values
    size = np.abs(tzz - np.nanmedian(tzz)) if np.isfinite(tzz).any() else layout.track
    peak = layout.points[np.nanargmax(size)]
    kinds = [[line for line in layout.lines if line.tie == tie] for tie in (False, True)]
    return [
        min(kind, key=lambda line: np.hypot(*(layout.points[line.rows] - peak).T).min())
        for kind in kinds
        if kind
    ]


def profiles(lines: Sequence[Line], raw: xr.Dataset, filtered: xr.Dataset) -> Figure:
    names = measured_names(raw)
    figure = with_margins(6.5 * len(lines), 1 + 1.5 * len(names), wspace=0.1, hspace=0.12)
    panels = figure.subplots(len(names), len(lines), sharex="col", sharey="row", squeeze=False)
    for column, line in zip(panels.T, lines, strict=True):
        gaps = line.gaps
        km = np.insert(line.distance / 1000, gaps, np.nan)
        for axes, name in zip(column, names, strict=True):
            before, after = (
                np.insert(data[name].values[line.rows], gaps, np.nan) for data in (raw, filtered)
            )
            axes.plot(km, before, color=RAW, lw=0.7, label="raw")
            axes.plot(km, after, color=FILTERED, lw=1.3, label="filtered")
            if f"{name}_sigma" in filtered:
                band = 2 * np.insert(filtered[f"{name}_sigma"].values[line.rows], gaps, np.nan)
                axes.fill_between(
                    km,
                    after - band,
                    after + band,
                    color=FILTERED,
                    alpha=0.18,
                    lw=0,
                    label="±2 sigma",
                )
            axes.set_ylabel(f"{name.capitalize()}, Eötvös")
        column[0].set_title(plain(line.label))
        column[-1].set_xlabel("Distance along the line, km")
    panels[0, 0].legend(ncols=3, fontsize=8)
    return figure


def stage_spectra(stages: Mapping[str, Pooled], step: float, names: Sequence[str]) -> Figure:
    figure = with_margins(11, 4, wspace=0.06)
    panels = figure.subplots(1, len(names), sharey=True, squeeze=False)[0]
    for axes, name in zip(panels, names, strict=True):
        for (label, found), colour in zip(stages.items(), (RAW, FILTERED, OTHER), strict=False):
            power = found.power[:, RECORDED.index(name) % 6]  # UV is Txx reversed
            power = power * 2 * step / 1000
            axes.loglog(1000 * found.frequency / step, power + 1e-12, color=colour, label=label)
        axes.set(title=name.capitalize(), xlabel="Cycles per km")
        axes.grid(alpha=0.3)
        axes.minorticks_off()
    panels[0].set_ylabel("Power density, Eötvös² km")
    panels[0].legend()
    return figure


def noise_by_line(table: Sequence[LineQuality]) -> Figure:
    figure = new_figure(11, 3.8)
    axes, noise = figure.subplots(), np.array([row.noise for row in table])
    axes.plot(noise, "o", ms=4, color=FILTERED, label="tensor noise, fitted")
    if table[0].inline_sum is not None:
        axes.plot(
            np.array([row.inline_sum for row in table]),
            "x",
            ms=4,
            color=OTHER,
            label="inline-sum noise",
        )
    if table[0].ne_noise is not None:
        both = np.array([(row.ne_noise, row.uv_noise) for row in table])
        axes.plot(both, "x", ms=4, label=["NE, (A − B) / 2", "UV, (A − B) / 2"])
    for number in np.argsort(-noise)[:3]:
        axes.annotate(
            plain(table[number].line),
            (number, noise[number]),
            (4, 3),
            textcoords="offset points",
            fontsize=8,
        )
    axes.set(
        xlabel="Lines and ties, from west to east",
        ylabel="Eötvös rms",
        ylim=(0, 1.1 * axes.get_ylim()[1]),
    )
    axes.legend(loc="lower right", ncols=2)
    return figure
