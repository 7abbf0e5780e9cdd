"""Cloud-optimised GeoTIFFs, as GDAL and libtiff read them."""

from itertools import pairwise

import numpy as np
import pytest
import rasterio
import tifffile
from PIL import Image

from geoproc import ftg
from geoproc.ftg.grids.nodes import Nodes
from geoproc.io import cog


@pytest.fixture(params=[(3, 5), (256, 256), (700, 1031)], ids=str)
def written(request, tmp_path):
    """The file, and its values from the north. Each is its own row and column, or else missing."""
    row, column = np.indices(request.param)
    near = (row + column) % 7 > 0
    near[300:, 500:] = False
    nodes = Nodes(10.0 * column[0], 10.0 * row[:, 0], near)
    grids = nodes.dataset({"tzz": (2000.0 * row[::-1] + column)[near]})
    ftg.write(grids, tmp_path / "tzz.tif", "tzz")
    return tmp_path / "tzz.tif", grids.tzz.values[::-1]


def test_two_readers_find_every_value(written):
    path, values = written
    with rasterio.open(path) as file, Image.open(path) as image:
        assert file.tags(ns="IMAGE_STRUCTURE")["LAYOUT"] == "COG"
        np.testing.assert_array_equal(file.read(1), values)
        np.testing.assert_array_equal(image, values)


def test_each_overview_holds_the_nearest_values(written):
    path, values = written
    with rasterio.open(path) as file:
        factors = file.overviews(1)
    assert factors == ([2, 4, 8] if max(values.shape) > cog.BLOCK else [])
    for level in range(len(factors)):
        with rasterio.open(path, overview_level=level) as file:
            found = file.read(1)
        known, scale = np.isfinite(found), np.divide(values.shape, found.shape)
        assert known.mean() == pytest.approx(np.isfinite(values).mean(), abs=0.02)
        middles = (np.argwhere(known) + 0.5) * scale - 0.5
        assert np.abs(np.transpose(np.divmod(found[known], 2000)) - middles).max() < 0.501


def test_the_tiles_lie_as_gdals_header_says(written):
    """After all the tags, the coarsest first, and each between its size and its last four bytes."""
    content = written[0].read_bytes()
    assert b"BLOCK_LEADER=SIZE_AS_UINT4\nBLOCK_TRAILER=LAST_4_BYTES_REPEATED" in content[:300]
    with tifffile.TiffFile(written[0]) as tiff:
        pages = list(tiff.pages)[::-1]
        tags = max(tag.valueoffset for page in pages for tag in page.tags)
        tiles = [t for p in pages for t in zip(p.dataoffsets, p.databytecounts, strict=True)]
    assert tags < tiles[0][0]
    for (start, size), (following, _) in pairwise([*tiles, (len(content) + 4, 0)]):
        end = start + size
        assert content[start - 4 : start] == size.to_bytes(4, "little")
        assert (content[end : end + 4], following) == (content[end - 4 : end], end + 8)
