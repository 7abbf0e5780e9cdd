"""Self-tuning processing of gravity gradiometry surveys, seismic records and well logs."""

from .errors import InputError

__all__ = ["InputError"]
__version__ = "0.1.0"
