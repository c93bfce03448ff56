"""Octave's ``save -hdf5``: each variable is a group of ``type`` and ``value``, with the axes reversed."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from hybridris.files.formats.hdf5_file import Hdf5File, Item, contents, has_attribute, is_group, label, members
from hybridris.files.formats.nodes import (
    Node,
    Shape,
    Struct,
    Value,
    as_shape,
    cell,
    dense_from_columns,
    empty,
    foreign,
    octave_range,
    texts,
)
from hybridris.types import Array


def is_octave(item: Item) -> bool:
    return is_group(item) and has_attribute(item, "OCTAVE_NEW_FORMAT")


def read_octave(file: Hdf5File, group: Item) -> Node:
    kind = str(label(file.child(group, "type")).item())
    if kind == "class":
        return foreign(str(label(file.child(file.child(group, "value"), "classname")).item()), "an Octave")
    if kind in ("function handle", "inline function", "object", "onCleanup"):
        return foreign(kind.replace(" ", "_"), "an Octave")
    value = file.child(group, "value")
    if has_attribute(group, "OCTAVE_EMPTY_MATRIX"):
        shape = as_shape(label(value))
        return empty(shape if 0 in shape else (0, 0), kind.endswith("string"))
    if kind in ("struct", "scalar struct"):
        return Struct(members(value), partial(_child, file, file.keep(value)))
    if kind == "cell":
        return _cell(file, value)
    if kind == "lazy_index":
        return read_octave(file, file.child(value, "index_value"))
    if kind.startswith("sparse"):
        return _sparse(file, value, kind)
    if kind.endswith("range"):
        return _range(value)
    if kind.endswith(("scalar", "matrix", "string", "bool")):
        return _array(file, value, kind)
    return foreign(kind, "an Octave")


def _child(file: Hdf5File, group: Callable[[], Item], name: str) -> Node:
    return file.node(lambda: file.child(group(), name), partial(read_octave, file))


def _cell(file: Hdf5File, group: Item) -> Node:
    shape = as_shape(label(file.child(group, "dims")))[::-1]
    digits = len(str(math.prod(shape)))
    again = file.keep(group)
    return cell(shape, lambda index: _child(file, again, f"_{index:0{digits}}"))


def _array(file: Hdf5File, dataset: Item, kind: str) -> Node:
    def finish(values: Array) -> Array:
        if kind.endswith("string"):
            return texts(values)
        return np.atleast_2d(values.astype(bool) if kind.startswith("bool") else values)

    value = file.value(dataset, transposed=True, finish=finish, is_text=kind.endswith("string"))
    return replace(value, shape=(1, 1)) if isinstance(value, Value) and not value.shape else value


def _range(dataset: Item) -> Node:
    parts = label(dataset)
    return octave_range(*(float(parts[name]) for name in ("base", "limit", "increment")))


def _sparse(file: Hdf5File, group: Item, kind: str) -> Value:
    shape = as_shape(np.array([label(file.child(group, name)).item() for name in ("nr", "nc")]))
    if 0 in shape:
        return empty(shape)
    return Value(shape, partial(_dense, file, file.keep(group), shape, bool if "bool" in kind else None))


def _dense(file: Hdf5File, group: Callable[[], Item], shape: Shape, dtype: type | None) -> Array:
    starts, rows, values = (contents(file.child(group(), name)).ravel() for name in ("cidx", "ridx", "data"))
    return dense_from_columns(shape, starts, rows, np.asarray(values, dtype))
