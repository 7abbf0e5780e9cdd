"""The public steps of `geoproc.logs`."""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from .. import filters
from .._arrays import Array
from ..errors import InputError, nearest
from ..io.logs.curves import Curve, distinct, is_measured, is_resistivity
from ..io.logs.reading import read_log
from ..plot.logs import Marks, Track, tracks
from .curves import Bedded, filter_curve, filter_together, in_order
from .hole import bed_means, find_washouts


def read(path: str | Path, **options: Any) -> xr.Dataset:
    """The curves of numbers in a LAS or CSV file, on the dimension `row`.

    The coordinate `index` is the depth. The options are the `input` settings.

    Args:
        path: The file.
        **options: The `input` settings for text, such as `encoding`.

    Returns:
        A variable for each curve, in its own unit.

    Examples:
        >>> log = logs.read("data/well.las")
    """
    log = read_log(path, **options)
    curves = {
        curve.name: ("row", curve.values, {"units": curve.unit, "long_name": curve.description})
        for curve in log.curves
        if curve.values is not None
    }
    index = ("row", log.index.values, {"units": log.index.unit, "long_name": log.index.name})
    attrs = {
        "source": str(Path(path).absolute()),
        "options": json.dumps(options),
        "format": log.format,
        "names": [curve.name for curve in log.curves],
        "warnings": log.warnings,
        "repairs": log.repairs,
    }
    name = distinct(["index"], list(curves))[0]
    return xr.Dataset(curves, {name: index}, attrs)


def _curve(values: xr.DataArray) -> Curve:
    unit, description = (values.attrs.get(key, "") for key in ("units", "long_name"))
    return Curve(str(values.name), unit, values.values, description)


def _index(log: xr.Dataset) -> xr.DataArray:
    return next(v for v in log.coords.values() if v.dims == ("row",) and v.name != "bed_of_row")


def _chosen(log: xr.Dataset, wanted: Sequence[str]) -> tuple[list[str], list[str]]:
    """The curves, and warnings. Of many files, each need hold only some of those that are named."""
    have = {str(name).lower(): str(name) for name in log.data_vars}
    if not wanted:
        found = [name for name in have.values() if is_measured(_curve(log[name]))]
        none = "no curve is a continuous measurement; name some in logs.curves"
        return found, [] if found else [none]
    lacking = [name for name in wanted if name.lower() not in have]
    absent = [f"has no curve {name}; {nearest(name, have.values())}" for name in lacking]
    if len(absent) == len(wanted):
        raise InputError(f"logs.curves: {log.attrs.get('source', 'the log')} {absent[0]}")
    return list(dict.fromkeys(have[n.lower()] for n in wanted if n not in lacking)), absent


def _worked_on(curve: Curve, raw: Array, warnings: list[str]) -> Array:
    if not is_resistivity(curve):
        return raw
    count = int((raw <= 0).sum())
    if count:
        warnings.append(
            f"{count} values of {curve.name} are not positive, so the result is null there"
        )
    return np.log(np.where(raw > 0, raw, np.nan))


def _by_row(log: xr.Dataset, rows: Array, values: Array, **attrs: str) -> xr.DataArray:
    out = np.full(log.sizes["row"], np.nan)
    out[rows] = values
    return xr.DataArray(out, dims="row", attrs=attrs)


def _free_name(log: xr.Dataset, name: str) -> str:
    return distinct([name], [*log.attrs.get("names", []), *map(str, log.variables)])[0]


def _with_flags(log: xr.Dataset, rows: Array, names: list[str], bedded: Bedded) -> xr.Dataset:
    """Spikes, washouts and, on the dimension `bed`, where the beds are."""
    out, depth = log.copy(), _index(log).values[rows]
    for name, spikes in zip(names, bedded.spikes, strict=True):
        if spikes.any():
            flag = _by_row(log, rows, spikes, long_name=f"1 at a spike of {name}", spikes=name)
            out[_free_name(out, f"{name}_SPIKE")] = flag
    washed = find_washouts([_curve(values[rows]) for values in log.data_vars.values()])
    if washed is not None:
        flag = _by_row(log, rows, washed, long_name="1 where the hole is washed out", washouts="")
        out[_free_name(out, "WASHOUT")] = flag
    edges = np.r_[
        depth[0], (depth[bedded.starts[1:] - 1] + depth[bedded.starts[1:]]) / 2, depth[-1]
    ]
    bed = np.searchsorted(bedded.starts, np.arange(len(rows)), "right") - 1
    places = {"bed_start": edges[:-1], "bed_end": edges[1:], "bed_chance": bedded.chances}
    coords = {name: ("bed", values) for name, values in places.items()}
    return out.assign_coords(coords).assign_coords(bed_of_row=_by_row(log, rows, bed).variable)


