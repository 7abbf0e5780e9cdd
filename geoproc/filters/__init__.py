"""The filters that every flow chooses from."""

from .series import Model, Series
from .table import METHODS, Result, apply, parameters_of, uses_neighbours

__all__ = ["METHODS", "Model", "Result", "Series", "apply", "parameters_of", "uses_neighbours"]
