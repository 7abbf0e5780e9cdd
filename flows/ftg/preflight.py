"""Refusing at once what would fail after the long tasks."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from geoproc.errors import InputError
from geoproc.ftg.lines.partitions import Partitions
from geoproc.io.regional import read_regional
from geoproc.io.survey.parts import companions
from geoproc.io.text.files import plain_suffix

from ..runtime.cache import fingerprint
from ..runtime.publish import check_destination
from ..runtime.task import cached_task
from .settings import FtgSettings, Regional

_NETCDF = ("raw", "audited", "corrected", "filtered", "levelled", "decorrugated", "final")
_TEXT = ("processed.xyz", "processed.csv", "final.xyz", "final.csv")


def _check_distinct(paths: Sequence[Path]) -> None:
    sizes = [path.stat().st_size if path.exists() else -1 for path in paths]
    seen: dict[str, Path] = {}
    for path, size in zip(paths, sizes, strict=True):
        if sizes.count(size) > 1:
            digest = fingerprint(path).sha256
            if digest in seen:
                raise InputError(f"{path} is the same as {seen[digest]}; give each file once")
            seen[digest] = path


def checked_inputs(inputs: Sequence[Path], destination: Path, chosen: FtgSettings) -> list[Path]:
    """The files of an ASEG-GDF2 set are one input, however many of them were named."""
    chosen.filter.check()
    if not chosen.harmonic.enabled:
        if (chosen.final.height, chosen.final.clearance) != (None, None):
            raise InputError("final.height and final.clearance need harmonic.enabled")
        if chosen.regional.file or chosen.targets.continuation:
            raise InputError("regional.file and targets.continuation need harmonic.enabled")
    written = [*(f"{name}.nc" for name in _NETCDF), *_TEXT]
    check_destination(destination, [f"lines/{name}" for name in written], inputs)
    beside = [other for path in inputs for other in companions(path)]
    named = [path for path in inputs if path not in beside or plain_suffix(path) == ".dat"]
    _check_distinct(named)
    return named


@cached_task("try the regional gravity")
def try_regional(raw: Partitions, given: Regional) -> None:
    assert given.file
    read_regional(given.file, raw.attrs.get("crs"), np.zeros((1, 2)), 1.0, given.unit, given.kind)
