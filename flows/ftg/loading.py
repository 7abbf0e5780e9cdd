"""The stage that reads a delivery, and publishing lines with every row that it read."""

import tempfile
from collections.abc import Sequence
from functools import partial
from itertools import pairwise
from pathlib import Path

import numpy as np

from geoproc.errors import InputError
from geoproc.ftg.sampling import JUDGED, every_row, supported_stride, thin
from geoproc.ftg.sheaves import Sheaves
from geoproc.io.export import write_lines
from geoproc.io.netcdf import read_netcdf, write_netcdf
from geoproc.io.sheaves import store
from geoproc.io.survey.description import Description, describe
from geoproc.io.survey.parts import companions
from geoproc.io.survey.reading import load_survey
from geoproc.io.survey.spool import Room
from geoproc.io.text.files import plain_suffix

from ..runtime.cache import Source
from ..runtime.filtering import check_filter
from ..runtime.product import Product, published
from ..runtime.publish import check_destination
from ..runtime.run import Run
from . import settings
from .products import OUTLINE
from .tiles import stages_for

_RAW, _EDGES = "lines/raw.nc", "edges.npy"
_IN_SAMPLES = {"q", "r", "alpha", "lag", "level", "window", "cutoff"}  # of the filter's settings
_NETCDF = ("raw", "audited", "corrected", "filtered", "levelled", "decorrugated", "final")
_TEXT = ("processed.xyz", "processed.csv", "final.xyz", "final.csv")


def read(
    out: Path,
    files: Sequence[Source],
    companions: Sequence[Source],
    options: settings.Input,
    stride: int | None,
    rows: int,
) -> Description:
    with tempfile.TemporaryDirectory(dir=out) as scratch:
        paths, room = [file.path for file in files], Room(Path(scratch), rows)
        survey = (delivery := load_survey(paths, options.model_dump(), room)).survey
        write_lines(survey, [published(out, _RAW)])
        np.save(out / _EDGES, np.cumsum([0, *(sheaf.sizes["sample"] for sheaf in survey)]))
        stride = stride or supported_stride(survey.middle(JUDGED))
        thinned = store(survey.map(partial(thin, stride=stride)), out)
        if not thinned.in_one:
            write_netcdf(thinned.outline(), out / OUTLINE)
        return describe(delivery).model_copy(update={"stride": stride})


def publish(out: Path, lines: Sheaves, raw: Product[Description], *names: str) -> None:
    if raw.result.stride > 1:
        rows = [{"sample": slice(*ends)} for ends in pairwise(np.load(raw / _EDGES))]
        lines = lines.map(
            every_row, Sheaves(lambda n: read_netcdf(raw.output(_RAW), rows[n]), len(rows))
        )
    write_lines(lines, [published(out, f"lines/{name}") for name in names])


def load(run: Run, inputs: Sequence[Path], chosen: settings.FtgSettings) -> Product[Description]:
    """It first refuses what would fail later."""
    check_filter(chosen.filter)
    if not chosen.harmonic.enabled and (chosen.final.height, chosen.final.clearance) != (
        None,
        None,
    ):
        raise InputError("final.height and final.clearance need harmonic.enabled")
    if not chosen.harmonic.enabled and (chosen.regional.file or chosen.targets.continuation):
        raise InputError("regional.file and targets.continuation need harmonic.enabled")
    written = [*(f"{name}.nc" for name in _NETCDF), *_TEXT]
    check_destination(run.destination, [f"lines/{name}" for name in written], inputs)
    beside = [other for path in inputs for other in companions(path)]
    # The files of an ASEG-GDF2 set are one input, however many of them were named.
    named = [path for path in inputs if path not in beside or plain_suffix(path) == ".dat"]
    files, seen = [run.source(path) for path in named], dict[str, Source]()
    for file in files:
        if (first := seen.setdefault(file.sha256, file)) is not file:
            raise InputError(f"{file.path} is the same as {first.path}; give each file once")
    others = [run.source(path) for path in dict.fromkeys(beside) if path not in named]
    # A filter that is set in samples means the rows as they were delivered.
    by_row = chosen.filter.model_dump(include=_IN_SAMPLES, exclude_none=True)
    stride = chosen.sampling.stride or (1 if by_row else None)
    rows = chosen.tiles.samples
    raw = run.start(f"load {named[0].name}", read, files, others, chosen.input, stride, rows)
    run.scheduler.foreseen = stages_for(raw.result, chosen.tiles.side)
    return raw
