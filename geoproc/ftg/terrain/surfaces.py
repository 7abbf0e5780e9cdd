"""The surfaces that are at hand for one survey, and the effect of each."""

from collections.abc import Callable, Mapping
from copy import copy
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from ..._arrays import Array
from ...errors import InputError
from ...storage import Lazy
from ...wavelets.shrinkage import bridged
from ..auditing.findings import Placement
from ..chain.gridding import fit_lines
from ..grids.kriging import TiledKriging
from ..grids.nodes import Nodes, flown_surface
from ..harmonic.fitting import fit_survey
from ..harmonic.mosaic import Fitted
from ..lines.partitions import Partitions
from ..lines.survey import Layout, moved_back
from ..lines.tiling import WHOLE
from ..tensor import components, from_channels, leading, stack, with_tensor
from .column import DRAWS, KrigedGround
from .relief import Elevation, G, Relief, underfoot
from .roughness import roughened
from .tiled_ground import TiledGround

WATER = 1.03  # g/cm3, of the sea; a lake's differs by less than any rock's is known
_SETTING = {
    "dem": "terrain.dem",
    "channels": "input.terrain_tensor",
    "column": "input.columns.terrain",
}
_LIFT = 64.0  # m above a station; it hardly changes gz, and spares the finest lattices
_DITHER = 0.02  # of the effect's spread; less than a terrain model is right to
_ROUGH_EDGE = 0.01  # the share of samples that may seem to lie below a terrain column

Densities = Mapping[str, float]  # g/cm3 under each surface, and of "water"


class Water(NamedTuple):
    """It covers its `bed` where that is known, or else all ground that is lower than its level."""

    level: float
    bed: Elevation | None

    def raised(self, metres: float) -> "Water":
        bed = self.bed
        return Water(self.level + metres, bed and (lambda points, cell: bed(points, cell) + metres))

    def under(self, ground: Elevation, wet: bool) -> Elevation:
        """The solid ground, or with `wet` the top of the water where there is any."""

        def elevation(points: Array, cell: float) -> Array:
            land = ground(points, cell)
            bed = self.bed(points, cell) if self.bed else land
            return np.where(bed < self.level, self.level if wet else bed, land)

        return elevation


class Ground(NamedTuple):
    """What has been made of a whole survey's own terrain columns, so that it is made only once."""

    column: TiledGround | None = None
    channels: Fitted | None = None  # the potential of `channels_to_fit`
    difference: TiledGround | None = None  # of the column from the elevation model


def less_model(lines: xr.Dataset, dem: Elevation, placement: Placement) -> xr.Dataset:
    """With the terrain column as its height above the model, which is moved only sideways."""
    rows, under = lines.track.values >= 0, np.full(lines.sizes["sample"], np.nan)
    under[rows] = underfoot(dem, np.c_[lines.easting, lines.northing][rows] - placement.shift[:2])
    return lines.assign(terrain=lines.terrain - under)


