"""What the terrain's effect may be wrong by, as patterns along the lines whose squares add.

The fit carries them into the map's sigma. Those of the ground's shape cost more than the rest of
the audit, so a large survey leaves them to the fit, and its flights are judged sooner.
"""

import numpy as np
import xarray as xr

from ..._arrays import Array
from ...parallel import each
from ...storage import Lazy
from ..lines.partitions import Partitions
from ..lines.survey import Layout
from ..tensor import to_channels
from ..terrain.of_survey import Models, terrain_under
from ..terrain.surfaces import Densities, Terrain
from .findings import findings

PENDING = "realisations_pending"  # a variable of lines that still lack those of the ground


def of_ground(terrain: Terrain, densities: Densities, lag: float) -> list[Array]:
    """A correction that was made from the column itself is undone as well as it can be known."""
    return [
        densities[name] * to_channels(draw)
        for name in ("dem", "column")
        if densities.get(name, 0.0) > 0
        for draw in terrain.unknown(name, lag)
    ]


def with_more(lines: xr.Dataset, realisations: list[Array]) -> xr.Dataset:
    """Each is (sample, 5), at the usable rows in line order."""
    if not realisations:
        return lines
    layout = Layout(lines)
    drawn = np.array([layout.by_row(realisation) for realisation in realisations], np.float32)
    if "realisations" in lines:
        drawn = np.concatenate([lines.realisations.values, drawn])
    variable = ("realisation", "sample", "channel"), drawn, {"units": "1e-9 s-2"}
    return lines.drop_vars("realisations", errors="ignore").assign(realisations=variable)


def completed(audited: Partitions, models: Models) -> Partitions:
    """With those that the audit left `PENDING`."""
    survey, densities = audited.shared(), findings(audited).removed

    def draw(number: int) -> list[Array]:
        drawn = of_ground(terrain_under(survey, models, survey[number]), densities, lag=0.0)
        return [pattern.astype(np.float32) for pattern in drawn]

    drawn = each("draw the ground's errors", draw, len(survey))
    return survey.holding(Lazy(lambda n: with_more(survey[n], drawn[n]), len(survey)))
