"""The FTG stages that compute. Each reads earlier products, writes files, and returns its facts."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from pathlib import Path

import numpy as np
import xarray as xr

from geoproc import filters
from geoproc._arrays import Array
from geoproc.errors import InputError
from geoproc.ftg import final, quality
from geoproc.ftg.auditing.audit import NO_CHECKS, Checks, audit_survey
from geoproc.ftg.auditing.findings import findings
from geoproc.ftg.auditing.gusts import to_refly
from geoproc.ftg.auditing.verdict import trust
from geoproc.ftg.decorrugation import decorrugate
from geoproc.ftg.derived import derive
from geoproc.ftg.gridding import fit_lines, grid_nodes, grid_survey
from geoproc.ftg.harmonic.potential import Potential, fit_potential
from geoproc.ftg.levelling import level, rms
from geoproc.ftg.noise import Noise, estimate_noise
from geoproc.ftg.survey import Layout, Line, subset
from geoproc.ftg.tensor import COMPONENTS, from_channels, stack, with_tensor
from geoproc.ftg.terrain.surfaces import Terrain, Water
from geoproc.io.export import write_csv, write_xyz
from geoproc.io.geotiff import write_geotiff
from geoproc.io.netcdf import read_netcdf, write_netcdf
from geoproc.io.raster import ElevationModel
from geoproc.io.survey import load_survey

from . import settings
from .cache import Facts, Product, Source
from .describe import survey_facts
from .filtering import end_to_end, gathered

_BATCH = 8_000  # samples in a batch of lines, unless that makes over 64 batches


WORK = "work.nc"  # what later stages read, where that is not what is published


def dataset(product: Product) -> xr.Dataset:
    names = [name for name in product.files if name.endswith(".nc")]
    return read_netcdf(product / (WORK if WORK in names else names[0]))


def _noise(product: Product) -> Noise:
    return Noise.from_dataset(dataset(product))


def _written(after: xr.Dataset, before: xr.Dataset, path: Path) -> Facts:
    """The stage's new attributes, and the rms of what it removed."""
    history = "\n".join(filter(None, [before.attrs.get("history"), f"geoproc: {path.stem}"]))
    write_netcdf(after.assign_attrs(history=history), path.with_name(WORK))
    write_netcdf(final.as_delivered(after).assign_attrs(history=history), path)
    new = {str(key): value for key, value in after.attrs.items() if key not in before.attrs}
    return new | {
        "removed_rms": {name: rms(before[name].values - after[name].values) for name in COMPONENTS}
    }


def load(
    out: Path, files: Sequence[Source], companions: Sequence[Source], options: settings.Input
) -> Facts:
    survey, facts = load_survey([file.path for file in files], options.model_dump())
    write_netcdf(survey, out / "raw.nc")
    return facts | survey_facts(survey)


@dataclass(frozen=True)
class Ground:
    """What is known of the terrain."""

    raw: Product
    dem: Source | None
    water_level: float | None
    bathymetry: Source | None

    def terrain(self) -> Terrain:
        survey = dataset(self.raw)
        dem, bed = (
            ElevationModel(file.path, survey.attrs.get("crs")) if file else None
            for file in (self.dem, self.bathymetry)
        )
        if bed and self.water_level is None:
            raise InputError("terrain.bathymetry needs terrain.water_level")
        water = None if self.water_level is None else Water(self.water_level, bed)
        return Terrain(survey, dem, water)


def audit_lines(
    out: Path, ground: Ground, options: settings.Audit, density: float | None, source: str
) -> Facts:
    checks = Checks(**options.model_dump(exclude={"enabled"})) if options.enabled else NO_CHECKS
    lines = audit_survey(ground.terrain(), checks, density, source)
    write_netcdf(lines, out / WORK)
    write_netcdf(final.bare(lines), out / "audited.nc")
    if density is not None:
        write_netcdf(final.as_delivered(lines), out / "corrected.nc")
    facts = findings(lines).model_dump()
    if density is not None:
        facts["given"]["removed_rms"] = dict(
            zip(COMPONENTS, map(rms, lines.given.values.T), strict=True)
        )
    return facts


