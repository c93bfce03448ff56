"""Arrays from the pieces that several formats store.

What a reader finds in a file: a tree whose values are not loaded yet.

An array of structs is a ``Struct`` whose fields are ``Cell``s of the array's shape.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
from scipy.sparse import coo_array

from hybridris.types import Array

SIZE_LIMIT = 2**31  # bytes of one variable as double-precision complex numbers
ITEM_LIMIT = 10**6  # of one variable; each costs time and memory, however small it is
DEPTH_LIMIT = 64  # of structs and cells in each other; far beyond real use, and well within Python's stack
COMPLEX_BYTES = 16

Shape = tuple[int, ...]


class TooLargeError(Exception):
    """A file that may be whole, but cannot be listed. The message follows the file's name."""


@dataclass(frozen=True, eq=False, slots=True)
class Value:
    """Numbers or text."""

    shape: Shape
    load: Callable[[], Array]
    is_text: bool = False
    is_attribute: bool = False
    stored: int = 0  # bytes that loading needs, where the shape does not bound them

    @property
    def size(self) -> int:
        return max(COMPLEX_BYTES * math.prod(self.shape), self.stored)


@dataclass(frozen=True, eq=False, slots=True)
class Unreadable:
    """Something that is a fault only if it is asked for."""

    what: str
    advice: str = "save it as a plain array of numbers"


@dataclass(frozen=True, eq=False, slots=True)
class Struct:
    names: tuple[str, ...]
    field: Callable[[str], "Node"]


@dataclass(frozen=True, eq=False, slots=True)
class Cell:
    shape: Shape
    item: Callable[[int], "Node"]  # by its place in column-major order


@dataclass(frozen=True, eq=False, slots=True)
class Distant:
    """Something that takes so long to reach that it is listed by its name alone."""

    reach: Callable[[], "Node"]


Node = Value | Unreadable | Struct | Cell | Distant

TOO_DEEP = Unreadable("nested too deeply, or holds itself")
TOO_MANY = Unreadable(f"made of more than {ITEM_LIMIT:,} items", "save them as one array, or split the file")

_CONVERSIONS = {
    "string": "save text as char, in single quotes, and a number as a number",
    "table": "save its columns as arrays, or use table2array",
    "timetable": "save its columns as arrays, or use table2array",
    "datetime": "save it as a number, with posixtime",
    "duration": "save it as a number, with seconds",
    "categorical": "save it as char or double",
    "containers.Map": "save its values as the fields of a struct",
    "function_handle": "save the numbers that it gives",
    "gpuArray": "save what gather gives",
    "dlarray": "save what extractdata gives",
    "fi": "save it as double",
}


def foreign(kind: str, maker: str = "a MATLAB") -> Unreadable:
    """An object of the class ``kind``."""
    if kind in _CONVERSIONS:
        return Unreadable(f"{maker} {kind.replace('_', ' ')}", _CONVERSIONS[kind])
    return Unreadable(f"{maker} object of class {kind}", "save the numbers in it as plain arrays")


def damaged(error: Exception) -> Unreadable:
    return Unreadable(f"truncated, damaged or of an unknown kind ({error})", "save it again as a plain array")


def empty(shape: Shape = (0, 0), is_text: bool = False) -> Value:
    if is_text:
        return Value((0, 0), lambda: np.zeros(0, str), is_text=True)
    return Value(shape, lambda: np.zeros(shape))


def cell(shape: Shape, item: Callable[[int], Node]) -> Node:
    count = math.prod(shape)
    if count > ITEM_LIMIT:
        return TOO_MANY
    return Cell(shape, item) if count else empty()


def struct(fields: Mapping[str, Node]) -> Struct:
    return Struct(tuple(fields), fields.__getitem__)


def is_empty(node: Node) -> bool:
    return isinstance(node, Value) and 0 in node.shape


_MOST_AXES = 64  # NumPy's own limit
_ENCODINGS = {1: "utf-8", 2: "utf-16-le", 4: "utf-32-le"}
_RANGE_SLACK = 3 * float(np.finfo(float).eps)  # Octave's own, by which 0:0.1:0.3 has four elements


def as_shape(lengths: Array) -> Shape:
    if lengths.size > _MOST_AXES:
        raise ValueError(f"an array has more than {_MOST_AXES} axes")
    shape = tuple(map(int, lengths.ravel().tolist()))
    if min(shape, default=0) < 0:
        raise ValueError("a size is negative")
    return shape


def joined(real: Array, imaginary: Array) -> Array:
    """Unlike ``real + 1j * imaginary``, this keeps an infinite part from making the other NaN."""
    values = real.astype(np.result_type(real, imaginary, np.complex64))
    values.imag = imaginary
    return values


def texts(codes: Array) -> Array:
    """One str for each row of a character array."""
    if codes.size == 0:
        return np.zeros(0, str)
    width = min(codes.itemsize, 4)
    rows = np.atleast_2d(codes).astype(f"<u{width}")
    lines = [row.tobytes().decode(_ENCODINGS[width], "replace") for row in rows.reshape(-1, rows.shape[-1])]
    return np.array(lines).reshape(rows.shape[:-1])


def dense(shape: Shape, rows: Array, columns: Array, values: Array) -> Array:
    return np.asarray(coo_array((values, (rows.astype(np.int64), columns.astype(np.int64))), shape=shape).toarray())


def entry_count(shape: Shape, starts: Array) -> int:
    """How many entries a sparse matrix has, from where each of its columns starts."""
    if len(starts) != shape[1] + 1 or starts[0] != 0 or not 0 <= int(starts[-1]) <= math.prod(shape):
        raise ValueError("the columns of a sparse matrix do not fit its size")
    if (starts[1:] < starts[:-1]).any():
        raise ValueError("the columns of a sparse matrix are out of order")
    return int(starts[-1])


def dense_from_columns(shape: Shape, starts: Array, rows: Array, values: Array) -> Array:
    count = entry_count(shape, starts)
    if min(len(rows), len(values)) < count:
        raise ValueError("a sparse matrix lacks entries")
    columns = np.repeat(np.arange(shape[1]), np.diff(starts).astype(np.int64))
    return dense(shape, rows[:count], columns, values[:count])


def octave_range(base: float, limit: float, step: float) -> Node:
    """The row ``base:step:limit``. With a step of 0, Octave stores the length in place of the limit."""
    if step == 0:
        return Value((1, int(limit)), lambda: np.full((1, int(limit)), base))
    steps = (limit - base) / step
    if not math.isfinite(steps):
        return Unreadable("a range without an end")
    slack = _RANGE_SLACK * max(abs(base), abs(limit)) / abs(step)
    count = max(0, math.floor(steps + min(slack, 0.5)) + 1)
    low, high = sorted((base, limit))
    return Value((1, count), lambda: np.clip(base + step * np.arange(count), low, high)[None])
