"""The steps from lines to lines."""

from dataclasses import replace
from functools import partial
from typing import Any

from ...errors import InputError, nearest
from ...io.elevation import Files
from ..acceptance.findings import Acceptance
from ..acceptance.verdict import verdict as flights_verdict
from ..auditing import verdict as wording
from ..auditing.audit import Checks, North, audit_partitions
from ..auditing.findings import findings
from ..auditing.registration import Fixed
from ..chain import decorrugation, levelling, smoothing
from ..grids.windows import Grids
from ..harmonic.fitting import field_between
from ..lines import sampling
from ..lines.partitions import Partitions
from ..maps.regional import Tie
from ..noise.model import estimate_in_partitions
from .arguments import Gridded, Lines, as_partitions, like, models_of, noise_of, with_models


def thin(survey: Lines, *, stride: int | None = None) -> Any:
    """One row in `stride`, without aliasing; by default as few as the data allow.

    Args:
        survey: Lines, as a Dataset or as `Partitions`.
        stride: Rows for each one that is kept.

    Returns:
        The lines, of the kind that was given.

    Examples:
        >>> halved = ftg.thin(survey, stride=2)
    """
    if "stride" in survey.attrs:
        return survey
    parts = as_partitions(survey)
    stride = stride or sampling.supported_stride(parts)
    if stride > 1:
        parts = parts.map(partial(sampling.thin, stride=stride)).computed("thin")
    if parts.description:
        parts = replace(parts, description=parts.description.model_copy(update={"stride": stride}))
    return like(survey, parts.with_attrs(stride=stride))


def audit(
    survey: Lines,
    *,
    dem: Files | None = None,
    water_level: float | None = None,
    bathymetry: Files | None = None,
    source: str = "auto",
    terrain_density: float | None = None,
    shift_east: float | None = None,
    shift_north: float | None = None,
    shift_up: float | None = None,
    merge: bool | None = None,
    terrain: bool = True,
    density: float | None = None,
    gusts: bool = True,
    lag: float | None = None,
    north: North = "auto",
    turn: float | None = None,
) -> Any:
    """The lines with the terrain taken out, on grid north, where they were measured.

    Oversampled lines are thinned first.

    Args:
        survey: Lines, as a Dataset or as `Partitions`.
        dem: An elevation model: a file, a folder of tiles, or a list of either.
        water_level: The height of a sea or a lake, in metres.
        bathymetry: The heights of its bed, given as `dem` is.
        source: The surface to use: "auto", "dem", "channels" or "column".
        terrain_density: The density in g/cm³ at which to correct the delivery, if you know it.
        shift_east: Metres to move the DEM east. By default it is fitted; 0 forbids it.
        shift_north: The same, north.
        shift_up: The same, upward.
        merge: Whether to bend the DEM through the terrain column. By default the data decide.
        terrain: Whether to look for the terrain's effect.
        density: The density of that effect in g/cm³, to fix it.
        gusts: Whether to give less weight to stretches of turbulence noise.
        lag: Metres by which measurements trail their positions. By default it is fitted.
        north: Which north the axes follow: "auto", "grid" or "true".
        turn: The azimuth error in degrees, east of that north. By default it is fitted.

    Returns:
        The lines, of the kind that was given.

    Examples:
        >>> lines = ftg.audit(survey, lag=0, turn=0)
    """
    for name, value, valid in (
        ("north", north, ["auto", "grid", "true"]),
        ("source", source, ["auto", "dem", "channels", "column"]),
    ):
        if value not in valid:
            raise InputError(f"{name} cannot be {value!r}; {nearest(str(value), valid)}")
    checks = Checks(
        terrain, density, gusts, lag, north, turn, Fixed(shift_east, shift_north, shift_up, merge)
    )
    parts = thin(as_partitions(survey))
    parts = with_models(parts, dem=dem, water_level=water_level, bathymetry=bathymetry)
    return like(survey, audit_partitions(parts, models_of(parts), checks, terrain_density, source))


def verdict(data: Lines | Gridded) -> str:
    """What `accept` and `audit` found, in words; of their lines, or of grids made from those.

    Args:
        data: Accepted or audited lines, or grids that were made from them.

    Returns:
        One paragraph on each line of text.

    Examples:
        >>> text = ftg.verdict(lines)
    """
    said, found = [], findings(data)
    if "acceptance" in data.attrs:
        flights = Acceptance.model_validate_json(data.attrs["acceptance"])
        said = [*flights_verdict(flights), *flights.warnings]
    elif "audit" not in data.attrs:
        raise InputError("these data have not been audited")
    if "audit" in data.attrs:
        said += [*wording.contradiction(found), *(text for _, text in wording.verdict(found))]
    shown = data.overview(["tzz_sigma"]) if isinstance(data, Grids) else data
    if not isinstance(shown, Partitions) and "tzz_sigma" in shown and "sample" not in shown.dims:
        said.append(wording.trust(shown))
    if "regional" in data.attrs:
        tie = Tie.model_validate_json(data.attrs["regional"])
        said += [str(tie), *tie.warnings]
    return "\n".join([*said, *found.warnings])


def estimate_noise(lines: Lines, *, spike_threshold: float = 6.0) -> Any:
    """The spikes, and each track's noise `sigma`. `smooth` and `fit` can share it.

    Args:
        lines: Audited lines, as a Dataset or as `Partitions`.
        spike_threshold: Standard deviations, beyond which a sample is a spike.

    Returns:
        The noise model, with its levels in Eötvös.

    Examples:
        >>> noise = ftg.estimate_noise(lines)
    """
    return like(lines, estimate_in_partitions(as_partitions(lines), spike_threshold))


def smooth(lines: Lines, *, noise: Lines | None = None, **options: Any) -> Any:
    """Each line filtered, with a `_sigma` for each component. Options are the `filter` settings.

    Args:
        lines: Audited lines, as a Dataset or as `Partitions`.
        noise: What `estimate_noise` gave for these lines. By default it is estimated again.
        **options: Any of the `filter` settings, such as `method` or `constraint`.

    Returns:
        The lines, of the kind that was given.

    Examples:
        >>> smooth = ftg.smooth(lines, noise=noise)
    """
    parts = as_partitions(lines)
    return like(lines, smoothing.smooth(parts, noise_of(parts, noise), **options))


def level(survey: Lines) -> Any:
    """The survey with its lines levelled, and the mis-ties before and after in its attributes.

    Corrections are traceless. They average to zero over each connected block of lines, and are
    zero on a line that nothing crosses.

    Args:
        survey: Lines, as a Dataset or as `Partitions`.

    Returns:
        The lines, of the kind that was given.

    Examples:
        >>> levelled = ftg.level(smooth)
    """
    return like(survey, levelling.level(as_partitions(survey), field_between))


def decorrugate(survey: Lines, *, limit: float | None = None) -> Any:
    """The survey with the stripes taken from its flight lines.

    No correction exceeds three standard deviations of the stripes found, nor `limit` Eötvös.

    Args:
        survey: Lines, as a Dataset or as `Partitions`.
        limit: The largest correction, in Eötvös.

    Returns:
        The lines, of the kind that was given.

    Examples:
        >>> levelled = ftg.decorrugate(levelled, limit=3)
    """
    return like(survey, decorrugation.decorrugate(as_partitions(survey), limit))
