"""The public steps of `geoproc.seismic`, for sections that fit in memory."""

from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from .._arrays import Array
from ..errors import InputError, nearest
from ..io.segy import open_segy
from ..models.section import fit_section
from ..plot.seismic import sections
from .deconvolution import fit_sparseness
from .geometry import BATCH, HEADERS, KINDS, blocks, find_geometry
from .sections import filter_block, reflectivity

_DIMS = ("trace", "time")
_METHODS = ("minimum-variance", "sparse")


def read(path: str | Path) -> xr.Dataset:
    """A SEG-Y file as `amplitude`, on (`trace`, `time`). Times are in seconds.

    The headers that give the geometry are coordinates; assign them, or `gather`, to change it.

    Args:
        path: The file.

    Returns:
        The section, held in memory.

    Examples:
        >>> section = seismic.read("data/section.sgy")
    """
    segy = open_segy(Path(path))
    time = segy.delay / 1000 + segy.seconds * np.arange(segy.samples)
    coords: dict[str, Any] = {
        "trace": np.arange(segy.traces) + 1,
        "time": ("time", time, {"units": "s"}),
    }
    coords |= {name: ("trace", values) for name, values in segy.fields(HEADERS).items()}
    source = {"source": str(Path(path).absolute())}
    return xr.Dataset({"amplitude": (_DIMS, segy.read(0, segy.traces))}, coords, source)


def smooth(section: xr.Dataset, *, geometry: str = "auto", **options: Any) -> xr.Dataset:
    """With the variables `filtered` and `removed`. The options are the `filter` settings.

    Args:
        section: What `read` gave, or a later step.
        geometry: Which traces are neighbours: "auto", "volume", "gathers", "line" or "traces".
        **options: Any of the `filter` settings.

    Returns:
        The section, with the new variables in the unit of `amplitude`.

    Examples:
        >>> section = seismic.smooth(section)
    """
    if geometry not in KINDS:
        raise InputError(f"geometry cannot be {geometry!r}; {nearest(geometry, KINDS)}")
    traces = section.amplitude.transpose(*_DIMS).values
    headers = {name: np.zeros(len(traces), int) for name in HEADERS}
    headers |= {name: section[name].values for name in (*HEADERS, "gather") if name in section}
    found = find_geometry(headers, geometry)
    model = fit_section(traces)
    filtered = np.empty(traces.shape)
    for block in blocks(found, traces.shape[1], BATCH):
        values = filter_block(traces.__getitem__, block, model, geometry == "traces", **options)
        filtered[block.numbers[block.own]] = values
    section = section.assign_attrs(geometry=str(found))
    return section.assign(filtered=(_DIMS, filtered), removed=(_DIMS, traces - filtered))


def deconvolve(
    section: xr.Dataset, *, method: str = "sparse", wavelet: Array | None = None
) -> xr.Dataset:
    """With the variables `reflectivity` and `variance`. A wavelet starts at time zero.

    Args:
        section: What `read` gave, or a later step.
        method: Either "sparse" or "minimum-variance".
        wavelet: Its samples, at the traces' interval. By default it is estimated.

    Returns:
        The section, with the new variables.

    Examples:
        >>> section = seismic.deconvolve(section, method="minimum-variance")
    """
    if method not in _METHODS:
        raise InputError(f"method cannot be {method!r}; {nearest(method, _METHODS)}")
    traces = section.amplitude.transpose(*_DIMS).values
    model = fit_section(traces, wavelet)
    prior = fit_sparseness(traces, model) if method == "sparse" else None
    mean, variance = reflectivity(traces, model, prior)
    return section.assign(reflectivity=(_DIMS, mean), variance=(_DIMS, variance))


def plot(section: xr.Dataset, *names: str) -> Figure:
    """Variables side by side, on the scale of the first; by default the filter's three.

    Args:
        section: What `read` gave, or a later step.
        *names: The variables to show.

    Returns:
        A matplotlib figure.

    Examples:
        >>> figure = seismic.plot(section, "amplitude", "filtered")
    """
    names = names or tuple(name for name in ("amplitude", "filtered", "removed") if name in section)
    parts = {name.capitalize(): section[name].transpose(*_DIMS).values for name in names}
    time, title = section.time.values, Path(section.attrs.get("source", "")).name
    interval = np.ptp(time) / max(len(time) - 1, 1) or 1.0
    return sections(parts, interval, time[0], int(section.trace[0]) - 1, title)


def write(section: xr.Dataset, path: str | Path, name: str = "filtered") -> list[str]:
    """One variable as SEG-Y, under the headers that were read. Returns the repairs made to them.

    Args:
        section: What `read` gave, or a later step.
        path: The file to write.
        name: The variable.

    Returns:
        A sentence for each repair.

    Examples:
        >>> repairs = seismic.write(section, "filtered.sgy")
    """
    segy, values = open_segy(Path(section.attrs["source"])), section[name].transpose(*_DIMS).values
    if Path(path).exists() and Path(path).samefile(segy.path):
        raise InputError(f"{path} is the input, and would be overwritten")
    whole = np.array_equal(section.trace, np.arange(segy.traces) + 1)
    if not whole or values.shape[1] != segy.samples:
        raise InputError(f"the section no longer has the traces and samples of {segy.path}")
    return segy.write(Path(path), [values], keep_others=name in ("amplitude", "filtered"))
