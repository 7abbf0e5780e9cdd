"""Working at the rate that the data support, and going back to every row."""

import numpy as np
import xarray as xr
from scipy import ndimage, signal

from ..._arrays import Array
from ...models import processes
from ...wavelets.shrinkage import bridged
from ..auditing.findings import findings
from ..noise.spectrum import line_transforms
from ..tensor import stack
from .partitions import Partitions
from .survey import Layout, along_line, moved_back

_JUDGED = 200_000  # rows about the middle of a large survey, which show the rate
_KEPT = 0.97  # of the power of the steps between samples, which stresses the shortest wavelengths
_HEADROOM = 0.7  # of the new Nyquist frequency, below which the anti-alias filter passes all
_PER_SPACING = 3  # samples to a line spacing, at least, for the crossovers and the fit


def supported_stride(survey: Partitions) -> int:
    """How many rows say no more than one, since a contractor's filter has joined them."""
    flown = survey.description or survey.layout
    most = int((flown.spacing or 0) / _PER_SPACING / flown.step)
    if most < 2:
        return 1
    middle, highest = survey.middle(_JUDGED), []
    layout, values = Layout(middle), stack(middle)
    for line in layout.lines[:: len(layout.lines) // 50 + 1]:
        for frequency, transform in line_transforms(values[line.rows], line):
            power = np.cumsum((np.abs(transform) ** 2).sum(1) * np.sin(np.pi * frequency) ** 2)
            highest.append(frequency[np.searchsorted(power, _KEPT * power[-1])])
    return int(np.clip(_HEADROOM * 0.5 / np.median(highest), 1, most)) if highest else 1


def _low_passed(values: Array, slots: Array, taps: Array) -> Array:
    even = bridged(processes.evenly_spaced(values[:, None], slots)[:, 0])
    padded = np.pad(even, len(taps), "reflect", reflect_type="odd")  # which keeps a slope
    passed = ndimage.convolve1d(padded, taps)[len(taps) + slots]
    return np.where(np.isnan(values), np.nan, passed)


def thin(survey: xr.Dataset, stride: int) -> xr.Dataset:
    """One row in `stride`, without aliasing."""
    layout, kept, thinned = Layout(survey), [], survey.copy(deep=True)
    taps = signal.firwin(12 * stride + 1, 1 / stride)
    varied = [v.values for v in thinned.data_vars.values() if np.isfinite(v.values).any()]
    for line in layout.lines:
        slots = processes.slots(line.position)
        for values in varied:
            values[line.rows] = _low_passed(values[line.rows], slots, taps)
        kept.append(line.rows[slots % stride == 0])
    return thinned.isel(sample=np.sort(np.concatenate(kept))).assign_attrs(stride=stride)


def every_row(lines: xr.Dataset, raw: xr.Dataset) -> xr.Dataset:
    """Thinned lines, interpolated to the rows of the survey that they came from."""
    if lines.attrs.get("stride", 1) == 1:
        return lines
    names = [name for name, v in lines.data_vars.items() if v.dims == ("sample",)]
    known = np.column_stack([lines[name].values for name in names])
    out = np.full((raw.sizes["sample"], len(names)), np.nan)
    whole = {line.track: line for line in Layout(raw).lines}
    for few in Layout(lines).lines:
        all_ = whole[few.track]
        values, missing = known[few.rows], np.isnan(known[few.rows])
        filled = np.column_stack([bridged(column) for column in values.T])
        nearest = np.interp(all_.distance, few.distance, np.arange(len(values))).round().astype(int)
        found = along_line(few.distance, filled, all_.distance)
        left_out = np.abs(few.distance[nearest] - all_.distance) > 1.5 * few.step
        out[all_.rows] = np.where(missing[nearest] | left_out[:, None], np.nan, found)
    variables = {name: ("sample", out[:, i], lines[name].attrs) for i, name in enumerate(names)}
    return xr.Dataset(variables, moved_back(raw, findings(lines).lag.applied).coords, lines.attrs)
