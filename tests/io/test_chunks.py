"""Chunks that we deflate ourselves, as the netCDF library reads them."""

import netCDF4
import numpy as np
import pytest

from geoproc.io.chunks import write_chunks

PACKED = {"zlib": True, "shuffle": True}


@pytest.mark.parametrize("kind", ["f4", "f8", "i2"])
def test_windows_that_cover_chunks_wholly_in_part_or_to_the_edge(tmp_path, kind):
    path, expected = tmp_path / "a.nc", np.full((23, 30), -1, kind)
    with netCDF4.Dataset(path, "w") as file:
        axes = file.createDimension("y", 23), file.createDimension("x", 30)
        file.createVariable("v", kind, axes, chunksizes=(5, 8), fill_value=-1, **PACKED)
    rng = np.random.default_rng(0)
    for window in np.s_[0:10, 0:16], np.s_[3:17, 7:25], np.s_[15:23, 16:30], np.s_[21:22, 1:2]:
        expected[window] = rng.uniform(0, 1000, expected[window].shape)
        write_chunks(path, {"v": expected[window]}, [each.start for each in window])
    with netCDF4.Dataset(path) as file:
        np.testing.assert_array_equal(file["v"][:].filled(-1), expected)


def test_rows_are_added_to_an_unlimited_dimension(tmp_path):
    path, values = tmp_path / "a.nc", np.random.default_rng(0).random(50)
    with netCDF4.Dataset(path, "w") as file:
        file.createVariable("v", "f8", (file.createDimension("row"),), chunksizes=[8], **PACKED)
    for first, last in (0, 3), (3, 5), (5, 32), (32, 50):
        write_chunks(path, {"v": values[first:last]}, [first])
    with netCDF4.Dataset(path) as file:
        np.testing.assert_array_equal(file["v"][:], values)
