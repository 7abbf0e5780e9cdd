"""Well logs. Each step takes and gives a Dataset, with one variable for each curve."""

from .api import plot, read, smooth, write

__all__ = ["plot", "read", "smooth", "write"]