class Terrain:
    """Surfaces are named "dem", "channels" and "column". Each is built when it is first used."""

    def __init__(
        self,
        survey: xr.Dataset,
        dem: Elevation | None = None,
        water: Water | None = None,
        whole: xr.Dataset | None = None,
        made: Ground | None = None,
        placement: Placement | None = None,
    ) -> None:
        """`survey` may be any part of a `whole` one, of which a decimated copy will do."""
        self.survey, self.water, self.layout = survey, water, Layout(survey)
        self.model, self.placement = dem, placement or Placement()
        self._whole, self._made = survey if whole is None else whole, made or Ground()
        self._reliefs: dict[tuple[str, bool], Relief] = {}
        self._along: dict[tuple[str, float, bytes], Array] = {}
        decimated = self._whole
        rows = decimated.track.values >= 0
        self._extent = np.c_[decimated.easting, decimated.northing][rows]

        def holds(name: str) -> bool:
            return name in decimated and np.isfinite(decimated[name].values[rows]).sum() >= 3

        if dem is None and not holds("terrain") and water and water.bed:  # all at sea
            dem = water.bed
        self._dem = dem
        offered = {
            "dem": dem is not None,
            "channels": holds(f"tc_{leading(survey)}_100"),
            "column": holds("terrain"),
        }
        self.names = [name for name, there in offered.items() if there]

    def placed(self, placement: Placement) -> "Terrain":
        """With the elevation model elsewhere. What does not depend on that is not made again."""
        other = copy(self)
        other.placement = placement
        if placement.surface != self.placement.surface:
            other._reliefs, other._along = {}, {}
        if placement.shift[:2] != self.placement.shift[:2]:
            vars(other).pop("_difference", None)
            other._made = self._made._replace(difference=None)
        return other

    def require(self, source: str, reason: str) -> str:
        """The surface that a `terrain.source` names."""
        name = next(iter(self.names), "dem") if source == "auto" else source
        if name not in self.names:
            raise InputError(f"{reason}, but there is no terrain to use; set {_SETTING[name]}")
        fault = self.fault(name)
        if fault:
            raise InputError(fault)
        return name

    def fault(self, name: str) -> str | None:
        """Why a surface cannot be used."""
        if name == "channels":
            return None
        rows, allowed = self.layout.rows, 0.0
        if name == "column":
            ground, allowed = self.survey.terrain.values[rows], _ROUGH_EDGE * len(rows)
        else:
            relief, points = self._relief(name, wet=True), self.layout.points[rows]
            # A model that is cut to the survey's edge may be moved off it.
            lacking = points[np.isnan(relief.known(points))] + self.placement.shift[:2]
            ground, unknown = relief.heights(points), np.isnan(relief.known(lacking)).sum()
            if unknown:
                return (
                    f"the elevation model has no height under {unknown} samples; fill or extend it"
                )
        below = np.sum(self.survey.height.values[rows] <= ground)
        if below <= allowed:
            return None
        return (
            f"{below} samples lie below the ground; heights must be above the same datum as the "
            "terrain, not above the ground (see input.columns.height)"
        )

    @cached_property
    def flown(self) -> Callable[[Nodes], Array]:
        return flown_surface(self.survey)

    @cached_property
    def _kriged(self) -> KrigedGround | TiledGround:
        return self._made.column or KrigedGround(self._whole)

    def made(self) -> Ground:
        """With what has been kriged."""
        kriged = {"column": vars(self).get("_kriged"), "difference": vars(self).get("_difference")}
        kept: dict[str, Any] = {
            name: TiledGround(WHOLE, Lazy.of([list(ground.layers)]))
            for name, ground in kriged.items()
            if isinstance(ground, KrigedGround)
        }
        return self._made._replace(**kept)

    @cached_property
    def _difference(self) -> KrigedGround | TiledGround:
        assert self.model
        made = self._made.difference
        return made or KrigedGround(less_model(self._whole, self.model, self.placement))

    def _as_placed(self, dem: Elevation, difference: Elevation | None = None) -> Elevation:
        """Moved, and perhaps merged with the column by their `difference`."""
        placement = self.placement
        if placement.merged:
            difference = difference or self._difference.elevation

        def elevation(points: Array, cell: float) -> Array:
            ground, up = dem(points - placement.shift[:2], cell), placement.up.applied
            if not difference:
                return ground + up
            return ground + np.nan_to_num(difference(points, cell) + placement.column_up, nan=up)

        return elevation

    @cached_property
    def _channels(self) -> Array:
        return np.column_stack([bridged(column) for column in stack(self.survey, "_100", "tc_").T])

    def channel_lines(self) -> xr.Dataset:
        """The contractor's effect, as if it had been measured."""
        return with_tensor(components(self.survey), self._channels)

    def channels_to_fit(self) -> xr.Dataset:
        """The same, with a little noise: without any, the fit takes ten times the steps."""
        effect = self._channels
        noise = np.random.default_rng(len(effect)).standard_normal(effect.shape)
        return with_tensor(components(self.survey), effect + _DITHER * effect.std(0) * noise)

    @cached_property
    def _fitted_channels(self) -> Fitted:
        return self._made.channels or fit_survey(Partitions.of(self.channels_to_fit()), draws=0)

    @cached_property
    def _gridded_channels(self) -> TiledKriging:
        return fit_lines(self.channel_lines())

    def _as_relief(self, ground: Elevation, wet: bool) -> Relief:
        if self.water:  # it is given on the elevation model's datum
            ground = self.water.raised(self.placement.up.applied).under(ground, wet)
        return Relief(ground, self._extent)

    def _relief(self, name: str, wet: bool = False) -> Relief:
        key = name, wet and self.water is not None
        if key not in self._reliefs:
            dem = self._dem if name == "dem" else None
            ground = self._as_placed(dem) if dem else self._kriged.elevation
            self._reliefs[key] = self._as_relief(ground, wet)
        return self._reliefs[key]

    @property
    def ground(self) -> str | None:
        """The best surface that has heights."""
        names = [name for name in self.names if name != "channels"]
        return names[-1 if self.placement.unexplained else 0] if names else None

    def heights(self, points: Array, cell: float) -> Array:
        """Of the ground, or of the water on it."""
        return self._relief(self.ground or "dem", wet=True).heights(points, cell)

    def _effect(self, name: str, points: Array, height: Array) -> Array:
        if name != "water":
            return self._relief(name).effect(points, height)
        top, bed = (self._relief(self.ground or "dem", wet) for wet in (True, False))
        return top.effect(points, height) - bed.effect(points, height)

    def along(self, name: str, rows: Array, lag: float = 0.0) -> Array:
        """(rows, 6) for 1 g/cm3, `lag` metres behind those usable rows."""
        if name == "channels":
            return (self.layout.behind(self._channels, lag) if lag else self._channels)[rows]
        key = (name, lag, rows.tobytes())
        if key not in self._along:  # the correction and each draw of its error ask for the same
            at = moved_back(self.survey, lag).isel(sample=rows)
            places = np.c_[at.easting, at.northing], at.height.values
            self._along[key] = self._effect(name, *places)[:, :6]
        return self._along[key]

    def at(self, densities: Densities, points: Array, height: Array, gz: bool) -> Array:
        """The six components at (n, 2) points, and with `gz` that too."""
        total = np.zeros((len(points), 7))
        for name, density in densities.items():
            if name != "channels":
                total += density * self._effect(name, points, height)
            elif gz or self._made.channels or "measured" in self.survey.attrs:
                total += density * self._fitted_channels.fields(points, height)
            else:
                gridded = self._gridded_channels.predict(tuple(points.T))
                total[:, :6] += density * from_channels(np.column_stack(gridded))
        return total if gz else total[:, :6]

    def bouguer(self, points: Array, height: Array) -> Array:
        """gz of all the ground above height zero, for 1 g/cm3, at points that may lie on it."""
        relief = self._relief(self.ground or "dem")
        return relief.effect(points, height, _LIFT)[:, 6] + 2e8 * np.pi * G * relief.datum

    def displaced(self, points: Array, height: Array, least: float, sets: int) -> Array:
        """(n, 6) of the elevation model, at points that are lifted to `least` metres above it."""
        return self._relief("dem").effect(points, height, least, sets)[:, :6]

    @property
    def placed_model(self) -> Elevation:
        assert self._dem
        return self._as_placed(self._dem)

    def effect_of(self, ground: Elevation, points: Array, height: Array) -> Array:
        """(n, 6) of any other ground, for 1 g/cm3."""
        return self._as_relief(ground, False).effect(points, height)[:, :6]

    def _alternatives(self, name: str) -> list[tuple[Elevation, float]]:
        """Other grounds that are as likely, and the weight of each one's difference."""
        if name == "column":
            return [(ground, DRAWS**-0.5) for ground in self._kriged.alternatives()]
        dem, others = self._dem, []
        if dem and self.placement.merged:
            draws = self._difference.alternatives()
            others += [(self._as_placed(dem, draw), DRAWS**-0.5) for draw in draws]
        if dem and self.placement.voids:
            others.append((self._as_placed(getattr(dem, "flatly_filled")()), 1.0))  # noqa: B009
        if dem and self.placement.error:
            placed, size = self.placed_model, self.placement.error
            others += [(roughened(placed, size, seed), DRAWS**-0.5) for seed in range(DRAWS)]
        return others

    def unknown(self, name: str, lag: float) -> list[Array]:
        """Draws of what a surface's effect may be wrong by, at the usable rows in line order.
        Their squares sum to its variance."""
        rows = self.layout.rows
        at = moved_back(self.survey, lag).isel(sample=rows)
        places = np.c_[at.easting, at.northing], at.height.values
        return [
            weight * (self.effect_of(ground, *places) - self.along(name, rows, lag))
            for ground, weight in self._alternatives(name)
        ]
