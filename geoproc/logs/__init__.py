"""Well logs. Each step takes and gives a Dataset, with one variable for each curve."""

from .api import beds, plot, read, smooth, write

__all__ = ["beds", "plot", "read", "smooth", "write"]
