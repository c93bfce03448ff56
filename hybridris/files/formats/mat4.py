"""MAT v4: matrices one after the other, each behind a header of five integers and a name."""

import math
from dataclasses import dataclass
from functools import partial
from struct import unpack_from

import numpy as np

from hybridris.files.formats.nodes import ITEM_LIMIT, Node, Shape, Struct, Value, as_shape, dense, joined, struct, texts
from hybridris.files.formats.sources import Source, exactly
from hybridris.types import Array

_HEADER_BYTES = 20
_LONGEST_NAME = 4096
_PRECISIONS = ("f8", "f4", "i4", "i2", "u2", "u1")
_FULL, _TEXT, _SPARSE = range(3)


@dataclass(frozen=True)
class _Header:
    dtype: np.dtype
    kind: int
    shape: Shape
    is_complex: bool
    name_bytes: int

    @property
    def part_bytes(self) -> int:
        return math.prod(self.shape) * self.dtype.itemsize


def is_mat4(head: bytes) -> bool:
    """The format has no signature, so the first header has to make sense."""
    return len(head) >= _HEADER_BYTES and _header(head) is not None


def read_mat4(source: Source, size: int) -> Struct:
    fields: dict[str, Node] = {}
    position = 0
    for _ in range(ITEM_LIMIT):
        header = _header(exactly(source, position, _HEADER_BYTES))
        if header is None:
            raise ValueError("a variable has a damaged header")
        name = exactly(source, position + _HEADER_BYTES, header.name_bytes).rstrip(b"\0").decode("latin-1")
        start = position + _HEADER_BYTES + header.name_bytes
        position = start + header.part_bytes * (1 + header.is_complex)
        if position > size:
            raise EOFError("it ends inside a variable")
        fields[name] = _value(source, start, header)
        if position == size:
            return struct(fields)
    raise ValueError(f"it has more than {ITEM_LIMIT:,} variables")


def _header(data: bytes) -> _Header | None:
    for order in "<>":
        code, rows, columns, imaginary, name_bytes = unpack_from(f"{order}5I", data)
        precision, kind = divmod(code % 1000, 10)
        known = code < 2000 and precision < len(_PRECISIONS) and kind <= _SPARSE
        if known and imaginary <= 1 and 0 < name_bytes < _LONGEST_NAME:
            dtype = np.dtype(order + _PRECISIONS[precision])
            return _Header(dtype, kind, (rows, columns), imaginary == 1 and kind != _SPARSE, name_bytes)
    return None


def _value(source: Source, start: int, header: _Header) -> Value:
    load = partial(_matrix, source, start, header)
    if header.kind == _TEXT:
        return Value(header.shape, lambda: texts(load().astype(np.uint32)), is_text=True)
    if header.kind == _FULL:
        return Value(header.shape, load)
    rows, width = header.shape[0], header.dtype.itemsize
    last_row = b"".join(exactly(source, start + (rows * column - 1) * width, width) for column in (1, 2))
    shape = as_shape(np.frombuffer(last_row, header.dtype))
    return Value(shape, lambda: _sparse(shape, load()[:-1]), stored=header.part_bytes)


def _matrix(source: Source, start: int, header: _Header) -> Array:
    def part(offset: int) -> Array:
        values = np.frombuffer(exactly(source, offset, header.part_bytes), header.dtype)
        return values.astype(header.dtype.newbyteorder("=")).reshape(header.shape, order="F")

    return joined(part(start), part(start + header.part_bytes)) if header.is_complex else part(start)


def _sparse(shape: Shape, entries: Array) -> Array:
    rows, columns, *parts = entries.T
    return dense(shape, rows - 1, columns - 1, joined(*parts) if len(parts) > 1 else parts[0])
