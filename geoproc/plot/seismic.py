"""Sections, records, their spectra, and the wavelet."""

from collections.abc import Mapping

import numpy as np
from matplotlib.figure import Figure
from scipy import signal

from .._arrays import Array
from .figure import FILTERED, OTHER, RAW, new_figure, plain


def _colours(parts: Mapping[str, Array]) -> list[str]:
    return [RAW, FILTERED, OTHER, "black"][: len(parts)]


def sections(
    parts: Mapping[str, Array], interval: float, delay: float, first: int, title: str
) -> Figure:
    """(traces, samples) arrays on the scale of the first. Times are in seconds."""
    figure = new_figure(2 + 4.2 * len(parts), 6.5)
    panels = figure.subplots(1, len(parts), sharey=True, squeeze=False)[0]
    reference = next(iter(parts.values()))
    live = np.abs(reference[np.nan_to_num(reference) != 0])
    limit, (traces, samples) = np.percentile(live, 99) if live.size else 1.0, reference.shape
    extent = (
        first + 0.5,
        first + traces + 0.5,
        delay + (samples - 0.5) * interval,
        delay - interval / 2,
    )
    for axes, (name, values) in zip(panels, parts.items(), strict=True):
        image = axes.imshow(
            values.T, cmap="RdBu_r", vmin=-limit, vmax=limit, aspect="auto", extent=extent
        )
        axes.set(title=name, xlabel="Trace")
    panels[0].set_ylabel("Time, s")
    figure.colorbar(image, ax=panels, label="Amplitude", extend="both", aspect=35)
    figure.suptitle(plain(title))
    return figure


def records(parts: Mapping[str, Array], time: Array, unit: str, quiet: int, title: str) -> Figure:
    """One panel for each part, on one scale; then the `quiet` first samples, enlarged."""
    figure = new_figure(11, 1.9 * (len(parts) + bool(quiet)) + 0.5)
    panels = figure.subplots(len(parts) + bool(quiet), 1)
    limit = 1.05 * max(np.nanmax(np.abs(values)) for values in parts.values()) or 1.0
    starts = np.arange(0, len(time), len(time) // 5000 + 1)
    for axes, (name, values), colour in zip(panels, parts.items(), _colours(parts), strict=False):
        # Each bin's least and greatest value, so that a long record keeps its peaks.
        extremes = np.c_[np.minimum.reduceat(values, starts), np.maximum.reduceat(values, starts)]
        axes.plot(np.repeat(time[starts], 2), extremes.ravel(), color=colour, lw=0.6)
        axes.set(ylim=(-limit, limit), ylabel=f"{name}\n{unit}")
        if quiet and name != "Removed":
            panels[-1].plot(time[:quiet][-20_000:], values[:quiet][-20_000:], color=colour, lw=0.6)
            panels[-1].set_ylabel(f"Before the event\n{unit}")
    panels[-1].set_xlabel("Time, s")
    figure.suptitle(plain(title))
    return figure


def spectra(parts: Mapping[str, Array], interval: float) -> Figure:
    figure = new_figure(8, 4)
    axes = figure.subplots()
    for (name, values), colour in zip(parts.items(), _colours(parts), strict=True):
        traces = np.nan_to_num(np.atleast_2d(values))
        size = min(traces.shape[1], 256 if len(traces) > 1 else 2048)
        frequency, power = signal.welch(traces, 1 / interval, nperseg=size)
        axes.plot(frequency[1:], 10 * np.log10(power.mean(0)[1:] + 1e-60), color=colour, label=name)
    low, high = axes.get_ylim()
    axes.set(xlabel="Frequency, Hz", ylabel="Power density, dB", ylim=(max(low, high - 130), high))
    axes.legend()
    axes.grid(alpha=0.3)
    return figure


def wavelet(taps: Array, interval: float, title: str) -> Figure:
    figure = new_figure(8, 3.2)
    axes = figure.subplots()
    taps = taps[: np.flatnonzero(np.abs(taps) >= 0.01 * np.abs(taps).max())[-1] + 6]
    axes.axhline(0, color=RAW, lw=0.7)
    axes.plot(1000 * interval * np.arange(len(taps)), taps, ".-", color=FILTERED, ms=3)
    axes.set(xlabel="Time, ms", ylabel="Amplitude", title=title)
    return figure
