"""What neighbouring traces share: Wiener weights in overlapping f-k windows.

Within a small window, reflections gather at a few wavenumbers, while noise that differs from trace
to trace lies evenly on all. So the weakest wavenumbers give the noise, at each frequency, time and
place. A second pass takes its signal from the result of the first, in windows of another length.
"""

from collections.abc import Iterator
from itertools import pairwise, product

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft, ndimage

from .._arrays import Array

FEWEST = 8  # traces along an axis, that can show a dip
_ACROSS = {1: 32, 2: 8}  # traces along a window of a line, and along each side of a volume's
_SAMPLES = 64, 32  # down a window: many, to tell frequencies apart; then few, to follow events
_WEAKEST = 0.3  # the share of wavenumbers that is taken to hold no signal
_OVER = 2.0  # times the noise, that the first pass takes away, so that it passes none
_REGAINED = 1.5  # times the power that it leaves, which is therefore less than the signal's
_LOCAL = 1.5  # times its neighbours' noise, beyond which a window holds a fault and not noise
_SHARING = 0.15, 0.25  # of the power: below, neighbours share nothing, and above, enough


def margin(axes: int) -> int:
    """Traces beyond a block that its result depends on. Blocks start at whole thirds of it."""
    return 3 * _ACROSS[axes] // 2


