"""This module defines the tree that every reader returns, and the conversions that several formats need.

No value in the tree is loaded until it is asked for. So its size can be checked first, and a bad variable does not
harm the others. An array of structs is a ``Struct`` whose fields are ``Cell``s with the shape of the array.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
from scipy.sparse import coo_array

from hybridris.types import Array

SIZE_LIMIT = 2**31  # bytes of one variable, counted as double-precision complex numbers
ITEM_LIMIT = 10**6  # items of one variable; each costs time and memory, however small it is
DEPTH_LIMIT = 64  # levels of structs and cells; far beyond real use, and well within Python's stack
COMPLEX_BYTES = 16

_MAX_AXES = 64  # NumPy's own limit
_ENCODINGS = {1: "utf-8", 2: "utf-16-le", 4: "utf-32-le"}  # by the bytes of one character code
_RANGE_TOLERANCE = 3 * float(np.finfo(float).eps)  # Octave's own, with which 0:0.1:0.3 has four elements
_ADVICE_BY_CLASS = {
    "string": "Save text as char, in single quotes, and a number as a number.",
    "table": "Save its columns as arrays, or use table2array.",
    "timetable": "Save its columns as arrays, or use table2array.",
    "datetime": "Convert it to a number with posixtime.",
    "duration": "Convert it to a number with seconds.",
    "categorical": "Save it as char or double.",
    "containers.Map": "Save its values as the fields of a struct.",
    "function_handle": "Save the numbers that it returns.",
    "gpuArray": "Convert it to a plain array with gather.",
    "dlarray": "Convert it to a plain array with extractdata.",
    "fi": "Save it as double.",
}

Shape = tuple[int, ...]


class UnsupportedFileError(Exception):
    """The file may be intact, but it is too large or has another format. The message calls the file "it"."""


@dataclass(frozen=True, eq=False, slots=True)
class Value:
    """A Value is an array of numbers or text, which ``load`` reads from the file."""

    shape: Shape
    load: Callable[[], Array]
    is_text: bool = False
    is_attribute: bool = False  # of an HDF5 group or dataset
    load_bytes: int = 0  # the memory that loading needs, if the shape does not bound it

    @property
    def size(self) -> int:
        """The bytes that count against ``SIZE_LIMIT``."""
        return max(COMPLEX_BYTES * math.prod(self.shape), self.load_bytes)


@dataclass(frozen=True, eq=False, slots=True)
class Unreadable:
    """An Unreadable is a part of a file that cannot be loaded. It causes an error only if it is asked for."""

    description: str  # completes the sentence "Y in data.mat is ..."
    advice: str = "Save it as a plain array of numbers."


@dataclass(frozen=True, eq=False, slots=True)
class Struct:
    """A Struct has named fields. It stands for a MATLAB struct, an HDF5 group or a whole file."""

    names: tuple[str, ...]
    read_field: Callable[[str], "Node"]


@dataclass(frozen=True, eq=False, slots=True)
class Cell:
    """A Cell is a MATLAB cell array with at least one item."""

    shape: Shape
    read_item: Callable[[int], "Node"]  # takes an index in column-major order


@dataclass(frozen=True, eq=False, slots=True)
class Deferred:
    """A Deferred node takes so long to reach that it is listed by its name alone."""

    read: Callable[[], "Node"]


Node = Value | Unreadable | Struct | Cell | Deferred

TOO_DEEP = Unreadable("nested too deeply, or it contains itself")
TOO_MANY = Unreadable(f"made of more than {ITEM_LIMIT:,} items", "Save them as one array, or split the file.")


def mark_as_object(class_name: str, program: str = "a MATLAB") -> Unreadable:
    """Return the node for an object of a class that is not read, with advice on how to convert it."""
    if class_name in _ADVICE_BY_CLASS:
        return Unreadable(f"{program} {class_name.replace('_', ' ')}", _ADVICE_BY_CLASS[class_name])
    return Unreadable(f"{program} object of class {class_name}", "Save the numbers in it as plain arrays.")


def mark_as_damaged(error: Exception) -> Unreadable:
    """Return the node for a part of a file that raised ``error`` when it was read."""
    cause = str(error).removesuffix(".")
    return Unreadable(f"truncated, damaged or of an unknown kind ({cause})", "Save it again as a plain array.")


def make_empty(shape: Shape = (0, 0), is_text: bool = False) -> Value:
    if is_text:
        return Value((0, 0), lambda: np.zeros(0, str), is_text=True)
    return Value(shape, lambda: np.zeros(shape))


def make_cell(shape: Shape, read_item: Callable[[int], Node]) -> Node:
    """Return a ``Cell``, or another node if it would have no items or too many."""
    count = math.prod(shape)
    if count > ITEM_LIMIT:
        return TOO_MANY
    return Cell(shape, read_item) if count else make_empty()


def make_struct(fields: Mapping[str, Node]) -> Struct:
    return Struct(tuple(fields), fields.__getitem__)


def make_octave_range(base: float, limit: float, step: float) -> Node:
    """Return the row ``base:step:limit``. If the step is 0, Octave stores the length in place of the limit."""
    if step == 0:
        return Value((1, int(limit)), lambda: np.full((1, int(limit)), base))
    steps = (limit - base) / step
    if not math.isfinite(steps):
        return Unreadable("a range without an end")
    tolerance = _RANGE_TOLERANCE * max(abs(base), abs(limit)) / abs(step)
    count = max(0, math.floor(steps + min(tolerance, 0.5)) + 1)
    low, high = sorted((base, limit))
    return Value((1, count), lambda: np.clip(base + step * np.arange(count), low, high)[None])


def is_empty(node: Node) -> bool:
    return isinstance(node, Value) and 0 in node.shape


def decode_shape(lengths: Array) -> Shape:
    """Return the lengths that a file states as a shape, after checking that NumPy could hold it."""
    if lengths.size > _MAX_AXES:
        raise ValueError(f"An array has more than {_MAX_AXES} axes.")
    shape = tuple(map(int, lengths.ravel().tolist()))
    if min(shape, default=0) < 0:
        raise ValueError("An array has a negative size.")
    return shape


def decode_text(codes: Array) -> Array:
    """Return one str for each row of an array of character codes."""
    if codes.size == 0:
        return np.zeros(0, str)
    width = min(codes.itemsize, 4)
    rows = np.atleast_2d(codes).astype(f"<u{width}")
    lines = [row.tobytes().decode(_ENCODINGS[width], "replace") for row in rows.reshape(-1, rows.shape[-1])]
    return np.array(lines).reshape(rows.shape[:-1])


def join_complex(real: Array, imaginary: Array) -> Array:
    """Return the complex array of two parts. With ``real + 1j * imaginary``, an infinite part would give NaN."""
    values = real.astype(np.result_type(real, imaginary, np.complex64))
    values.imag = imaginary
    return values


def expand_coo(shape: Shape, rows: Array, columns: Array, values: Array) -> Array:
    """Return the dense form of a sparse matrix, from the row and the column of each entry. Both count from 0."""
    indices = rows.astype(np.int64), columns.astype(np.int64)
    return np.asarray(coo_array((values, indices), shape=shape).toarray())


def expand_csc(shape: Shape, starts: Array, rows: Array, values: Array) -> Array:
    """Return the dense form of a matrix in compressed sparse columns (CSC). Column j starts at entry ``starts[j]``."""
    count = count_csc_entries(shape, starts)
    if min(len(rows), len(values)) < count:
        raise ValueError("Some entries of a sparse matrix are missing.")
    columns = np.repeat(np.arange(shape[1]), np.diff(starts).astype(np.int64))
    return expand_coo(shape, rows[:count], columns, values[:count])


def count_csc_entries(shape: Shape, starts: Array) -> int:
    """Return the number of entries of a sparse matrix, after checking the starts of its columns."""
    if len(starts) != shape[1] + 1 or starts[0] != 0 or not 0 <= int(starts[-1]) <= math.prod(shape):
        raise ValueError("The columns of a sparse matrix do not fit its size.")
    if (starts[1:] < starts[:-1]).any():
        raise ValueError("The columns of a sparse matrix are out of order.")
    return int(starts[-1])