def find_noise(out: Path, lines: Product, options: settings.Noise) -> Facts:
    """It also lays the cleaned lines end to end, so that a batch need read only its own."""
    survey = dataset(lines)
    noise, layout = estimate_noise(survey, spike_threshold=options.spike_threshold), Layout(survey)
    write_netcdf(noise.to_dataset(), out / "noise.nc")
    rows = np.concatenate([line.rows for line in layout.lines])
    np.save(out / "rows.npy", rows)
    np.save(
        out / "samples.npy", np.c_[noise.cleaned(survey), survey.distance.values, noise.gusts][rows]
    )
    np.save(out / "lines.npy", [(len(line.rows), line.azimuth, line.step) for line in layout.lines])
    return {
        "rms": float(np.median(np.sqrt((noise.sigma**2).mean(1)))),
        "component_rms": dict(zip(COMPONENTS, np.median(noise.sigma, axis=0), strict=True)),
        "colour": asdict(noise.colour),
        "signal_rms": np.sqrt(noise.signal[:5]),
        "signal_length_m": noise.length[:5],
        "spikes": int(noise.spikes.sum()),
        "lines": quality.line_table(survey, noise),
        "refly": [stretch.model_dump() for stretch in to_refly(survey, noise)],
    }


@dataclass(frozen=True)
class LineBatch:
    noise: Product
    first: int
    stop: int

    def series(self) -> list[filters.Series]:
        noise = Noise.from_dataset(read_netcdf(self.noise / "noise.nc", slice(0)))
        lines, samples = np.load(self.noise / "lines.npy"), np.load(self.noise / "samples.npy", "r")
        starts, found = np.r_[0, np.cumsum(lines[:, 0])].astype(int), []
        for number in range(self.first, self.stop):
            part = np.array(samples[starts[number] : starts[number + 1]])
            line = Line("", False, np.arange(len(part)), part[:, 6], *lines[number, 1:])
            model = replace(noise, gusts=part[:, 7]).line_model(number, line)
            found.append(filters.Series(part[:, :6], line.position, model))
        return found

    def arrays(self, results: Sequence[filters.Result]) -> dict[str, Array]:
        return end_to_end(results)


