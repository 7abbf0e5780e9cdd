"""The public steps of `geoproc.logs`."""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from ..errors import InputError, nearest
from ..io.logs.curves import Curve, distinct, is_measured, is_resistivity
from ..io.logs.reading import read_log
from ..plot.logs import Track, tracks
from .curves import filter_curve, in_order


def read(path: str | Path, **options: Any) -> xr.Dataset:
    """The curves of numbers in a LAS or CSV file, on the dimension `row`.

    The coordinate `index` is the depth. The options are the `input` settings.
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
    return next(iter(log.coords.values()))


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


def smooth(
    log: xr.Dataset, *, curves: Sequence[str] = (), longest_gap: int = 10, **options: Any
) -> xr.Dataset:
    """With `SP_FILT` and `SP_FILT_SIGMA` for each chosen curve `SP`.

    The options are the `logs` and `filter` settings.
    """
    names, warnings = _chosen(log, [curves] if isinstance(curves, str) else curves)
    (rows, position), out = in_order(_index(log).values), log.copy()
    taken = [*log.attrs.get("names", []), *map(str, log.variables)]
    for name, new in zip(names, distinct([f"{name}_FILT" for name in names], taken), strict=True):
        curve, raw = _curve(log[name]), log[name].values[rows]
        if is_resistivity(curve):
            if count := int((raw <= 0).sum()):
                warnings.append(
                    f"{count} values of {name} are not positive, so the result is null there"
                )
            raw = np.log(np.where(raw > 0, raw, np.nan))
        found = filter_curve(raw, position, longest_gap, **options)
        values, sigma = np.full((2, log.sizes["row"]), np.nan)
        values[rows], sigma[rows] = found.values, np.nan if found.sigma is None else found.sigma
        if is_resistivity(curve):
            values, sigma = np.exp(values), np.exp(values) * sigma
        label = f"{name} filtered by {options.get('method', 'smoother')}"
        out[new] = "row", values, {"units": curve.unit, "long_name": label, "filters": name}
        if found.sigma is not None:
            label = f"Standard deviation of {new}"
            out[f"{new}_SIGMA"] = "row", sigma, {"units": curve.unit, "long_name": label}
    return out.assign_attrs(warnings=[*log.attrs.get("warnings", []), *warnings])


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
    """Tracks of the filtered curves, or of some of them, over the raw ones."""
    shown = [t for t in filtered_tracks(log) if not curves or t.curve.name in curves]
    if not shown:
        raise InputError("there is no filtered curve to draw; smooth the log first")
    return tracks(_index(log), shown, Path(log.attrs.get("source", "")).name)


def write(log: xr.Dataset, path: str | Path) -> None:
    """The file that was read, unchanged but for the curves that have been added."""
    if Path(path).exists() and Path(path).samefile(log.attrs["source"]):
        raise InputError(f"{path} is the input, and would be overwritten")
    file = read_log(log.attrs["source"], **json.loads(log.attrs["options"]))
    if not np.array_equal(_index(log), np.asarray(file.index.values), equal_nan=True):
        raise InputError(f"the log no longer has the rows of {log.attrs['source']}")
    added = [_curve(v) for name, v in log.data_vars.items() if name not in log.attrs["names"]]
    Path(path).write_bytes(file.extended(added))
