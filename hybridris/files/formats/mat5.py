"""This module reads MAT v5, which ``save -v6`` and ``save -v7`` write.

The file is a sequence of elements. Each starts with a tag that gives its type and its length. An array is an element
that holds further elements: its flags, its shape, its name, and then its data or the arrays inside it.

SciPy loads a struct or a cell whole or not at all, and cannot list a file that holds an object. This reader finds each
element by its tag, and decodes only those that are asked for.
"""

import math
from dataclasses import dataclass, replace
from functools import partial
from struct import unpack

import numpy as np

from hybridris.files.formats import nodes
from hybridris.files.formats.nodes import ITEM_LIMIT, SIZE_LIMIT, Deferred, Node, Shape, Struct, Unreadable, Value
from hybridris.files.formats.sources import TRUNCATED, CompressedSource, Source, read_exactly
from hybridris.types import Array

_FILE_HEADER_BYTES = 128
_TAG_BYTES = 8
_BYTE_ORDERS = {b"IM": "<", b"MI": ">"}

# The types of elements
_UINT8, _INT32, _MATRIX, _COMPRESSED, _UTF8 = 2, 5, 14, 15, 16
_ELEMENT_DTYPES = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8", 12: "i8", 13: "u8"}
_ELEMENT_DTYPES |= {_UTF8: "u1", 17: "u2", 18: "u4"}

# The classes and flags of arrays
_CELL, _STRUCT, _OBJECT, _CHAR, _SPARSE, _FUNCTION, _OPAQUE = 1, 2, 3, 4, 5, 16, 17
_CLASS_DTYPES = {6: "f8", 7: "f4", 8: "i1", 9: "u1", 10: "i2", 11: "u2", 12: "i4", 13: "u4", 14: "i8", 15: "u8"}
_CLASS_MASK, _LOGICAL_FLAG, _COMPLEX_FLAG = 0xFF, 0x200, 0x800

_MAX_ELEMENT_BYTES = 2**32 + _TAG_BYTES  # a tag gives the length in 32 bits
_MAX_METADATA_BYTES = 2**22  # of a name, a shape or the field names of a struct, which are always read
_MAX_RECOUNTED_ARRAYS = 50_000  # in one struct or cell from Octave; each takes tens of microseconds
_MAX_CHILDREN = 4 * ITEM_LIMIT  # items times fields of an array of structs; skipping so many takes seconds


@dataclass(frozen=True, slots=True)
class _Stream:
    """A _Stream holds the elements of a file, or of one compressed variable."""

    source: Source
    byte_order: str
    from_octave: bool

    def read_element(self, position: int) -> "_Element":
        """Return the element whose tag is at ``position``."""
        kind, length = unpack(f"{self.byte_order}II", read_exactly(self.source, position, _TAG_BYTES))
        start = position + _TAG_BYTES
        short_length = kind >> 16
        if short_length:  # up to four bytes of data are stored inside the tag
            return _Element(self, kind & 0xFFFF, position + 4, min(short_length, 4), start)
        padding = -length % 8
        return _Element(self, kind, start, length, start + length + padding)


@dataclass(slots=True)
class _Element:
    """An _Element is a piece of the file, of which only the tag has been read."""

    stream: _Stream
    kind: int
    start: int  # of the data
    length: int  # in bytes
    end: int  # after the padding

    @property
    def dtype(self) -> np.dtype:
        if self.kind not in _ELEMENT_DTYPES:
            raise ValueError(f"Some data have the unknown type {self.kind}.")
        return np.dtype(self.stream.byte_order + _ELEMENT_DTYPES[self.kind])

    def read_next(self) -> "_Element":
        return self.stream.read_element(self.end)

    def read_metadata(self) -> bytes:
        if self.length > _MAX_METADATA_BYTES:
            raise ValueError("A name or a shape is too long.")
        return read_exactly(self.stream.source, self.start, self.length)

    def read_name(self) -> str:
        return _decode_name(self.read_metadata())

    def read_numbers(self, count: int, allow_more: bool = False) -> Array:
        dtype = self.dtype
        length = count * dtype.itemsize
        if self.length < length or (self.length > length and not allow_more):
            raise ValueError("An array does not have as many numbers as its size says.")
        return np.frombuffer(read_exactly(self.stream.source, self.start, length), dtype)


@dataclass(slots=True)
class _Header:
    """A _Header holds the first elements of an array. The contents of the array follow ``name``."""

    kind: int  # the class
    is_logical: bool
    is_complex: bool
    shape: Shape
    name: _Element


