"""What an audit found. It is kept as JSON, in the attribute `audit` and in run.json."""

from typing import Any, Literal

from ...results import Record

# Standard deviations. Four faults are looked for, and a clean survey should very seldom show one.
SIGNIFICANT = 3.5
Untested = Literal["off", "absent", "flat"]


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
    scatter: float = 0.0  # the variance of a block's log level about the smooth one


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


class Placement(Record):
    """What was done to the elevation model. Shifts are the metres by which it was moved."""

    east: Correction = Correction()
    north: Correction = Correction()
    up: Correction = Correction()
    from_column: float | None = None  # m rms by which it then differs from the terrain column
    merged: bool = False  # bent to pass through that column,
    column_up: float = 0.0  # once the column is raised by this many metres
    in_data: bool = False  # whether the data show its hills where it now lies
    density_sigma: float = 0.0  # g/cm3, since a height that the data gave trades against density
    voids: int = 0  # that were filled
    void_area: float = 0.0  # m^2, in all
    error: float = 0.0  # m rms, that the residuals show it is still wrong by
    unexplained: bool = False  # the data are not what this ground would give, so it is not used

    @property
    def surface(self) -> tuple[float, ...]:
        """All that decides its heights."""
        return *self.shift, self.merged, self.column_up

    @property
    def shift(self) -> tuple[float, float, float]:
        return self.east.applied, self.north.applied, self.up.applied

    def moved(self, metres: dict[str, float]) -> "Placement":
        """To these shifts, of "east", "north" and "up". A merged column goes up with it."""
        lift = metres.get("up", self.up.applied) - self.up.applied if self.merged else 0.0
        shifts = {n: Correction(found=getattr(self, n).found, applied=m) for n, m in metres.items()}
        return self.model_copy(update=shifts | {"column_up": self.column_up + lift})


class Findings(Record):
    measured: list[str] = []  # if only part of the tensor was
    delivered_density: float | None = None  # of the terrain correction, as the columns are named
    terrain_density: float | None = None  # g/cm3, of the best surface's effect in the delivery
    terrain_density_sigma: float | None = None
    surface: str | None = None
    untested: Untested | None = None  # why there is no such surface
    ground: str | None = None  # the surface that gives its heights
    surfaces: dict[str, SurfaceFit] = {}
    broad_density: Estimate | None = None  # the same from long wavelengths, if it differs
    removed: dict[str, float] = {}  # g/cm3 taken out, for each surface
    removed_rms: float = 0.0  # Eötvös
    given: Given | None = None
    dem: Placement | None = None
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
