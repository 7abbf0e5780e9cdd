"""The FTG stages that draw."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from geoproc.ftg.auditing.gusts import noise_along
from geoproc.ftg.final import as_delivered
from geoproc.ftg.noise import Noise
from geoproc.ftg.quality import line_spectrum
from geoproc.ftg.survey import Layout
from geoproc.ftg.tensor import COMPONENTS, leading, measured_names, stack, with_tensor
from geoproc.io.netcdf import read_netcdf
from geoproc.io.overlays import Feature, read_geojson, read_wells
from geoproc.io.survey.description import Description
from geoproc.plot import audit, maps, profiles
from geoproc.plot.figure import save
from geoproc.results import Record

from ..runtime.cache import Source
from ..runtime.product import Product, published
from ..runtime.run import Run
from .grids import file_stem
from .products import Gridded, Grids, Lines, dataset
from .settings import Maps

_METHODS = {"grids": "Kalman chain", "harmonic": "Harmonic fit"}
_PANELS_DPI = 105  # which keeps a figure of six maps under 1,800 pixels wide
_Points = list[list[float]]


class Overlays(Record):
    crs: str | None
    paths: list[_Points]
    features: list[tuple[str, _Points, str]]
    warnings: list[str]


def place_overlays(
    out: Path,
    raw: Product[Description],
    shapes: Sequence[Source],
    wells: Source | None,
    stated: str | None,
) -> Overlays:
    survey = dataset(raw)
    crs, paths, warnings = survey.attrs.get("crs"), maps.paths_of(Layout(survey)), []
    files = [(file, read_geojson(file.path, crs, stated)) for file in shapes]
    files += [(wells, read_wells(wells.path, crs, stated))] if wells else []
    low, high = np.vstack(paths).min(0), np.vstack(paths).max(0)
    for file, (features, faults) in files:
        name, boxes = file.path.name, [(f.points.min(0), f.points.max(0)) for f in features]
        warnings += [f"{name}: {fault}" for fault in faults]
        if not any((first <= high).all() and (last >= low).all() for first, last in boxes):
            warnings.append(f"nothing in {name} lies on the survey; check maps.overlay_crs")
    shown = [(f.kind, f.points.tolist(), f.label) for _, each in files for f in each.features]
    return Overlays(crs=crs, paths=[p.tolist() for p in paths], features=shown, warnings=warnings)


@dataclass(frozen=True)
class Look:
    settings: Maps
    overlays: Product[Overlays]
    title: str

    def style(self) -> maps.Style:
        found, chosen = self.overlays.result, self.settings
        paths = [np.array(path) for path in found.paths] if chosen.flight_lines else []
        features = [Feature(kind, np.array(at), label) for kind, at, label in found.features]
        colours = chosen.colormap, chosen.clip, chosen.shading
        return maps.Style(found.crs, *colours, chosen.contours, paths, features)

    def plain(self) -> maps.Style:
        return replace(self.style(), features=(), flight_lines=(), contours=0)


def look(run: Run, raw: Product[Description], chosen: Maps, name: str) -> Look:
    """It waits, so that a bad overlay stops a run before the long stages."""
    files = [run.source(path) for path in chosen.overlays], run.optional(chosen.wells)
    overlays = run.start("place overlays", place_overlays, raw, *files, chosen.overlay_crs)
    run.finish()
    return Look(chosen, overlays, chosen.title or name)


def _draw(out: Path, name: str, draw: Callable[..., Figure], *args: Any, **options: Any) -> None:
    save(published(out, f"maps/{name}.png"), draw, *args, **options)


def _note(grids: xr.Dataset, file: str) -> str:
    if file not in _METHODS:
        return f"{grids.attrs['title']}; grid north"
    density = grids.attrs.get("terrain_density")
    terrain = f"less terrain at {density:g} g/cm³" if density else "terrain as delivered"
    return f"{_METHODS[file]} at {grids.attrs['height']:.0f} m, {terrain}; grid north"


def draw_grids(out: Path, product: Product[Gridded], file: str, look: Look) -> None:
    grids, style = read_netcdf(product.output(f"{file}.nc")), look.style()
    note = _note(grids, file)
    for name in map(str, grids.data_vars):
        if not name.endswith("_sigma") or name == "tzz_sigma":
            _draw(out, file_stem(file, name), maps.grid_map, grids[name], style, note)
    if "tzz" in grids:
        style = replace(style, features=[f._replace(label="") for f in style.features])
        _draw(out, file_stem(file, "tensor"), maps.tensor_map, grids, style, note, dpi=_PANELS_DPI)


def draw_sheet(out: Path, final: Product[Gridded], look: Look) -> None:
    grids, style = dataset(final), replace(look.style(), contours=look.settings.contours or 10)
    notes = [_note(grids, "final"), "Axes east, north, down", "Made with geoproc"]
    save(published(out, "maps/sheet.pdf"), maps.sheet, grids.tzz, style, look.title, notes, dpi=250)


def draw_audit(out: Path, lines: Lines, look: Look) -> None:
    audited, smooth, found = dataset(lines.audited), dataset(lines.smooth), lines.audited.result
    layout, style = Layout(audited), look.plain()
    if "removed" in audited:
        shown = smooth[leading(smooth)]
        tzz, effect = shown.values, audited.removed.values[:, COMPONENTS.index(leading(smooth))]
        parts = {
            "As delivered": tzz + effect,
            "The terrain's effect in it": effect,
            "Without it": tzz,
        }
        images = {
            title: maps.line_image(layout, shown.copy(data=values - np.nanmedian(values)))
            for title, values in parts.items()
        }
        _draw(out, "audit_terrain", maps.side_by_side, images, style)
    if found.lag.applied:
        whole = as_delivered(smooth)
        line = profiles.through_the_peak(layout, whole)[0]
        _draw(out, "audit_lag", audit.lag, line, dataset(lines.raw), whole)
    if found.turn.found or found.turn.applied:
        _draw(out, "audit_north", audit.north, found)
    levels = noise_along(audited, Noise.from_dataset(dataset(lines.noise)))
    _draw(out, "audit_noise", maps.noise_map, layout, levels, style)


def draw_stages(
    out: Path, lines: Lines, chain: Product[Gridded], final: Product[Gridded], look: Look
) -> None:
    """One component at each stage, and what each stage took from it."""
    audited, style = dataset(lines.audited), look.plain()
    layout, lead = Layout(audited), leading(audited)
    stages: dict[str, Product[Any]] = {
        "Audited": lines.audited,
        "Filtered": lines.filtered,
        "Levelled": lines.levelled,
        "Decorrugated": lines.smooth,
    }
    images = {name: maps.line_image(layout, dataset(each)[lead]) for name, each in stages.items()}
    shown = images | {"Kalman chain": dataset(chain)[lead], "Final": dataset(final)[lead]}
    _draw(out, "stages", maps.side_by_side, shown, style, shown["Final"], dpi=_PANELS_DPI)
    removed = {
        f"{b}: removed": (images[a] - images[b]).assign_attrs(images[a].attrs)
        for a, b in pairwise(images)
    }
    widest, flat = max(removed.values(), key=lambda i: float(i.std())), replace(style, shading=0)
    _draw(out, "removed", maps.side_by_side, removed, flat, widest, dpi=_PANELS_DPI)


def draw_plan(out: Path, raw: Product[Description], look: Look) -> None:
    style = replace(look.style(), flight_lines=())
    _draw(out, "flight_plan", maps.flight_plan, Layout(dataset(raw)), style)


def draw_lines(out: Path, lines: Lines) -> None:
    before, after = dataset(lines.audited), dataset(lines.filtered)
    layout = Layout(before)
    chosen = profiles.through_the_peak(layout, dataset(lines.smooth))
    _draw(out, "profiles", profiles.profiles, chosen, before, after)
    _draw(out, "noise", profiles.noise_by_line, lines.noise.result.lines)
    removed = with_tensor(before, stack(before) - stack(after))
    stages = {"raw": before, "filtered": after, "removed": removed}
    names = measured_names(before)[:3] if "measured" in before.attrs else ["tzz", "txz", "tyz"]
    if found := {name: s for name, data in stages.items() if (s := line_spectrum(data, layout))}:
        _draw(out, "spectra", profiles.stage_spectra, found, layout.step, names)


def start(run: Run, lines: Lines, grids: Grids | None, look: Look) -> None:
    run.start("draw the flight plan", draw_plan, lines.raw, look)
    run.start("draw profiles", draw_lines, lines)
    run.start("draw the audit", draw_audit, lines, look)
    if grids:
        files = {
            "grids": grids.chain,
            "harmonic": grids.harmonic,
            "final": grids.final,
            "derived": grids.derived,
        }
        for file, product in files.items():
            if product:
                run.start(f"draw the maps of {file}.nc", draw_grids, product, file, look)
        run.start("draw the sheet", draw_sheet, grids.final, look)
        run.start("draw the stages", draw_stages, lines, grids.chain, grids.final, look)
