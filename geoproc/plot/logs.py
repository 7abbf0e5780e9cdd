"""Depth tracks."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from .._arrays import Array
from ..io.logs.curves import Curve, is_resistivity
from .figure import FILTERED, OTHER, RAW, new_figure, plain


class Track(NamedTuple):
    curve: Curve
    filtered: Array
    sigma: Array | None


class Marks(NamedTuple):
    boundaries: Array  # their depths
    chances: Array
    washouts: Array | None  # for each row


def _mark(axes: Axes, depth: Array, marks: Marks) -> None:
    """Boundaries are as faint as they are unsure, and fainter the more there are."""
    across: dict[str, Any] = {"transform": axes.get_yaxis_transform(), "zorder": 0}
    if len(marks.boundaries):
        alpha = marks.chances**2 * min(0.6, 40 / len(marks.boundaries) ** 0.9)
        axes.hlines(
            marks.boundaries, 0, 1, OTHER, lw=0.5, alpha=alpha, label="bed boundary", **across
        )
    if marks.washouts is not None and marks.washouts.any():
        axes.fill_betweenx(
            depth, 0, 0.06, marks.washouts.tolist(), color="k", lw=0, label="washout", **across
        )


def tracks(index: xr.DataArray, shown: Sequence[Track], marks: Marks, title: str) -> Figure:
    figure, depth = new_figure(1.2 + 2.1 * max(len(shown), 2), 11), index.values
    panels = figure.subplots(1, len(shown), sharey=True, squeeze=False)[0]
    for axes, (curve, filtered, sigma) in zip(panels, shown, strict=True):
        axes.plot(np.asarray(curve.values), depth, color=RAW, lw=0.5, label="raw")
        axes.plot(filtered, depth, color=FILTERED, lw=0.8, label="filtered")
        if is_resistivity(curve) and (filtered > 0).any():
            axes.set_xscale("log")
            axes.tick_params(which="minor", labelbottom=False)
        else:
            axes.locator_params("x", nbins=4)
        if sigma is not None:
            axes.set_xlim(axes.get_xlim())
            axes.fill_betweenx(
                depth,
                filtered - 2 * sigma,
                filtered + 2 * sigma,
                color=FILTERED,
                alpha=0.2,
                lw=0,
                label="±2 sigma",
            )
        _mark(axes, depth, marks)
        axes.set(title=plain(curve.name), xlabel=plain(curve.unit))
        axes.grid(alpha=0.3)
    panels[0].set_ylabel(
        plain(", ".join(filter(None, [index.attrs.get(key) for key in ("long_name", "units")])))
    )
    panels[0].invert_yaxis()
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=5)
    figure.suptitle(plain(title))
    return figure
