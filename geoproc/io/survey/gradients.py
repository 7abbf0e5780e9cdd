"""A table's gradients, as east-north-down components in Eötvös."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ..._arrays import Array
from ...errors import InputError
from ...ftg.tensor import AXES, COMPONENTS, RECORDED, completed, from_axes, mix
from .. import units
from ..nulls import nulls_taken, undeclared_nulls
from ..text.table import Table
from . import sets
from .sets import TensorSet

_LONG_ENOUGH = 50  # rows, over which a live channel cannot keep one value


class Convention(NamedTuple):
    """The `input` settings that say how gradients are written."""

    axes: str = "east-north-down"
    unit: str | None = None
    uv: str = "(nn-ee)/2"


_UV = {"(nn-ee)/2": 1.0, "(ee-nn)/2": -1.0}


def values_of(table: Table, name: str) -> Array:
    values = table.numbers(name)
    nulls = undeclared_nulls(values)
    if nulls.any():
        table.warnings.append(nulls_taken(values[nulls], name))
        values[nulls] = np.nan
    return values


def measured_set(table: Table, label: str | None, columns: Mapping[str, str | None]) -> TensorSet:
    stated = {name: str(columns[name]) for name in RECORDED if columns.get(name)}
    try:
        found = sets.named_set(table.names, label, "input.tensor") if label else None
        if found is None and not sets.is_whole(list(stated)) and "tuv" not in stated:
            found, warnings = sets.measured_set(table.names)
            table.warnings += warnings
    except InputError as error:
        raise InputError(f"{table.path}: {error}") from None
    if found is None:  # all were named one by one
        compass = [each.compass for each in sets.tensor_sets(list(stated.values()))]
        found = TensorSet("", {}, {}, "tuv" in stated or (bool(compass) and all(compass)), "")
    found = found._replace(columns=found.columns | stated)
    if not sets.is_enough(list(found.columns)):
        lacking = [name for name in COMPONENTS if name not in found.columns]
        raise InputError(
            f"{table.path} has no measured {', '.join(lacking)} among its columns "
            f"({', '.join(table.names[:30])}); name them with input.tensor or "
            f"input.columns.{lacking[-1]}"
        )
    return found


def _in_eotvos(table: Table, name: str, unit: str | None) -> Array:
    stated = unit or table.unit(name)
    size = 1.0 if units.is_remark(stated) else units.gradient_in_eotvos(stated)
    if size is None:
        raise InputError(
            f"{table.path}: {name} is in {stated!r}, which is not a known unit of gradient; "
            "set input.gradient_unit"
        )
    return values_of(table, name) * size


def _without_dead(table: Table, values: Array, columns: Mapping[str, str]) -> Array:
    """A channel that never changes, while others do, measured nothing."""
    spread = np.fmax.reduce(values) - np.fmin.reduce(values)
    if len(values) >= _LONG_ENOUGH and (spread > 0).any():
        for i in np.flatnonzero(spread == 0):
            table.warnings.append(f"{columns[RECORDED[i]]} never changes, so it is taken as dead")
            values[:, i] = np.nan
    return values


def _complement(
    table: Table, found: TensorSet, columns: Mapping[str, str], given: Convention
) -> Array:
    values = np.full((len(table), len(RECORDED)), np.nan, order="F")
    for component, name in columns.items():
        sign = found.signs.get(component, 1.0) * (_UV[given.uv] if component == "tuv" else 1)
        values[:, RECORDED.index(component)] = sign * _in_eotvos(table, name, given.unit)
    values = _without_dead(table, values, columns)
    if np.isnan(values[:, :3]).all(0).any():
        values[:, :6] = completed(values[:, :6])
    if not found.compass and given.axes != "east-north-down":
        values[:, :6] = mix(values[:, :6], from_axes(AXES[given.axes]))
    return values


def read_gradients(table: Table, found: TensorSet, given: Convention) -> tuple[Array, Array | None]:
    """(rows, 7) `RECORDED`; and of two complements, half their difference in NE and UV."""
    first = _complement(table, found, found.columns, given)
    if not found.second:
        return first, None
    both = np.array([first, _complement(table, found, found.second, given)])
    mean = np.where(np.isnan(both), both[::-1], both).mean(0)
    half = (both[0] - both[1])[:, [RECORDED.index("txy"), RECORDED.index("tuv")]] / 2
    return mean, half if np.isfinite(half).any(0).all() else None


def _terrain_set(table: Table, measured: TensorSet, label: str | None) -> TensorSet | None:
    if label:
        return sets.named_set(table.names, label, "input.terrain_tensor")
    return sets.terrain_set(table.names, measured)


def terrain_columns(table: Table, measured: TensorSet, label: str | None) -> set[str]:
    """Those that `terrain_effect` reads."""
    found = _terrain_set(table, measured, label) or sets.corrected_otherwise(table.names, measured)
    return {*found.columns.values(), *(found.second or {}).values()} if found else set()


def terrain_effect(
    table: Table, measured: TensorSet, values: Array, label: str | None, given: Convention
) -> tuple[str, Array] | None:
    """Its name, and (rows, 7) at 1 g/cm3: the contractor's own, or the difference of two sets."""
    found = _terrain_set(table, measured, label)
    if found:
        return found.label, read_gradients(table, found, given)[0]
    other = sets.corrected_otherwise(table.names, measured)
    if other:
        step = (other.density or 0.0) - (measured.density or 0.0)
        effect = (values - read_gradients(table, other, given)[0]) / step
        return f"{measured.label} less {other.label}", effect
    return None