class _Windows:
    """Of (traces, samples) or (inlines, crosslines, samples), which overlap by half on every axis.

    They come a slab at a time: all that have one place on the first axis.
    """

    def __init__(self, shape: tuple[int, ...], samples: int) -> None:
        most = _ACROSS[len(shape) - 1]
        self.shape, self.size = shape, (*(min(most, n - n % 2) for n in shape[:-1]), samples)
        self.hops, self._axes = [size // 2 for size in self.size], range(-len(shape), 0)
        self._taper = np.ones((), np.float32)
        for size in self.size:
            sine = np.sin(np.pi * (np.arange(size, dtype=np.float32) + 0.5) / size)
            self._taper = np.multiply.outer(self._taper, sine)

    def spectra(self, values: Array) -> Iterator[Array]:
        pads = [(hop, hop + -n % hop) for hop, n in zip(self.hops, self.shape, strict=True)]
        windows = sliding_window_view(np.pad(values, pads, "reflect"), self.size)
        for slab in windows[tuple(slice(None, None, hop) for hop in self.hops)]:
            yield fft.rfftn(slab * self._taper, axes=self._axes, norm="ortho", overwrite_x=True)

    def summed(self, slabs: Iterator[Array]) -> Array:
        rest, strips = len(self.size) - 1, []
        for spectra in slabs:
            slab = fft.irfftn(spectra, self.size, self._axes, "ortho", True) * self._taper
            strip = np.zeros(
                [n - 1 for n in slab.shape[:rest]] + [self.size[0], *self.hops[1:]], "f4"
            )
            for halves in product((0, 1), repeat=rest):
                which = [slice(None, -1) if half else slice(1, None) for half in halves]
                parts = [
                    slice(h * n, h * n + n) for h, n in zip(halves, self.hops[1:], strict=True)
                ]
                strip += slab[*which, :, *parts]
            order = [rest, *(axis for i in range(rest) for axis in (i, rest + 1 + i))]
            sizes = [n * hop for n, hop in zip(strip.shape, self.hops[1:], strict=False)]
            strips.append(strip.transpose(order).reshape(2, self.hops[0], *sizes))
        whole = np.concatenate([a[1] + b[0] for a, b in pairwise(strips)])
        return whole[tuple(slice(n) for n in self.shape)]

    def by_wavenumber(self, spectra: Array) -> Array:
        """Power as (windows of the slab..., wavenumber, frequency)."""
        power = spectra.real**2 + spectra.imag**2
        return power.reshape(*power.shape[: len(self.size) - 1], -1, power.shape[-1])


def _steadied(noise: Array) -> Array:
    """(..., time, frequency) levels, averaged with their neighbours in both."""
    return ndimage.uniform_filter(noise, 3, axes=(-2, -1))


def _noise_of(power: Array) -> Array:
    """From the mean of the weakest of exponentially distributed powers."""
    count = power.shape[-2]
    weakest = int(_WEAKEST * count)
    ordered = np.sort(power.swapaxes(-1, -2))  # numpy sorts short rows faster than it partitions
    expected = np.cumsum(1 / np.arange(count, count - weakest, -1)).mean()
    return _steadied(ordered[..., :weakest].mean(-1) / np.float32(expected))


def _inland(values: Array, axes: int) -> Array:
    """Windows at an edge hold mirrored traces, so they take their neighbours' values."""
    inner = values[(slice(1, -1),) * axes]
    return np.pad(inner, [(1, 1)] * axes + [(0, 0)] * (values.ndim - axes), "edge")


def _blurred(power: Array) -> Array:
    """Over neighbouring wavenumbers and frequencies."""
    along = ndimage.correlate1d(power, [0.25, 0.5, 0.25], axis=-1)
    return ndimage.correlate1d(along, [0.1, 0.8, 0.1], axis=-2, mode="wrap")


def _first_pass(values: Array) -> tuple[Array, Array]:
    """The signal, and for each trace the share of the power about it that neighbours share."""
    windows, axes = _Windows(values.shape, _SAMPLES[0]), values.ndim - 1
    slabs, noises, totals = list(windows.spectra(values)), [], []
    for spectra in slabs:
        power = windows.by_wavenumber(spectra)
        noises.append(_noise_of(power))
        totals.append(power.mean(-2).sum((-2, -1)))
    noise = _inland(np.array(noises), axes)
    share = 1 - noise.sum((-2, -1)) / (_inland(np.array(totals), axes) + 1e-30)
    noise = np.minimum(noise, _LOCAL * ndimage.minimum_filter(noise, 3, axes=range(axes)))

    def weighted(spectra: Array, level: Array) -> Array:
        power = _blurred(windows.by_wavenumber(spectra))
        gain = np.maximum(1 - _OVER * level[..., None, :] / (power + 1e-30), 0)
        return spectra * gain.reshape(spectra.shape)

    places = np.indices(values.shape[:-1]) / np.reshape(windows.hops[:-1], (-1, *[1] * axes))
    signal = windows.summed(map(weighted, slabs, noise))
    return signal, ndimage.map_coordinates(share, places, order=1)


def _second_pass(values: Array, first: Array) -> Array:
    windows = _Windows(values.shape, _SAMPLES[1])

    def weighted(spectra: Array, pilot: Array) -> Array:
        noise = _steadied(windows.by_wavenumber(spectra - pilot).mean(-2))[..., None, :]
        signal = _REGAINED * windows.by_wavenumber(pilot)
        return spectra * (signal / (signal + noise + 1e-30)).reshape(spectra.shape)

    return windows.summed(map(weighted, windows.spectra(values), windows.spectra(first)))


def _with_dead_filled(values: Array) -> Array:
    """A dead trace would dim its neighbours, so it is given their mean."""
    live = np.asarray(values.any(-1))
    if live.all():
        return values
    axes = range(live.ndim)
    total, count = (ndimage.uniform_filter(a, 3, axes=axes) for a in (values, live.astype("f4")))
    return np.where(live[..., None], values, total / np.maximum(count, 0.1)[..., None])


def shared_signal(traces: Array) -> tuple[Array, Array]:
    """Of a line or a volume: the signal, and from 0 to 1 how far to trust it on each trace."""
    values = np.nan_to_num(traces)
    scale = 2.0 ** np.frexp(np.abs(values).max())[1]  # a power of two, which changes no digit
    values = _with_dead_filled((values / scale).astype(np.float32))
    first, share = _first_pass(values)
    return scale * _second_pass(values, first).astype(float), np.interp(share, _SHARING, [0, 1])


def leakage(output: Array, removed: Array) -> float:
    """The power in the removed part of a line that follows the output's dips, over the output's."""
    if len(output) < FEWEST:
        return np.nan
    windows, found = _Windows(output.shape, _SAMPLES[0]), np.zeros(2)
    scale = np.abs(np.nan_to_num(output)).max() or 1.0
    step = np.exp(2j * np.pi * fft.fftfreq(windows.size[0]))  # to the next trace
    for pair in zip(
        *(windows.spectra(np.nan_to_num(v) / scale) for v in (output, removed)), strict=True
    ):
        kept, lost = (step @ windows.by_wavenumber(spectra) for spectra in pair)
        found += np.sum((lost * np.exp(-1j * np.angle(kept))).real), np.abs(kept).sum()
    return float(max(found[0], 0) / (found[1] + 1e-30))
