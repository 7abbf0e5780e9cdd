"""The FTG stages that compute. Each reads earlier products, writes files, and returns its facts."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from pathlib import Path

import numpy as np
import xarray as xr

from geoproc import filters
from geoproc._arrays import Array
from geoproc.errors import InputError
from geoproc.ftg import quality
from geoproc.ftg.decorrugation import decorrugate
from geoproc.ftg.derived import derive
from geoproc.ftg.gridding import fit_lines, grid_survey
from geoproc.ftg.harmonic import HarmonicFit
from geoproc.ftg.levelling import level, rms
from geoproc.ftg.noise import Noise, estimate_noise
from geoproc.ftg.survey import Layout, Line
from geoproc.ftg.tensor import COMPONENTS, from_channels, stack, with_tensor
from geoproc.io.export import write_csv, write_xyz
from geoproc.io.geotiff import read_elevations, write_geotiff
from geoproc.io.netcdf import read_netcdf, write_netcdf
from geoproc.io.survey import load_survey

from . import settings
from .cache import Facts, Product, Source
from .describe import survey_facts
from .filtering import end_to_end, gathered

_BATCH = 8_000  # samples in a batch of lines, unless that makes over 64 batches


def dataset(product: Product) -> xr.Dataset:
    """The one NetCDF file of a stage."""
    return read_netcdf(product / next(name for name in product.files if name.endswith(".nc")))


def _noise(product: Product) -> Noise:
    return Noise.from_dataset(dataset(product))


def _written(after: xr.Dataset, before: xr.Dataset, path: Path) -> Facts:
    """The stage's new attributes, and the rms of what it removed."""
    history = "\n".join(filter(None, [before.attrs.get("history"), f"geoproc: {path.stem}"]))
    write_netcdf(after.assign_attrs(history=history), path)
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


def remove_terrain(
    out: Path, raw: Product, density: float, source: str, dem: Source | None
) -> Facts:
    from geoproc.ftg import terrain  # harmonica takes seconds to import

    survey = dataset(raw)
    effect = delivered = terrain.delivered_effect(survey)
    offered = {
        "dem": dem is not None,
        "channels": delivered is not None,
        "column": "terrain" in survey,
    }
    source = (
        next((name for name, there in offered.items() if there), "dem")
        if source == "auto"
        else source
    )
    if not offered[source]:
        cure = {
            "dem": "terrain.dem",
            "channels": "input.terrain_tensor",
            "column": "input.columns.terrain",
        }
        raise InputError(
            f"terrain.density is set, but there is no terrain to correct for; set {cure[source]}"
        )
    facts: Facts = {"source": source}
    if effect is None or source != "channels":
        used = survey.track.values >= 0
        points, effect = (
            np.c_[survey.easting, survey.northing][used],
            np.full((len(used), 6), np.nan),
        )
        region = np.array([points.min(0) - terrain.REACH, points.max(0) + terrain.REACH])
        ground = (
            read_elevations(dem.path, survey.attrs.get("crs"), region)
            if dem and source == "dem"
            else terrain.ground_under(survey)
        )
        effect[used] = terrain.terrain_effect(points, survey.height.values[used], ground)
        if delivered is not None:
            both = np.isfinite(effect + delivered).all(1)
            pairs = zip(COMPONENTS, effect[both].T, delivered[both].T, strict=True)
            facts["against_channels"] = {
                name: {
                    "correlation": np.corrcoef(a, b)[0, 1] if a.std() * b.std() > 0 else None,
                    "computed_rms": a.std(),
                    "delivered_rms": b.std(),
                    "difference_rms": (a - b).std(),
                }
                for name, a, b in pairs
            }
    return facts | _written(
        terrain.correct_terrain(survey, effect, density=density), survey, out / "corrected.nc"
    )


