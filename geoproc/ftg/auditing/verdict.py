"""The findings in plain sentences."""

from typing import NamedTuple

import numpy as np
import xarray as xr

from ...results import stated
from .density import DENSEST, FREE_AIR
from .findings import Estimate, Findings, Placement

SURFACES = {
    "dem": "the elevation model",
    "channels": "the contractor's terrain channels",
    "column": "the terrain column",
}
_POORLY_KNOWN = 0.15  # g/cm3
_RIGHT = 0.1  # g/cm3 that a right correction may leave
_GEOID = 20.0, 110.0  # m; a model that is off by less may just see trees, and no geoid by more
_MEASURABLE = {"lag": 50.0, "azimuth error": 5.0}  # m and degrees of sigma
_DOUBTFUL = 1.5  # times the usual sigma


class Sentence(NamedTuple):
    topic: str  # terrain, dem, lag, north, gusts or trust
    text: str


def _stated(found: Estimate, unit: str) -> str:
    return stated(found.value, found.sigma, decimals=2) + unit


def _meaning(found: Findings, name: str, density: Estimate) -> str:
    surface = SURFACES[name]
    size = _stated(Estimate(value=abs(density.value), sigma=density.sigma), " g/cm³")
    real = [n for n, d in found.removed.items() if d > 0 and n in SURFACES]
    false = [n for n, d in found.removed.items() if d < 0]
    if real and false:
        return (
            f"The delivery was corrected with a wrong surface: the effect of {SURFACES[false[0]]} "
            f"was subtracted, and that of {SURFACES[real[0]]} is still in it."
        )
    if not density.differs_from(by=_RIGHT):
        if density.sigma > 2 * _POORLY_KNOWN:
            return f"The ground is too flat to show whether it was corrected for ({size})."
        return f"The delivery is already corrected for terrain: {size} of it is left."
    if density.value > DENSEST:
        return f"The delivery holds the effect of {surface} at {size}, which no rock explains."
    if density.value > FREE_AIR:
        return f"The delivery is free air, over rock of {size}, as {surface} shows."
    if density.value < -FREE_AIR:
        return (
            f"The delivery carries a false terrain correction: the effect of {surface} was "
            f"subtracted at {size}, though the data never held it. That surface is not the "
            "ground (treetops, perhaps), or it was subtracted twice."
        )
    side = "low" if density.value > 0 else "high"
    return f"The delivery was corrected for terrain with a density that is {size} too {side}."


def holds_topography(found: Findings) -> bool:
    """Whether the ground's effect may be in the final map in full, as nothing could test it."""
    return not (
        found.surface or found.removed or found.delivered_density or found.untested == "flat"
    )


def _untested(found: Findings) -> str:
    if found.dem and found.dem.unexplained:
        return (
            "The map may include the topography, and no density can be stated. The data are not "
            "what the ground of the elevation model would give. Check the model's CRS, place and "
            "unit. The sigma allows for hills as large as the model's."
        )
    if found.untested == "flat":
        return "The ground is level, or the lines are too short, so no terrain effect was found."
    cure = "Give an elevation model as terrain.dem"
    cause = "there is no elevation model or terrain column to test"
    if found.untested == "off":
        cause, cure = "the terrain was not audited", "Set audit.terrain=true"
    if found.delivered_density:
        return f"That was not checked, as {cause}. {cure} to check it."
    return (
        "The map includes the topography, unless the contractor removed it: hills will look like "
        f"dense bodies, as {cause}. {cure} to remove it."
    )


def _offsets(dem: Placement) -> list[str]:
    """Where the model lay, which is the reverse of how it was moved."""
    east, north, up = dem.shift
    parts = []
    if east or north:
        ways = (east, "west", "east"), (north, "south", "north")
        sides = " and ".join(f"{abs(m):.0f} m {a if m > 0 else b}" for m, a, b in ways if round(m))
        basis = (
            ", as on another horizontal datum" if dem.east.found or dem.north.found else ", as set"
        )
        parts.append(f"The DEM lies {sides} of the survey's positions{basis}.")
    if up:
        geoid = _GEOID[0] < abs(up) < _GEOID[1]
        basis = ", as a geoid does against an ellipsoid" if geoid else ""
        side = "below" if up > 0 else "above"
        parts.append(
            f"The DEM lies {abs(up):.0f} m {side} the survey's heights"
            f"{basis if dem.up.found else ', as set'}."
        )
    return [*parts, "It was moved into place."] if parts else []


def _dem(found: Findings) -> str | None:
    dem = found.dem
    if dem is None:
        return None
    parts = _offsets(dem)
    if dem.unexplained and found.surface:
        parts.append(
            "The DEM does not explain the data, and was not used. Check its CRS and place."
        )
    if dem.merged:
        parts.append(
            f"The DEM differs from the terrain column by {dem.from_column:.1f} m rms, so it was "
            "bent to pass through the column."
        )
    if dem.column_up:
        side = "below" if dem.column_up > 0 else "above"
        parts.append(f"That column lies {abs(dem.column_up):.0f} m {side} the survey's heights.")
    if dem.voids:
        count = "One void" if dem.voids == 1 else f"{dem.voids:,} voids"
        parts.append(
            f"{count} in the DEM, of {dem.void_area / 1e6:.2g} km² in all, had to be filled."
        )
    if dem.error:
        parts.append(
            f"The data lack much of the DEM's fine detail, so it may be wrong by {dem.error:.0f} m "
            "rms, as one that sees treetops is. The sigma allows for that. The density is then "
            "likely to be too low. A model of the bare ground would sharpen the map."
        )
    return " ".join(parts)


