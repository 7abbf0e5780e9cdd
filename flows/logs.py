"""The well-log pipeline."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

import numpy as np

from geoproc import filters
from geoproc._arrays import Array
from geoproc.errors import InputError, nearest
from geoproc.ftg.levelling import rms
from geoproc.ftg.tracks import typical_step
from geoproc.io.log import Curve, Log, distinct, is_measured, is_resistivity
from geoproc.io.logs import read_log
from geoproc.models.beds import fit_beds
from geoproc.plot.figure import save
from geoproc.plot.logs import Track, tracks
from geoproc.plot.report import Picture, Section

from .cache import Facts, Product, Source
from .filtering import check_filter, end_to_end, filter_batch, gathered
from .many import Steps, process_each, repairs_of
from .run import Outcome, Run
from .settings import LogSettings, TextInput

_TRACKS = 7  # in one picture


def _chosen(log: Log, wanted: Sequence[str], path: Path) -> tuple[list[Curve], list[str]]:
    """The curves, and warnings. Of many files, each need hold only some of those that are named."""
    if not wanted:
        found = [curve for curve in log.curves if is_measured(curve)]
        return found, [] if found else [
            "no curve is a continuous measurement; name some in logs.curves"
        ]
    have = {c.name.lower(): c for c in log.curves if c.values is not None}
    absent = [
        f"has no curve {n}; {nearest(n, [c.name for c in have.values()])}"
        for n in wanted
        if n.lower() not in have
    ]
    if len(absent) == len(wanted):
        raise InputError(f"logs.curves: {path} {absent[0]}")
    return [have[name] for name in dict.fromkeys(n.lower() for n in wanted) if name in have], absent


def load_log(out: Path, file: Source, options: TextInput, wanted: Sequence[str]) -> Facts:
    """Each curve's live rows in the order of depth: row, position in steps, and value."""
    log = read_log(file.path, **options.model_dump())
    (curves, warnings), depth = _chosen(log, wanted, file.path), np.asarray(log.index.values)
    rows = np.flatnonzero(np.isfinite(depth))
    way = np.sign(np.diff(depth[rows]))
    # A repeat section turns back once or twice, and is filtered as it was logged.
    if not 0 < min((way > 0).sum(), (way < 0).sum()) < 0.1 * len(way):
        rows = rows[np.argsort(depth[rows], kind="stable")]
    steps = np.abs(np.diff(depth[rows]))
    position = np.round(np.r_[0, np.cumsum(steps / typical_step(steps))] * 64) / 64
    for number, curve in enumerate(curves):
        values = np.asarray(curve.values)[rows]
        if is_resistivity(curve):
            if count := int((values <= 0).sum()):
                warnings.append(
                    f"{count} values of {curve.name} are not positive, so its "
                    "filtered curve is null there"
                )
            values = np.log(np.where(values > 0, values, np.nan))
        np.save(out / f"{number}.npy", np.c_[rows, position, values][np.isfinite(values)])
    return {
        "format": log.format,
        "rows": len(depth),
        "curves": [c.name for c in curves],
        "warnings": log.warnings + warnings,
        "repairs": log.repairs,
    }


@dataclass(frozen=True)
class CurveBatch:
    log: Product
    number: int
    longest_gap: int

    def series(self) -> list[filters.Series]:
        """One model for the curve, and one series for each stretch between long gaps."""
        table = np.load(self.log / f"{self.number}.npy")
        if not len(table):
            return []
        steps, values = np.diff(table[:, 1]), table[:, 2:]
        long = steps > self.longest_gap + 1.5
        position = np.r_[0, np.cumsum(np.where(long, 1, steps))]
        model, edges = fit_beds(values, position), [0, *np.flatnonzero(long) + 1, len(table)]
        return [filters.Series(values[a:b], position[a:b], model) for a, b in pairwise(edges)]

    def arrays(self, results: Sequence[filters.Result]) -> dict[str, Array]:
        return end_to_end(results) if results else {"values": np.empty((0, 1))}


