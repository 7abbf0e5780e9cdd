"""A well log: a level that jumps at bed boundaries, a smooth part within beds, and white noise."""

from dataclasses import dataclass, field, replace

import numpy as np
from scipy import ndimage

from .._arrays import Array
from ..kalman import smooth
from ..wavelets.shrinkage import bridged, noise_sigma
from . import processes
from .resonances import Resonances, fit_resonances
from .sparse import Prior, Sparse, sparse_input

_LEVEL = np.eye(5)[0]


@dataclass(frozen=True)
class BedModel:
    within: Resonances
    jumps: Prior
    noise: float
    mixing: Array = field(default_factory=lambda: np.eye(1))

    def spectra(self, frequency: Array) -> tuple[Array, Array]:
        steps = self.jumps.rate * self.jumps.variance / (2 * np.sin(np.pi * frequency)) ** 2
        signal = (steps + self.within.spectrum(frequency))[:, None]
        return signal, np.full_like(signal, self.noise)

    def boundaries(self, centred: Array, position: Array, learn: bool, rounds: int) -> Sparse:
        wide = 100 * (float(np.nanmax(centred**2)) + self.noise)
        level = (np.eye(1), np.zeros((1, 1))), wide
        parts = [level, *self.within.parts(processes.steps_of(position))]
        model = processes.summed(parts, self.noise)
        return sparse_input(
            model, _LEVEL, centred[None], self.jumps, learn=learn, rounds=rounds, centred=True
        )

    def smooth(self, values: Array, position: Array, constraint: str) -> tuple[Array, Array]:
        centre = processes.centre_of(values)
        found = self.boundaries(values - centre, position, False, 30)
        model = found.model()
        mean, variance = smooth(model, (values - centre)[None]).combination(model.observation[0])
        # Beside a boundary, whose ends are uncertain, little is known but the sample itself.
        beside = ndimage.maximum_filter1d(found.chance, 4)
        return mean.T + centre, np.maximum(variance, beside * self.noise).T


def fit_beds(values: Array, position: Array) -> BedModel:
    """Begin as if there were no beds; take out the jumps that stand out, and fit what is left."""
    centred, places = values - processes.centre_of(values), processes.slots(position)
    total = float(np.nanvar(values)) or 1e-20 * (float(np.nanmax(values**2)) or 1.0)
    even = processes.evenly_spaced(centred, places)[:, 0]
    noise = max(noise_sigma(even) ** 2, 1e-8 * total)
    model = BedModel(fit_resonances(bridged(even), noise), Prior(0.002, total), noise)
    for _ in range(4):
        found = model.boundaries(centred, position, True, 8)
        state = smooth(found.model(), centred[None])
        rest = processes.evenly_spaced(centred - state.mean[0, :, :1], places)[:, 0]
        within = fit_resonances(bridged(rest), noise, model.within)
        model = replace(model, within=within, jumps=found.prior)
    return model
