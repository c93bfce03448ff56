"""MAT v5, which ``save -v6`` and ``save -v7`` write.

SciPy loads a struct or a cell whole or not at all, and cannot list a file that holds an object. Here each element is
found by its tag, and only those that are asked for are decoded.
"""

import math
from dataclasses import replace
from functools import partial
from struct import unpack

import numpy as np

from hybridris.files.formats import mat5_elements as tags
from hybridris.files.formats.arrays import dense_from_columns, entry_count, joined, texts
from hybridris.files.formats.mat5_elements import Element, Elements, Header, field_names, read_header, true_end
from hybridris.files.formats.nodes import (
    ITEM_LIMIT,
    SIZE_LIMIT,
    Distant,
    Node,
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
    compressed = element.kind == tags.COMPRESSED
    end = true_end(element) if element.among.from_octave and not compressed else element.start + element.length
    if end > size:
        raise EOFError("it ends inside a variable")
    if not compressed:
        return element, end
    return replace(element.among, source=Inflated(element.among.source, element.start, end)).at(0), end


def _node(matrix: Element) -> Node:
    if matrix.kind == tags.MATRIX and matrix.length == 0:
        return empty()
    try:
        return _by_class(read_header(matrix), math.inf if matrix.among.from_octave else matrix.end)
    except ValueError as error:
        return damaged(error)


def _by_class(header: Header, end: float) -> Node:
    if header.kind in tags.NUMERIC or header.kind in (tags.CHAR, tags.SPARSE):
        return _value(header)
    if header.kind == tags.CELL:
        return cell(header.shape, _Children(header.name, end).node)
    if header.kind == tags.STRUCT:
        return _struct(header, end)
    if header.kind == tags.OBJECT:
        return foreign(header.name.following().name())
    if header.kind == tags.OPAQUE:
        return foreign(header.name.following().following().name())
    if header.kind == tags.FUNCTION:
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
    if 0 in header.shape and header.kind in (tags.CHAR, tags.SPARSE):
        return empty(header.shape, header.kind == tags.CHAR)
    return Value(header.shape, partial(_load, header), is_text=header.kind == tags.CHAR)


def _load(header: Header) -> Array:
    data = header.name.following()
    decode = {tags.CHAR: _text, tags.SPARSE: _sparse}.get(header.kind, _numeric)
    if header.is_logical and data.kind == tags.INDICES:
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
    dtype = bool if header.is_logical else tags.NUMERIC[header.kind]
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
    if data.kind == tags.UTF8 and len(codes) > count:
        codes = np.frombuffer(codes.tobytes().decode(errors="replace").encode("utf-32-le"), "<u4")
    return texts(codes.reshape(header.shape, order="F"))


def _sparse(header: Header, rows: Element) -> Array:
    columns = rows.following()
    starts = columns.numbers(header.shape[1] + 1)
    count = entry_count(header.shape, starts)
    data = columns.following()
    if header.is_logical and data.length < 2 * max(count, rows.length // 4):
        data.kind = tags.BYTES  # MATLAB writes one byte for each, and tags them as doubles
    values = data.numbers(count, spare=True).astype(bool if header.is_logical else float)
    if header.is_complex:
        values = joined(values, data.following().numbers(count, spare=True))
    return dense_from_columns(header.shape, starts, rows.numbers(count, spare=True), values)
