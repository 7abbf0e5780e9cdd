"""Wavelet shrinkage, and its two hybrids with the Kalman filter."""

from .packets import packet_kalman, shrink_packets
from .shrinkage import noise_sigma, shrink, universal_threshold
from .wavelet_kalman import WaveletKalman

__all__ = [
    "WaveletKalman",
    "noise_sigma",
    "packet_kalman",
    "shrink",
    "shrink_packets",
    "universal_threshold",
]
