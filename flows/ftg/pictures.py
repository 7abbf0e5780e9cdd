"""The FTG stages that draw."""

from collections.abc import Callable
from dataclasses import replace
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from geoproc import __version__
from geoproc.ftg.auditing.gusts import noise_along
from geoproc.ftg.auditing.verdict import verdict
from geoproc.ftg.final import as_delivered
from geoproc.ftg.quality import line_spectrum
from geoproc.ftg.survey import Layout
from geoproc.ftg.tensor import (
    COMPONENTS,
    RECORDED,
    components,
    leading,
    measured_names,
    stack,
    with_tensor,
)
from geoproc.io.netcdf import write_netcdf
from geoproc.io.survey.description import Description
from geoproc.plot import audit, maps, profiles
from geoproc.plot import targets as target_maps
from geoproc.plot.figure import save
from geoproc.plot.sheet import sheet
from geoproc.plot.viewer import render_viewer, thinned

from ..runtime.product import Product, published
from ..runtime.run import Run
from .gridded import file_stem, overview
from .grids import Grids
from .look import Look
from .products import WORK, Gridded, Lines, by_track, dataset, outline, sheaves
from .targets import Targets

_METHODS = {"grids": "Kalman chain", "harmonic": "Harmonic fit"}
_SEPARATED = ("continued", "residual")
_PANELS_DPI = 105  # which keeps a figure of six maps under 1,800 pixels wide


def _draw(out: Path, name: str, draw: Callable[..., Figure], *args: Any, **options: Any) -> None:
    save(published(out, f"maps/{name}.png"), draw, *args, **options)


def _note(grids: xr.Dataset, file: str) -> str:
    if file not in _METHODS:
        return f"{grids.attrs['title']}; grid north"
    density = grids.attrs.get("terrain_density")
    terrain = f"less terrain at {density:g} g/cm³" if density else "terrain as delivered"
    return f"{_METHODS[file]} at {grids.attrs['height']:.0f} m, {terrain}; grid north"


def draw_grids(out: Path, product: Product[Any], file: str, look: Look) -> None:
    grids, style = overview(product, file), look.style()
    note = _note(grids, file)
    for name in map(str, grids.data_vars):
        if not name.endswith("_sigma") or name == "tzz_sigma":
            _draw(out, file_stem(file, name), maps.grid_map, maps.shown(grids, name), style, note)
    if "tzz" in grids:
        style = replace(style, features=[f._replace(label="") for f in style.features])
        _draw(out, file_stem(file, "tensor"), maps.tensor_map, grids, style, note, dpi=_PANELS_DPI)


def draw_sheet(out: Path, lines: Lines, final: Product[Gridded], look: Look) -> None:
    grids, survey, noise = overview(final, "final", ["tzz"]), lines.raw.result, lines.noise.result
    style = replace(look.style(), contours=look.settings.contours or 10)
    blocks = {
        "Survey": [
            f"{survey.line_km:,.0f} km on {survey.lines} lines and {survey.ties} ties",
            f"Lines {survey.spacing:.0f} m apart, at azimuth {round(survey.azimuth) % 180}°",
            f"A sample every {survey.step:.1f} m, with {noise.rms:.1f} E of noise",
        ],
        "Processing": [
            _note(grids, "final"),
            f"One potential for all lines; nodes {final.result.cell:g} m apart",
            f"Axes east, north, down. Made with geoproc {__version__}",
        ],
        "Audit": [*(text for _, text in verdict(lines.audited.result)), final.result.trust],
    }
    save(published(out, "maps/sheet.pdf"), sheet, grids.tzz, style, look.title, blocks, dpi=150)


def draw_targets(out: Path, grids: Grids, targets: Targets, look: Look) -> None:
    final, style = overview(grids.final, "final", ["tzz"]), look.style()
    note = _note(final, "final")
    if targets.sources:
        _draw(out, "sources", target_maps.sources_map, final.tzz, targets.bodies(), style, note)
    if found := targets.ridges():
        gradient = overview(grids.derived, "derived", ["horizontal_gradient"]).horizontal_gradient
        _draw(out, "lineaments", target_maps.lineaments_map, gradient, found, style, note)
        _draw(out, "rose", target_maps.rose, found)


def write_viewer(
    out: Path, lines: Lines, images: Product[None], grids: Grids, targets: Targets, look: Look
) -> None:
    files: dict[str, tuple[Product[Any] | None, str]] = {
        "Final": (grids.final, "final"),
        "Derived": (grids.derived, "derived"),
        **{file.capitalize(): (targets.separated, file) for file in _SEPARATED},
        "Fit, as delivered": (grids.harmonic, "harmonic"),
        "Chain, as delivered": (grids.chain, "grids"),
    }
    layers = {group: thinned(overview(made, file)) for group, (made, file) in files.items() if made}
    layers["Lines"] = thinned(dataset(images))
    audited, filtered = (sheaves(p, RECORDED).outline() for p in (lines.audited, lines.filtered))
    found = targets.bodies(), targets.ridges()
    page = render_viewer(look.title, layers, (audited, filtered), *found, look.style())
    published(out, "viewer.html").write_text(page, "utf-8", "replace")


