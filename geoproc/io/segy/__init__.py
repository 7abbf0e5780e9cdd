"""SEG-Y, revisions 0 to 2."""

from .layout import is_segy, open_segy
from .traces import Segy

__all__ = ["Segy", "is_segy", "open_segy"]
