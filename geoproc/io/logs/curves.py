"""A well log, from whichever format, and what its curves are."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._arrays import Array

DEPTH = re.compile(r"(?i)(m_+)?(dept|depth|md)([_\W].*)?")
_PLACE = re.compile(r"(?i)(tvd|md|dept|time|date|etim|h?azi|lat|lon)\w*|[xy]")
_PLACE_UNIT = re.compile(
    r"(?i)|[\d.]*(k?m|met\w+|f|ft\w*|feet|in)|d|deg\w*|°|m?s|sec\w*|min|h|hr|.*:.*|date|none"
)


class Curve(NamedTuple):
    name: str
    unit: str
    values: Array | None  # NaN where null; None for text
    description: str = ""


@dataclass(frozen=True)
class Log:
    format: str
    index: Curve  # the depth, or else the row number
    curves: list[Curve]  # the rest, with distinct names
    warnings: list[str]
    repairs: list[str]  # what `extended` changes, so that other software reads it right
    extended: Callable[[Sequence[Curve]], bytes]  # the file as it came, with more curves


def row_index(rows: int, warnings: list[str]) -> Curve:
    """Stands in for the depth where a file gives none, and adds a warning of that."""
    warnings.append("no column of numbers gives the depth, so rows are taken as evenly spaced")
    return Curve("row", "", np.arange(rows) + 1.0)


def distinct(names: Sequence[str], taken: Sequence[str] = ()) -> list[str]:
    """A name that is in use already gains _2, _3 and so on."""
    used, own, out = {name.lower() for name in taken}, {name.lower() for name in names}, []
    for name in names:
        free, number = name, 1
        while free.lower() in used or (number > 1 and free.lower() in own):
            number += 1
            free = f"{name}_{number}"
        used.add(free.lower())
        out.append(free)
    return out


def written(curve: Curve, null: str) -> list[str]:
    """Significant digits rather than decimals, so that small values keep theirs."""
    assert curve.values is not None
    return [f"{value:.9g}" if np.isfinite(value) else null for value in curve.values]


def is_resistivity(curve: Curve) -> bool:
    by_name = r"(?i)r?(il[dm]|ll[ds38]|sflu?|msfl|rt\d*|rxo|res\w*|r[dms]ee?p?|at\d\d)(_\d)?"
    return bool(
        re.search(r"(?i)ohm|Ω", curve.unit)
        or (not curve.unit and re.fullmatch(by_name, curve.name))
    )


def _is_bearing(curve: Curve, values: Array) -> bool:
    """An angle that passes north: it jumps by a whole turn, where a mean would point south."""
    unit = curve.unit.strip().lower()
    turn = 2 * np.pi if unit.startswith("rad") else 360.0
    if not re.fullmatch(r"|d|dega?|degrees?|°|rad\w*", unit) or np.ptp(values) > turn:
        return False
    steps = np.abs(np.diff(values)) / turn
    return bool((steps > 0.8).sum() > ((steps > 0.4) & (steps < 0.6)).sum())


def is_measured(curve: Curve) -> bool:
    """Not text, a flag, a setting, a position, a bearing, an array or a filter's result."""
    made = re.fullmatch(r"(?i).*_filt(_\d+)?(_sigma)?|.*\[\d+\]", curve.name)
    # A lateral resistivity is LAT too, and a long-spaced count LONG, so the unit has its say.
    placing = _PLACE.fullmatch(curve.name) and _PLACE_UNIT.fullmatch(curve.unit.strip())
    if curve.values is None or made or placing:
        return False
    values = curve.values[np.isfinite(curve.values)]
    if len(values) < 10:
        return len(values) > 0
    few = len(np.unique(values)) <= min(12, len(values) // 4)
    return not (few or _is_bearing(curve, values)) and bool(np.mean(np.diff(values) != 0) > 0.02)
