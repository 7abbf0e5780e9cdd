"""From tables to one survey."""

from .reading import read_survey

__all__ = ["read_survey"]
