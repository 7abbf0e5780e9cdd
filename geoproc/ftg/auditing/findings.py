"""What an audit found. It is kept as JSON, in the attribute `audit` and in run.json."""

from typing import Any, Literal

from ...results import Record

# Standard deviations. Four faults are looked for, and a clean survey should very seldom show one.
SIGNIFICANT = 3.5


class Estimate(Record):
    value: float
    sigma: float

    def differs_from(self, other: float = 0.0, by: float = 0.0) -> bool:
        """Significantly, and by more than a size that matters."""
        return abs(self.value - other) > max(SIGNIFICANT * self.sigma, by)


class SurfaceFit(Record):
    """One surface, fitted alone."""

    density: Estimate
    explained: float  # percent of the power at short wavelengths


class Correction(Record):
    found: Estimate | None = None  # None if it was fixed by a setting, or cannot be measured
    applied: float = 0.0


class Turbulence(Record):
    spread: Estimate  # the standard deviation of the log of the noise's level along a line
    length: float  # m
    followed: bool


class Agreement(Record):
    correlation: float | None
    computed_rms: float
    delivered_rms: float
    difference_rms: float


class Given(Record):
    """The user's own terrain correction."""

    source: str
    density: float
    densities: dict[str, float]  # with the water's
    contradicted: bool
    removed_rms: dict[str, float] = {}
    against_channels: dict[str, Agreement] = {}


class Findings(Record):
    measured: list[str] = []  # if only part of the tensor was
    delivered_density: float | None = None  # of the terrain correction, as the columns are named
    terrain_density: float | None = None  # g/cm3, of the best surface's effect in the delivery
    terrain_density_sigma: float | None = None
    surface: str | None = None
    surfaces: dict[str, SurfaceFit] = {}
    broad_density: Estimate | None = None  # the same from long wavelengths, if it differs
    removed: dict[str, float] = {}  # g/cm3 taken out, for each surface
    removed_rms: float = 0.0  # Eötvös
    given: Given | None = None
    lag: Correction = Correction()  # m by which measurements trail their recorded positions
    turn: Correction = Correction()  # degrees that the axes' north lies east of grid north
    north: Literal["grid", "true"] = "grid"
    true_north: float | None = None  # degrees east of grid north
    gusts: Turbulence | None = None
    corrected: list[str] = []  # of terrain, lag, north and gusts
    warnings: list[str] = []


def findings(survey: Any) -> Findings:
    """Of audited lines, or of grids made from them."""
    return Findings.model_validate_json(survey.attrs.get("audit", "{}"))
