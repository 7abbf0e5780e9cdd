"""The public steps of `geoproc.ftg`. This module alone joins the science to files and pictures."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from .. import filters
from ..errors import InputError, nearest
from ..io.export import write_lines
from ..io.geotiff import write_geotiff
from ..io.netcdf import write_netcdf
from ..io.raster import ElevationModel
from ..io.regional import read_regional
from ..io.survey import read_survey as read
from ..plot import maps
from ..results import Record
from . import noise as noise_model
from .auditing import verdict as wording
from .auditing.audit import Checks, North, audit_survey
from .auditing.findings import findings
from .decorrugation import decorrugate
from .derived import derive
from .final import centred, final_grids, output_heights
from .gridding import final_nodes, nodes_of, placed
from .gridding import grid_survey as grid
from .harmonic.mosaic import Fitted, fit_survey
from .interpret.lineaments import Lineament, find_lineaments
from .interpret.seeds import find_seeds
from .interpret.sources import Source, fit_sources, ranked
from .levelling import level
from .regional import Tie, block_size, tie_to_regional
from .sampling import thin
from .sheaves import Sheaves
from .survey import Layout
from .tensor import components, with_tensor
from .terrain.relief import lattice
from .terrain.surfaces import Terrain, Throughout, Water

__all__ = [  # noqa: RUF022
    "read", "thin", "audit", "verdict", "estimate_noise", "smooth", "level", "decorrugate", "grid",
    "fit", "derive", "sources", "lineaments", "plot", "write",
]  # fmt: skip

File = str | Path


def terrain_of(
    survey: xr.Dataset,
    dem: File | None,
    water_level: float | None,
    bathymetry: File | None,
    whole: Throughout | None = None,
) -> Terrain:
    if bathymetry and water_level is None:
        raise InputError("terrain.bathymetry needs terrain.water_level")
    crs = survey.attrs.get("crs")
    ground, bed = (ElevationModel(Path(file), crs) if file else None for file in (dem, bathymetry))
    return Terrain(survey, ground, None if water_level is None else Water(water_level, bed), whole)


def audit(
    survey: xr.Dataset,
    *,
    dem: File | None = None,
    water_level: float | None = None,
    bathymetry: File | None = None,
    source: str = "auto",
    terrain_density: float | None = None,
    terrain: bool = True,
    density: float | None = None,
    gusts: bool = True,
    lag: float | None = None,
    north: North = "auto",
    turn: float | None = None,
) -> xr.Dataset:
    """The lines with the terrain taken out, on grid north, where they were measured.

    The first five options are the `terrain` settings, and the rest the `audit` ones.
    Oversampled lines are thinned first.
    """
    for name, value, valid in (
        ("north", north, ["auto", "grid", "true"]),
        ("source", source, ["auto", "dem", "channels", "column"]),
    ):
        if value not in valid:
            raise InputError(f"{name} cannot be {value!r}; {nearest(str(value), valid)}")
    checks = Checks(terrain, density, gusts, lag, north, turn)
    surfaces = terrain_of(thin(survey), dem, water_level, bathymetry)
    return audit_survey(surfaces, checks, terrain_density, source)


def verdict(data: xr.Dataset) -> str:
    """What the audit found, in words; of audited lines, or of grids made from them."""
    if "audit" not in data.attrs:
        raise InputError("these data have not been audited")
    found = findings(data)
    said = [*wording.contradiction(found), *(text for _, text in wording.verdict(found))]
    if "tzz_sigma" in data and "sample" not in data.dims:
        said.append(wording.trust(data))
    if "regional" in data.attrs:
        tie = Tie.model_validate_json(data.attrs["regional"])
        said += [str(tie), *tie.warnings]
    return "\n".join([*said, *found.warnings])


def estimate_noise(lines: xr.Dataset, *, spike_threshold: float = 6.0) -> xr.Dataset:
    """The spikes, and each track's noise `sigma`. `smooth` and `fit` can share it."""
    return noise_model.estimate_noise(lines, spike_threshold=spike_threshold).to_dataset()


def _noise(lines: xr.Dataset, noise: xr.Dataset | None) -> noise_model.Noise:
    noise = estimate_noise(lines) if noise is None else noise
    if noise.sizes["sample"] != lines.sizes["sample"]:
        raise InputError("the noise was estimated on other lines")
    return noise_model.Noise.from_dataset(noise)


def smooth(lines: xr.Dataset, *, noise: xr.Dataset | None = None, **options: Any) -> xr.Dataset:
    """Each line filtered, with a `_sigma` for each component. Options are the `filter` settings."""
    model = _noise(lines, noise)
    cleaned, (values, sigmas) = model.cleaned(lines), np.full((2, *model.spikes.shape), np.nan)
    for number, line in enumerate(Layout(lines).lines):
        series = filters.Series(cleaned[line.rows], line.position, model.line_model(number, line))
        values[line.rows], sigma = filters.apply(series, **options)
        sigmas[line.rows] = np.nan if sigma is None else sigma
    smoothed = with_tensor(components(lines), values)
    return smoothed if np.isnan(sigmas).all() else with_tensor(smoothed, sigmas, "_sigma")


