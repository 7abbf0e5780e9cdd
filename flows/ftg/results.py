"""What the FTG tasks make, by name, and the figures that run.json gives of it.

While the flow submits, these hold futures. A task that is handed one finds the values in it.
"""

from dataclasses import dataclass
from typing import Any

from geoproc.ftg.api.targets import records
from geoproc.ftg.auditing.turbulence import Stretch
from geoproc.ftg.grids.windows import Grids
from geoproc.ftg.interpret.broad import BroadAnomaly
from geoproc.ftg.interpret.lineaments import Edge, Lineament
from geoproc.ftg.interpret.sources import Source
from geoproc.ftg.lines.partitions import Partitions
from geoproc.ftg.maps.regional import Tie
from geoproc.ftg.quality.tables import LineQuality
from geoproc.results import Record


@dataclass(frozen=True)
class Lines:
    """From `audited` on, they are free of the terrain."""

    raw: Partitions
    thinned: Partitions
    accepted: Partitions
    audited: Partitions
    noise: Partitions
    filtered: Partitions
    levelled: Partitions
    smooth: Partitions


@dataclass(frozen=True)
class Maps:
    grids: dict[str, Grids]  # by the name of their file
    potential: Any = None
    sources: Any = None  # a table
    lineaments: Any = None
    model: Any = None
    edges: Any = None
    anomalies: Any = None
    targets: Any = None  # the shortlist

    def bodies(self) -> list[Source]:
        return [] if self.sources is None else records(self.sources)

    def ridges(self) -> list[Lineament]:
        return [] if self.lineaments is None else records(self.lineaments)

    def rims(self) -> list[Edge]:
        return [] if self.edges is None else records(self.edges)

    def highs_and_lows(self) -> list[BroadAnomaly]:
        return [] if self.anomalies is None else records(self.anomalies)


class NoiseFound(Record):
    rms: float
    component_rms: dict[str, float]
    colour: dict[str, float]
    signal_rms: list[float]
    signal_length_m: list[float]
    spikes: int
    lines: list[LineQuality]
    refly: list[Stretch]


class Changed(Record):
    """What a stage did to the lines. Levelling and decorrugation say more, if they are on."""

    removed_rms: dict[str, float]
    crossovers: int | None = None
    mistie_before: float | None = None
    mistie_after: float | None = None
    offset_rms: float | None = None
    drift_rms: float | None = None
    stripes_rms: float | None = None


class Gridded(Record):
    cell: float
    height: float
    rows: int
    columns: int
    tzz_sigma: float | None = None
    trust: str = ""
    regional: Tie | None = None


@dataclass(frozen=True)
class Written:
    lines: dict[str, Changed]  # by the name of their file
    grids: dict[str, Gridded]
