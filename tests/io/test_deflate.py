"""ISA-L's streams against zlib."""

import zlib

import numpy as np
import pytest

from geoproc._deflate import deflated


@pytest.mark.parametrize("size", [0, 3, 8, 9, 300_000])
def test_zlib_reads_it(size):
    data = np.random.default_rng(size).integers(0, 4, size, np.uint8).tobytes()
    assert zlib.decompress(deflated(data, 1)) == data


def test_the_opening_is_a_block_of_its_own():
    """Else the bytes would depend on the stream's address, though too seldom for a test to see."""
    data = bytes(range(250)) * 8
    opening, marker, _ = deflated(data, 1).partition(b"\0\0\xff\xff")
    assert zlib.decompressobj().decompress(opening + marker) == data[:8]