class _Children:
    """The _Children of a struct or a cell are the arrays in it. Each is found only by skipping those before it."""

    def __init__(self, before: _Element, end: float) -> None:
        self._stream, self._end = before.stream, end
        self._starts = [before.end]

    def read_node(self, index: int, may_defer: bool = True) -> Node:
        """Return one child. If ``may_defer``, a child that lies far inside compressed data is not reached yet."""
        if index > _MAX_CHILDREN:
            return Unreadable("in an array of structs with too many items and fields")
        try:
            while len(self._starts) <= index and not (may_defer and self._is_far(-1)):
                self._starts.append(_find_true_end(self._read_element(-1)))
            if may_defer and self._is_far(min(index, len(self._starts) - 1)):
                return Deferred(partial(self.read_node, index, may_defer=False))
            return _read_node(self._read_element(index))
        except ValueError as error:
            return nodes.mark_as_damaged(error)

    def _is_far(self, index: int) -> bool:
        return self._starts[index] > SIZE_LIMIT and isinstance(self._stream.source, CompressedSource)

    def _read_element(self, index: int) -> _Element:
        if self._starts[index] >= self._end:
            raise ValueError("A struct or a cell ends early.")
        return self._stream.read_element(self._starts[index])


def is_mat5(head: bytes) -> bool:
    """Return whether the file header ends in the version number and the byte order mark of MAT v5."""
    byte_order = _BYTE_ORDERS.get(head[126:_FILE_HEADER_BYTES])
    return byte_order is not None and unpack(f"{byte_order}H", head[124:126]) == (0x100,)


def read_mat5(source: Source, size: int) -> Struct:
    head = read_exactly(source, 0, _FILE_HEADER_BYTES)
    stream = _Stream(source, _BYTE_ORDERS[head[126:]], from_octave=b"Octave" in head)
    fields: dict[str, Node] = {}
    position = _FILE_HEADER_BYTES
    for _ in range(ITEM_LIMIT):
        if position == size:
            return nodes.make_struct(fields)
        matrix, position = _open_variable(stream.read_element(position), size)
        name = _read_header(matrix).name.read_name()
        if name and not name.startswith("__"):  # the other variables hold the internal data of objects
            fields[name] = _read_node(matrix)
    raise ValueError(f"The file has more than {ITEM_LIMIT:,} variables.")


def _open_variable(element: _Element, size: int) -> tuple[_Element, int]:
    """Return the array in a top-level element, which may be compressed, and the position of the next element."""
    stream, is_compressed = element.stream, element.kind == _COMPRESSED
    end = _find_true_end(element) if stream.from_octave and not is_compressed else element.start + element.length
    if end > size:
        raise EOFError(TRUNCATED)
    if not is_compressed:
        return element, end
    unpacked = replace(stream, source=CompressedSource(stream.source, element.start, end))
    return unpacked.read_element(0), end


def _check_is_array(element: _Element) -> None:
    if element.kind != _MATRIX:
        raise ValueError("There is no array where one should start.")


def _read_header(matrix: _Element) -> _Header:
    _check_is_array(matrix)
    first = matrix.stream.read_element(matrix.start)
    flags = int(first.read_numbers(2)[0])
    kind, second = flags & _CLASS_MASK, first.read_next()
    if kind == _OPAQUE:  # such an object has no shape
        return _Header(kind, False, False, (), second)
    shape = nodes.decode_shape(np.frombuffer(second.read_metadata(), f"{matrix.stream.byte_order}i4"))
    return _Header(kind, bool(flags & _LOGICAL_FLAG), bool(flags & _COMPLEX_FLAG), shape, second.read_next())


def _read_field_names(before: _Element) -> tuple[list[str], _Element]:
    """Return the field names that follow the element ``before``, and the element that holds them."""
    width_element = before.read_next()
    width = max(1, int(width_element.read_numbers(1)[0]))
    names_element = width_element.read_next()
    text = names_element.read_metadata()
    return [_decode_name(text[start : start + width]) for start in range(0, len(text), width)], names_element


def _decode_name(data: bytes) -> str:
    return data.split(b"\0", 1)[0].decode(errors="replace")


def _find_true_end(matrix: _Element) -> int:
    """Return the position after an array.

    Octave states a wrong length for some texts, and so for every struct and cell around them. In its files, the end is
    found by visiting every array inside.
    """
    _check_is_array(matrix)
    if not matrix.stream.from_octave:
        return matrix.end
    position, remaining = matrix.start - _TAG_BYTES, 1
    for _ in range(_MAX_RECOUNTED_ARRAYS):
        position, children = _find_next_array(matrix.stream.read_element(position))
        remaining += children - 1
        if not remaining:
            return position
        if remaining > _MAX_RECOUNTED_ARRAYS:
            break
    return matrix.end


def _find_next_array(matrix: _Element) -> tuple[int, int]:
    """Return the position of the next array, which may be inside this one, and how many arrays this one holds."""
    if not matrix.length:
        return matrix.end, 0
    header = _read_header(matrix)
    if header.kind == _CHAR:
        return header.name.read_next().end, 0
    if header.kind == _CELL:
        return header.name.end, math.prod(header.shape)
    if header.kind in (_STRUCT, _OBJECT):
        before = header.name if header.kind == _STRUCT else header.name.read_next()  # an object also names its class
        names, names_element = _read_field_names(before)
        return names_element.end, len(names) * math.prod(header.shape)
    return matrix.end, 0


