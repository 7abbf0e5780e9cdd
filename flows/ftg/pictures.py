"""The FTG tasks that draw."""

import shutil
from collections.abc import Callable
from dataclasses import replace
from datetime import date
from itertools import pairwise
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from geoproc import __version__
from geoproc.ftg.auditing.findings import findings
from geoproc.ftg.auditing.turbulence import noise_along
from geoproc.ftg.auditing.verdict import trust, verdict
from geoproc.ftg.grids.windows import Grids
from geoproc.ftg.lines.partitions import Partitions
from geoproc.ftg.lines.survey import Layout
from geoproc.ftg.maps.reduction import as_delivered
from geoproc.ftg.maps.state import AS_DELIVERED, CORRECTED
from geoproc.ftg.noise.model import by_track
from geoproc.ftg.quality.tables import line_spectrum
from geoproc.ftg.tensor import (
    COMPONENTS,
    RECORDED,
    components,
    leading,
    measured_names,
    stack,
    with_tensor,
)
from geoproc.plot import audit, maps, profiles
from geoproc.plot import targets as target_maps
from geoproc.plot.colours import Style, shown
from geoproc.plot.figure import save
from geoproc.plot.sheet import sheet
from geoproc.plot.viewer import model_layers, render_viewer, thinned

from ..runtime.cache import published
from ..runtime.task import cached_task
from .files import file_stem
from .interpretation import FOLDER, marks_of
from .results import Lines, Maps, NoiseFound
from .style import MapStyle, caption

_LAYERS = {
    "final": "Final",
    "derived": "Derived",
    "continued": "Continued",
    "residual": "Residual",
    "harmonic": "Fit, as delivered",
    "grids": "Chain, as delivered",
}
_PANELS_DPI = 105  # which keeps a figure of six maps under 1,800 pixels wide


def _draw(name: str, draw: Callable[..., Figure], *args: Any, **options: Any) -> None:
    save(published(f"maps/{name}.png"), draw, *args, **options)


def draw_grids(whole: Grids, file: str, chosen: MapStyle | None) -> None:
    grids = whole.overview()
    style, note = (
        chosen.full if chosen else Style(grids.attrs.get("crs")),
        caption(grids.attrs, file),
    )
    draw = maps.GridMaps(style, note)
    for name in whole.names:
        minor = name.endswith("_sigma") or name.startswith(("terrain_", "ground"))
        if not minor or name in ("tzz_sigma", "terrain_tzz"):
            _draw(file_stem(file, name), draw, shown(grids, name))
    if "tzz" in grids:
        style = replace(style, features=[f._replace(label="") for f in style.features])
        _draw(file_stem(file, "tensor"), maps.tensor_map, grids, style, note, dpi=_PANELS_DPI)


