"""A delivery in a few figures, for `inspect` and for the record of a run."""

import numpy as np

from ...ftg.survey import Layout
from ...ftg.tensor import measured_names
from ...results import Record
from ..crs import describe_crs
from .reading import Delivery, FileRead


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
    stride: int = 1  # rows for each one that is worked on

    def __str__(self) -> str:
        apart = f", {self.spacing:.0f} m apart" if self.spacing else ""
        lines = f"{self.lines} lines and {self.ties} ties{apart}"
        return f"{self.samples:,} samples on {lines}; {self.crs}"


def describe(delivery: Delivery) -> Description:
    survey, layout = delivery.survey, Layout(delivery.survey)
    ties = sum(line.tie for line in layout.lines)
    return Description(
        files=delivery.files,
        warnings=delivery.warnings,
        samples=survey.sizes["sample"],
        unusable=(layout.track < 0).sum(),
        missing={name: np.isnan(survey[name].values).sum() for name in measured_names(survey)},
        lines=len(layout.lines) - ties,
        ties=ties,
        line_km=sum(line.length for line in layout.lines) / 1000,
        spacing=layout.spacing,
        step=layout.step,
        azimuth=layout.azimuth,
        crs=describe_crs(survey.attrs.get("crs")),
    )