def _read_node(matrix: _Element) -> Node:
    if matrix.kind == _MATRIX and matrix.length == 0:
        return nodes.make_empty()
    end = math.inf if matrix.stream.from_octave else matrix.end  # Octave may state a wrong end
    try:
        return _read_by_class(_read_header(matrix), end)
    except ValueError as error:
        return nodes.mark_as_damaged(error)


def _read_by_class(header: _Header, end: float) -> Node:
    if header.kind in (_CHAR, _SPARSE) and 0 in header.shape:
        return nodes.make_empty(header.shape, is_text=header.kind == _CHAR)
    if header.kind in _CLASS_DTYPES or header.kind in (_CHAR, _SPARSE):
        return Value(header.shape, partial(_load_array, header), is_text=header.kind == _CHAR)
    if header.kind == _CELL:
        return nodes.make_cell(header.shape, _Children(header.name, end).read_node)
    if header.kind == _STRUCT:
        return _read_struct(header, end)
    if header.kind == _OBJECT:
        return nodes.mark_as_object(header.name.read_next().read_name())
    if header.kind == _OPAQUE:
        return nodes.mark_as_object(header.name.read_next().read_next().read_name())
    if header.kind == _FUNCTION:
        return nodes.mark_as_object("function_handle")
    return Unreadable(f"of the unknown MATLAB class {header.kind}")


def _read_struct(header: _Header, end: float) -> Node:
    names, names_element = _read_field_names(header.name)
    positions: dict[str, int] = {}
    for position, name in enumerate(names):
        positions.setdefault(name, position)
    children = _Children(names_element, end)

    def read_field(name: str) -> Node:
        if math.prod(header.shape) == 1:
            return children.read_node(positions[name])
        return nodes.make_cell(header.shape, lambda index: children.read_node(index * len(names) + positions[name]))

    return Struct(tuple(positions), read_field)


def _load_array(header: _Header) -> Array:
    data = header.name.read_next()
    # Octave gives a logical sparse matrix the class of a full one, so only its row indices show what it is.
    if header.kind == _SPARSE or (header.is_logical and data.kind == _INT32):
        values = _load_sparse(header, data)
    elif header.kind == _CHAR:
        values = _load_text(header, data)
    else:
        values = _load_numbers(header, data)
    _verify_compressed(data.stream)
    return values


def _verify_compressed(stream: _Stream) -> None:
    """Check the checksum at the end of a compressed variable. If MATLAB left it out, check the length instead."""
    if isinstance(stream.source, CompressedSource):
        size = stream.source.measure_size(_MAX_ELEMENT_BYTES)
        if not stream.source.is_verified and size != stream.read_element(0).end:
            raise ValueError("A compressed variable has the wrong length.")


def _load_numbers(header: _Header, data: _Element) -> Array:
    count = math.prod(header.shape)
    # MATLAB stores whole numbers in the smallest type that holds them, so the true type comes from the class.
    dtype = bool if header.is_logical else _CLASS_DTYPES[header.kind]
    values = data.read_numbers(count).astype(dtype)
    if header.is_complex:
        values = nodes.join_complex(values, data.read_next().read_numbers(count).astype(dtype, copy=False))
    return values.reshape(header.shape, order="F")


def _load_text(header: _Header, data: _Element) -> Array:
    count = math.prod(header.shape)
    if data.length > 4 * count:
        raise ValueError("A text is longer than its size says.")
    codes = data.read_numbers(data.length // data.dtype.itemsize)
    if header.shape == (1, count):
        return nodes.decode_text(codes[None])
    if data.kind == _UTF8 and len(codes) > count:  # the reshape needs one code for each character
        codes = np.frombuffer(codes.tobytes().decode(errors="replace").encode("utf-32-le"), "<u4")
    return nodes.decode_text(codes.reshape(header.shape, order="F"))


def _load_sparse(header: _Header, rows: _Element) -> Array:
    columns = rows.read_next()
    starts = columns.read_numbers(header.shape[1] + 1)
    count = nodes.count_csc_entries(header.shape, starts)
    data = columns.read_next()
    if header.is_logical and data.length < 2 * max(count, rows.length // 4):
        data.kind = _UINT8  # MATLAB writes one byte for each entry, but tags them as doubles
    values = data.read_numbers(count, allow_more=True).astype(bool if header.is_logical else float)
    if header.is_complex:
        values = nodes.join_complex(values, data.read_next().read_numbers(count, allow_more=True))
    return nodes.expand_csc(header.shape, starts, rows.read_numbers(count, allow_more=True), values)
