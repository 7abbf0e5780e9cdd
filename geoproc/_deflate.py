"""Compressing in zlib's format with ISA-L, which is several times as fast as zlib."""

from isal import isal_zlib

_OPENING = 8  # bytes


def deflated(data: bytes, level: int) -> bytes:
    """The same data always give the same bytes, so that a rerun gives files of the same hashes.

    ISA-L's fast loop hashes its own address in place of a stream's third byte, which changes about
    one stream in 5,000. So the opening is flushed alone, and is too short to reach that loop.
    """
    stream, view = isal_zlib.compressobj(level), memoryview(data)
    opening = stream.compress(view[:_OPENING]) + stream.flush(isal_zlib.Z_SYNC_FLUSH)
    return b"".join([opening, stream.compress(view[_OPENING:]), stream.flush()])