def _track(curve: Curve, rows: Array, batch: Product) -> Track:
    found, (values, sigma) = gathered([batch]), np.full((2, len(np.asarray(curve.values))), np.nan)
    values[rows] = found.values[:, 0]
    sigma[rows] = np.nan if found.sigma is None else found.sigma[:, 0]
    if is_resistivity(curve):
        values, sigma = np.exp(values), np.exp(values) * sigma
    return Track(curve, values, None if found.sigma is None else sigma)


def write_log(
    out: Path,
    file: Source,
    options: TextInput,
    loaded: Product,
    batches: Sequence[Product],
    method: str,
) -> Facts:
    log = read_log(file.path, **options.model_dump())
    curves, added, facts, shown = {curve.name: curve for curve in log.curves}, [], {}, []
    names = distinct([f"{name}_FILT" for name in loaded.facts["curves"]], list(curves))
    for number, (name, new, batch) in enumerate(
        zip(loaded.facts["curves"], names, batches, strict=True)
    ):
        shown.append(
            track := _track(
                curves[name], np.load(loaded / f"{number}.npy")[:, 0].astype(int), batch
            )
        )
        added.append(Curve(new, track.curve.unit, track.filtered, f"{name} filtered by {method}"))
        if track.sigma is not None:
            added.append(
                Curve(f"{new}_SIGMA", track.curve.unit, track.sigma, f"Standard deviation of {new}")
            )
        facts[name] = {
            "unit": track.curve.unit,
            "samples": int(np.isfinite(track.filtered).sum()),
            "logarithmic": is_resistivity(track.curve),
            "removed_rms": rms(track.curve.values - track.filtered),
            "sigma_rms": None if track.sigma is None else rms(track.sigma),
        }
    (out / "log").write_bytes(log.extended(added))
    for page, first in enumerate(range(0, len(shown), _TRACKS), 1):
        save(
            out / f"tracks{page}.png",
            tracks,
            log.index,
            shown[first : first + _TRACKS],
            file.path.name,
        )
    return {"curves": facts}


def pipeline(run: Run, inputs: Sequence[Path], settings: LogSettings) -> Outcome:
    check_filter(settings.filter)

    def steps(path: Path, name: str, outcome: Outcome) -> Steps:
        file = run.source(path)
        (loaded,) = yield [
            run.start(f"load {name}", load_log, file, settings.input, settings.logs.curves)
        ]
        batches = yield [
            run.start(
                f"filter {curve} of {name}",
                filter_batch,
                CurveBatch(loaded, number, settings.logs.longest_gap),
                settings.filter,
            )
            for number, curve in enumerate(loaded.facts["curves"])
        ]
        (written,) = yield [
            run.start(
                f"write {name}",
                write_log,
                file,
                settings.input,
                loaded,
                batches,
                settings.filter.method,
            )
        ]
        drawn = {file: f"maps/{name}.{file}" for file in written.files if file.endswith(".png")}
        outcome.add(written, group=name, names={"log": name} | drawn)
        outcome.facts, curves = loaded.facts | written.facts, written.facts["curves"]
        outcome.summary = [
            (
                f"{loaded.facts['format']}, {loaded.facts['rows']:,} rows; filtered "
                f"{', '.join(curves) or 'nothing'}"
            )
        ]
        outcome.warnings, outcome.previews = (
            loaded.facts["warnings"] + repairs_of(loaded.facts),
            list(drawn.values())[:1],
        )
        outcome.quality = [
            {
                "Curve": curve,
                "Unit": c["unit"],
                "Samples": c["samples"],
                "Removed, rms": c["removed_rms"],
                "Sigma, rms": c["sigma_rms"],
            }
            for curve, c in curves.items()
        ]
        return [
            Section(
                name,
                (),
                [Picture(file, "Raw and filtered curves.", True) for file in drawn.values()],
                outcome.quality,
            )
        ]

    return process_each(run, inputs, steps, "Well logs")