def _terrain(found: Findings) -> str:
    parts = [_untested(found)] if holds_topography(found) else []
    stated = found.delivered_density
    if stated is not None:
        state = f"corrected for terrain at {stated:g} g/cm³" if stated else "free air"
        parts.append(f"By its columns' names the delivery is {state}.")
    if found.surface:
        density = found.surfaces[found.surface].density
        if found.dem and found.surface == "dem" and found.dem.density_sigma > density.sigma:
            density = Estimate(value=density.value, sigma=found.dem.density_sigma)
        parts.append(_meaning(found, found.surface, density))
    elif not (found.removed or holds_topography(found)):
        parts.append(_untested(found))
    if found.removed:
        each = [f"{SURFACES.get(n, n)} at {d:.2f} g/cm³" for n, d in found.removed.items()]
        taken = " and ".join(each).replace("at -", "at −")
        done = "undid that correction" if max(found.removed.values()) < 0 else "removed the terrain"
        parts.append(
            f"We {done}, using {taken}. It changed the map by {found.removed_rms:.1f} E rms."
        )
    if found.broad_density:
        broad = _stated(found.broad_density, " g/cm³")
        parts.append(
            f"Long wavelengths give {broad}, so the geology follows the hills, and the density is "
            "poorly known: distrust what looks like the topography."
        )
    elif found.removed and (found.terrain_density_sigma or 0) > _POORLY_KNOWN:
        parts.append("The density is poorly known: distrust what looks like the topography.")
    if found.removed.get("column", 0) > FREE_AIR:
        parts.append("Between the lines the ground is a guess; terrain.dem would sharpen the map.")
    return " ".join(parts)


def _lag(found: Findings) -> str | None:
    lag = found.lag.applied
    if not lag:
        return None
    size = f"{abs(lag):g} m, as set"
    measured = found.lag.found
    if measured:
        size = _stated(Estimate(value=abs(lag), sigma=measured.sigma), " m")
    way = "trail" if lag > 0 else "lead"
    return f"The measurements {way} their recorded positions by {size}. They were moved into place."


def _north(found: Findings) -> str | None:
    if "north" not in found.corrected:
        return None
    turn = f"{abs(found.turn.applied):.1f}° {'east' if found.turn.applied > 0 else 'west'}"
    start = "follow true north," if found.north == "true" else "are turned"
    basis = f"measured {_stated(found.turn.found, '°')}" if found.turn.found else "as set"
    return f"The axes {start} {turn} of grid north ({basis}). All outputs are on grid north."


def _gusts(found: Findings) -> str | None:
    if not (found.gusts and found.gusts.followed):
        return None
    return (
        f"Turbulence varies the noise by a factor of {np.exp(found.gusts.spread.value):.1f} "
        "from a line's usual level. Noisy stretches were given less weight."
    )


def _measured(found: Findings) -> str | None:
    if not found.measured:
        return None
    names = [{"tuv": "UV"}.get(name, name.capitalize()) for name in found.measured]
    text = (
        f"Only {', '.join(names)} {'were' if names[1:] else 'was'} measured; the rest is derived."
    )
    if len(names) == 1:
        return f"{text} One component cannot show a wrong sign or axis."
    if len(names) < 4:
        return f"{text} They can check each other's sign, but not their common one."
    return text


def _sound(found: Findings) -> str | None:
    """What was looked for and not found."""
    parts, turn = [], None if "north" in found.corrected else found.turn.found
    lag = None if found.lag.applied else found.lag.found
    for name, size, unit in ("lag", lag, " m"), ("azimuth error", turn, "°"):
        if size and size.sigma > _MEASURABLE[name]:
            parts.append(f"The {name} could not be measured, as the field is too weak or smooth.")
        elif size:
            why = "too uncertain" if size.sigma > _MEASURABLE[name] / 5 else "too small"
            parts.append(f"The {name}, {_stated(size, unit)}, is {why} to correct.")
    if found.gusts and not found.gusts.followed:
        parts.append("Turbulence added little noise.")
    return " ".join(parts)


def verdict(found: Findings) -> list[Sentence]:
    said = {
        "terrain": _terrain(found),
        "dem": _dem(found),
        "measured": _measured(found),
        "lag": _lag(found),
        "north": _north(found),
        "gusts": _gusts(found),
        "sound": _sound(found),
    }
    return [Sentence(topic, text) for topic, text in said.items() if text]


def trust(final: xr.Dataset) -> str:
    """Where the final grids are not to be trusted."""
    sigma = final.tzz_sigma.values[np.isfinite(final.tzz_sigma.values)]
    if not sigma.size:
        return "This filter states no sigma, so the map's errors are not known."
    usual = np.median(sigma)
    text = f"Tzz is good to about {usual:.1f} E, so anomalies under {3 * usual:.0f} E may be noise."
    share = 100 * np.mean(sigma > _DOUBTFUL * usual)
    if share >= 0.5:
        text += (
            f" Trust it less on the {share:.0f}% of the map where its sigma is over "
            f"{_DOUBTFUL * usual:.1f} E."
        )
    return text


def contradiction(found: Findings) -> list[str]:
    """A warning, if the data contradict the user's density."""
    if not (found.given and found.given.contradicted):
        return []
    density = _stated(found.surfaces[found.given.source].density, " g/cm³")
    return [
        f"THE DATA CONTRADICT terrain.density = {found.given.density:g}: they hold the effect of "
        f"{SURFACES[found.given.source]} at {density}. The lines, grids.nc and harmonic.nc are "
        "corrected as you set, and so show false terrain; final.nc is not"
    ]
