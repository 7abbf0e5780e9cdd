"""Refusing at once what would fail after the long tasks."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from geoproc.errors import InputError
from geoproc.ftg.lines.partitions import Partitions
from geoproc.io.overlays import DeliveredFrame
from geoproc.io.plan import read_plan
from geoproc.io.regional import read_regional
from geoproc.io.survey.parts import companions
from geoproc.io.survey.reading import left_out
from geoproc.io.text.files import head, plain_suffix

from ..runtime.cache import fingerprint
from ..runtime.publish import check_destination
from ..runtime.task import cached_task
from .settings import FtgSettings, Regional

_NETCDF = ("raw", "audited", "corrected", "filtered", "levelled", "decorrugated", "final")
_TEXT = ("processed.xyz", "processed.csv", "final.xyz", "final.csv")


def _faults(paths: Sequence[Path]) -> dict[Path, str]:
    """Of files that cannot be opened, or that repeat another."""
    sizes = [path.stat().st_size if path.exists() else -1 for path in paths]
    seen, faults = dict[str, Path](), {}
    for path, size in zip(paths, sizes, strict=True):
        try:
            head(path)
        except InputError as error:
            faults[path] = str(error)
            continue
        first = seen.setdefault(fingerprint(path).sha256, path) if sizes.count(size) > 1 else path
        if first is not path:
            faults[path] = f"{path} is the same as {first}; give each file once"
    return faults


def checked_inputs(
    inputs: Sequence[Path], destination: Path, chosen: FtgSettings, from_a_folder: bool
) -> tuple[list[Path], list[str]]:
    """The files to read, and warnings about those of a folder that are left out.

    The files of an ASEG-GDF2 set are one input, however many of them were named.
    """
    chosen.filter.check()
    if not chosen.harmonic.enabled:
        if (chosen.final.height, chosen.final.clearance) != (None, None):
            raise InputError("final.height and final.clearance need harmonic.enabled")
        if chosen.regional.file or chosen.targets.continuation:
            raise InputError("regional.file and targets.continuation need harmonic.enabled")
        if chosen.model.enabled:
            raise InputError("model.enabled needs harmonic.enabled")
    written = [*(f"{name}.nc" for name in _NETCDF), *_TEXT]
    check_destination(destination, [f"lines/{name}" for name in written], inputs)
    beside = [other for path in inputs for other in companions(path)]
    named = [path for path in inputs if path not in beside or plain_suffix(path) == ".dat"]
    if from_a_folder:
        others = chosen.acceptance.plan, chosen.maps.wells, chosen.model.wells, chosen.regional.file
        resolved = [other.resolve() for other in others if other]
        named = [path for path in named if path.resolve() not in resolved] or named
    faults = _faults(named)
    if faults and (not from_a_folder or len(faults) == len(named)):
        raise InputError(next(iter(faults.values())))
    return [path for path in named if path not in faults], [*map(left_out, faults.values())]


@cached_task("try the flight plan")
def try_plan(raw: Partitions, plan: Path) -> None:
    read_plan(plan, raw.attrs.get("crs"), DeliveredFrame.of(raw[0]))


@cached_task("try the regional gravity")
def try_regional(raw: Partitions, given: Regional) -> None:
    assert given.file
    read_regional(given.file, raw.attrs.get("crs"), np.zeros((1, 2)), 1.0, given.unit, given.kind)