def regional_tie(
    grids: xr.Dataset,
    potential: Fitted,
    terrain: Terrain,
    file: File,
    unit: str | None = None,
    kind: str | None = None,
    **options: Any,
) -> tuple[Callable[[xr.Dataset], xr.Dataset], Tie]:
    cell = block_size(grids, potential.spacing) / 2
    axes = [np.arange(axis[0], axis[-1], cell) for axis in nodes_of(grids)[:2]]
    stations = read_regional(Path(file), grids.attrs.get("crs"), lattice(*axes), cell, unit, kind)
    return tie_to_regional(grids, potential, terrain, stations, **options)


def fit(
    lines: xr.Dataset,
    *,
    noise: xr.Dataset | None = None,
    cell: float | None = None,
    reach: float | None = None,
    height: float | None = None,
    regional: Mapping[str, Any] | None = None,
) -> xr.Dataset:
    """Grids as in final.nc, from one potential fitted to lines that have not been smoothed.

    They lie on the flown surface, or on a level one at `height`. `regional` holds the settings
    of that name.
    """
    nodes, terrain = final_nodes(Layout(lines), cell, reach), Terrain(lines)
    potential = fit_survey(lines, _noise(lines, noise))
    grids = placed(
        final_grids(potential, nodes, output_heights(terrain, nodes, height, None)), lines
    )
    if not regional:
        return centred(grids)
    tied, tie = regional_tie(grids, potential, terrain, **regional)
    return tied(grids).assign_attrs(regional=tie.model_dump_json())


def _table(records: Sequence[Record], kind: type[Record], dimension: str) -> xr.Dataset:
    names = [name for name in kind.model_fields if name != "points"]
    rows = [[np.nan if (v := getattr(r, name)) is None else v for r in records] for name in names]
    variables = {name: (dimension, values) for name, values in zip(names, rows, strict=True)}
    return xr.Dataset(variables, {dimension: np.arange(len(records)) + 1})


def sources(
    lines: xr.Dataset,
    final: xr.Dataset,
    *,
    noise: xr.Dataset | None = None,
    dem: File | None = None,
) -> xr.Dataset:
    """As in sources.csv, from audited lines and the grids that `fit` made of them."""
    scales, seeds = final.attrs["line_errors"], find_seeds(final, lines.sizes["sample"])
    found = fit_sources(lines, _noise(lines, noise), scales, seeds)
    return _table(ranked([found], terrain_of(lines, dem, None, None)), Source, "source")


def lineaments(final: xr.Dataset) -> xr.Dataset:
    """As in lineaments.geojson, with the `easting` and `northing` of each `end`."""
    found = find_lineaments(final)
    ends = np.reshape([(each.points[0], each.points[-1]) for each in found], (-1, 2, 2))
    places = {
        name: (("lineament", "end"), ends[..., i]) for i, name in enumerate(("easting", "northing"))
    }
    return _table(found, Lineament, "lineament").assign(places)


def _variable(data: xr.Dataset, name: str) -> xr.DataArray:
    if name not in data:
        raise InputError(f"there is no {name}; {nearest(name, map(str, data.data_vars))}")
    return data[name]


def plot(
    data: xr.Dataset, name: str = "tzz", *, colormap: str = "roma", contours: int = 0
) -> Figure:
    """A map of one variable, from grids or from lines."""
    values = _variable(data, name)
    values = (
        maps.line_image(Layout(data), values) if "sample" in data.dims else maps.shown(data, name)
    )
    style = maps.Style(data.attrs.get("crs"), colormap, contours=contours)
    return maps.grid_map(values, style, data.attrs.get("title", ""))


def write(data: xr.Dataset, path: File, name: str = "tzz") -> None:
    """As its suffix says: .nc; for lines .xyz or .csv; for the grid `name`, .tif."""
    path, lines = Path(path), "sample" in data.dims
    suffix = path.suffix.lower()
    if lines and suffix in (".nc", ".xyz", ".csv"):
        write_lines(Sheaves.of(data), [path])
    elif suffix == ".nc":
        write_netcdf(data, path)
    elif not lines and suffix in (".tif", ".tiff"):
        write_geotiff(_variable(data, name), data.attrs.get("crs"), path)
    else:
        kinds = "lines as .nc, .xyz or .csv" if lines else "grids as .nc or .tif"
        raise InputError(f"cannot write {path.name}; write {kinds}")
