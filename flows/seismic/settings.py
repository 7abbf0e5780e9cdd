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
    geometry: Literal["auto", "line", "volume", "gathers", "traces"] = setting(
        "auto", "Which SEG-Y traces are neighbours; with traces, none are"
    )
    inline_byte: int = setting(189, "Where trace headers hold the inline", ge=1, le=237)
    crossline_byte: int = setting(193, "And the crossline", ge=1, le=237)
    gather_byte: int | None = setting(
        None,
        "And the number of the gather",
        unset="the field record, the CDP or the bin",
        ge=1,
        le=237,
    )


class SeismicSettings(FlowSettings):
    deconvolution: Deconvolution = Deconvolution()
    seismic: Seismic = Seismic()