@cached_task("draw the sheet")
def draw_sheet(raw: Partitions, found: Maps, noise: NoiseFound, chosen: MapStyle) -> None:
    final = found.grids["final"]
    grids, survey = final.overview(["tzz", "tzz_sigma"]), raw.description
    style = replace(chosen.full, contours=chosen.full.contours or 10)
    blocks = {
        "Targets": [f"{t.name}: {t.depths}" for t in found.targets] or ["None is listed"],
        "Survey": [
            f"{survey.line_km:,.0f} km on {survey.lines} lines and {survey.ties} ties",
            f"Lines {survey.spacing:.0f} m apart, at azimuth {round(survey.azimuth) % 180}°",
            f"A sample every {survey.step:.1f} m, with {noise.rms:.1f} E of noise",
        ],
        "Processing": [
            caption(grids.attrs, "final"),
            f"Nodes {final.easting[1] - final.easting[0]:g} m apart",
            f"Axes east, north, down. Drawn on {date.today()} by geoproc {__version__}",
        ],
        "Audit": [*(text for _, text in verdict(findings(final))), trust(grids)],
    }
    path = published("maps/sheet.pdf")
    # The map is about ten inches wide. Many more pixels than nodes would only slow the writing.
    dpi = min(max(max(grids.tzz.shape) // 10, 110), 150)
    save(path, sheet, grids.tzz, style, chosen.title, blocks, marks_of(found), dpi=dpi)
    shutil.copyfile(path, published(f"{FOLDER}/map_sheet.pdf"))


@cached_task("draw the targets")
def draw_targets(found: Maps, chosen: MapStyle) -> None:
    final, style, ridges = found.grids["final"].overview(["tzz"]), chosen.full, found.ridges()
    note = caption(final.attrs, "final")
    if found.sources is not None:
        _draw("sources", target_maps.sources_map, final.tzz, found.bodies(), style, note)
    if ridges:
        gradient = found.grids["derived"].overview(["horizontal_gradient"]).horizontal_gradient
        _draw("lineaments", target_maps.lineaments_map, gradient, ridges, style, note)
        _draw("rose", target_maps.rose, ridges, state=CORRECTED)


@cached_task("draw the viewer")
def write_viewer(lines: Lines, images: xr.Dataset, found: Maps, style: MapStyle) -> None:
    shown = [name for name in _LAYERS if name in found.grids]
    layers = {_LAYERS[name]: thinned(found.grids[name].overview()) for name in shown}
    layers["Lines"] = thinned(images)
    if found.model is not None:
        layers["Model"] = model_layers(found.model)
    audited, filtered = (each.only(RECORDED).decimated for each in (lines.audited, lines.filtered))
    targets = found.bodies(), found.ridges()
    page = render_viewer(
        style.title, layers, (audited, filtered), *targets, style.full, found.model
    )
    published("viewer.html").write_text(page, "utf-8", "replace")


@cached_task("draw the audit")
def draw_audit(lines: Lines, style: MapStyle) -> None:
    audited, found = lines.audited.only(["removed", "gusts"]).decimated, findings(lines.audited)
    layout = Layout(audited)
    if "removed" in audited:
        lead = leading(audited)
        shown, effect = lines.smooth.decimated[lead], audited.removed[:, COMPONENTS.index(lead)]
        parts = {
            "As delivered": shown.values + effect.values,
            "The terrain's effect in it": effect.values,
            "Without it": shown.values,
        }
        images = {
            title: maps.line_image(layout, shown.copy(data=values - np.nanmedian(values)))
            for title, values in parts.items()
        }
        _draw("audit_terrain", maps.side_by_side, images, style.plain)
    if found.lag.applied:
        delivered = lines.smooth.map(as_delivered, lines.audited)
        line = profiles.through_the_peak(layout, delivered.decimated)[0]
        pair = line.track, audit.opposite_neighbour(layout, line).track
        _draw("audit_lag", audit.lag, lines.accepted.only(()).tracks(pair), delivered.tracks(pair))
    if found.turn.found or found.turn.applied:
        _draw("audit_north", audit.north, found)
    levels = noise_along(audited, by_track(lines.noise))
    _draw("audit_noise", maps.noise_map, layout, levels, style.plain, state=CORRECTED)


@cached_task("image the lines' stages")
def image_stages(lines: Lines) -> xr.Dataset:
    """One component after each stage."""
    layout, lead = Layout(lines.audited.only(()).decimated), leading(lines.audited[0])
    stages = {
        "Audited": lines.audited,
        "Filtered": lines.filtered,
        "Levelled": lines.levelled,
        "Decorrugated": lines.smooth,
    }
    images = {n: maps.line_image(layout, s.only([lead]).decimated[lead]) for n, s in stages.items()}
    return xr.Dataset(images, attrs={"lead": lead}).astype(np.float32)


@cached_task("draw the stages")
def draw_stages(stages: xr.Dataset, final: Grids, style: MapStyle) -> None:
    """The lines at each stage, and what each stage took from them."""
    lead = stages.attrs["lead"]
    images = {str(name): image.rename(lead) for name, image in stages.items()}
    shown = images | {"Final": final.overview([lead])[lead]}
    _draw(
        "stages", maps.side_by_side, shown, style.plain, shown["Final"], CORRECTED, dpi=_PANELS_DPI
    )
    removed = {
        f"{b}: removed": (images[a] - images[b]).assign_attrs(images[a].attrs)
        for a, b in pairwise(images)
    }
    widest = max(removed.values(), key=lambda image: float(image.std()))
    flat = replace(style.plain, shading=0)
    _draw("removed", maps.side_by_side, removed, flat, widest, CORRECTED, dpi=_PANELS_DPI)


@cached_task("draw the flight plan")
def draw_plan(raw: Partitions, style: MapStyle) -> None:
    layout = raw.layout
    _draw(
        "flight_plan",
        maps.flight_plan,
        layout,
        replace(style.full, flight_lines=()),
        state=AS_DELIVERED,
    )


@cached_task("draw profiles")
def draw_lines(lines: Lines, noise: NoiseFound) -> None:
    final = lines.smooth.only(RECORDED).decimated
    tracks = [line.track for line in profiles.through_the_peak(Layout(final), final)]
    del final
    before = lines.audited.only(RECORDED).some_lines(also=tracks)
    layout = Layout(before)
    chosen = [line for track in tracks for line in layout.lines if line.track == track]
    after = lines.filtered.some_lines(also=tracks).assign_coords(before.coords)
    _draw("profiles", profiles.profiles, chosen, before, after, state=CORRECTED)
    _draw("noise", profiles.noise_by_line, noise.lines, state=CORRECTED)
    removed = with_tensor(before, stack(before) - stack(after))
    stages = {"raw": before, "filtered": components(after), "removed": removed}
    names = measured_names(before)[:3] if "measured" in before.attrs else ["tzz", "txz", "tyz"]
    spectra = {name: line_spectrum(data, layout) for name, data in stages.items()}
    if all(spectra.values()):
        _draw("spectra", profiles.stage_spectra, spectra, layout.step, names, state=CORRECTED)


def draw_all(lines: Lines, found: Maps | None, noise: Any, style: Any) -> None:
    draw_lines.submit(lines, noise)
    draw_audit.submit(lines, style)
    if found:
        images, final = image_stages.submit(lines), found.grids["final"]
        draw_sheet.submit(lines.raw, found, noise, style)
        draw_stages.submit(images, final, style)
        draw_targets.submit(found, style)
        write_viewer.submit(lines, images, found, style)
