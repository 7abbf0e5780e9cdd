"""Wavelet estimation and deconvolution."""

from ..models.section import fit_section
from .deconvolution import minimum_variance, sparse

__all__ = ["fit_section", "minimum_variance", "sparse"]
