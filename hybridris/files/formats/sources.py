"""Bytes by offset, from a file or from a compressed stream, in bounded memory."""

import io
import zlib
from collections import OrderedDict
from pathlib import Path
from typing import Any, BinaryIO, Protocol

_FIRST_BLOCK = 2**12  # enough for a variable's header, which is often all that is wanted
_BLOCK = 2**21  # the state of zlib, about 40 kB, is kept for each
_KEPT_BLOCKS = 16
_INPUT = 2**14  # small, since each kept state holds on to its unused input

Blocks = OrderedDict[tuple[object, int], bytes]


class Source(Protocol):
    blocks: Blocks  # the latest unpacked ones, of all streams in one file

    def read(self, start: int, count: int) -> bytes:
        """Fewer than ``count`` bytes only at the end."""


def exactly(source: Source, start: int, count: int) -> bytes:
    data = source.read(start, count)
    if len(data) < count:
        raise EOFError("it ends inside a variable")
    return data


class FileSource:
    """Opens on demand, so that the file is free to be replaced between reads."""

    def __init__(self, path: Path) -> None:
        self.path = path.absolute()
        self.size = path.stat().st_size
        self.blocks: Blocks = OrderedDict()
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


class Inflated:
    """The zlib or gzip stream between two offsets of ``packed``, unpacked only as far as it is read."""

    def __init__(self, packed: Source, start: int, end: int, gzip: bool = False) -> None:
        self.blocks = packed.blocks
        self._packed, self._end, self._gzip = packed, end, gzip
        self._states: list[tuple[Any, int]] = [(None, start)]  # at the start of each block
        self._size: int | None = None
        self._key = object()
        self.is_verified = False

    def read(self, start: int, count: int) -> bytes:
        parts = []
        while count > 0:
            index = 0 if start < _FIRST_BLOCK else 1 + (start - _FIRST_BLOCK) // _BLOCK
            within = start - _block_start(index)
            part = self._block(index)[within : within + count]
            if not part:
                break
            parts.append(part)
            start += len(part)
            count -= len(part)
        return b"".join(parts)

    def measure(self, limit: int) -> int:
        """The unpacked size, or some size beyond ``limit``. Reaching the end verifies the checksum."""
        while self._size is None:
            last = len(self._states) - 1
            if _block_start(last) > limit:
                return _block_start(last)
            self._block(last)
        return self._size

    def _block(self, index: int) -> bytes:
        key = self._key, index
        if key not in self.blocks:
            while self._size is None and len(self._states) <= index:
                self._unpack(len(self._states) - 1)
            self.blocks[key] = self._unpack(index) if index < len(self._states) else b""
            if len(self.blocks) > _KEPT_BLOCKS:
                self.blocks.popitem(last=False)
        self.blocks.move_to_end(key)
        return self.blocks[key]

    def _unpack(self, index: int) -> bytes:
        saved, position = self._states[index]
        state = saved.copy() if saved else self._fresh_state()
        wanted = _block_start(index + 1) - _block_start(index)
        block = bytearray()
        while len(block) < wanted:
            if state.eof:
                if not self._another_member(position):
                    self._size, self.is_verified = _block_start(index) + len(block), True
                    return bytes(block)
                state = self._fresh_state()
            data = self._packed.read(position, min(_INPUT, self._end - position))
            part = state.decompress(data, wanted - len(block))
            if not (data or part or state.eof):
                return self._cut_short(index, block)
            position += len(data) - len(state.unused_data if state.eof else state.unconsumed_tail)
            block += part
        if index + 1 == len(self._states):
            self._states.append((state, position))
        return bytes(block)

    def _cut_short(self, index: int, block: bytearray) -> bytes:
        """Some versions of MATLAB leave a variable's stream without its end, so only gzip must have one."""
        if self._gzip:
            raise EOFError("it ends inside its compressed data")
        self._size = _block_start(index) + len(block)
        return bytes(block)

    def _fresh_state(self) -> Any:
        return zlib.decompressobj(zlib.MAX_WBITS + 16 * self._gzip)

    def _another_member(self, position: int) -> bool:
        """Octave's ``save -append -zip`` adds one."""
        return self._gzip and self._packed.read(position, 1) == b"\x1f"


def _block_start(index: int) -> int:
    return _FIRST_BLOCK + (index - 1) * _BLOCK if index else 0


class Stream(io.RawIOBase):
    """A source as the file object that libraries take."""

    def __init__(self, source: Source, size: int) -> None:
        self._source, self._size, self._position = source, size, 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        position = int(offset) + (0, self._position, self._size)[whence]
        if not 0 <= position <= self._size:
            raise OSError("it ends inside a variable")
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
