"""Arrays from the pieces that several formats store."""

import math

import numpy as np
from scipy.sparse import coo_array

from hybridris.files.formats.nodes import Node, Shape, Unreadable, Value
from hybridris.types import Array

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
