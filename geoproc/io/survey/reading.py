"""Delivered files to one survey: east-north-down, in Eötvös and metres."""

import math
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from ..._arrays import Array
from ...errors import InputError, nearest
from ...ftg.lines.checks import survey_warnings
from ...ftg.lines.partitions import Partitions
from ...ftg.lines.survey import Layout, Whole, make_survey, with_ties
from ...ftg.tensor import AXES, DIFFERENCES, RECORDED, measured_names
from ...storage import spill
from ..text.table import check_size
from .parts import FileRead, Options, Part, read_parts
from .spool import Room, Spool

_CHECKED = 200_000  # samples about the middle of a large survey, which show its axes
_EOTVOS = "1e-9 s-2"
_EXTRAS = {
    "terrain": ("ground height", "m"),
    "inline_sum": ("inline sum over root 3", _EOTVOS),
    **dict.fromkeys(DIFFERENCES, ("half the difference of the complements", _EOTVOS)),
}


class Delivery(NamedTuple):
    survey: Partitions
    files: list[FileRead]
    warnings: list[str]


def _survey(path: Path, arrays: dict[str, Array], whole: Whole | None) -> xr.Dataset:
    (easting, northing), tensor = arrays["points"].T, arrays["tensor"]
    height = arrays.get("height", np.zeros(len(tensor)))
    line, tie = arrays.get("line"), arrays.get("tie")
    try:
        survey = make_survey(easting, northing, height, tensor, line=line, tie=tie, whole=whole)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    for name, (label, unit) in _EXTRAS.items():
        if name in arrays:
            survey[name] = ("sample", arrays[name], {"long_name": label, "units": unit})
    if "terrain_effect" in arrays:
        label = "terrain effect at 1 g/cm3"
        for name in measured_names(survey):
            column = arrays["terrain_effect"][:, RECORDED.index(name)]
            survey[f"tc_{name}_100"] = ("sample", column, {"long_name": label, "units": _EOTVOS})
    return survey


def _partitions(path: Path, spool: Spool, room: Room | None) -> Partitions:
    runs, strays = spool.partitions(), []
    if not room or len(runs) == 1:
        return Partitions.of(_survey(path, spool.take(runs[0]), None))

    def made(whole: Whole) -> Iterator[xr.Dataset]:
        for rows in runs:
            partition = _survey(path, spool.take(rows), whole)
            yield partition
            whole = whole._replace(tracks=int(partition.track.max()) + 1)
            strays.append(partition.attrs["stray_positions"])

    survey = Partitions(spill(made(spool.whole()), len(runs)))
    survey = survey.with_attrs(stray_positions=sum(strays))
    if spool.marked:
        return survey
    azimuth = Layout(survey.decimated).azimuth
    return survey.map(lambda partition: with_ties(partition, azimuth))


def _attributes(path: Path, parts: Sequence[Part]) -> dict[str, Any]:
    densities = {part.density for part in parts} - {None}
    if len(densities) > 1:
        raise InputError(f"{path} and the other files are corrected for different densities")
    attrs: dict[str, Any] = {"delivered_density": densities.pop()} if densities else {}
    crs = next((part.crs for part in parts if part.crs), None)
    return attrs | parts[0].frame | ({"crs": crs.to_wkt()} if crs else {})


def load_survey(
    paths: Sequence[Path], options: dict[str, Any], room: Room | None = None
) -> Delivery:
    """In one partition, unless it is given `room` on disk."""
    given, spool, parts, files = Options(**options), Spool(room), list[Part](), []
    if given.axes not in AXES:
        raise InputError(f"input.axes cannot be {given.axes!r}; {nearest(given.axes, AXES)}")
    for path in paths:
        before, target = len(spool), next((part.crs for part in parts if part.crs), None)
        for part in read_parts(path, given, target, room.rows if room else math.inf):
            spool.add(path, part)
            parts.append(part._replace(arrays={}))
            check_size(path, rows=0 if room else len(spool), in_all=len(spool))
        files.append(parts[-1].file.model_copy(update={"rows": len(spool) - before}))
    for role in "line", "height":
        lacking = spool.lacking(role)
        if 0 < len(lacking) < len(set(paths)):
            raise InputError(
                f"{lacking[0].name} has no {role} column, though other files have; name it "
                f"with input.columns.{role}"
            )
    attrs = _attributes(paths[0], parts)
    survey = _partitions(paths[0], spool, room).with_attrs(**attrs)
    warnings = list(dict.fromkeys(warning for part in parts for warning in part.warnings))
    if "crs" not in attrs:
        warnings.append("no CRS was found, so the GeoTIFFs are not placed; give one with --crs")
    return Delivery(survey, files, warnings + survey_warnings(survey.middle(_CHECKED), given.axes))


def read_survey(*paths: str | Path, **options: Any) -> xr.Dataset:
    """One survey from Geosoft XYZ or GDB, CSV, ASEG-GDF2 or NetCDF files.

    The options are the `input` settings. The attribute `warnings` has one warning on each line.
    """
    survey, _, warnings = load_survey([Path(path) for path in paths], options)
    return survey[0].assign_attrs(warnings="\n".join(warnings))
