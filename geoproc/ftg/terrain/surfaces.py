"""The surfaces that are at hand for one survey, and the effect of each."""

from collections.abc import Callable, Mapping
from functools import cached_property
from typing import NamedTuple

import numpy as np
import xarray as xr

from ..._arrays import Array
from ...errors import InputError
from ...storage import Lazy
from ...wavelets.shrinkage import bridged
from ..chain.gridding import fit_lines
from ..grids.kriging import TiledKriging
from ..grids.nodes import Nodes, flown_surface
from ..harmonic.mosaic import Fitted, fit_survey
from ..lines.partitions import Partitions
from ..lines.survey import Layout, moved_back
from ..lines.tiling import WHOLE
from ..tensor import components, from_channels, leading, stack, with_tensor
from .column import DRAWS, KrigedGround
from .relief import Elevation, G, Relief
from .tiled_ground import TiledGround

WATER = 1.03  # g/cm3, of the sea; a lake's differs by less than any rock's is known
_SETTING = {
    "dem": "terrain.dem",
    "channels": "input.terrain_tensor",
    "column": "input.columns.terrain",
}
_LIFT = 64.0  # m above a station; it hardly changes gz, and spares the finest lattices
_KEPT = 50_000  # rows whose effect is worth its memory, as the audit asks for it again
_DITHER = 0.02  # of the effect's spread; less than a terrain model is right to
_ROUGH_EDGE = 0.01  # the share of samples that may seem to lie below a terrain column

Densities = Mapping[str, float]  # g/cm3 under each surface, and of "water"


class Water(NamedTuple):
    """It covers its `bed` where that is known, or else all ground that is lower than its level."""

    level: float
    bed: Elevation | None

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


class Terrain:
    """Surfaces are named "dem", "channels" and "column". Each is built when it is first used."""

    def __init__(
        self,
        survey: xr.Dataset,
        dem: Elevation | None = None,
        water: Water | None = None,
        whole: xr.Dataset | None = None,
        made: Ground | None = None,
    ) -> None:
        """`survey` may be any part of a `whole` one, of which a decimated copy will do."""
        self.survey, self.water, self.layout = survey, water, Layout(survey)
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
            ground = self._relief(name, wet=True).known(self.layout.points[rows])
            unknown = np.isnan(ground).sum()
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
        """With the column, if it has been kriged."""
        kriged = vars(self).get("_kriged")
        if not isinstance(kriged, KrigedGround):
            return self._made
        return self._made._replace(column=TiledGround(WHOLE, Lazy.of([list(kriged.layers)])))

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
        ground = self.water.under(ground, wet) if self.water else ground
        return Relief(ground, self._extent)

    def _relief(self, name: str, wet: bool = False) -> Relief:
        key = name, wet and self.water is not None
        if key not in self._reliefs:
            ground = self._dem if name == "dem" and self._dem else self._kriged.elevation
            self._reliefs[key] = self._as_relief(ground, wet)
        return self._reliefs[key]

    @property
    def ground(self) -> str | None:
        """The best surface that has heights."""
        return next((name for name in self.names if name != "channels"), None)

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
        if key in self._along:
            return self._along[key]
        at = moved_back(self.survey, lag).isel(sample=rows)
        found = self._effect(name, np.c_[at.easting, at.northing], at.height.values)[:, :6]
        if len(rows) <= _KEPT:
            self._along[key] = found
        return found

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

    def unknown(self, lag: float) -> list[Array]:
        """Draws of what the column's effect may be wrong by, at the usable rows in line order.
        Their squares sum to its variance."""
        rows = self.layout.rows
        at, found = moved_back(self.survey, lag).isel(sample=rows), self.along("column", rows, lag)
        points = np.c_[at.easting, at.northing]
        others = [self._as_relief(ground, False) for ground in self._kriged.alternatives()]
        return [
            (other.effect(points, at.height.values)[:, :6] - found) / np.sqrt(DRAWS)
            for other in others
        ]
