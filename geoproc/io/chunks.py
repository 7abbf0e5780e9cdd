"""Writing arrays into the shuffled and deflated variables of a NetCDF-4 file.

The netCDF library deflates with zlib, which would take most of the time of writing. ISA-L makes
the same format ten times as fast, and HDF5 accepts chunks that are already packed.
"""

from collections.abc import Mapping, Sequence
from itertools import product
from pathlib import Path

import h5py
import numpy as np

from .._arrays import Array
from .._deflate import deflated


def _packed(values: Array, variable: h5py.Dataset) -> bytes:
    """One chunk, as HDF5's filters would leave it. One at the variable's edge is filled up."""
    chunk = np.full(variable.chunks, variable.fillvalue, variable.dtype)
    chunk[tuple(map(slice, values.shape))] = values
    shuffled = chunk.reshape(-1, 1).view(np.uint8).T.tobytes()
    return deflated(shuffled, 1)


def _write(variable: h5py.Dataset, values: Array, corner: Sequence[int]) -> None:
    start, size = np.array(corner), np.array(variable.chunks)
    stop = start + values.shape
    if (stop > variable.shape).any():  # along an unlimited dimension
        variable.resize(np.maximum(stop, variable.shape))
    shape = variable.shape
    for first in product(*map(range, start - start % size, stop, size)):
        last = np.minimum(first + size, shape)
        low, high = np.maximum(first, start), np.minimum(last, stop)
        part = values[tuple(map(slice, low - start, high - start))]
        if (high - low == last - first).all():
            variable.id.write_direct_chunk(first, _packed(part, variable))
        else:  # the rest of the chunk must be kept
            variable[tuple(map(slice, low, high))] = part.astype(variable.dtype)


def write_chunks(path: Path, arrays: Mapping[str, Array], corner: Sequence[int] = ()) -> None:
    """Each array into the variable of its name, from the index `corner`, or from the start."""
    with h5py.File(path, "r+") as file:
        for name, values in arrays.items():
            _write(file[name], values, corner or [0] * values.ndim)
