"""This module reads MAT v7.3, which is HDF5 with the axes reversed and the MATLAB class as an attribute."""

import math
from collections.abc import Callable
from functools import partial

import h5py
import numpy as np

from hybridris.files.formats import hdf5, nodes
from hybridris.files.formats.hdf5 import Hdf5File, Item
from hybridris.files.formats.nodes import SIZE_LIMIT, TOO_MANY, Node, Shape, Value
from hybridris.types import Array

_INTEGER_CLASSES = {f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)}
_READABLE_CLASSES = {"", "double", "single", "logical", "char", "cell", "struct", "canonical empty", *_INTEGER_CLASSES}
_FIRST_REFERENCES = 64  # listing the variables looks at no more items of a cell, which may have a million


def is_mat73(item: Item) -> bool:
    return hdf5.has_attribute(item, "MATLAB_class")


def read_mat73(file: Hdf5File, item: Item) -> Node:
    kind = str(hdf5.load_attribute(item, "MATLAB_class").item()) if is_mat73(item) else ""
    if kind not in _READABLE_CLASSES:
        return nodes.mark_as_object(kind)
    dtype = bool if kind == "logical" else None
    if hdf5.is_group(item):
        if hdf5.has_attribute(item, "MATLAB_sparse"):
            return _read_sparse(file, item, dtype)
        return file.read_struct(item, partial(read_mat73, file))
    if hdf5.has_attribute(item, "MATLAB_empty") and hdf5.load_attribute(item, "MATLAB_empty").any():
        shape = nodes.decode_shape(hdf5.load_metadata(item))  # an empty array stores its shape as its data
        return nodes.make_empty(shape if 0 in shape else (0, 0), is_text=kind == "char")
    datatype = hdf5.read_datatype(item)
    if h5py.check_ref_dtype(datatype.dtype) is h5py.Reference:
        if hdf5.count_load_bytes(item, item.shape, datatype) > SIZE_LIMIT:
            return TOO_MANY
        return nodes.make_cell(item.shape[::-1], _References(file, item).read_node)
    if kind == "char" and datatype.dtype.kind in "iu":
        return file.read_value(item, transposed=True, convert=nodes.decode_text, is_text=True)
    return file.read_value(item, transposed=True, convert=partial(np.asarray, dtype=dtype))


class _References:
    """The _References in a dataset lead to the items of a cell, or to one field of an array of structs."""

    def __init__(self, file: Hdf5File, dataset: Item) -> None:
        self._file, self._reopen = file, file.make_opener(dataset)
        self._references: Array = np.zeros(0, object)
        self._addresses: list[int] = []
        self._nodes: dict[int, Node] = {}

    def read_node(self, index: int) -> Node:
        if index >= len(self._references):
            self._load_references(only_first=index < _FIRST_REFERENCES)
        address = self._addresses[index]
        if address not in self._nodes:
            open_item = partial(self._file.open_reference, self._references[index])
            self._nodes[address] = self._file.read_node(open_item, partial(read_mat73, self._file))
        return self._nodes[address]

    def _load_references(self, only_first: bool) -> None:
        dataset = self._reopen()
        count, selection = math.prod(dataset.shape), dataset.get_space()
        if only_first and count > _FIRST_REFERENCES:
            count = _FIRST_REFERENCES
            selection.select_elements(np.transpose(np.unravel_index(np.arange(count), dataset.shape)))
        memory = h5py.h5s.create_simple((count,))
        references, addresses = np.empty(count, h5py.ref_dtype), np.empty(count, np.uint64)
        dataset.read(memory, selection, references)
        dataset.read(memory, selection, addresses, h5py.h5t.STD_REF_OBJ)
        self._references, self._addresses = references, addresses.tolist()


def _read_sparse(file: Hdf5File, group: Item, dtype: type | None) -> Value:
    rows = hdf5.load_attribute(group, "MATLAB_sparse").item()
    columns = math.prod(file.open_child(group, "jc").shape) - 1
    shape = nodes.decode_shape(np.array([rows, columns], object))
    if 0 in shape:
        return nodes.make_empty(shape)
    return Value(shape, partial(_load_sparse, file, file.make_opener(group), shape, dtype))


def _load_sparse(file: Hdf5File, open_group: Callable[[], Item], shape: Shape, dtype: type | None) -> Array:
    group = open_group()

    def load_part(name: str) -> Array:
        if name not in hdf5.list_members(group):  # a matrix of zeros has neither "ir" nor "data"
            return np.zeros(0)
        return hdf5.load_dataset(file.open_child(group, name)).ravel()

    return nodes.expand_csc(shape, load_part("jc"), load_part("ir"), np.asarray(load_part("data"), dtype))
