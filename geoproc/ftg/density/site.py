"""The samples about an anomaly, to which a body is fitted."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import xarray as xr

from ..._arrays import Array
from ...models.line import Colour
from ...models.processes import centre_of
from ..interpret.window import Window
from ..lines.survey import Layout
from ..noise.model import Noise
from ..tensor import channels_of, to_channels, with_tensor
from .ensemble import Search
from .forward import field_of
from .likelihood import SHORTEST_WAVE, Likelihood
from .mesh import Mesh
from .prior import BodyPrior
from .shape import Shapes

_MOST = 3200  # samples in a window; of more, some lines are left out
_CROWDED = 3  # times that many, beyond which lines are averaged in blocks instead
_ABOVE = 30.0  # m by which a window's samples must clear its highest possible body


def field_of_body(body: Shapes, places: Array) -> Array:
    """(n, 7), by way of cells that are fine enough for its own shape."""
    low, high = body.box()
    side = max((high - low)[1:].max() / 60, (high - low).prod() ** (1 / 3) / 40)
    sides = min(side, (high - low)[0] / 6), side, side
    mesh = Mesh(*(np.arange(a - s, b + 2 * s, s) for a, b, s in zip(low, high, sides, strict=True)))
    box, filled = body.filling(mesh)
    density = np.zeros(mesh.shape)
    density[box] = filled * body.masses() / (filled.sum() * mesh.cell.prod())
    return field_of(density, mesh, places)


def _in_blocks(
    lines: xr.Dataset, noise: Noise, scales: Array, count: int
) -> tuple[xr.Dataset, Noise, Array]:
    """The means of `count` samples along each line, whose noise is then white."""
    length = count * Layout(lines).step
    block = lines.distance.values // length
    _, first, index, sizes = np.unique(
        lines.track.values + 1j * block, return_index=True, return_inverse=True, return_counts=True
    )

    def mean(values: Array) -> Array:
        present = np.bincount(index, np.isfinite(values))
        return np.bincount(index, np.nan_to_num(values)) / np.where(present > 0, present, np.nan)

    places = {name: mean(lines[name].values) for name in ("easting", "northing", "height")}
    places["distance"] = length * block[first]
    means = lines.isel(sample=first).assign_coords({n: ("sample", v) for n, v in places.items()})
    means = with_tensor(means, np.column_stack([mean(each) for each in noise.cleaned(lines).T]))
    gusts = np.sqrt(mean(noise.gusts**2) * count / sizes)
    white = replace(noise, colour=Colour(1.0, 1.0, 1.0), gusts=gusts)
    of_a_mean = np.r_[noise.colour.spectrum(np.zeros(1)) / count, 1, 1, 1]
    return (
        means,
        replace(white, spikes=np.zeros((len(first), 6), bool)),
        scales * of_a_mean[:, None],
    )


class Site:
    """An anomaly's window, and the search in it."""

    def __init__(
        self,
        lines: xr.Dataset,
        noise: Noise,
        scales: Array,
        place: complex,
        radius: float,
        ground: float,
    ) -> None:
        longest = SHORTEST_WAVE * radius / 3 / Layout(lines).step  # of a block, in samples
        count = min(lines.sizes["sample"] // _MOST + 1, int(longest))
        if count > _CROWDED:
            lines, noise, scales = _in_blocks(lines, noise, scales, count)
        layout, height = Layout(lines), lines.height.values
        self.channels = channels_of(lines, noise.cleaned(lines))
        self.places = np.c_[layout.points, height]
        # Waves hold only above the body, so samples in deep valleys are left out.
        self.ceiling = min(ground, float(np.median(height)) - _ABOVE)
        kept = np.flatnonzero(height >= self.ceiling + _ABOVE)
        kept = kept[layout.track[kept] % (len(kept) // _MOST + 1) == 0]
        window = Window(lines, noise, scales, kept, np.isfinite(self.channels))
        clearance = max(float(height[kept].min()) - self.ceiling, 2 * _ABOVE)
        self.likelihood = Likelihood(window, place, radius, clearance)

    def search(self, prior: BodyPrior, others: Sequence[Shapes]) -> Search:
        known = sum(to_channels(field_of_body(body, self.places)[:, :6]) for body in others)
        left = self.channels - known
        self.likelihood.observe(left - centre_of(left))
        return Search(self.likelihood, prior)
