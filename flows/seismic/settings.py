"""The seismic flow's settings."""

from pathlib import Path
from typing import Literal

from ..runtime.settings import FlowSettings, Section, setting


class Deconvolution(Section):
    method: Literal["none", "minimum-variance", "sparse"] = setting(
        "none", "How reflectivity is estimated from SEG-Y traces"
    )
    wavelet: Path | None = setting(
        None,
        "A text file of one sample on each line, from time zero",
        unset="minimum phase, from the data",
    )


class Seismic(Section):
    format: Literal["mseed", "sac"] = setting("mseed", "What K-NET and PEER records are written as")


class SeismicSettings(FlowSettings):
    deconvolution: Deconvolution = Deconvolution()
    seismic: Seismic = Seismic()