def draw_audit(out: Path, lines: Lines, look: Look) -> None:
    audited, found = sheaves(lines.audited, ("removed", "gusts")).outline(), lines.audited.result
    layout, style, chain = Layout(audited), look.plain(), sheaves(lines.smooth)
    if "removed" in audited:
        shown = (smooth := chain.outline())[leading(smooth)]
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
        line = profiles.through_the_peak(layout, as_delivered(chain.outline()))[0]
        pair = line.track, audit.opposite_neighbour(layout, line).track
        recorded, moved = sheaves(lines.raw, ()).tracks(pair), as_delivered(chain.tracks(pair))
        _draw(out, "audit_lag", audit.lag, recorded, moved)
    if found.turn.found or found.turn.applied:
        _draw(out, "audit_north", audit.north, found)
    levels = noise_along(audited, by_track(lines.noise))
    _draw(out, "audit_noise", maps.noise_map, layout, levels, style)


def image_stages(out: Path, lines: Lines) -> None:
    """One component after each stage."""
    audited = sheaves(lines.audited, ()).outline()
    layout, lead = Layout(audited), leading(audited)
    stages: dict[str, Product[Any]] = {
        "Audited": lines.audited,
        "Filtered": lines.filtered,
        "Levelled": lines.levelled,
        "Decorrugated": lines.smooth,
    }
    images = {
        name: maps.line_image(layout, sheaves(each, [lead]).outline()[lead])
        for name, each in stages.items()
    }
    write_netcdf(xr.Dataset(images, attrs={"lead": lead}), out / WORK)


def draw_stages(
    out: Path, stages: Product[None], chain: Product[Gridded], final: Product[Gridded], look: Look
) -> None:
    """The lines at each stage, and what each stage took from them."""
    stored, style = dataset(stages), look.plain()
    lead = stored.attrs["lead"]
    images = {str(name): image.rename(lead) for name, image in stored.items()}
    shown = images | {
        "Kalman chain": dataset(chain, [lead])[lead],
        "Final": overview(final, "final", [lead])[lead],
    }
    _draw(out, "stages", maps.side_by_side, shown, style, shown["Final"], dpi=_PANELS_DPI)
    removed = {
        f"{b}: removed": (images[a] - images[b]).assign_attrs(images[a].attrs)
        for a, b in pairwise(images)
    }
    widest, flat = max(removed.values(), key=lambda i: float(i.std())), replace(style, shading=0)
    _draw(out, "removed", maps.side_by_side, removed, flat, widest, dpi=_PANELS_DPI)


def draw_plan(out: Path, raw: Product[Description], look: Look) -> None:
    style = replace(look.style(), flight_lines=())
    _draw(out, "flight_plan", maps.flight_plan, Layout(outline(raw)), style)


def draw_lines(out: Path, lines: Lines) -> None:
    final = sheaves(lines.smooth, RECORDED).outline()
    tracks = [line.track for line in profiles.through_the_peak(Layout(final), final)]
    del final
    layout = Layout(before := sheaves(lines.audited, RECORDED).some_lines(also=tracks))
    chosen = [line for track in tracks for line in layout.lines if line.track == track]
    after = sheaves(lines.filtered).some_lines(also=tracks).assign_coords(before.coords)
    _draw(out, "profiles", profiles.profiles, chosen, before, after)
    _draw(out, "noise", profiles.noise_by_line, lines.noise.result.lines)
    after = components(after)
    removed = with_tensor(before, stack(before) - stack(after))
    stages = {"raw": before, "filtered": after, "removed": removed}
    names = measured_names(before)[:3] if "measured" in before.attrs else ["tzz", "txz", "tyz"]
    if found := {name: s for name, data in stages.items() if (s := line_spectrum(data, layout))}:
        _draw(out, "spectra", profiles.stage_spectra, found, layout.step, names)


def of_lines(run: Run, lines: Lines, look: Look) -> None:
    run.start("draw the flight plan", draw_plan, lines.raw, look)
    run.start("draw profiles", draw_lines, lines)
    run.start("draw the audit", draw_audit, lines, look)


def of_grids(run: Run, lines: Lines, grids: Grids, targets: Targets, look: Look) -> None:
    files: dict[str, Product[Any] | None] = {"grids": grids.chain, "harmonic": grids.harmonic}
    files |= {"final": grids.final, "derived": grids.derived}
    for file, product in (files | dict.fromkeys(_SEPARATED, targets.separated)).items():
        if product:
            run.start(f"draw the maps of {file}.nc", draw_grids, product, file, look)
    run.start("draw the sheet", draw_sheet, lines, grids.final, look)
    images = run.start("image the lines' stages", image_stages, lines)
    run.start("draw the stages", draw_stages, images, grids.chain, grids.final, look)
    run.start("draw the targets", draw_targets, grids, targets, look)
    run.start("draw the viewer", write_viewer, lines, images, grids, targets, look)
