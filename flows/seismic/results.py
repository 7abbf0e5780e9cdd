"""What the seismic stages find."""

import numpy as np

from geoproc.models.section import SectionModel
from geoproc.results import Record
from geoproc.seismic.measures import Measures


class Model(Record):
    numerator: list[float]
    denominator: list[float]
    reflectivity: float
    noise: float

    @classmethod
    def of(cls, model: SectionModel) -> "Model":
        return cls.model_validate(model, from_attributes=True)

    def built(self) -> SectionModel:
        taps = np.array(self.numerator), np.array(self.denominator)
        return SectionModel(*taps, self.reflectivity, self.noise)


class Fitted(Record):
    format: str
    traces: int
    samples: int
    interval_us: int
    model: Model
    noise_percent: float
    warnings: list[str]


class Arranged(Record):
    geometry: str  # in words
    geometry_kind: str
    batches: int


class Deconvolution(Record):
    method: str
    wavelet: str  # given or estimated
    model: Model
    sparseness: dict[str, float] | None


class Deconvolved(Record):
    deconvolution: Deconvolution


class Loaded(Record):
    format: str
    unit: str
    samples: list[int]  # of each stretch
    warnings: list[str]


class Quiet(Record):
    noise_rms: float
    offset: float
    quiet_seconds: float


class Comparison(Record):
    filter: Measures
    butterworth: Measures
    model: Quiet | None = None
    leakage_percent: float | None = None  # of the output's power, that the removed part holds


class Written(Record):
    repairs: list[str] = []
    measures: dict[str, Comparison] = {}  # by the traces or the channel measured
