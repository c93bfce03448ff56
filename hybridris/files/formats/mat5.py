"""MAT v5, which ``save -v6`` and ``save -v7`` write.

SciPy loads a struct or a cell whole or not at all, and cannot list a file that holds an object. Here each element is
found by its tag, and only those that are asked for are decoded.
"""

import math
from dataclasses import dataclass
from functools import partial
from struct import unpack

import numpy as np

from hybridris.files.formats.arrays import as_shape, dense_from_columns, entry_count, joined, texts
from hybridris.files.formats.nodes import (
    ITEM_LIMIT,
    Node,
    Shape,
    Struct,
    Unreadable,
    Value,
    cell,
    damaged,
    empty,
    foreign,
    struct,
)
from hybridris.files.formats.sources import Inflated, Source, exactly
from hybridris.types import Array

_HEADER_BYTES = 128
_BYTE_ORDERS = {b"IM": "<", b"MI": ">"}
_LONGEST_ELEMENT = 2**32 + 8  # its tag gives the length in 32 bits
_LONGEST_LABEL = 2**24  # bytes of a name, a shape, or the names of a struct's fields
_MOST_CHILDREN = 4 * ITEM_LIMIT  # items times fields, which take seconds to step over

# Types of data
_BYTES, _INDICES, _MATRIX, _COMPRESSED, _UTF8 = 2, 5, 14, 15, 16
_STORED = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8", 12: "i8", 13: "u8"}
_STORED |= {_UTF8: "u1", 17: "u2", 18: "u4"}

# Classes of arrays, and their flags
_CELL, _STRUCT, _OBJECT, _CHAR, _SPARSE, _FUNCTION, _OPAQUE = 1, 2, 3, 4, 5, 16, 17
_NUMERIC = {6: "f8", 7: "f4", 8: "i1", 9: "u1", 10: "i2", 11: "u2", 12: "i4", 13: "u4", 14: "i8", 15: "u8"}
_LOGICAL, _COMPLEX = 0x200, 0x800


@dataclass(slots=True)
class _Element:
    """A tag and the place of its data."""

    source: Source
    order: str
    kind: int
    start: int
    length: int
    end: int  # with the padding

    def following(self) -> "_Element":
        return _element(self.source, self.order, self.end)

    def first(self) -> "_Element":
        return _element(self.source, self.order, self.start)

    def label(self) -> bytes:
        if self.length > _LONGEST_LABEL:
            raise ValueError("a name or a shape is too long")
        return exactly(self.source, self.start, self.length)

    def name(self) -> str:
        return _name(self.label())

    def dtype(self) -> np.dtype:
        if self.kind not in _STORED:
            raise ValueError(f"data of the unknown type {self.kind}")
        return np.dtype(self.order + _STORED[self.kind])

    def numbers(self, count: int, spare: bool = False) -> Array:
        dtype = self.dtype()
        length = count * dtype.itemsize
        if self.length < length or (self.length > length and not spare):
            raise ValueError("an array does not have as many numbers as its size says")
        return np.frombuffer(exactly(self.source, self.start, length), dtype)


@dataclass(slots=True)
class _Header:
    flags: int
    shape: Shape
    name: _Element


def is_mat5(head: bytes) -> bool:
    order = _BYTE_ORDERS.get(head[126:_HEADER_BYTES])
    return order is not None and unpack(f"{order}H", head[124:126]) == (0x100,)


def read_mat5(source: Source, size: int) -> Struct:
    order = _BYTE_ORDERS[exactly(source, 126, 2)]
    fields: dict[str, Node] = {}
    position = _HEADER_BYTES
    for _ in range(ITEM_LIMIT):
        if position == size:
            return struct(fields)
        element = _element(source, order, position)
        position = element.start + element.length
        if position > size:
            raise EOFError("it ends inside a variable")
        if element.kind == _COMPRESSED:
            element = _element(Inflated(source, element.start, position), order, 0)
        name = _header(element).name.name()
        if name and not name.startswith("__"):  # the others hold the insides of objects
            fields[name] = _node(element)
    raise ValueError(f"it has more than {ITEM_LIMIT:,} variables")


def _element(source: Source, order: str, position: int) -> _Element:
    kind, length = unpack(f"{order}II", exactly(source, position, 8))
    if short := kind >> 16:  # up to four bytes share the tag
        return _Element(source, order, kind & 0xFFFF, position + 4, min(short, 4), position + 8)
    return _Element(source, order, kind, position + 8, length, position + 8 + length + -length % 8)


def _name(label: bytes) -> str:
    return label.split(b"\0", 1)[0].decode(errors="replace")