def find_noise(out: Path, lines: Product, options: settings.Noise) -> Facts:
    """It also lays the cleaned lines end to end, so that a batch need read only its own."""
    survey = dataset(lines)
    noise, layout = estimate_noise(survey, spike_threshold=options.spike_threshold), Layout(survey)
    write_netcdf(noise.to_dataset(), out / "noise.nc")
    rows = np.concatenate([line.rows for line in layout.lines])
    np.save(out / "rows.npy", rows)
    np.save(out / "samples.npy", np.c_[noise.cleaned(survey), survey.distance.values][rows])
    np.save(out / "lines.npy", [(len(line.rows), line.azimuth, line.step) for line in layout.lines])
    return {
        "rms": float(np.median(np.sqrt((noise.sigma**2).mean(1)))),
        "component_rms": dict(zip(COMPONENTS, np.median(noise.sigma, axis=0), strict=True)),
        "colour": asdict(noise.colour),
        "signal_rms": np.sqrt(noise.signal[:5]),
        "signal_length_m": noise.length[:5],
        "spikes": int(noise.spikes.sum()),
        "lines": quality.line_table(survey, noise),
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
            found.append(filters.Series(part[:, :6], line.position, noise.line_model(number, line)))
        return found

    def arrays(self, results: Sequence[filters.Result]) -> dict[str, Array]:
        return end_to_end(results)


def line_batches(noise: Product) -> list[LineBatch]:
    ends = np.cumsum(np.load(noise / "lines.npy")[:, 0])
    stops = [*np.flatnonzero(np.diff(ends // max(_BATCH, ends[-1] / 64))) + 1, len(ends)]
    return [LineBatch(noise, int(a), int(b)) for a, b in zip([0, *stops], stops, strict=False)]


def gather_lines(out: Path, lines: Product, noise: Product, batches: Sequence[Product]) -> Facts:
    before, rows = dataset(lines), np.load(noise / "rows.npy")
    after = before[list(COMPONENTS)]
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


def _write_grids(grids: xr.Dataset, survey: xr.Dataset, path: Path, prefix: str = "") -> Facts:
    grids = grids.assign_attrs(
        {key: survey.attrs[key] for key in ("crs", "terrain_density") if key in survey.attrs}
    )
    write_netcdf(grids, path)
    for name, grid in grids.data_vars.items():
        write_geotiff(
            grid,
            grids.attrs.get("crs"),
            path.with_name(f"{prefix * (str(name)[:3] in COMPONENTS)}{name}.tif"),
        )
    cell = float(grids.easting[1] - grids.easting[0])
    return {
        "cell": cell,
        "height": grids.attrs["height"],
        "rows": grids.sizes["northing"],
        "columns": grids.sizes["easting"],
    }


def grid_lines(out: Path, lines: Product, options: settings.Grid) -> Facts:
    survey = dataset(lines)
    return _write_grids(
        grid_survey(survey, cell=options.cell, reach=options.reach), survey, out / "grids.nc"
    )


def fit_harmonic(
    out: Path, lines: Product, noise: Product, options: settings.Grid, height: float | None
) -> Facts:
    survey = dataset(lines)[list(COMPONENTS)]
    fit = HarmonicFit().fit_survey(survey, _noise(noise))
    grids = fit.grid_all(cell=options.cell, reach=options.reach, height=height)
    facts = _write_grids(grids, survey, out / "harmonic.nc", "harmonic_")
    return facts | fit.parameters_ | {"tzz_sigma": float(grids.tzz_sigma.median())}


def derive_products(out: Path, grids: Product) -> None:
    tensor = dataset(grids)
    _write_grids(derive(tensor), tensor, out / "derived.nc")


def export_lines(out: Path, lines: Product) -> None:
    survey = dataset(lines)
    write_xyz(survey, out / "processed.xyz")
    write_csv(survey, out / "processed.csv")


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
    kept = quality.subset(dataset(filtered), split[0])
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
    fit = HarmonicFit().fit_survey(
        quality.subset(survey, split[0]), quality.noise_of(noise, survey, split[0]), draws=0
    )

    def predict(at: xr.Dataset) -> Array:
        return np.column_stack(
            fit.predict((at.easting.values, at.northing.values, at.height.values))
        )

    return quality.explained(survey, noise, split[1], predict)


def compare_repeats(out: Path, lines: Product, final: Product) -> Facts:
    after = dataset(final)
    return {
        "pairs": quality.repeat_table(dataset(lines), after),
        "largest_trace": float(np.nan_to_num(np.abs(stack(after)[:, :3].sum(1))).max()),
    }
