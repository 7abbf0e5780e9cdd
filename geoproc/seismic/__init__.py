"""Seismic sections: steps from Dataset to Dataset, and deconvolution on arrays."""

from ..models.section import fit_section
from .api import deconvolve, plot, read, smooth, write
from .deconvolution import minimum_variance, sparse

__all__ = [
    "deconvolve",
    "fit_section",
    "minimum_variance",
    "plot",
    "read",
    "smooth",
    "sparse",
    "write",
]
