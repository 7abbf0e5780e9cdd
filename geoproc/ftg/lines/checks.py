"""What a loaded survey itself says about its axes, its units and its positions."""

import numpy as np
import xarray as xr

from ..._arrays import Array
from ..tensor import AXES, from_axes, from_channels, line_axes, stack, to_channels, turned
from .survey import Layout, true_north

_STRETCH = 96  # samples
_MOST_CELLS = 2000  # a side, of the grid that checks NE against UV
_FEWEST_LINES, _FEWEST_STRETCHES = 10, 6
_FAR_NORTH = 10.0  # degrees
_CLEARLY = 0.75  # a wrong sign leaves half of the power unexplained, and noise does too


def _stretches(layout: Layout, values: list[Array]) -> list[tuple[Array, Array]]:
    """The turn to the line's axes, and the cross-spectra's imaginary part, of many stretches."""
    found = []
    for line in layout.lines[:: len(layout.lines) // 150 + 1]:
        turn = np.linalg.inv(from_axes(line_axes(line.azimuth)))
        count = max(round(line.length / max(line.step, 40) / _STRETCH), 1)
        for rows in np.array_split(line.rows[:: max(int(40 / line.step), 1)], count)[:4]:
            part = np.column_stack([component[rows] for component in values])
            part = part[np.isfinite(part).all(1)]
            if len(part) >= 24:
                tapered = (part - part.mean(0)) * np.hanning(len(part))[:, None]
                transform = np.fft.rfft(tapered, axis=0)[1 : len(part) // 6]
                cross = transform.T @ transform.conj()
                found.append((turn, cross.imag / (np.trace(cross).real + 1e-300)))
    return found


def _agreement(stretches: list[tuple[Array, Array]], change: Array) -> Array:
    """In a harmonic field, T(a, along) leads T(a, down) by a quarter cycle for every axis a."""
    turn, cross = (np.array(part) for part in zip(*stretches, strict=True))
    turned = turn @ change @ cross @ (turn @ change).swapaxes(1, 2)
    return turned[:, [3, 1, 5], [4, 5, 2]].sum(1)


def _standard_errors(scores: Array) -> float:
    """How far their mean lies above zero."""
    return float(scores.mean() / (scores.std() + 1e-6) * np.sqrt(len(scores)))


def _axes_warning(layout: Layout, values: list[Array], stated: str) -> list[str]:
    undo = np.linalg.inv(from_axes(AXES[stated]))
    changes = {
        f"they fit {name}; set input.axes={name}": from_axes(axes) @ undo
        for name, axes in AXES.items()
    }
    changes[
        "they fit north-east-up; swap x and y in input.columns, and set input.axes=east-north-up"
    ] = from_axes(np.eye(3)[[1, 0, 2]] * [1, 1, -1]) @ undo
    for i, name in (3, "Txy"), (4, "Txz"), (5, "Tyz"):
        changes[f"{name} seems to have the wrong sign"] = np.diag(
            np.where(np.arange(6) == i, -1.0, 1.0)
        )
    for order, names in ([0, 1, 2, 3, 5, 4], "Txz and Tyz"), ([1, 0, 2, 3, 4, 5], "Txx and Tyy"):
        changes[f"{names} seem to be swapped; see input.columns"] = np.eye(6)[order]
    stretches = _stretches(layout, values)
    if len(stretches) < _FEWEST_STRETCHES:
        return []
    now = _agreement(stretches, np.eye(6))
    gains = {advice: _agreement(stretches, change) - now for advice, change in changes.items()}
    best = max(gain.mean() for gain in gains.values())
    advice, gain = next(item for item in gains.items() if item[1].mean() >= best - 0.1 * abs(best))
    better = _standard_errors(gain) > 2 and gain.mean() > 0.1 * abs(now.mean())
    if better and _standard_errors(now + gain) > 4:
        return [f"the components do not predict each other as {stated}: {advice}"]
    return []


def _unexplained(layout: Layout, pair: Array) -> float:
    """The share of the power of (sample, 2) curvature channels that no potential can give."""
    cells = (layout.points[layout.rows] - layout.points[layout.rows].min(0)) // (
        layout.spacing or 1
    )
    cells = tuple(np.minimum(cells, _MOST_CELLS).astype(int).T)
    sums = np.zeros((*np.max(cells, axis=1) + 1, 3))
    levelled = [pair[line.rows] - pair[line.rows].mean(0) for line in layout.lines]
    np.add.at(sums, cells, np.c_[np.vstack(levelled), np.ones(len(layout.rows))])
    difference, xy = (np.fft.fft2(sums[..., j] / np.maximum(sums[..., 2], 1)) for j in (0, 1))
    k = np.add.outer(*(np.fft.fftfreq(n) * way for n, way in zip(xy.shape, (1, 1j), strict=True)))
    band, twice = (np.abs(k) > 0) & (np.abs(k) < 0.25), 2 * np.angle(k)
    stray = np.abs(difference * np.sin(twice) - xy * np.cos(twice)) ** 2
    return stray[band].sum() / ((np.abs(difference) ** 2 + np.abs(xy) ** 2)[band].sum() + 1e-30)


def _curvature_warning(layout: Layout, tensor: Array) -> list[str]:
    pair = np.nan_to_num(to_channels(tensor)[:, 1:3])
    changes = {
        "UV seems to have the wrong sign; see input.uv": pair * [-1, 1],
        "NE and UV seem to be swapped; see input.columns": -pair[:, ::-1],
    }
    if not layout.spacing or len(layout.lines) < _FEWEST_LINES:
        return []
    left = {advice: _unexplained(layout, changed) for advice, changed in changes.items()}
    advice = min(left, key=left.__getitem__)
    if left[advice] < _CLEARLY * _unexplained(layout, pair):
        return [f"NE and UV cannot both come from real gravity: {advice}"]
    return []


def _on_grid_north(survey: xr.Dataset, layout: Layout) -> Array:
    """Its tensor, if that was given on true north."""
    channels = np.nan_to_num(to_channels(stack(survey)))
    meridian = true_north(survey.attrs.get("crs"), layout.points)
    return stack(survey) + from_channels(turned(channels, -meridian) - channels)


def follows_far_north(survey: xr.Dataset) -> bool:
    """Whether its axes follow a true north that is far from the grid's, as near a pole.

    The audit's fit of the turn would not find so large a one.
    """
    layout = Layout(survey)
    middle = np.median(layout.points[layout.rows], axis=0, keepdims=True)
    if abs(true_north(survey.attrs.get("crs"), middle)[0]) < _FAR_NORTH:
        return False
    both = stack(survey), _on_grid_north(survey, layout)
    if "tuv" in survey:
        grid, true = (_unexplained(layout, np.nan_to_num(to_channels(t)[:, 1:3])) for t in both)
        return bool(layout.spacing and true < _CLEARLY * grid)
    found = [_stretches(layout, list(tensor.T)) for tensor in both]
    if len(found[0]) < _FEWEST_STRETCHES:
        return False
    return _standard_errors(_agreement(found[1], np.eye(6)) - _agreement(found[0], np.eye(6))) > 3


def survey_warnings(survey: xr.Dataset, axes: str = "east-north-down") -> list[str]:
    """`axes` is the convention that the survey was read in."""
    layout = Layout(survey)
    tensor = _on_grid_north(survey, layout) if follows_far_north(survey) else stack(survey)
    warnings = _axes_warning(layout, list(tensor.T), axes)
    if "tuv" in survey:
        warnings = _curvature_warning(layout, tensor)
    if "measured" in survey.attrs:
        warnings.append(f"only part of the tensor is measured: {survey.attrs['measured']}")
    some = stack(survey.isel(sample=slice(None, None, survey.sizes["sample"] // 20_000 + 1)))
    some = some[:, np.nan_to_num(some).any(0)]
    size = float(np.nanmedian(np.abs(some - np.nanmedian(some, axis=0)))) if some.size else 0.0
    if len(some) >= 20 and size > 0 and not 0.05 < size < 1500:
        warnings.append(
            f"gradients vary by about {size:.2g}, which cannot be Eötvös; set input.gradient_unit"
        )
    stray = survey.attrs["stray_positions"]
    if stray:
        warnings.append(f"{stray} rows lie far from their lines, and are left out")
    if layout.spacing is None:
        warnings.append("no two lines lie side by side, so there will be profiles but no grid")
    return warnings
