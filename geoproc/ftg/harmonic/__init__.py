"""One potential, fitted to all components on all lines."""

from .gridder import HarmonicFit

__all__ = ["HarmonicFit"]
