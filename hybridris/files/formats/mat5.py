"""MAT v5, which ``save -v6`` and ``save -v7`` write.

SciPy loads a struct or a cell whole or not at all, and cannot list a file that holds an object. Here each element is
found by its tag, and only those that are asked for are decoded.

The tagged elements that a MAT v5 file is made of.
"""

import math
from dataclasses import dataclass, replace
from functools import partial
from struct import unpack

import numpy as np

from hybridris.files.formats.nodes import (
    ITEM_LIMIT,
    SIZE_LIMIT,
    Distant,
    Node,
    Shape,
    Struct,
    Unreadable,
    Value,
    as_shape,
    cell,
    damaged,
    dense_from_columns,
    empty,
    entry_count,
    foreign,
    joined,
    struct,
    texts,
)
from hybridris.files.formats.sources import Inflated, Source, exactly
from hybridris.types import Array

# Types of data
BYTES, INDICES, MATRIX, COMPRESSED, UTF8 = 2, 5, 14, 15, 16
_STORED = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8", 12: "i8", 13: "u8"}
_STORED |= {UTF8: "u1", 17: "u2", 18: "u4"}

# Classes of arrays
CELL, STRUCT, OBJECT, CHAR, SPARSE, FUNCTION, OPAQUE = 1, 2, 3, 4, 5, 16, 17
NUMERIC = {6: "f8", 7: "f4", 8: "i1", 9: "u1", 10: "i2", 11: "u2", 12: "i4", 13: "u4", 14: "i8", 15: "u8"}

_LOGICAL, _COMPLEX = 0x200, 0x800
_LONGEST_LABEL = 2**22  # bytes of a name, a shape, or the names of a struct's fields
_MOST_RECOUNTED = 50_000  # arrays in one struct or cell; each takes tens of microseconds


@dataclass(frozen=True, slots=True)
class Elements:
    """Those of a file, or of one compressed variable."""

    source: Source
    order: str
    from_octave: bool

    def at(self, position: int) -> "Element":
        kind, length = unpack(f"{self.order}II", exactly(self.source, position, 8))
        if short := kind >> 16:  # up to four bytes share the tag
            return Element(self, kind & 0xFFFF, position + 4, min(short, 4), position + 8)
        return Element(self, kind, position + 8, length, position + 8 + length + -length % 8)


@dataclass(slots=True)
class Element:
    """A tag and the place of its data."""

    among: Elements
    kind: int
    start: int
    length: int
    end: int  # with the padding

    def following(self) -> "Element":
        return self.among.at(self.end)

    def label(self) -> bytes:
        if self.length > _LONGEST_LABEL:
            raise ValueError("a name or a shape is too long")
        return exactly(self.among.source, self.start, self.length)

    def name(self) -> str:
        return _name(self.label())

    def dtype(self) -> np.dtype:
        if self.kind not in _STORED:
            raise ValueError(f"data of the unknown type {self.kind}")
        return np.dtype(self.among.order + _STORED[self.kind])

    def numbers(self, count: int, spare: bool = False) -> Array:
        dtype = self.dtype()
        length = count * dtype.itemsize
        if self.length < length or (self.length > length and not spare):
            raise ValueError("an array does not have as many numbers as its size says")
        return np.frombuffer(exactly(self.among.source, self.start, length), dtype)


@dataclass(slots=True)
class Header:
    """The start of an array."""

    kind: int
    is_logical: bool
    is_complex: bool
    shape: Shape
    name: Element


def read_header(matrix: Element) -> Header:
    if matrix.kind != MATRIX:
        raise ValueError("there is no array where one should start")
    first = matrix.among.at(matrix.start)
    flags = int(first.numbers(2)[0])
    second = first.following()
    if flags & 0xFF == OPAQUE:
        return Header(OPAQUE, False, False, (), second)
    shape = as_shape(np.frombuffer(second.label(), f"{matrix.among.order}i4"))
    return Header(flags & 0xFF, bool(flags & _LOGICAL), bool(flags & _COMPLEX), shape, second.following())


