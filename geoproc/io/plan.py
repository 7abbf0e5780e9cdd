"""Flight plans, from tables or GeoJSON: each line's two ends, or a point every few metres."""

from pathlib import Path

import numpy as np

from .._arrays import Array
from ..errors import InputError
from ..ftg.acceptance.plan import Plan, PlannedLine
from . import columns
from .overlays import DeliveredFrame, read_geojson, table_points
from .text.delimited import parse_table
from .text.files import read_text
from .text.table import Table

_SHORTEST = 1.0  # m


def _column(table: Table, role: str) -> str | None:
    return next(iter(columns.candidates(role, table.names)), None)


def _names(path: Path, table: Table) -> Array:
    if table.line is not None and table.tie is not None:
        return np.char.add(np.where(table.tie, "Tie ", "Line "), table.line)
    column = _column(table, "line")
    if column is None:
        raise InputError(f"{path} needs a column Line, or Line records, to be a flight plan")
    names = table.text(column)
    return names[np.maximum.accumulate(np.where(names == "", 0, np.arange(len(names))))]


def _from_table(path: Path, crs: str | None, frame: DeliveredFrame) -> list[PlannedLine]:
    table, _ = parse_table(
        read_text(path), is_text=lambda name: bool(columns.candidates("line", [name]))
    )
    points, names = table_points(path, table, crs, None, frame), _names(path, table)
    lost = np.flatnonzero(~np.isfinite(points).all(1))
    if len(lost):
        raise InputError(f"{path}, line {table.source_line[lost[0]]}: the waypoint has no position")
    heights, column = (
        np.full(len(table), np.nan),
        _column(table, "height") or _column(table, "drape"),
    )
    if column:
        unit = table.length(column, "it in metres") or min(frame.length, 1.0)
        heights = unit * table.numbers(column)
    order = np.argsort(names, kind="stable")
    groups = np.split(order, np.flatnonzero(names[order][1:] != names[order][:-1]) + 1)
    return [PlannedLine(str(names[rows[0]]), np.c_[points[rows], heights[rows]]) for rows in groups]


def _from_geojson(path: Path, crs: str | None, frame: DeliveredFrame) -> list[PlannedLine]:
    features = read_geojson(path, crs, None, frame).features
    return [
        PlannedLine(each.label or str(number), np.c_[each.points, each.heights])
        for number, each in enumerate(features, 1)
        if each.kind == "fault"
    ]


def read_plan(path: Path, crs: str | None, frame: DeliveredFrame) -> Plan:
    """In the survey's CRS. Without one of its own, it is in the survey's or the delivery's."""
    is_json = read_text(path).content.lstrip().startswith("{")
    lines = (_from_geojson if is_json else _from_table)(path, crs, frame)
    if not lines:
        raise InputError(f"{path} holds no line")
    for line in lines:
        if np.ptp(line.points[:, :2], axis=0).max() < _SHORTEST:
            raise InputError(f"{path}: the line {line.name!r} needs two waypoints that are apart")
    return Plan(lines)
