"""Delivered files to one survey: east-north-down, in Eötvös and metres."""

import json
import math
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from ..._arrays import Array
from ...errors import InputError, nearest
from ...ftg.lines.checks import survey_warnings
from ...ftg.lines.making import Whole, make_survey, with_ties
from ...ftg.lines.partitions import Partitions
from ...ftg.tensor import AXES, DIFFERENCES, RECORDED, measured_names
from ...storage import spill
from ..text.table import check_size
from .parts import FileRead, Options, Part, read_parts
from .spool import Room, Spool

_CHECKED = 200_000  # samples about the middle of a large survey, which show its axes
_EOTVOS = "1e-9 s-2"
_EXTRAS = {
    "terrain": ("ground height", "m"),
    "drape": ("planned flying height", "m"),
    "time": ("time, as delivered", "1"),
    "turbulence": ("turbulence, as delivered", "1"),
    "inline_sum": ("inline sum over root 3", _EOTVOS),
    **dict.fromkeys(DIFFERENCES, ("half the difference of the complements", _EOTVOS)),
}


class Delivery(NamedTuple):
    survey: Partitions
    files: list[FileRead]
    warnings: list[str]
    unread: list[str]  # why each broken file was left out


def _survey(
    path: Path, arrays: dict[str, Array], whole: Whole | None, numbered: bool
) -> xr.Dataset:
    """If a column has `numbered` the flights, no track spans two. A line may span two files."""
    (easting, northing), tensor = arrays["points"].T, arrays["tensor"]
    height = arrays.get("height", np.zeros(len(tensor)))
    named = {"line": arrays.get("line"), "tie": arrays.get("tie")}
    flight = arrays["flight"] if numbered else None
    try:
        survey = make_survey(easting, northing, height, tensor, **named, flight=flight, whole=whole)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    survey.coords["flight"] = "sample", arrays["flight"], {"long_name": "index into `flights`"}
    for name, (label, unit) in _EXTRAS.items():
        if name in arrays:
            survey[name] = ("sample", arrays[name], {"long_name": label, "units": unit})
    if "terrain_effect" in arrays:
        label = "terrain effect at 1 g/cm3"
        for name in measured_names(survey):
            column = arrays["terrain_effect"][:, RECORDED.index(name)]
            survey[f"tc_{name}_100"] = ("sample", column, {"long_name": label, "units": _EOTVOS})
    return survey


def _partitions(path: Path, spool: Spool, room: Room | None, numbered: bool) -> Partitions:
    runs, strays = spool.partitions(), []
    if not room or len(runs) == 1:
        return Partitions.of(_survey(path, spool.take(runs[0]), None, numbered))

    def made(whole: Whole) -> Iterator[xr.Dataset]:
        for rows in runs:
            partition = _survey(path, spool.take(rows), whole, numbered)
            yield partition
            whole = whole._replace(tracks=int(partition.track.max()) + 1)
            strays.append(partition.attrs["stray_positions"])

    survey = Partitions(spill(made(spool.whole()), len(runs)))
    survey = survey.with_attrs(stray_positions=sum(strays))
    if spool.marked:
        return survey
    azimuth = survey.layout.azimuth
    return survey.map(lambda partition: with_ties(partition, azimuth))


def _attributes(path: Path, parts: Sequence[Part]) -> dict[str, Any]:
    densities = {part.density for part in parts} - {None}
    if len(densities) > 1:
        raise InputError(f"{path} and the other files are corrected for different densities")
    attrs: dict[str, Any] = {"delivered_density": densities.pop()} if densities else {}
    crs = next((part.crs for part in parts if part.crs), None)
    return attrs | parts[0].frame | ({"crs": crs.to_wkt()} if crs else {})


def _spooled(
    path: Path, given: Options, spool: Spool, room: Room | None, before: Sequence[Part]
) -> list[Part]:
    """A file's parts, without the arrays that have gone to the spool."""
    parts, target = list[Part](), next((part.crs for part in before if part.crs), None)
    flights = before[-1].flights if before else []
    for part in read_parts(path, given, target, room.rows if room else math.inf):
        flights = list(dict.fromkeys([*flights, *part.flights]))
        numbers = np.array([flights.index(name) for name in part.flights], np.int32)
        part.arrays["flight"] = numbers[part.arrays["flight"]]
        spool.add(path, part)
        parts.append(part._replace(arrays={}, flights=flights))
    return parts


def _unlike_the_rest(spool: Spool, count: int) -> dict[Path, str]:
    return {
        path: f"{path.name} has no {role} column, though other files have; name it with "
        f"input.columns.{role}"
        for role in ("height", "line")
        for path in spool.lacking(role)
        if len(spool.lacking(role)) < count
    }


def load_survey(
    paths: Sequence[Path], options: dict[str, Any], room: Room | None = None, skip: bool = False
) -> Delivery:
    """In one partition, unless it is given `room` on disk. It may `skip` broken files."""
    given, spool, parts = Options(**options), Spool(room), list[Part]()
    files: list[tuple[Path, FileRead]] = []
    if given.axes not in AXES:
        raise InputError(f"input.axes cannot be {given.axes!r}; {nearest(given.axes, AXES)}")
    unread = []
    for path in paths:
        before = len(spool)
        try:
            parts += _spooled(path, given, spool, room, parts)
        except InputError as error:
            if not skip:
                raise
            spool.drop(path)
            unread.append(str(error) if path.name in str(error) else f"{path}: {error}")
            continue
        check_size(path, rows=0 if room else len(spool), in_all=len(spool))
        files.append((path, parts[-1].file.model_copy(update={"rows": len(spool) - before})))
    odd = _unlike_the_rest(spool, len(dict(files)))
    if not parts or (odd and not skip):
        raise InputError([*odd.values(), *unread][0])
    if odd:
        rest = load_survey([path for path, _ in files if path not in odd], options, room, skip)
        return rest._replace(unread=[*unread, *odd.values(), *rest.unread])
    attrs = _attributes(paths[0], parts) | {"flights": json.dumps(parts[-1].flights)}
    numbered = any("flight" in part.file.columns for part in parts)
    survey = _partitions(paths[0], spool, room, numbered).with_attrs(**attrs)
    warnings = list(dict.fromkeys(warning for part in parts for warning in part.warnings))
    if "crs" not in attrs:
        warnings.append("no CRS was found, so the GeoTIFFs are not placed; give one with --crs")
    warnings += survey_warnings(survey.middle(_CHECKED), given.axes)
    return Delivery(survey, [file for _, file in files], warnings, unread)


def read_survey(*paths: str | Path, **options: Any) -> xr.Dataset:
    """One survey from Geosoft XYZ or GDB, CSV, ASEG-GDF2 or NetCDF files.

    The options are the `input` settings. The attribute `warnings` has one warning on each line.
    """
    skip = options.pop("skip_broken", False)
    survey, _, warnings, unread = load_survey([Path(path) for path in paths], options, skip=skip)
    return survey[0].assign_attrs(warnings="\n".join([*map(left_out, unread), *warnings]))


def left_out(cause: str) -> str:
    return f"a file was left out: {cause}"