def field_names(before: Element) -> tuple[list[str], Element]:
    """The names that follow ``before``, and the element that holds them."""
    widths = before.following()
    width = max(1, int(widths.numbers(1)[0]))
    labels = widths.following()
    text = labels.label()
    return [_name(text[start : start + width]) for start in range(0, len(text), width)], labels


def true_end(matrix: Element) -> int:
    """Octave misstates the length of some texts, and so of every struct and cell around them."""
    if matrix.kind != MATRIX:
        raise ValueError("there is no array where one should start")
    if not matrix.among.from_octave:
        return matrix.end
    position, waiting = matrix.start - 8, 1
    for _ in range(_MOST_RECOUNTED):
        position, children = _step(matrix.among.at(position))
        waiting += children - 1
        if not waiting:
            return position
        if waiting > _MOST_RECOUNTED:
            break
    return matrix.end


def _step(matrix: Element) -> tuple[int, int]:
    """Where the next array starts, be it inside this one, and how many this one holds."""
    if not matrix.length:
        return matrix.end, 0
    header = read_header(matrix)
    if header.kind == CHAR:
        return header.name.following().end, 0
    if header.kind == CELL:
        return header.name.end, math.prod(header.shape)
    if header.kind in (STRUCT, OBJECT):
        names, labels = field_names(header.name if header.kind == STRUCT else header.name.following())
        return labels.end, len(names) * math.prod(header.shape)
    return matrix.end, 0


def _name(label: bytes) -> str:
    return label.split(b"\0", 1)[0].decode(errors="replace")


_HEADER_BYTES = 128
_BYTE_ORDERS = {b"IM": "<", b"MI": ">"}
_LONGEST_ELEMENT = 2**32 + 8  # its tag gives the length in 32 bits
_MOST_CHILDREN = 4 * ITEM_LIMIT  # items times fields, which take seconds to step over


def is_mat5(head: bytes) -> bool:
    order = _BYTE_ORDERS.get(head[126:_HEADER_BYTES])
    return order is not None and unpack(f"{order}H", head[124:126]) == (0x100,)


def read_mat5(source: Source, size: int) -> Struct:
    head = exactly(source, 0, _HEADER_BYTES)
    elements = Elements(source, _BYTE_ORDERS[head[126:]], from_octave=b"Octave" in head)
    fields: dict[str, Node] = {}
    position = _HEADER_BYTES
    for _ in range(ITEM_LIMIT):
        if position == size:
            return struct(fields)
        matrix, position = _variable(elements.at(position), size)
        name = read_header(matrix).name.name()
        if name and not name.startswith("__"):  # the others hold the insides of objects
            fields[name] = _node(matrix)
    raise ValueError(f"it has more than {ITEM_LIMIT:,} variables")


def _variable(element: Element, size: int) -> tuple[Element, int]:
    """The array in ``element``, and where the next one starts."""
    compressed = element.kind == COMPRESSED
    end = true_end(element) if element.among.from_octave and not compressed else element.start + element.length
    if end > size:
        raise EOFError("it ends inside a variable")
    if not compressed:
        return element, end
    return replace(element.among, source=Inflated(element.among.source, element.start, end)).at(0), end


def _node(matrix: Element) -> Node:
    if matrix.kind == MATRIX and matrix.length == 0:
        return empty()
    try:
        return _by_class(read_header(matrix), math.inf if matrix.among.from_octave else matrix.end)
    except ValueError as error:
        return damaged(error)


def _by_class(header: Header, end: float) -> Node:
    if header.kind in NUMERIC or header.kind in (CHAR, SPARSE):
        return _value(header)
    if header.kind == CELL:
        return cell(header.shape, _Children(header.name, end).node)
    if header.kind == STRUCT:
        return _struct(header, end)
    if header.kind == OBJECT:
        return foreign(header.name.following().name())
    if header.kind == OPAQUE:
        return foreign(header.name.following().following().name())
    if header.kind == FUNCTION:
        return foreign("function_handle")
    return Unreadable(f"of the unknown MATLAB class {header.kind}")