def smooth(
    log: xr.Dataset,
    *,
    curves: Sequence[str] = (),
    longest_gap: int = 10,
    method: str = "neighbours",
    **options: Any,
) -> xr.Dataset:
    """With `SP_FILT` and `SP_FILT_SIGMA` for each chosen curve `SP`; by default, with beds too.

    The options are the `logs` and `filter` settings.

    Args:
        log: What `read` gave, or a later step.
        curves: Their names. By default, every measured curve.
        longest_gap: Samples; after a longer gap the filter starts afresh.
        method: The filter's name.
        **options: That filter's parameters.

    Returns:
        The log, with the new curves.

    Examples:
        >>> log = logs.smooth(log, curves=["SP"])
    """
    names, warnings = _chosen(log, [curves] if isinstance(curves, str) else curves)
    (rows, position), out = in_order(_index(log).values), log.copy()
    raw = np.array(
        [_worked_on(_curve(log[name]), log[name].values[rows], warnings) for name in names]
    )
    if names and filters.uses_neighbours(method, **options):
        bedded = filter_together(names, raw, position, longest_gap, **options)
        results, out = bedded.curves, _with_flags(log, rows, names, bedded)
    else:
        results = [filter_curve(v, position, longest_gap, method=method, **options) for v in raw]
    for name, (values, sigma) in zip(names, results, strict=True):
        curve, new = _curve(log[name]), _free_name(out, f"{name}_FILT")
        if is_resistivity(curve):
            values, sigma = np.exp(values), None if sigma is None else np.exp(values) * sigma
        label = f"{name} filtered by {method}"
        out[new] = _by_row(log, rows, values, units=curve.unit, long_name=label, filters=name)
        if sigma is not None:
            label = f"Standard deviation of {new}"
            out[f"{new}_SIGMA"] = _by_row(log, rows, sigma, units=curve.unit, long_name=label)
    return out.assign_attrs(warnings=[*log.attrs.get("warnings", []), *warnings])


def beds(log: xr.Dataset) -> xr.Dataset:
    """Of a smoothed log: each bed's `top` and `base`, the chance that each is real, each curve's
    mean and `_SIGMA`, and the share of it that is washed out.

    Args:
        log: What `smooth` gave.

    Returns:
        A row for each bed, with depths in the unit of the index.

    Examples:
        >>> beds = logs.beds(log).to_dataframe()
    """
    if "bed" not in log.dims:
        raise InputError("the log has no beds; smooth it with the method neighbours")
    start, end, number = log.bed_start.values, log.bed_end.values, log.bed_of_row.values
    chances, down = np.r_[log.bed_chance.values, np.nan], start <= end
    table = {
        "top": np.minimum(start, end),
        "base": np.maximum(start, end),
        "top_chance": np.where(down, chances[:-1], chances[1:]),
        "base_chance": np.where(down, chances[1:], chances[:-1]),
    }
    for curve, values, sigma in filtered_tracks(log):
        name = distinct([curve.name], list(table))[0]
        table[name] = bed_means(values, number, len(start))
        if sigma is not None:  # a bed's samples share their error, so it does not average out
            table[f"{name}_SIGMA"] = bed_means(sigma, number, len(start))
    for flag in log.filter_by_attrs(washouts="").data_vars.values():
        table["washed_out"] = bed_means(flag.values, number, len(start))
    return xr.Dataset({name: ("bed", values) for name, values in table.items()})


def filtered_tracks(log: xr.Dataset) -> list[Track]:
    return [
        Track(
            _curve(log[values.filters]),
            values.values,
            log[f"{name}_SIGMA"].values if f"{name}_SIGMA" in log else None,
        )
        for name, values in log.data_vars.items()
        if "filters" in values.attrs
    ]


def plot(log: xr.Dataset, curves: Sequence[str] = ()) -> Figure:
    """Tracks of the filtered curves, or of some of them, over the raw ones.

    Args:
        log: What `read` gave, or a later step.
        curves: Their names. By default, all that were filtered.

    Returns:
        A matplotlib figure.

    Examples:
        >>> figure = logs.plot(log)
    """
    shown = [t for t in filtered_tracks(log) if not curves or t.curve.name in curves]
    if not shown:
        raise InputError("there is no filtered curve to draw; smooth the log first")
    flags = [values.values == 1 for values in log.filter_by_attrs(washouts="").data_vars.values()]
    marks = Marks(np.empty(0), np.empty(0), flags[0] if flags else None)
    if "bed" in log.dims:
        marks = marks._replace(
            boundaries=log.bed_start.values[1:], chances=log.bed_chance.values[1:]
        )
    return tracks(_index(log), shown, marks, Path(log.attrs.get("source", "")).name)


def write(log: xr.Dataset, path: str | Path) -> None:
    """The file that was read, unchanged but for the curves that have been added.

    Args:
        log: What `read` gave, or a later step.
        path: The file to write.

    Examples:
        >>> logs.write(log, "filtered.las")
    """
    if Path(path).exists() and Path(path).samefile(log.attrs["source"]):
        raise InputError(f"{path} is the input, and would be overwritten")
    file = read_log(log.attrs["source"], **json.loads(log.attrs["options"]))
    if not np.array_equal(_index(log), np.asarray(file.index.values), equal_nan=True):
        raise InputError(f"the log no longer has the rows of {log.attrs['source']}")
    added = [_curve(v) for name, v in log.data_vars.items() if name not in log.attrs["names"]]
    Path(path).write_bytes(file.extended(added))