def _header(matrix: _Element) -> _Header:
    if matrix.kind != _MATRIX:
        raise ValueError("there is no array where one should start")
    first = matrix.first()
    flags = int(first.numbers(2)[0])
    second = first.following()
    if flags & 0xFF == _OPAQUE:
        return _Header(flags, (), second)
    return _Header(flags, as_shape(np.frombuffer(second.label(), f"{matrix.order}i4")), second.following())


def _node(matrix: _Element) -> Node:
    if matrix.kind == _MATRIX and matrix.length == 0:
        return empty()
    try:
        return _by_class(_header(matrix), matrix.end)
    except ValueError as error:
        return damaged(error)


def _by_class(header: _Header, end: int) -> Node:
    kind = header.flags & 0xFF
    if kind in _NUMERIC or kind in (_CHAR, _SPARSE):
        return _value(header)
    if kind == _CELL:
        return cell(header.shape, _Children(header.name, end).node)
    if kind == _STRUCT:
        return _struct(header, end)
    if kind == _OBJECT:
        return foreign(header.name.following().name())
    if kind == _OPAQUE:
        return foreign(header.name.following().following().name())
    return foreign("function_handle") if kind == _FUNCTION else Unreadable(f"of the unknown MATLAB class {kind}")


class _Children:
    """The arrays that follow an element. Each can be found only by stepping over those before it."""

    def __init__(self, before: _Element, end: int) -> None:
        self._source, self._order, self._end = before.source, before.order, end
        self._starts = [before.end]

    def node(self, index: int) -> Node:
        if index > _MOST_CHILDREN:
            return Unreadable("in an array of structs with too many items and fields")
        while len(self._starts) <= index and self._starts[-1] < self._end:
            self._starts.append(self._at(-1).end)
        if len(self._starts) <= index or self._starts[index] >= self._end:
            return damaged(ValueError("a struct or a cell ends early"))
        return _node(self._at(index))

    def _at(self, index: int) -> _Element:
        return _element(self._source, self._order, self._starts[index])


def _struct(header: _Header, end: int) -> Node:
    widths = header.name.following()
    width = max(1, int(widths.numbers(1)[0]))
    labels = widths.following()
    text = labels.label()
    places = {_name(text[start : start + width]): start // width for start in range(0, len(text), width)}
    count = len(text) // width
    children = _Children(labels, end)

    def field(name: str) -> Node:
        return cell(header.shape, lambda index: children.node(index * count + places[name]))

    return Struct(tuple(places), field) if math.prod(header.shape) else empty()


def _value(header: _Header) -> Value:
    kind = header.flags & 0xFF
    if 0 in header.shape and kind in (_CHAR, _SPARSE):
        return empty(header.shape, kind == _CHAR)
    return Value(header.shape, partial(_load, header), is_text=kind == _CHAR)


def _load(header: _Header) -> Array:
    data = header.name.following()
    decode = {_CHAR: _text, _SPARSE: _sparse}.get(header.flags & 0xFF, _numeric)
    if header.flags & _LOGICAL and data.kind == _INDICES:
        decode = _sparse  # Octave gives a logical sparse matrix the class of a full one
    values = decode(header, data)
    if isinstance(header.name.source, Inflated):
        header.name.source.measure(_LONGEST_ELEMENT)  # the checksum is at the end
    return values


def _numeric(header: _Header, data: _Element) -> Array:
    """MATLAB stores whole numbers in the smallest type that holds them, so the class gives the type."""
    count = math.prod(header.shape)
    dtype = bool if header.flags & _LOGICAL else _NUMERIC[header.flags & 0xFF]
    values = data.numbers(count).astype(dtype)
    if header.flags & _COMPLEX:
        values = joined(values, data.following().numbers(count).astype(dtype, copy=False))
    return values.reshape(header.shape, order="F")


def _text(header: _Header, data: _Element) -> Array:
    count = math.prod(header.shape)
    if data.length > 4 * count:
        raise ValueError("a text is longer than its size says")
    codes = data.numbers(data.length // data.dtype().itemsize)
    if header.shape == (1, count):
        return texts(codes[None])
    if data.kind == _UTF8 and len(codes) > count:
        codes = np.frombuffer(codes.tobytes().decode(errors="replace").encode("utf-32-le"), "<u4")
    return texts(codes.reshape(header.shape, order="F"))


def _sparse(header: _Header, rows: _Element) -> Array:
    columns = rows.following()
    starts = columns.numbers(header.shape[1] + 1)
    count = entry_count(header.shape, starts)
    data = columns.following()
    if header.flags & _LOGICAL and data.length < 2 * max(count, rows.length // 4):
        data.kind = _BYTES  # MATLAB writes one byte for each, and tags them as doubles
    values = data.numbers(count, spare=True).astype(bool if header.flags & _LOGICAL else float)
    if header.flags & _COMPLEX:
        values = joined(values, data.following().numbers(count, spare=True))
    return dense_from_columns(header.shape, starts, rows.numbers(count, spare=True), values)
