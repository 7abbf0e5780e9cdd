"""A user's program for format version 1, which uses every public name. It must never be edited."""

import numpy as np
from geoproc.flows.prefect_flows import ftg, logs, seismic
from geoproc.flows.settings import FtgSettings, LogSettings, SeismicSettings

from geoproc import kalman, wavelets
from geoproc.errors import InputError
from geoproc.ftg.harmonic import HarmonicFit
from geoproc.ftg.tensor import COMPONENTS
from geoproc.io.survey import read_survey
from geoproc.seismic import fit_section, minimum_variance, sparse

KALMAN = """Channels Constrained Estimate Filtered OnlineFilter StateSpace SteadyWhiteNoise
adaptive_filter filter_frames fit_likelihood forecast input_noise kalman_filter measurement_noise
percent_improvement predict repeat smooth smooth_fixed_point smooth_two_filter steady_state
two_pass_mean"""
WAVELETS = """WaveletKalman noise_sigma packet_kalman shrink shrink_packets universal_threshold"""
found = {"names": [getattr(kalman, name).__name__ for name in KALMAN.split()]}
found["names"] += [getattr(wavelets, name).__name__ for name in WAVELETS.split()]
found["names"] += [
    f"{flow.name}({', '.join(flow.parameters.properties)})" for flow in (ftg, seismic, logs)
]
FtgSettings(grid={"cell": 50}, terrain={"density": 2.2, "source": "column"})
SeismicSettings(deconvolution={"method": "sparse"})
LogSettings(logs={"curves": ["SP"], "longest_gap": 3})

survey = read_survey("data/survey.xyz", crs="EPSG:32615")
where = survey.easting.values, survey.northing.values, survey.height.values
fit = HarmonicFit().fit(where, tuple(survey[c].values for c in COMPONENTS), line=survey.line.values)
at_well = fit.predict_all((500_150.0, 3_299_900.0))
numbers = [fit.height_, *at_well.values(), *fit.predict((500_000.0, 3_300_000.0, 200.0))]
numbers.append(fit.grid(spacing=400, extra_coords=250).tzz.max())

rng = np.random.default_rng(0)
walk = kalman.StateSpace(1.0, 1.0, 0.1, 1.0)
numbers += list(kalman.repeat(kalman.smooth, walk, rng.normal(size=(50, 1)), 2).mean[:3, 0])
spikes = rng.normal(size=(4, 200)) * (rng.random((4, 200)) < 0.1)
traces = spikes + 0.5 * np.roll(spikes, 1, axis=1) + rng.normal(0, 0.05, spikes.shape)
model = fit_section(traces, np.array([1.0, 0.5]))
numbers += [method(traces, model).mean.std() for method in (minimum_variance, sparse)]
found["numbers"] = [float(number) for number in numbers]
try:
    read_survey("data/wells.csv")
except InputError as error:
    found["names"].append(type(error).__name__)
