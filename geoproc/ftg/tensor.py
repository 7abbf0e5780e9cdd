"""The gradient tensor: its components, its independent channels, and its rotations.

Axes are east, north, down. Arrays hold the six components along their last axis.
"""

from typing import TYPE_CHECKING

import numpy as np

from .._arrays import Array

if TYPE_CHECKING:
    import xarray as xr

COMPONENTS = ("txx", "tyy", "tzz", "txy", "txz", "tyz")
TRACE = np.array([1.0, 1, 1, 0, 0, 0])
_ROW, _COLUMN = np.array([0, 1, 2, 0, 0, 1]), np.array([0, 1, 2, 1, 2, 2])
_ENTRY = np.array([[0, 3, 4], [3, 1, 5], [4, 5, 2]])

# tensor = CHANNELS @ (Tzz, (Txx - Tyy) / 2, Txy, Txz, Tyz, trace / 3). All but the last are
# traceless.
CHANNELS = np.array(
    [
        [-0.5, 1, 0, 0, 0, 1],
        [-0.5, -1, 0, 0, 0, 1],
        [1.0, 0, 0, 0, 0, 1],
        [0.0, 0, 1, 0, 0, 0],
        [0.0, 0, 0, 1, 0, 0],
        [0.0, 0, 0, 0, 1, 0],
    ]
)

# What each convention's x, y and z are, as rows of east, north and down.
AXES = {
    "east-north-down": np.eye(3),
    "north-east-down": np.eye(3)[[1, 0, 2]],
    "east-north-up": np.diag([1.0, 1, -1]),
}


def stack(data: "xr.Dataset", suffix: str = "") -> Array:
    return np.stack([data[name + suffix].values for name in COMPONENTS], axis=-1)


def with_tensor(data: "xr.Dataset", tensor: Array, suffix: str = "") -> "xr.Dataset":
    """A copy with the six components replaced, or added under a suffix."""
    return data.assign(
        {
            name + suffix: (data["tzz"].dims, tensor[..., i], describe(name + suffix))
            for i, name in enumerate(COMPONENTS)
        }
    )


def describe(name: str) -> dict[str, str]:
    """CF attributes of a component, or of its `_sigma`."""
    label = f"gravity gradient {name[:3].capitalize()}"
    prefix = "standard deviation of " if name.endswith("_sigma") else ""
    return {"long_name": prefix + label, "units": "1e-9 s-2"}


def as_matrix(tensor: Array) -> Array:
    return tensor[..., _ENTRY]


def from_axes(axes: Array) -> Array:
    """The 6 x 6 matrix that takes components on other axes (rows of `axes`) to east-north-down."""
    return np.asarray((axes.T @ as_matrix(np.eye(6)) @ axes)[:, _ROW, _COLUMN].T)


def line_axes(azimuth: float) -> Array:
    """Across, along and down for a line flown at `azimuth` degrees east of north."""
    sin, cos = np.sin(np.radians(azimuth)), np.cos(np.radians(azimuth))
    return np.array([[cos, -sin, 0], [sin, cos, 0], [0, 0, 1]])


def line_channels(azimuth: float) -> Array:
    """`CHANNELS` on a line's own axes, where each channel's spectrum is the same on every line."""
    return np.asarray(from_axes(line_axes(azimuth)) @ CHANNELS)


def completed(tensor: Array) -> Array:
    """With a lone missing diagonal component taken from the other two, by Laplace's equation."""
    out, diagonal = tensor.copy(), tensor[..., :3]
    lone = np.isnan(diagonal) & (np.isnan(diagonal).sum(-1, keepdims=True) == 1)
    out[..., :3] = np.where(lone, -np.nansum(diagonal, axis=-1, keepdims=True), diagonal)
    return out


def mix(values: Array, matrix: Array) -> Array:
    """`values @ matrix.T`, where a NaN reaches only the results that depend on it."""
    missing = np.isnan(values)
    if not missing.any():
        return np.asarray(values @ matrix.T)
    lost = missing.astype(float) @ (np.abs(matrix.T) > 1e-12) > 0
    return np.where(lost, np.nan, np.where(missing, 0.0, values) @ matrix.T)


def to_channels(tensor: Array) -> Array:
    """The five traceless channels, NaN where the components present do not fix them."""
    channels = mix(completed(tensor), np.linalg.inv(CHANNELS)[:5])
    channels[..., 0] = np.where(np.isnan(channels[..., 0]), tensor[..., 2], channels[..., 0])
    return channels


def from_channels(channels: Array) -> Array:
    return np.asarray(channels @ CHANNELS[:, :5].T)
