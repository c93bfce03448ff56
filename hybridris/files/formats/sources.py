"""This module reads bytes at any offset of a file or of a compressed stream, in bounded memory."""

import io
import zlib
from collections import OrderedDict
from pathlib import Path
from typing import Any, BinaryIO, Protocol

TRUNCATED = "The file ends inside a variable."

_FIRST_BLOCK_BYTES = 2**12  # enough for the header of a variable, which is often all that is needed
_BLOCK_BYTES = 2**21  # large, since the state of zlib (about 40 kB) is kept for each block
_INPUT_BYTES = 2**14  # small, since each kept state also keeps its unused input
_CACHED_BLOCKS = 16

_BlockCache = OrderedDict[tuple[object, int], bytes]


class Source(Protocol):
    """A Source is a sequence of bytes that can be read at any offset."""

    cache: _BlockCache  # the latest unpacked blocks; all streams of one file share it

    def read(self, start: int, count: int) -> bytes:
        """Return ``count`` bytes from the offset ``start``, or fewer at the end of the source."""


def read_exactly(source: Source, start: int, count: int) -> bytes:
    """Return ``count`` bytes from the offset ``start``, or raise ``EOFError``."""
    data = source.read(start, count)
    if len(data) < count:
        raise EOFError(TRUNCATED)
    return data


class FileSource:
    """A FileSource opens its file on demand, so that the file can be replaced between reads."""

    def __init__(self, path: Path) -> None:
        self.path = path.absolute()
        self.size = path.stat().st_size
        self.cache: _BlockCache = OrderedDict()
        self._file: BinaryIO | None = None

    def read(self, start: int, count: int) -> bytes:
        if start >= self.size:
            return b""
        if self._file is None:
            self._file = self.path.open("rb")
        self._file.seek(start)
        return self._file.read(min(count, self.size - start))

    def close(self) -> None:
        if self._file is not None:
            self._file.close()
            self._file = None


class CompressedSource:
    """A CompressedSource is the zlib or gzip stream between two offsets of another source.

    It is unpacked in blocks, and only as far as it is read. The state of zlib is kept at the start of each block, so
    a block that has left the cache can be unpacked again without the blocks before it.
    """

    def __init__(self, packed: Source, start: int, end: int, is_gzip: bool = False) -> None:
        self.cache = packed.cache
        self.is_verified = False  # whether the checksum at the end has been reached, and is right
        self._packed, self._end, self._is_gzip = packed, end, is_gzip
        self._states: list[tuple[Any, int]] = [(None, start)]  # for each block, with its offset in ``packed``
        self._size: int | None = None
        self._cache_key = object()

    def read(self, start: int, count: int) -> bytes:
        parts = []
        while count > 0:
            index = _find_block(start)
            offset = start - _find_block_start(index)
            part = self._read_block(index)[offset : offset + count]
            if not part:
                break
            parts.append(part)
            start += len(part)
            count -= len(part)
        return b"".join(parts)

    def measure_size(self, limit: int) -> int:
        """Return the unpacked size, or stop at some size above ``limit``. Reaching the end verifies the checksum."""
        while self._size is None:
            last = len(self._states) - 1
            if _find_block_start(last) > limit:
                return _find_block_start(last)
            self._read_block(last)
        return self._size

    def _read_block(self, index: int) -> bytes:
        key = self._cache_key, index
        if key not in self.cache:
            while self._size is None and len(self._states) <= index:
                self._unpack_block(len(self._states) - 1)
            self.cache[key] = self._unpack_block(index) if index < len(self._states) else b""
            if len(self.cache) > _CACHED_BLOCKS:
                self.cache.popitem(last=False)
        self.cache.move_to_end(key)
        return self.cache[key]

    def _unpack_block(self, index: int) -> bytes:
        saved, position = self._states[index]
        state = saved.copy() if saved else self._make_state()
        start = _find_block_start(index)
        wanted = _find_block_start(index + 1) - start
        block = bytearray()
        while len(block) < wanted:
            if state.eof:
                if not self._has_another_member(position):
                    self._size, self.is_verified = start + len(block), True
                    return bytes(block)
                state = self._make_state()
            data = self._packed.read(position, min(_INPUT_BYTES, self._end - position))
            part = state.decompress(data, wanted - len(block))
            if not (data or part or state.eof):
                # Some versions of MATLAB write the stream of a variable without its end, so only gzip must have one.
                if self._is_gzip:
                    raise EOFError("The file ends inside its compressed data.")
                self._size = start + len(block)
                return bytes(block)
            position += len(data) - len(state.unused_data if state.eof else state.unconsumed_tail)
            block += part
        if index + 1 == len(self._states):
            self._states.append((state, position))
        return bytes(block)

    def _make_state(self) -> Any:
        # With 16 added, zlib expects the header of gzip.
        return zlib.decompressobj(zlib.MAX_WBITS + 16 if self._is_gzip else zlib.MAX_WBITS)

    def _has_another_member(self, position: int) -> bool:
        """Return whether another gzip stream follows, as after Octave's ``save -append -zip``."""
        return self._is_gzip and self._packed.read(position, 1) == b"\x1f"


def _find_block(offset: int) -> int:
    return 0 if offset < _FIRST_BLOCK_BYTES else 1 + (offset - _FIRST_BLOCK_BYTES) // _BLOCK_BYTES


def _find_block_start(index: int) -> int:
    return _FIRST_BLOCK_BYTES + (index - 1) * _BLOCK_BYTES if index else 0


class FileAdapter(io.RawIOBase):
    """A FileAdapter presents a source as the file object that zipfile and h5py take."""

    def __init__(self, source: Source, size: int) -> None:
        self._source, self._size, self._position = source, size, 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        origins = {io.SEEK_SET: 0, io.SEEK_CUR: self._position, io.SEEK_END: self._size}
        position = origins[whence] + int(offset)
        if not 0 <= position <= self._size:
            raise OSError(TRUNCATED)
        self._position = position
        return position

    def read(self, size: int = -1) -> bytes:
        data = self._source.read(self._position, self._size if size < 0 else int(size))
        self._position += len(data)
        return data

    def readinto(self, buffer: Any) -> int:
        data = self.read(len(buffer))
        buffer[: len(data)] = data
        return len(data)
