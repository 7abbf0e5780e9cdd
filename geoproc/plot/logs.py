"""Depth tracks."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from .._arrays import Array
from ..io.logs.curves import Curve, is_resistivity
from .figure import FILTERED, RAW, new_figure, plain


class Track(NamedTuple):
    curve: Curve
    filtered: Array
    sigma: Array | None


def tracks(index: xr.DataArray, shown: Sequence[Track], title: str) -> Figure:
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
        axes.set(title=plain(curve.name), xlabel=plain(curve.unit))
        axes.grid(alpha=0.3)
    panels[0].set_ylabel(
        plain(", ".join(filter(None, [index.attrs.get(key) for key in ("long_name", "units")])))
    )
    panels[0].invert_yaxis()
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=3)
    figure.suptitle(plain(title))
    return figure
