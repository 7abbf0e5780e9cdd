"""Doing to the lines what their findings say."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from ...errors import InputError
from ..tensor import from_channels, stack, with_tensor
from .findings import Finding

SMEARED = 100.0  # m to each side of a step, over which a contractor's filter spreads it


def repaired(lines: xr.Dataset, findings: Sequence[Finding]) -> xr.Dataset:
    """What is left out becomes unusable rows. Tracks keep their numbers and their distances.

    The lines may have been audited, and their terrain is then still left `removed`.
    """
    track, distance = lines.track.values, lines.distance.values
    acts = [f for f in findings if f.action in ("repaired", "left out") and f.track in track]
    if not acts:
        return lines
    tensor, left_out = stack(lines), np.zeros(len(track), bool)
    for finding in sorted(acts, key=lambda finding: finding.finding != "sign"):
        own = np.flatnonzero(track == finding.track)
        rows = own[finding.covers(distance[own])]
        if finding.action == "left out":
            left_out[rows] = True
        elif finding.finding == "sign":
            tensor[rows] = -tensor[rows] - (
                2 * lines.removed.values[rows] if "removed" in lines else 0
            )
        else:
            tensor[rows] -= from_channels(np.array(finding.step))
            at = finding.start if len(rows) and finding.start > distance[own].min() else finding.end
            left_out[own[np.abs(distance[own] - at) < SMEARED]] = True
    tensor[left_out] = np.nan
    if (left_out | (track < 0)).all():
        raise InputError("no sample is left to map; see acceptance.exclude, or raise tiles.samples")
    unusable = {
        "track": np.where(left_out, -1, track),
        "distance": np.where(left_out, np.nan, distance),
    }
    coordinates = {name: lines[name].variable.copy(data=v) for name, v in unusable.items()}
    return with_tensor(lines, tensor).assign_coords(coordinates)
