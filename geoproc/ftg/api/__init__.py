"""The public steps of `geoproc.ftg`. This package alone joins the science to files and pictures.

A step that is given Datasets gives a Dataset. Given the `Partitions` of a large survey, it holds
only a partition or a tile at a time, and gives `Partitions` or `Grids`.
"""

from .below import forward, model
from .files import plot, read, write
from .flights import accept
from .grids import derive, fit, grid, potential, separate
from .lines import audit, decorrugate, estimate_noise, level, smooth, thin, verdict
from .targets import broad_anomalies, edges, lineaments, sources

__all__ = [  # noqa: RUF022
    "read", "thin", "accept", "audit", "verdict", "estimate_noise", "smooth", "level",
    "decorrugate", "grid", "potential", "fit", "separate", "derive", "sources", "lineaments",
    "edges", "broad_anomalies",
    "model", "forward", "plot", "write",
]  # fmt: skip
