"""The density model of a survey: its mesh, its bodies, and the density about them."""

from collections.abc import Sequence
from functools import partial

import numpy as np
import xarray as xr

from ..._arrays import Array
from ...errors import InputError
from ...parallel import each, once
from ..grids.tiles import Tiles, cut
from ..harmonic.fitting import tile_with_noise
from ..interpret.broad import find_broad_anomalies
from ..lines.partitions import Partitions
from ..lines.survey import subset
from ..noise.model import Noise, by_track, with_noise
from ..tensor import RECORDED
from ..terrain.column import Surface
from .background import BLOCK_CONTRAST, BLOCK_SIDE, Background, fit_background
from .bodies import Body, find_bodies
from .forward import field_of
from .ground import USUAL_CLEARANCE, Ground, extended
from .mesh import AXES, Mesh
from .prior import Knowledge
from .summary import described, is_masked

_CELLS, _MOST_CELLS = 3_000_000, 60_000_000  # that a mesh has by default, and at most
_LAYERS = 120  # by default, at most
_DEPTHS = 1000.0, 2000.0, 5000.0  # m: the least and the most by default; and the most for a body
_PREDICTED = 20_000  # nodes, at which the exact field is mapped
_G_CM3 = "g cm-3"


def _mesh(
    final: xr.Dataset,
    ground: Ground,
    bodies: Sequence[Body],
    cell: float | None,
    depth: float | None,
) -> Mesh:
    low, high = (np.array([final[name].values[end] for name in AXES[1:]]) for end in (0, -1))
    heights = ground.at(final.easting.values[::3] + 1j * final.northing.values[::3, None])
    bottom = heights.min() - (depth or np.clip((high - low).max() / 8, *_DEPTHS[:2]))
    if depth is None:
        bases = [np.quantile(body.members.top - body.members.thickness, 0.1) for body in bodies]
        bottom = max(min([bottom, *bases]), heights.min() - _DEPTHS[2])
    span, area = heights.max() - bottom, np.prod(high - low)
    if cell is None:
        affordable = min((2 * area * span / _CELLS) ** (1 / 3), np.sqrt(area * _LAYERS / _CELLS))
        cell = float(f"{max(final.attrs['line_spacing'] / 4, affordable):.2g}")
    sides = float(f"{max(min(cell / 2, span / 20), span / _LAYERS):.2g}"), cell, cell
    if area * span / np.prod(sides) > _MOST_CELLS:
        raise InputError(f"the model would have over {_MOST_CELLS:,} cells; raise model.cell")
    # Layers end at round heights, so that level ground at one is their top.
    layers = sides[0] * (
        np.arange(np.floor(bottom / sides[0]), np.ceil(heights.max() / sides[0] - 0.01)) + 0.5
    )
    return Mesh(
        layers,
        *(cell * np.arange(a // cell, b // cell + 2) for a, b in zip(low, high, strict=True)),
    )


def _of_bodies(bodies: Sequence[Body], mesh: Mesh) -> Array:
    """(3, ...): the mean density, its variance, and the chance of being in no body."""
    out = np.zeros((3, *mesh.shape), np.float32)
    out[2] = 1
    for body in bodies:
        sums = np.zeros(out.shape, np.float32)
        for member in map(body.members.one, range(body.members.size)):
            (box, filled), contrast = member.filling(mesh), member.contrast.item()
            sums[:, *box] += [contrast * filled, contrast**2 * filled, filled]
        mean, square, chance = sums / body.members.size
        out[0], out[1], out[2] = out[0] + mean, out[1] + square - mean**2, out[2] * (1 - chance)
    return out


def _in_tile(
    tiles: Tiles,
    noise: Noise,
    final: xr.Dataset,
    ground: Ground,
    mesh: Mesh,
    bodies: Array,
    number: int,
) -> tuple[list[int], Array, Background]:
    """The first row and column of the cells that a tile has a share in, its share, and its fit."""
    lines, own = tile_with_noise(tiles, noise, number)
    places = np.c_[lines.easting, lines.northing, lines.height]
    reach = 2 * final.attrs["line_spacing"]
    box = [
        slice(*axis.searchsorted([at.min() - reach, at.max() + reach]))
        for axis, at in zip(mesh[1:], places.T[1::-1], strict=True)
    ]
    part = Mesh(mesh.elevation, mesh.northing[box[0]], mesh.easting[box[1]])
    points = np.c_[part.places.real.ravel(), part.places.imag.ravel()]
    flown = extended(final["height"]).at(points).reshape(part.shape[1:])
    scales, field = np.reshape(final.attrs["line_errors"], (-1, 5)), field_of(bodies, mesh, places)
    fitted = fit_background(lines, own, scales, field[:, :6], part, ground, flown)
    share = tiles.tiling.weight(number, points).reshape(flown.shape)
    return [int(side.start) for side in box], share, fitted


def _blended(parts: Sequence[tuple[list[int], Array, Background]], mesh: Mesh) -> Background:
    whole = Background(*(np.zeros(mesh.shape[first:], np.float32) for first in (0, 0, 1, 1)))
    for (row, column), share, fitted in parts:
        box = ..., slice(row, row + share.shape[0]), slice(column, column + share.shape[1])
        for total, values in zip(whole, fitted, strict=True):
            total[box] += share * np.nan_to_num(values)
    return whole


def _misfit_maps(
    final: xr.Dataset, density: Array, mesh: Mesh, regional: Array
) -> dict[str, Array]:
    """Tzz over the mesh. The predicted one is the exact field of the cells, and the regional."""
    at = {"easting": mesh.easting, "northing": mesh.northing}
    observed = final.tzz.interp(at).transpose(*AXES[1:]).values
    stride = int(np.sqrt(observed.size / _PREDICTED)) + 1
    some = mesh.places[::stride, ::stride]
    points = np.c_[some.real.ravel(), some.imag.ravel()]
    exact = field_of(density, mesh, np.c_[points, extended(final["height"]).at(points)])[:, 2]
    surface = Surface(some[0].real, some[:, 0].imag, exact.reshape(some.shape))
    everywhere = np.c_[mesh.places.real.ravel(), mesh.places.imag.ravel()]
    predicted = surface.at(everywhere).reshape(observed.shape) + regional
    level = np.nanmean(observed - predicted)  # which no survey knows
    maps = {"observed": observed, "predicted": predicted + level, "regional": regional + level}
    maps["residual"] = observed - maps["predicted"]
    return {name: np.where(np.isnan(observed), np.nan, grid) for name, grid in maps.items()}


def _dataset(
    mesh: Mesh, cells: dict[str, Array], maps: dict[str, Array], under: Array, seen_to: Array
) -> xr.Dataset:
    block = f"a cube of {BLOCK_SIDE:g} m and {BLOCK_CONTRAST:g} g/cm3"
    labels = {
        "density": ("density contrast", _G_CM3),
        "density_sigma": ("standard deviation of the density contrast", _G_CM3),
        "probability": ("chance of lying in one of the bodies", "1"),
        "observed": ("Tzz of the final map", "1e-9 s-2"),
        "predicted": ("Tzz of the model, with the regional", "1e-9 s-2"),
        "regional": ("Tzz of sources below the model or beside it", "1e-9 s-2"),
        "residual": ("observed less predicted Tzz", "1e-9 s-2"),
        "ground": ("height of the ground", "m"),
        "depth_of_investigation": (
            f"depth at which {block} is lost in the noise",
            "m",
        ),
    }
    values = cells | maps | {"ground": under, "depth_of_investigation": seen_to}
    variables = {
        name: (
            AXES[-grid.ndim :],
            grid.astype("f4"),
            dict(zip(("long_name", "units"), labels[name], strict=True)),
        )
        for name, grid in values.items()
    }
    marks = (
        {"positive": "up"},
        {"standard_name": "projection_y_coordinate"},
        {"standard_name": "projection_x_coordinate"},
    )
    axes = zip(AXES, mesh, marks, "ZYX", strict=True)
    return xr.Dataset(variables, {n: (n, v, {"units": "m", "axis": a} | m) for n, v, m, a in axes})


def density_model(
    survey: Partitions,
    noise: Partitions,
    final: xr.Dataset,
    known: Knowledge,
    most: int,
    cell: float | None,
    depth: float | None,
) -> xr.Dataset:
    lines, tracks = with_noise(survey.only(RECORDED), noise), by_track(noise)
    ground = Ground(final, survey.decimated)

    def nearby(place: complex, radius: float) -> tuple[xr.Dataset, Noise] | None:
        part = lines.where(
            lambda own: (
                (own.track.values >= 0)
                & (np.abs(own.easting.values + 1j * own.northing.values - place) < radius)
            )
        )
        return (subset(part, slice(None)), tracks.on(part)) if part.sizes["sample"] else None

    bodies, unmet = once("find bodies", lambda: find_bodies(nearby, final, ground, known, most))[0]
    mesh = _mesh(final, ground, bodies, cell, depth)
    under = ground.at(mesh.places)
    mapped = (
        final.tzz.notnull()
        .astype(float)
        .interp(
            easting=mesh.easting, northing=mesh.northing, method="nearest", kwargs={"fill_value": 1}
        )
    )
    solid = mesh.elevation[:, None, None] < under
    mean, variance, outside = _of_bodies(bodies, mesh)
    mean, tiles = mean * solid, cut(lines)
    work = partial(_in_tile, tiles, tracks, final, ground, mesh, mean)
    about = _blended(list(each("fit the density", work, len(tiles))), mesh)
    cells = {
        "density": mean + about.density,
        "density_sigma": np.sqrt(np.maximum(variance, 0) + np.maximum(about.variance, 0)),
        "probability": 1 - outside,
    }
    cells = {name: np.where(solid, values, np.nan) for name, values in cells.items()}
    maps = _misfit_maps(final, cells["density"], mesh, about.regional)
    model = _dataset(mesh, cells, maps, under, np.where(mapped > 0, about.seen_to, 0))
    warnings = [f"the well {name!r} met a body where the survey shows none" for name in unmet]
    warnings += [
        f"body {n} cannot be made to agree with the well {w!r}"
        for n, b in enumerate(bodies, 1)
        for w in b.wells
    ]
    broad = find_broad_anomalies(final)
    model = model.assign(described(bodies, ground, final, broad))
    figures = (model[f"body_{name}"].values for name in ("easting", "northing", "mass"))
    warnings += [
        f"body {n} lies within a broad anomaly of the other sign, which hides part of its field, "
        "so it may be deeper and have twice the mass"
        for n, (easting, northing, mass) in enumerate(zip(*figures, strict=True), 1)
        if is_masked(easting, northing, mass, broad)
    ]
    under_bodies = model.depth_of_investigation.sel(
        easting=model.body_easting, northing=model.body_northing, method="nearest"
    )
    warnings += [
        f"body {n} lies deeper than the survey sees detail, so its shape is a guess"
        for n in model.body.values[model.body_top.values > under_bodies.values]
    ]
    if not ground.is_known:
        warnings.append(
            f"the ground is not known, so depths are from {USUAL_CLEARANCE:g} m below the aircraft"
        )
    attrs = {"warnings": "\n".join(warnings)} | {
        k: final.attrs[k] for k in ("crs",) if k in final.attrs
    }
    return model.assign_attrs(attrs)
