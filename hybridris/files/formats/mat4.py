"""This module reads MAT v4: a sequence of matrices, each after a header of five integers and a name."""

import math
from dataclasses import dataclass
from functools import partial
from struct import unpack_from

import numpy as np

from hybridris.files.formats import nodes
from hybridris.files.formats.nodes import ITEM_LIMIT, Node, Shape, Struct, Value
from hybridris.files.formats.sources import TRUNCATED, Source, read_exactly
from hybridris.types import Array

_HEADER_BYTES = 20
_MAX_NAME_BYTES = 4096  # a header that states a longer name is not taken for one
_PRECISIONS = ("f8", "f4", "i4", "i2", "u2", "u1")  # by the second last digit of the type code
_FULL, _TEXT, _SPARSE = range(3)  # the last digit of the type code


@dataclass(frozen=True)
class _Header:
    """A _Header describes the matrix that follows it."""

    dtype: np.dtype
    kind: int
    shape: Shape
    is_complex: bool
    name_bytes: int

    @property
    def part_bytes(self) -> int:
        """The size of the real part. The imaginary part, if there is one, follows it."""
        return math.prod(self.shape) * self.dtype.itemsize


def is_mat4(head: bytes) -> bool:
    """Return whether a file starts with a valid header. The format has no signature."""
    return len(head) >= _HEADER_BYTES and _parse_header(head) is not None


def read_mat4(source: Source, size: int) -> Struct:
    fields: dict[str, Node] = {}
    position = 0
    for _ in range(ITEM_LIMIT):
        header = _parse_header(read_exactly(source, position, _HEADER_BYTES))
        if header is None:
            raise ValueError("A variable has a damaged header.")
        name = read_exactly(source, position + _HEADER_BYTES, header.name_bytes).rstrip(b"\0").decode("latin-1")
        start = position + _HEADER_BYTES + header.name_bytes
        position = start + header.part_bytes * (2 if header.is_complex else 1)
        if position > size:
            raise EOFError(TRUNCATED)
        fields[name] = _read_value(source, start, header)
        if position == size:
            return nodes.make_struct(fields)
    raise ValueError(f"The file has more than {ITEM_LIMIT:,} variables.")


def _parse_header(data: bytes) -> _Header | None:
    """Return the header in the byte order in which it is valid, or None."""
    for order in "<>":
        code, rows, columns, imaginary, name_bytes = unpack_from(f"{order}5I", data)
        precision, kind = divmod(code % 1000, 10)
        is_known = code < 2000 and precision < len(_PRECISIONS) and kind <= _SPARSE
        if is_known and imaginary <= 1 and 0 < name_bytes < _MAX_NAME_BYTES:
            dtype = np.dtype(order + _PRECISIONS[precision])
            return _Header(dtype, kind, (rows, columns), imaginary == 1 and kind != _SPARSE, name_bytes)
    return None


def _read_value(source: Source, start: int, header: _Header) -> Value:
    load = partial(_load_matrix, source, start, header)
    if header.kind == _TEXT:
        return Value(header.shape, lambda: nodes.decode_text(load().astype(np.uint32)), is_text=True)
    if header.kind == _FULL:
        return Value(header.shape, load)
    # A sparse matrix is stored as a table with one row for each entry. An extra last row holds its shape.
    rows, width = header.shape[0], header.dtype.itemsize
    last_row = b"".join(read_exactly(source, start + (rows * column - 1) * width, width) for column in (1, 2))
    shape = nodes.decode_shape(np.frombuffer(last_row, header.dtype))
    return Value(shape, lambda: _expand_sparse(shape, load()[:-1]), load_bytes=header.part_bytes)


def _load_matrix(source: Source, start: int, header: _Header) -> Array:
    def load_part(offset: int) -> Array:
        values = np.frombuffer(read_exactly(source, offset, header.part_bytes), header.dtype)
        return values.astype(header.dtype.newbyteorder("=")).reshape(header.shape, order="F")

    if header.is_complex:
        return nodes.join_complex(load_part(start), load_part(start + header.part_bytes))
    return load_part(start)


def _expand_sparse(shape: Shape, entries: Array) -> Array:
    rows, columns, *parts = entries.T
    values = nodes.join_complex(*parts) if len(parts) > 1 else parts[0]
    return nodes.expand_coo(shape, rows - 1, columns - 1, values)
