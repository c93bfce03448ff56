"""This module reads Octave's ``save -hdf5``. A variable is a group of ``type`` and ``value``, with reversed axes."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from hybridris.files.formats import hdf5, nodes
from hybridris.files.formats.hdf5 import Hdf5File, Item
from hybridris.files.formats.nodes import Node, Shape, Value
from hybridris.types import Array


def is_octave_hdf5(item: Item) -> bool:
    return hdf5.is_group(item) and hdf5.has_attribute(item, "OCTAVE_NEW_FORMAT")


def read_octave_hdf5(file: Hdf5File, group: Item) -> Node:
    kind = str(_load_member(file, group, "type").item())
    if kind in ("function handle", "inline function", "object", "onCleanup"):
        return nodes.mark_as_object(kind.replace(" ", "_"), "an Octave")
    value = file.open_child(group, "value")
    if kind == "class":
        return nodes.mark_as_object(str(_load_member(file, value, "classname").item()), "an Octave")
    if hdf5.has_attribute(group, "OCTAVE_EMPTY_MATRIX"):
        shape = nodes.decode_shape(hdf5.load_metadata(value))  # an empty array stores its shape as its data
        return nodes.make_empty(shape if 0 in shape else (0, 0), is_text=kind.endswith("string"))
    if kind in ("struct", "scalar struct"):
        return file.read_struct(value, partial(read_octave_hdf5, file))
    if kind == "cell":
        return _read_cell(file, value)
    if kind == "lazy_index":
        return read_octave_hdf5(file, file.open_child(value, "index_value"))
    if kind.startswith("sparse"):
        return _read_sparse(file, value, kind)
    if kind.endswith("range"):
        parts = hdf5.load_metadata(value)
        return nodes.make_octave_range(float(parts["base"]), float(parts["limit"]), float(parts["increment"]))
    if kind.endswith(("scalar", "matrix", "string", "bool")):
        return _read_array(file, value, kind)
    return nodes.mark_as_object(kind, "an Octave")


def _load_member(file: Hdf5File, group: Item, name: str) -> Array:
    """Return the contents of a small dataset in ``group``."""
    return hdf5.load_metadata(file.open_child(group, name))


def _read_cell(file: Hdf5File, group: Item) -> Node:
    shape = nodes.decode_shape(_load_member(file, group, "dims"))[::-1]
    digits = len(str(math.prod(shape)))
    reopen = file.make_opener(group)

    def read_item(index: int) -> Node:
        name = f"_{index:0{digits}}"
        return file.read_node(lambda: file.open_child(reopen(), name), partial(read_octave_hdf5, file))

    return nodes.make_cell(shape, read_item)


def _read_array(file: Hdf5File, dataset: Item, kind: str) -> Node:
    def convert(values: Array) -> Array:
        if kind.endswith("string"):
            return nodes.decode_text(values)
        return np.atleast_2d(values.astype(bool) if kind.startswith("bool") else values)

    value = file.read_value(dataset, transposed=True, convert=convert, is_text=kind.endswith("string"))
    if isinstance(value, Value) and not value.shape:
        return replace(value, shape=(1, 1))
    return value


def _read_sparse(file: Hdf5File, group: Item, kind: str) -> Value:
    shape = nodes.decode_shape(np.array([_load_member(file, group, name).item() for name in ("nr", "nc")]))
    if 0 in shape:
        return nodes.make_empty(shape)
    return Value(shape, partial(_load_sparse, file, file.make_opener(group), shape, bool if "bool" in kind else None))


def _load_sparse(file: Hdf5File, open_group: Callable[[], Item], shape: Shape, dtype: type | None) -> Array:
    def load_part(name: str) -> Array:
        return hdf5.load_dataset(file.open_child(open_group(), name)).ravel()

    return nodes.expand_csc(shape, load_part("cidx"), load_part("ridx"), np.asarray(load_part("data"), dtype))
