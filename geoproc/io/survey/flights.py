"""Which flight each row is from, and the columns that a flight is judged by."""

import re
from collections.abc import Mapping

import numpy as np
import pandas as pd

from ..._arrays import Array
from ...errors import InputError
from ..columns import FLIGHT_ROLES, candidates
from ..text.table import Table
from .gradients import values_of


def flight_roles(table: Table, stated: Mapping[str, str | None]) -> dict[str, str]:
    """The column of each role that the table has."""
    chosen = {}
    for role in FLIGHT_ROLES:
        name = stated.get(role)
        found = [table.names[table.index(name)]] if name else candidates(role, table.names)
        if found and table.names.count(found[0]) == 1:
            chosen[role] = found[0]
    if "flight" in chosen:
        chosen.pop("date", None)
    return chosen


def flights_of(table: Table, chosen: Mapping[str, str]) -> tuple[Array, list[str]]:
    """Each row's flight, as an index into their names. The last resort is the file's own name."""
    own, column = re.sub(r"(\.[^.]*)?(\.gz)?$", "", table.path.name), table.flight
    if "flight" in chosen:
        column = table.columns[table.index(chosen["flight"])]
    elif "date" in chosen:  # for the rows that come before any Flight record
        dates = table.columns[table.index(chosen["date"])]
        column = dates if column is None else np.where(column == "", dates.astype(object), column)
    if column is None:
        return np.zeros(len(table), np.int32), [own]
    codes, words = pd.factorize(pd.Series(column).replace("", None).ffill().fillna(""))
    return codes.astype(np.int32), [re.sub(r"\.0$", "", str(word).strip()) or own for word in words]


def measures_of(table: Table, chosen: Mapping[str, str]) -> dict[str, Array]:
    """Time and turbulence, or NaN where a column is not of numbers, as a clock's time is not."""
    found = {}
    for role in sorted(chosen.keys() & {"time", "turbulence"}):
        try:
            found[role] = values_of(table, chosen[role])
        except InputError:
            found[role] = np.full(len(table), np.nan)
    return found
