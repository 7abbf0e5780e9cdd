"""A delivery in a few figures, for `inspect` and for the record of a run."""

from collections import Counter

import numpy as np

from ...ftg.tensor import measured_names
from ...results import Record
from ..crs import describe_crs
from .parts import FileRead
from .reading import Delivery, left_out


class Description(Record):
    files: list[FileRead]
    warnings: list[str]
    samples: int
    unusable: int
    missing: dict[str, int]
    lines: int
    ties: int
    line_km: float
    spacing: float | None
    step: float
    azimuth: float
    crs: str
    sheaves: list[int]  # the tracks in each partition, under the name that run.json has
    unread: list[str] = []  # why each broken file was left out
    stride: int = 1  # rows for each one that is worked on

    def __str__(self) -> str:
        apart = f", {self.spacing:.0f} m apart" if self.spacing else ""
        lines = f"{self.lines} lines and {self.ties} ties{apart}"
        return f"{self.samples:,} samples on {lines}; {self.crs}"


def describe(delivery: Delivery) -> Description:
    survey, counts, tracks = delivery.survey, Counter[str](), []
    layout, names = survey.layout, measured_names(survey[0])
    for partition in survey:
        track = partition.track.values
        counts.update(samples=len(track), unusable=int(np.sum(track < 0)))
        counts.update({name: int(np.isnan(partition[name].values).sum()) for name in names})
        tracks.append(int(track.max()) + 1)
    ties = sum(line.tie for line in layout.lines)
    return Description(
        files=delivery.files,
        warnings=[*map(left_out, delivery.unread), *delivery.warnings],
        unread=delivery.unread,
        samples=counts["samples"],
        unusable=counts["unusable"],
        missing={name: counts[name] for name in names},
        lines=len(layout.lines) - ties,
        ties=ties,
        line_km=sum(line.length for line in layout.lines) / 1000,
        spacing=layout.spacing,
        step=layout.step,
        azimuth=layout.azimuth,
        crs=describe_crs(survey.attrs.get("crs")),
        sheaves=np.diff(tracks, prepend=0).tolist(),
    )
