"""The gradient tensor: its components, its independent channels, and its rotations.

Axes are east, north, down. Arrays hold the six components along their last axis.

Lines that lack part of the tensor name the rest in their attribute `measured`, and hold NaN for
the others. `stack` gives stages a whole tensor whose unmeasured channels are zero, and
`with_tensor` takes back only what was measured.
"""

from collections.abc import Iterable
from typing import TYPE_CHECKING

import numpy as np

from .._arrays import ROUNDING, Array

if TYPE_CHECKING:
    import xarray as xr

COMPONENTS = ("txx", "tyy", "tzz", "txy", "txz", "tyz")
FIELDS = (*COMPONENTS, "gz")
RECORDED = (*COMPONENTS, "tuv")  # Falcon's UV is (Tyy - Txx) / 2
DIFFERENCES = ("txy_noise", "tuv_noise")  # half the difference of Falcon's two complements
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


def measured_names(data: "xr.Dataset") -> list[str]:
    return data.attrs.get("measured", " ".join(COMPONENTS)).split()


def measured_channels(data: "xr.Dataset") -> Array:
    names = set(measured_names(data))
    curvature = bool(names & {"txx", "tuv"})
    return np.array(["tzz" in names, curvature, *(name in names for name in COMPONENTS[3:])])


def _is_partial(data: "xr.Dataset") -> bool:
    """Grids are always whole."""
    return "sample" in data.dims and measured_names(data) != list(COMPONENTS)


def from_recorded(values: Array, measured: Array) -> Array:
    """(n, 6) from (n, 7) `RECORDED`, with zero in the channels that are not `measured`."""
    channels = to_channels(values[:, :6])
    channels[:, 1] = np.where(np.isnan(channels[:, 1]), -values[:, 6], channels[:, 1])
    channels[:, ~measured] = np.where(np.isnan(channels).all(1, keepdims=True), np.nan, 0.0)
    return mix(channels, CHANNELS[:, :5])


def stack(data: "xr.Dataset", suffix: str = "", prefix: str = "") -> Array:
    if not _is_partial(data):
        return np.stack([data[prefix + name + suffix].values for name in COMPONENTS], axis=-1)
    values = np.full((data.sizes["sample"], len(RECORDED)), 0.0 if suffix == "_sigma" else np.nan)
    for name in measured_names(data):
        values[:, RECORDED.index(name)] = data[prefix + name + suffix].values
    if suffix == "_sigma":
        return values[:, :6] + np.outer(values[:, 6], [1, 1, 0, 0, 0, 0])
    return from_recorded(values, measured_channels(data))


def channels_of(lines: "xr.Dataset", tensor: Array | None = None) -> Array:
    """Of the lines or of a tensor like theirs, with NaN for those that were not measured."""
    channels = to_channels(stack(lines) if tensor is None else tensor)
    return np.where(measured_channels(lines), channels, np.nan)


def with_tensor(data: "xr.Dataset", tensor: Array, suffix: str = "") -> "xr.Dataset":
    """A copy with the components replaced, or added under a suffix."""
    values = dict(zip(COMPONENTS, np.moveaxis(tensor, -1, 0), strict=True))
    if _is_partial(data):
        xx, yy, zz = tensor.T[:3]
        names = measured_names(data)
        if "tuv" in names:
            sigma = suffix == "_sigma"
            values["tuv"] = np.sqrt(np.abs(xx**2 - zz**2 / 4)) if sigma else (yy - xx) / 2
        values |= {name: np.full_like(xx, np.nan) for name in values if name not in names}
    dims = data["tzz"].dims
    return data.assign({n + suffix: (dims, v, describe(n + suffix)) for n, v in values.items()})


def components(lines: "xr.Dataset", *others: str) -> "xr.Dataset":
    """Without any other variable but these."""
    return lines[[name for name in (*RECORDED, *others) if name in lines]]


def leading(lines: "xr.Dataset") -> str:
    """The component to show, if only one is shown."""
    names = measured_names(lines)
    return "tzz" if "tzz" in names else names[0]


def component_rms(parts: Iterable[Array]) -> dict[str, float]:
    """Of what is present in some (n, 6) arrays."""
    squares, count = np.zeros((2, len(COMPONENTS)))
    for tensor in parts:
        squares += np.nansum(tensor**2, axis=0)
        count += np.isfinite(tensor).sum(0)
    return dict(zip(COMPONENTS, np.sqrt(squares / np.maximum(count, 1)).tolist(), strict=True))


def describe(name: str) -> dict[str, str]:
    """CF attributes of one of `FIELDS`, of its `_sigma`, or of the `terrain_` part of either."""
    if name.startswith("terrain_"):
        field = describe(name.removeprefix("terrain_"))
        label = field["long_name"].removesuffix(", less its mean")
        cause = "the terrain's errors" if name.endswith("_sigma") else "the terrain at 1 g/cm3"
        return field | {"long_name": f"{label}, from {cause}"}
    if name == "ground":
        return {"long_name": "height of the ground, or of the water on it", "units": "m"}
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
    if not np.isnan(tensor).any():
        return tensor @ np.linalg.inv(CHANNELS)[:5].T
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
