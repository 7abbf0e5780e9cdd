"""The FTG stages that draw."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from pathlib import Path

import numpy as np
import xarray as xr

from geoproc.ftg.auditing.findings import findings
from geoproc.ftg.auditing.gusts import noise_along
from geoproc.ftg.final import as_delivered
from geoproc.ftg.noise import Noise
from geoproc.ftg.quality import line_spectrum
from geoproc.ftg.survey import Layout
from geoproc.ftg.tensor import COMPONENTS
from geoproc.io.netcdf import read_netcdf
from geoproc.io.overlays import Feature, read_geojson, read_wells
from geoproc.plot import audit, maps, profiles
from geoproc.plot.figure import save

from .cache import Facts, Product, Source
from .ftg_stages import dataset, file_stem
from .settings import Maps


def place_overlays(
    out: Path, raw: Product, shapes: Sequence[Source], wells: Source | None, stated: str | None
) -> Facts:
    """Early in a run, so that a bad overlay stops it before the long stages."""
    survey = dataset(raw)
    crs, layout = survey.attrs.get("crs"), Layout(survey)
    files = [(file, read_geojson(file.path, crs, stated)) for file in shapes]
    files += [(wells, read_wells(wells.path, crs, stated))] if wells else []
    paths, warnings = maps.paths_of(layout), []
    low, high = np.vstack(paths).min(0), np.vstack(paths).max(0)
    for file, (features, faults) in files:
        warnings += [f"{file.path.name}: {fault}" for fault in faults]
        if not any(
            (f.points.max(0) >= low).all() and (f.points.min(0) <= high).all() for f in features
        ):
            warnings.append(
                f"nothing in {file.path.name} lies on the survey; check maps.overlay_crs"
            )
    return {
        "crs": crs,
        "paths": paths,
        "features": [feature for _, overlay in files for feature in overlay.features],
        "warnings": warnings,
    }


@dataclass(frozen=True)
class Look:
    settings: Maps
    overlays: Product

    def style(self) -> maps.Style:
        facts, chosen = self.overlays.facts, self.settings
        paths = [np.array(path) for path in facts["paths"]] if chosen.flight_lines else []
        features = [
            Feature(kind, np.array(points), label) for kind, points, label in facts["features"]
        ]
        return maps.Style(
            facts["crs"],
            chosen.colormap,
            chosen.clip,
            chosen.shading,
            chosen.contours,
            paths,
            features,
        )


def _note(grids: xr.Dataset, method: str) -> str:
    if "title" in grids.attrs:
        return f"{grids.attrs['title']}; grid north"
    density = grids.attrs.get("terrain_density")
    terrain = f"less terrain at {density:g} g/cm³" if density else "terrain as delivered"
    return f"{method} at {grids.attrs['height']:.0f} m, {terrain}; grid north"


def draw_grids(
    out: Path, product: Product, file: str, look: Look, method: str, prefix: str
) -> None:
    grids, style = read_netcdf(product / file), look.style()
    for name, grid in grids.data_vars.items():
        if not str(name).endswith("_sigma") or name == "tzz_sigma":
            path = out / f"{file_stem(str(name), prefix)}.png"
            save(path, maps.grid_map, grid, style, _note(grids, method))
    if "tzz" in grids:
        unlabelled = replace(style, features=[f._replace(label="") for f in style.features])
        save(
            out / f"{prefix}tensor.png",
            maps.tensor_map,
            grids,
            unlabelled,
            _note(grids, method),
            dpi=105,
        )


def draw_audit(
    out: Path, raw: Product, audited: Product, noise: Product, filtered: Product, look: Look
) -> None:
    lines, smoothed = dataset(audited), dataset(filtered)
    layout, found = Layout(lines), findings(lines)
    style = replace(look.style(), features=(), flight_lines=(), contours=0)
    if "removed" in lines:
        effect = smoothed.tzz.copy(data=lines.removed.values[:, 2])
        parts = {
            "As delivered": smoothed.tzz.copy(data=(smoothed.tzz + effect).values),
            "The terrain's effect in it": effect,
            "Without it": smoothed.tzz,
        }
        images = {title: maps.line_image(layout, tzz) for title, tzz in parts.items()}
        images = {title: image.copy(data=image - image.median()) for title, image in images.items()}
        save(out / "audit_terrain.png", maps.side_by_side, images, style)
    if found.lag.applied:
        whole = as_delivered(smoothed)
        line = profiles.through_the_peak(layout, whole)[0]
        save(out / "audit_lag.png", audit.lag, line, dataset(raw), whole)
    if found.turn.found or found.turn.applied:
        save(out / "audit_north.png", audit.north, found)
    levels = noise_along(lines, Noise.from_dataset(dataset(noise)))
    save(out / "audit_noise.png", maps.noise_map, layout, levels, style)


def draw_sheet(
    out: Path, product: Product, look: Look, method: str, title: str, notes: Sequence[str]
) -> None:
    grids = dataset(product)
    style = replace(look.style(), contours=look.settings.contours or 10)
    save(
        out / "sheet.pdf",
        maps.sheet,
        grids["tzz"],
        style,
        title,
        [_note(grids, method), *notes],
        dpi=250,
    )


def draw_stages(
    out: Path, stages: dict[str, Product], grids: dict[str, Product], look: Look
) -> None:
    """Tzz at each stage, and what each stage took from it."""
    layout, style = (
        Layout(dataset(stages["Audited"])),
        replace(look.style(), features=(), flight_lines=(), contours=0),
    )
    images = {
        name: maps.line_image(layout, dataset(product)["tzz"]) for name, product in stages.items()
    }
    gridded = {name: dataset(product)["tzz"] for name, product in grids.items()}
    save(
        out / "stages.png",
        maps.side_by_side,
        images | gridded,
        style,
        list(gridded.values())[-1],
        dpi=105,
    )
    removed = {
        f"{b}: removed": (images[a] - images[b]).assign_attrs(images[a].attrs)
        for a, b in pairwise(images)
    }
    widest = max(removed.values(), key=lambda image: float(image.std()))
    save(
        out / "removed.png", maps.side_by_side, removed, replace(style, shading=0), widest, dpi=105
    )


def draw_plan(out: Path, raw: Product, look: Look) -> None:
    save(
        out / "flight_plan.png",
        maps.flight_plan,
        Layout(dataset(raw)),
        replace(look.style(), flight_lines=()),
    )


def draw_lines(
    out: Path, lines: Product, noise: Product, filtered: Product, final: Product
) -> None:
    before, after, last = dataset(lines), dataset(filtered), dataset(final)
    layout = Layout(before)
    save(
        out / "profiles.png",
        profiles.profiles,
        profiles.through_the_peak(layout, last),
        before,
        after,
    )
    save(out / "noise.png", profiles.noise_by_line, noise.facts["lines"])
    stages = {
        "raw": before,
        "filtered": after,
        "removed": before[list(COMPONENTS)] - after[list(COMPONENTS)],
    }
    if found := {name: s for name, data in stages.items() if (s := line_spectrum(data, layout))}:
        save(out / "spectra.png", profiles.stage_spectra, found, layout.step)
