"""Which columns hold the aircraft's height, the ground's, and the clearance between them.

Names only propose. A description outranks a name, and height = terrain + clearance outranks both.
"""

import re
from collections.abc import Mapping
from itertools import permutations
from typing import NamedTuple

import numpy as np

from ..._arrays import Array
from ...errors import InputError
from ..columns import ROLES, candidates, plain_name
from ..crs import vertical_datum
from ..nulls import undeclared_nulls
from ..text.table import Table
from ..units import LENGTHS

HEIGHT_ROLES = ("height", "terrain", "clearance")
_VERTICAL = re.compile(r"height|alt|elev|clear|terrain|topo|ground|radar|laser|lidar|\bd[ets]m\b")
_OTHER = re.compile(
    r"\b(corr(ection)?|effect|gradient|vel\w*|acc\w*|err(or)?|sigma|drape|plan(ned)?|undul\w*|tc)\b"
)
_DESCRIBED = {  # in the order in which they are tried
    "clearance": r"clearance|radar|(laser|lidar) alt|above (the )?(ground|terrain)|\bagl\b",
    "terrain": r"terrain|topograph|\bd[ets]m\b|digital elev|ground|surface elev",
    "height": r"aircraft|sensor|instrument|fl(ight|ying)|gps|gnss",
}
_MOST, _ROWS = 12, 2000  # columns and rows that are compared
_CLOSES = 5.0  # m, within which a sum must hold; antennas and altimeters lie a little apart
_GEOID, _RELIEF = 110.0, 3.0  # m: the most that datums differ; and by which their difference varies
_HIGHEST = 10_000.0  # m


class Choice(NamedTuple):
    name: str
    reason: str


def _words(text: str) -> str:
    return plain_name(text).replace("_", " ")


def _role_in(text: str) -> str | None:
    words = _words(text)
    if _OTHER.search(words) or not (_VERTICAL.search(words) or "agl" in words.split()):
        return None
    return next((role for role, form in _DESCRIBED.items() if re.search(form, words)), None)


def datum_of(table: Table, name: str) -> str | None:
    return vertical_datum(f"{name} {table.said_of(name)}")


def _proposed(table: Table) -> dict[str, list[Choice]]:
    """For each role, the most trusted first."""
    described = {name: _role_in(table.said_of(name)) for name in table.names}
    found = {}
    for role in HEIGHT_ROLES:
        named = [
            name
            for pattern in ROLES[role]
            for name in table.names
            if re.fullmatch(pattern, plain_name(name)) and described[name] in (None, role)
        ]
        named += [name for name in table.names if described[name] == role]
        found[role] = [
            Choice(name, "its description" if described[name] else "its name")
            for name in dict.fromkeys(named)
        ]
    return found


def _in_metres(table: Table, names: list[str]) -> dict[str, Array]:
    """Some rows of those that are lengths."""
    found = {}
    for name in list(dict.fromkeys(names))[:_MOST]:
        try:
            values = table.numbers(name)[:: len(table) // _ROWS + 1]
            values = values * (table.length(name, "") or 1.0)
        except InputError:
            continue
        values[undeclared_nulls(values)] = np.nan
        if np.isfinite(values).any():
            found[name] = values
    return found


def _typical(values: Array) -> float:
    return float(np.nanmedian(values)) if np.isfinite(values).any() else np.nan


def _by_sum(values: Mapping[str, Array], roles: Mapping[str, str | None]) -> dict[str, str]:
    """The three columns that add up best, if one of the parts says which part it is."""
    best, least = {}, _CLOSES
    for height, terrain, clearance in permutations(values, 3):
        parts = roles[terrain], roles[clearance]
        is_known = parts[0] == "terrain" or parts[1] == "clearance"
        if not is_known or parts[0] == "clearance" or "terrain" in (parts[1], roles[height]):
            continue
        misfit = _typical(np.abs(values[height] - values[terrain] - values[clearance]))
        # A sum with nothing in one part shows only that two columns are alike.
        tells = min(_typical(np.abs(values[terrain])), _typical(values[clearance])) > 2 * _CLOSES
        if misfit < least and tells:
            best, least = {"height": height, "terrain": terrain, "clearance": clearance}, misfit
    return best


def _is_above(upper: Array, lower: Array) -> bool:
    """By the ground's height, and not by a datum or a unit."""
    apart = upper - lower
    rise, ratio = _typical(apart), _typical(upper) / (_typical(lower) or np.nan)
    varies = _typical(np.abs(apart - rise)) > _RELIEF
    in_feet = abs(ratio * LENGTHS["ft"] - 1) < 0.01
    return (rise > _GEOID or (varies and rise > 2 * _CLOSES)) and rise < _HIGHEST and not in_feet


def _height(
    table: Table, offers: list[Choice], values: Mapping[str, Array], ground: str | None
) -> Choice:
    first, datum = offers[0], ground and datum_of(table, ground)
    for name, _ in offers[1:]:
        comparable = first.name in values and name in values and "baro" not in name.lower()
        if comparable and _is_above(values[name], values[first.name]):
            table.warnings.append(
                f"took {name} as height, since {first.name} is lower, as a clearance is; choose "
                "with input.columns.height"
            )
            return Choice(name, f"it lies above {first.name}")
    alike = [name for name, _ in offers if datum and datum_of(table, name) == datum]
    return Choice(alike[0], f"it is on the {datum}, as {ground} is") if alike else first


def choose_heights(table: Table, stated: Mapping[str, str]) -> dict[str, Choice]:
    """A clearance is chosen only where it must give the terrain."""
    offers = _proposed(table)
    given = {r: table.names[table.index(stated[r])] for r in HEIGHT_ROLES if r in stated}
    roles = {name: _role_in(name) for name in table.names if _VERTICAL.search(_words(name))}
    roles = {name: role for name, role in roles.items() if not _OTHER.search(_words(name))}
    roles |= {name: role for role in HEIGHT_ROLES for name, _ in offers[role]}
    roles |= {name: role for role, name in given.items()}
    values = _in_metres(table, list(roles)) if len(roles) > 1 else {}
    summed = _by_sum(values, roles)
    if any(summed.get(role) != name for role, name in given.items()):
        summed = {}
    chosen = {role: Choice(name, "the settings") for role, name in given.items()}
    for role in "terrain", "clearance", "height":
        left = [c for c in offers[role] if c.name not in {each.name for each in chosen.values()}]
        if role in chosen or (role == "clearance" and "terrain" in chosen):
            continue
        if summed:
            chosen[role] = Choice(
                summed[role], "{height} = {terrain} + {clearance}".format(**summed)
            )
        elif left:
            ground = chosen["terrain"].name if "terrain" in chosen else None
            chosen[role] = _height(table, left, values, ground) if role == "height" else left[0]
            rivals = candidates(role, [each.name for each in left])
            if len(rivals) > 1 and chosen[role] == left[0]:
                table.warnings.append(
                    f"took {left[0].name} of {', '.join(rivals)} as {role}; choose with "
                    f"input.columns.{role}"
                )
    if "height" not in chosen or chosen["height"].name == given.get("clearance"):
        chosen.pop("clearance", None)  # alone, it gives no ground
    if {"height", "terrain"} <= chosen.keys():
        names = chosen["height"].name, chosen["terrain"].name
        datums = [datum_of(table, name) for name in names]
        if all(datums) and datums[0] != datums[1]:
            table.warnings.append(
                f"{names[0]} is on the {datums[0]} and {names[1]} on the {datums[1]}, which may "
                "be tens of metres apart"
            )
    return chosen
