"""What `geoproc inspect` says of a file."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from geoproc.errors import InputError
from geoproc.ftg.tensor import RECORDED
from geoproc.io.crs import describe_crs, parse_crs
from geoproc.io.survey.description import describe
from geoproc.io.survey.parts import Options, read_tables
from geoproc.io.survey.reading import load_survey
from geoproc.io.survey.spool import Room
from geoproc.io.text.files import head, plain_suffix

from ..runtime.settings import TextInput
from ..settings import Settings


def _survey(path: Path, settings: Settings) -> Iterator[tuple[str, str]]:
    with tempfile.TemporaryDirectory() as folder:
        yield from _delivery(path, settings, Room(Path(folder), settings.tiles.samples))


def _delivery(path: Path, settings: Settings, room: Room) -> Iterator[tuple[str, str]]:
    options = settings.input.model_dump()
    try:
        delivery = load_survey([path], options, room)
    except InputError:  # show as much as can be read, then the reason
        tables = read_tables(path, Options(**options), room.rows)
        table = next(tables)
        yield "format", f"{table.format}, {len(table) + sum(map(len, tables)):,} rows"
        yield (
            "columns",
            ", ".join(
                f"{n} ({u})" if u else n for n, u in zip(table.names, table.units, strict=True)
            ),
        )
        yield "CRS", describe_crs(table.crs and parse_crs(table.crs).to_wkt())
        yield from (("warning", warning) for warning in table.warnings)
        raise
    survey, file, found = delivery.survey, delivery.files[0], describe(delivery)
    yield (
        "format",
        f"{file.format}, {file.rows:,} rows, of which {found.unusable:,} unusable",
    )
    yield "columns", str(file)
    for role, reason in file.reasons.items():
        yield "chosen", f"{file.columns[role]} as {role}, by: {reason}"
    yield "unused", ", ".join(file.unused) or "none"
    yield (
        "units",
        ", ".join(f"{name} in {unit}" for name, unit in file.units.items())
        or "none stated in the file",
    )
    yield "axes", settings.input.axes
    yield "CRS", found.crs
    yield (
        "lines",
        f"{found.lines}, at azimuth {round(found.azimuth) % 180}°; "
        f"{found.line_km:,.1f} km with the ties",
    )
    yield "ties", str(found.ties)
    between = f"{found.spacing:.0f} m between lines, " if found.spacing else ""
    yield "spacing", f"{between}{found.step:.1f} m between samples"
    yield "missing", ", ".join(f"{name} {count:,}" for name, count in found.missing.items())
    names, ends = ["easting", "northing", "height", *found.missing], []
    for partition in survey:
        values = np.column_stack([partition[name].values for name in names])[
            partition.track.values >= 0
        ]
        ends += [np.fmin.reduce(values), np.fmax.reduce(values)]
    for name, low, high in zip(names, np.fmin.reduce(ends), np.fmax.reduce(ends), strict=True):
        yield name, f"{low:.2f} to {high:.2f} {'Eötvös' if name in RECORDED else 'm'}"
    yield from (("warning", warning) for warning in found.warnings)


def _log(path: Path, settings: Settings) -> Iterator[tuple[str, str]]:
    from geoproc.io.logs.curves import is_measured
    from geoproc.io.logs.reading import read_log

    log = read_log(path, **settings.input.model_dump(include=set(TextInput.model_fields)))
    depth = np.asarray(log.index.values)
    yield "format", f"{log.format}, {len(depth):,} rows"
    yield (
        "index",
        f"{log.index.name}, {np.nanmin(depth):g} to {np.nanmax(depth):g} {log.index.unit}",
    )
    for curve in log.curves:
        live = np.empty(0) if curve.values is None else curve.values[np.isfinite(curve.values)]
        span = (
            f"{min(live):.6g} to {max(live):.6g} {curve.unit}, {len(depth) - len(live):,} null"
            if len(live)
            else "no numbers"
        )
        yield curve.name, span if is_measured(curve) else f"{span}; not filtered by default"
    yield from (("warning", warning) for warning in log.warnings)
    yield from (("repair", repair) for repair in log.repairs)


def _interval(microseconds: float) -> str:
    if 0 < microseconds < 250:
        return f"{microseconds:g} µs apart"
    return f"{microseconds / 1000:g} ms apart" if microseconds else "at no stated interval"


def _seismic(path: Path) -> Iterator[tuple[str, str]]:
    from geoproc.io.segy import is_segy, open_segy

    if is_segy(path):
        segy = open_segy(path)
        apart = _interval(segy.exact_interval or segy.interval)
        yield "format", f"SEG-Y, {segy.order}-endian, sample format {segy.format}"
        yield (
            "traces",
            f"{segy.traces:,} of {segy.samples:,} samples, {apart}",
        )
        yield from (("warning", warning) for warning in segy.warnings)
        return
    from geoproc.io.waveform import read_waveforms

    found = read_waveforms(path)
    yield "format", ", in ".join(filter(None, [found.format, found.unit]))
    yield from (
        ("trace", f"{trace}, {np.nanmin(trace.data):.6g} to {np.nanmax(trace.data):.6g}")
        for trace in found.stream
        if trace.data.dtype.kind != "S"
    )
    yield from (("warning", warning) for warning in found.warnings)


def inspect(path: Path, settings: Settings) -> Iterator[tuple[str, str]]:
    """Labelled lines that say what a flow would read."""
    from geoproc.io.segy import is_segy
    from geoproc.io.waveform import is_waveform

    start = head(path).replace(b"\0", b"")
    named = plain_suffix(path) in (".mseed", ".miniseed", ".sac", ".at2")
    if named or is_segy(path) or is_waveform(path):
        return _seismic(path)
    is_log = (
        plain_suffix(path) == ".las"
        or b"~v" in start[:2000].lower()
        or b"dept" in start.partition(b"\n")[0].lower()
    )
    return _log(path, settings) if is_log else _survey(path, settings)
