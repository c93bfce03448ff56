"""The tagged elements that a MAT v5 file is made of."""

import math
from dataclasses import dataclass
from struct import unpack

import numpy as np

from hybridris.files.formats.arrays import as_shape
from hybridris.files.formats.nodes import Shape
from hybridris.files.formats.sources import Source, exactly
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