class _Children:
    """The arrays that follow an element. Each can be found only by stepping over those before it."""

    def __init__(self, before: Element, end: float) -> None:
        self._elements, self._end = before.among, end
        self._starts = [before.end]

    def node(self, index: int, wanted: bool = False) -> Node:
        if index > _MOST_CHILDREN:
            return Unreadable("in an array of structs with too many items and fields")
        try:
            while len(self._starts) <= index and (wanted or not self._is_distant(-1)):
                self._starts.append(true_end(self._at(-1)))
            if not wanted and self._is_distant(min(index, len(self._starts) - 1)):
                return Distant(partial(self.node, index, wanted=True))
            return _node(self._at(index))
        except ValueError as error:
            return damaged(error)

    def _is_distant(self, index: int) -> bool:
        return self._starts[index] > SIZE_LIMIT and isinstance(self._elements.source, Inflated)

    def _at(self, index: int) -> Element:
        if self._starts[index] >= self._end:
            raise ValueError("a struct or a cell ends early")
        return self._elements.at(self._starts[index])


def _struct(header: Header, end: float) -> Node:
    names, labels = field_names(header.name)
    places: dict[str, int] = {}
    for place, name in enumerate(names):
        places.setdefault(name, place)
    children = _Children(labels, end)

    def field(name: str) -> Node:
        if math.prod(header.shape) == 1:
            return children.node(places[name])
        return cell(header.shape, lambda index: children.node(index * len(names) + places[name]))

    return Struct(tuple(places), field)


def _value(header: Header) -> Value:
    if 0 in header.shape and header.kind in (CHAR, SPARSE):
        return empty(header.shape, header.kind == CHAR)
    return Value(header.shape, partial(_load, header), is_text=header.kind == CHAR)


def _load(header: Header) -> Array:
    data = header.name.following()
    decode = {CHAR: _text, SPARSE: _sparse}.get(header.kind, _numeric)
    if header.is_logical and data.kind == INDICES:
        decode = _sparse  # Octave gives a logical sparse matrix the class of a full one
    values = decode(header, data)
    _verify(data.among)
    return values


def _verify(elements: Elements) -> None:
    """The checksum is at the end of a compressed variable. MATLAB may leave it out, and then the length must do."""
    if isinstance(stream := elements.source, Inflated):
        size = stream.measure(_LONGEST_ELEMENT)
        if not stream.is_verified and size != elements.at(0).end:
            raise ValueError("a compressed variable has the wrong length")


def _numeric(header: Header, data: Element) -> Array:
    """MATLAB stores whole numbers in the smallest type that holds them, so the class gives the type."""
    count = math.prod(header.shape)
    dtype = bool if header.is_logical else NUMERIC[header.kind]
    values = data.numbers(count).astype(dtype)
    if header.is_complex:
        values = joined(values, data.following().numbers(count).astype(dtype, copy=False))
    return values.reshape(header.shape, order="F")


def _text(header: Header, data: Element) -> Array:
    count = math.prod(header.shape)
    if data.length > 4 * count:
        raise ValueError("a text is longer than its size says")
    codes = data.numbers(data.length // data.dtype().itemsize)
    if header.shape == (1, count):
        return texts(codes[None])
    if data.kind == UTF8 and len(codes) > count:
        codes = np.frombuffer(codes.tobytes().decode(errors="replace").encode("utf-32-le"), "<u4")
    return texts(codes.reshape(header.shape, order="F"))


def _sparse(header: Header, rows: Element) -> Array:
    columns = rows.following()
    starts = columns.numbers(header.shape[1] + 1)
    count = entry_count(header.shape, starts)
    data = columns.following()
    if header.is_logical and data.length < 2 * max(count, rows.length // 4):
        data.kind = BYTES  # MATLAB writes one byte for each, and tags them as doubles
    values = data.numbers(count, spare=True).astype(bool if header.is_logical else float)
    if header.is_complex:
        values = joined(values, data.following().numbers(count, spare=True))
    return dense_from_columns(header.shape, starts, rows.numbers(count, spare=True), values)