def line_batches(noise: Product) -> list[LineBatch]:
    ends = np.cumsum(np.load(noise / "lines.npy")[:, 0])
    stops = [*np.flatnonzero(np.diff(ends // max(_BATCH, ends[-1] / 64))) + 1, len(ends)]
    return [LineBatch(noise, int(a), int(b)) for a, b in zip([0, *stops], stops, strict=False)]


def gather_lines(out: Path, lines: Product, noise: Product, batches: Sequence[Product]) -> Facts:
    before, rows = dataset(lines), np.load(noise / "rows.npy")
    after = before[[name for name in (*COMPONENTS, "removed", "given") if name in before]]
    for suffix, found in zip(("", "_sigma"), gathered(batches), strict=True):
        if found is not None:
            values = np.full((before.sizes["sample"], 6), np.nan)
            values[rows] = found
            after = with_tensor(after, values, suffix)
    return _written(after, before, out / "filtered.nc")


def level_lines(out: Path, filtered: Product, options: settings.Levelling) -> Facts:
    survey = dataset(filtered)
    return _written(level(survey) if options.enabled else survey, survey, out / "levelled.nc")


def remove_stripes(out: Path, levelled: Product, options: settings.Decorrugation) -> Facts:
    survey = dataset(levelled)
    after = decorrugate(survey, limit=options.limit) if options.enabled else survey
    return _written(after, survey, out / "decorrugated.nc")


def file_stem(name: str, prefix: str) -> str:
    return name if prefix == "harmonic_" and name.startswith("gz") else prefix + name


def _write_grids(grids: xr.Dataset, path: Path, prefix: str = "") -> Facts:
    write_netcdf(grids, path)
    for name, grid in grids.data_vars.items():
        file = path.with_name(f"{file_stem(str(name), prefix)}.tif")
        write_geotiff(grid, grids.attrs.get("crs"), file)
    return {
        "cell": float(grids.easting[1] - grids.easting[0]),
        "height": float(np.nanmean(grids.height)),
        "rows": grids.sizes["northing"],
        "columns": grids.sizes["easting"],
    }


def _placed(grids: xr.Dataset, lines: xr.Dataset) -> xr.Dataset:
    kept = {key: lines.attrs[key] for key in ("crs", "audit") if key in lines.attrs}
    return grids.assign_attrs(kept, north="grid")


def _delivered(grids: xr.Dataset, lines: xr.Dataset, ground: Ground) -> xr.Dataset:
    found = findings(lines)
    if found.given:
        grids = grids.assign_attrs(terrain_density=found.given.density)
    back = final.difference(found.removed, found.given.densities if found.given else {})
    return _placed(final.with_terrain(grids, ground.terrain(), back), lines)


def grid_lines(out: Path, lines: Product, ground: Ground, options: settings.Grid) -> Facts:
    survey = dataset(lines)
    grids = grid_survey(survey, cell=options.cell, reach=options.reach)
    write_netcdf(grids, out / WORK)
    return _write_grids(_delivered(grids, survey, ground), out / "grids.nc")


def fit_harmonic(out: Path, lines: Product, noise: Product) -> Facts:
    potential = fit_potential(dataset(lines), _noise(noise))
    potential.save(out / "potential.npz")
    return dict(potential.parameters())


def grid_harmonic(
    out: Path,
    lines: Product,
    fitted: Product,
    ground: Ground,
    options: settings.Grid,
    height: float | None,
) -> Facts:
    survey = dataset(lines)
    layout, potential = Layout(survey), Potential.load(fitted / "potential.npz", survey)
    height = float(survey.height.values[layout.rows].mean()) if height is None else height
    grids = final.level_grids(potential, grid_nodes(layout, options.cell, options.reach), height)
    facts = _write_grids(_delivered(grids, survey, ground), out / "harmonic.nc", "harmonic_")
    return facts | fitted.facts | {"tzz_sigma": float(grids.tzz_sigma.median())}


def grid_final(
    out: Path,
    lines: Product,
    best: Product,
    ground: Ground,
    options: settings.Grid,
    wanted: settings.Final,
) -> Facts:
    """`best` is the fit, or the chain's grids if there is no fit."""
    survey, terrain = dataset(lines), ground.terrain()
    if "potential.npz" in best.files:
        nodes = grid_nodes(Layout(survey), options.cell, options.reach)
        height = final.output_heights(terrain, nodes, wanted.height, wanted.clearance)
        grids = final.final_grids(Potential.load(best / "potential.npz", survey), nodes, height)
    else:
        grids = final.final_from_chain(dataset(best), survey)
    found, note = findings(survey), "audited"
    if wanted.density is not None:
        densities = final.at_density(found, terrain, wanted.density)
        grids = final.with_terrain(grids, terrain, final.difference(found.removed, densities))
        note = f"terrain removed at {wanted.density:g} g/cm³"
    surface = "on the flown surface"
    if wanted.height is not None or wanted.clearance is not None:
        surface = (
            f"{wanted.clearance} m above ground" if wanted.clearance else f"at {wanted.height:g} m"
        )
    grids = _placed(grids, survey).assign_attrs(title=f"Final, {surface}, {note}")
    facts = _write_grids(grids, out / "final.nc", "final_")
    return facts | {"tzz_sigma": float(grids.tzz_sigma.median()), "trust": trust(grids)}


def derive_products(out: Path, grids: Product) -> None:
    tensor = dataset(grids)
    _write_grids(
        derive(tensor).assign_attrs(height=float(tensor.height.mean())), out / "derived.nc"
    )


def export_lines(out: Path, lines: Product) -> None:
    survey = dataset(lines)
    write_netcdf(final.bare(survey), out / "final.nc")
    for name, lines_of in ("processed", final.as_delivered(survey)), ("final", survey):
        write_xyz(lines_of, out / f"{name}.xyz")
        write_csv(lines_of, out / f"{name}.csv")


def check_chain(
    out: Path,
    lines: Product,
    noise: Product,
    filtered: Product,
    levelling: settings.Levelling,
    stripes: settings.Decorrugation,
) -> Facts:
    """How well the Kalman chain's grid predicts withheld lines. Lines are filtered one by one, so
    only the stages after the filter run again."""
    survey = dataset(lines)
    if (split := quality.withhold(survey)) is None:
        return {}
    kept = subset(dataset(filtered), split[0])
    kept = level(kept) if levelling.enabled else kept
    gridder = fit_lines(decorrugate(kept, limit=stripes.limit) if stripes.enabled else kept)

    def predict(at: xr.Dataset) -> Array:
        return from_channels(
            np.column_stack(gridder.predict((at.easting.values, at.northing.values)))
        )

    return quality.explained(survey, _noise(noise), split[1], predict)


def check_harmonic(out: Path, lines: Product, found: Product) -> Facts:
    survey, noise = dataset(lines), _noise(found)
    if (split := quality.withhold(survey)) is None:
        return {}
    fit = fit_potential(
        subset(survey, split[0]), quality.noise_of(noise, survey, split[0]), draws=0
    )

    def predict(at: xr.Dataset) -> Array:
        return fit.fields(np.c_[at.easting, at.northing], at.height.values)[:, :6]

    return quality.explained(survey, noise, split[1], predict)


def compare_repeats(out: Path, lines: Product, final: Product) -> Facts:
    after = dataset(final)
    return {
        "pairs": quality.repeat_table(dataset(lines), after),
        "largest_trace": float(np.nan_to_num(np.abs(stack(after)[:, :3].sum(1))).max()),
    }
