"""The limits of a contract, and what is found against them. Lengths are in metres."""

import math
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from scipy import ndimage

from ..._arrays import Array
from ...results import Record
from ..lines.survey import Line

Action = Literal["none", "repaired", "left out", "kept"]  # what was done to the samples
_DRAWN = 300  # points of a profile


@dataclass(frozen=True)
class Limits:
    """The `acceptance` settings. A limit that is None is taken from the survey's own usual."""

    across: float = 40.0
    height: float = 20.0
    length: float = 1000.0  # for which a limit may be passed
    clearance: float | None = None
    speed: float | None = None
    speed_tolerance: float = 25.0  # percent
    gap: float = 400.0
    separation: float = 1.5  # line spacings
    noise: float | None = None
    turbulence: float | None = None
    repeat: float | None = None
    mistie: float | None = None


class Profile(Record):
    """What a finding is seen in, along its whole line."""

    label: str
    distance: list[float]
    value: list[float | None]
    expected: list[float | None] = []

    @classmethod
    def of(cls, label: str, distance: Array, value: Array, expected: Any = None) -> "Profile":
        def drawn(values: Any) -> list[Any]:
            some = np.broadcast_to(values, distance.shape)[:: len(distance) // _DRAWN + 1]
            return [None if math.isnan(each) else each for each in some.round(2).tolist()]

        wanted = [] if expected is None else drawn(expected)
        return cls(label=label, distance=drawn(distance), value=drawn(value), expected=wanted)


class Finding(Record):
    track: int
    finding: str
    start: float  # along the track, as it was flown
    end: float
    value: float | None = None
    limit: float | None = None
    unit: str = ""
    action: Action = "none"
    step: list[float] = []  # in each channel, that a repair takes from the stretch
    profile: Profile | None = None
    line: str = ""  # as in the input
    nth: int = 1  # which pass of that name
    label: str = ""
    flight: str = ""
    mended_by: str = ""  # the label of a reflight

    @classmethod
    def on(cls, line: Line, finding: str, rows: slice = slice(None), **more: Any) -> "Finding":
        start, end = line.distance[rows][[0, -1]]
        return cls(track=line.track, finding=finding, start=start, end=end, **more)

    def covers(self, distance: Array) -> Array:
        return (distance >= self.start) & (distance <= self.end)

    @property
    def spoils(self) -> bool:
        """Whether its stretch is of no use as it was flown."""
        return self.action in ("none", "left out")


class Flight(Record):
    name: str
    lines: int
    samples: int
    flown_km: float
    accepted_km: float


class Reflight(Record):
    label: str
    line: str
    findings: list[str]
    km: float
    waypoints: list[list[float]]  # easting, northing and height
    sigma_now: float | None = None  # of the map's Tzz along it, in Eötvös
    sigma_after: float | None = None
    gain: float | None = None  # the fall in that variance, summed over the map; in E^2 km^2

    @property
    def gain_per_km(self) -> float | None:
        return None if self.gain is None else self.gain / self.km


class Acceptance(Record):
    flights: list[Flight] = []  # in the order that they were read
    findings: list[Finding] = []
    mended: list[Finding] = []  # that a reflight has replaced
    reflights: list[Reflight] = []  # the most worth flying first
    planned_km: float | None = None
    flown_km: float = 0.0
    accepted_km: float = 0.0
    plan: list[list[list[float]]] = []  # the path of each planned line, to draw
    warnings: list[str] = []

    @property
    def changes_the_data(self) -> bool:
        return any(f.action in ("repaired", "left out") for f in (*self.findings, *self.mended))

    def brief(self) -> "Acceptance":
        """Without what is only drawn."""
        bare = {
            name: [f.model_copy(update={"profile": None}) for f in getattr(self, name)]
            for name in ("findings", "mended")
        }
        ends = [r.model_copy(update={"waypoints": []}) for r in self.reflights]
        return self.model_copy(update=bare | {"reflights": ends, "plan": []})


def runs(flags: Array, line: Line, longer_than: float) -> list[slice]:
    """Of a line's samples that are flagged, one after another."""
    found = (run for (run,) in ndimage.find_objects(ndimage.label(flags)[0]))
    return [run for run in found if np.ptp(line.distance[run]) > longer_than]
