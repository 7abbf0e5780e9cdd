"""The gradient tensor: its components, its independent channels, and its rotations.

Axes are east, north, down. Arrays hold the six components along their last axis.
"""

from typing import TYPE_CHECKING

import numpy as np

from .._arrays import ROUNDING, Array, rms

if TYPE_CHECKING:
    import xarray as xr

COMPONENTS = ("txx", "tyy", "tzz", "txy", "txz", "tyz")
FIELDS = (*COMPONENTS, "gz")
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


def component_rms(tensor: Array) -> dict[str, float]:
    return dict(zip(COMPONENTS, map(rms, tensor.T), strict=True))


def describe(name: str) -> dict[str, str]:
    """CF attributes of one of `FIELDS`, or of its `_sigma`."""
    if name == "gz":
        return {"long_name": "vertical gravity gz, less its mean", "units": "mGal"}
    if name == "gz_sigma":
        return {"long_name": "standard deviation of gz", "units": "mGal"}
    label = f"gravity gradient {name[:3].capitalize()}"
    prefix = "standard deviation of " if name.endswith("_sigma") else ""
    return {"long_name": prefix + label, "units": "1e-9 s-2"}


def as_matrix(tensor: Array) -> Array:
    return tensor[..., _ENTRY]


def from_axes(axes: Array) -> Array:
    """The 6 x 6 matrix that takes components on other axes (rows of `axes`) to east-north-down."""
    return (axes.T @ as_matrix(np.eye(6)) @ axes)[:, _ROW, _COLUMN].T


def line_axes(azimuth: float) -> Array:
    """Across, along and down for a line flown at `azimuth` degrees east of north."""
    sin, cos = np.sin(np.radians(azimuth)), np.cos(np.radians(azimuth))
    return np.array([[cos, -sin, 0], [sin, cos, 0], [0, 0, 1]])


def line_channels(azimuth: float) -> Array:
    """`CHANNELS` on a line's own axes, where each channel's spectrum is the same on every line."""
    return from_axes(line_axes(azimuth)) @ CHANNELS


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
        return values @ matrix.T
    lost = missing.astype(float) @ (np.abs(matrix.T) > ROUNDING) > 0
    return np.where(lost, np.nan, np.where(missing, 0.0, values) @ matrix.T)


def to_channels(tensor: Array) -> Array:
    """The five traceless channels, NaN where the components present do not fix them."""
    channels = mix(completed(tensor), np.linalg.inv(CHANNELS)[:5])
    channels[..., 0] = np.where(np.isnan(channels[..., 0]), tensor[..., 2], channels[..., 0])
    return channels


def from_channels(channels: Array) -> Array:
    return channels @ CHANNELS[:, :5].T


def turned(channels: Array, degrees: Array | float) -> Array:
    """(n, 5) channels on axes whose north lies `degrees` east of the present north."""
    phase = np.exp(1j * np.radians(degrees))
    curvature = (channels[:, 1] + 1j * channels[:, 2]) * phase**2
    slope = (channels[:, 3] + 1j * channels[:, 4]) * phase
    return np.c_[channels[:, 0], curvature.real, curvature.imag, slope.real, slope.imag]


# channels @ TURNING is how fast they change with that turn, for each degree.
TURNING = (turned(np.eye(5), 1e-3) - turned(np.eye(5), -1e-3)) / 2e-3
