"""Kalman filters, smoothers and white-noise estimators on one state-space model type."""

from .channels import Channels
from .constraints import Constrained
from .filtering import Filtered, OnlineFilter, filter_frames, forecast, kalman_filter, predict
from .model import Estimate, StateSpace
from .smoothing import percent_improvement, repeat, smooth, smooth_fixed_point, two_pass_mean
from .steady import steady_state
from .tuning import adaptive_filter, fit_likelihood
from .two_filter import smooth_two_filter
from .white_noise import SteadyWhiteNoise, input_noise, measurement_noise

__all__ = [
    "Channels",
    "Constrained",
    "Estimate",
    "Filtered",
    "OnlineFilter",
    "StateSpace",
    "SteadyWhiteNoise",
    "adaptive_filter",
    "filter_frames",
    "fit_likelihood",
    "forecast",
    "input_noise",
    "kalman_filter",
    "measurement_noise",
    "percent_improvement",
    "predict",
    "repeat",
    "smooth",
    "smooth_fixed_point",
    "smooth_two_filter",
    "steady_state",
    "two_pass_mean",
]
