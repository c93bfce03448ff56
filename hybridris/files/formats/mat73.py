"""MAT v7.3: HDF5 with the axes reversed, and MATLAB's class as an attribute."""

import math
from collections.abc import Callable
from functools import partial

import h5py
import numpy as np

from hybridris.files.formats.hdf5_file import (
    Hdf5File,
    Item,
    attribute,
    bytes_needed,
    contents,
    form_of,
    has_attribute,
    is_group,
    label,
    members,
)
from hybridris.files.formats.nodes import (
    SIZE_LIMIT,
    TOO_MANY,
    Node,
    Struct,
    Value,
    as_shape,
    cell,
    dense_from_columns,
    empty,
    foreign,
    texts,
)
from hybridris.types import Array

_INTEGERS = {f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)}
_PLAIN = {"", "double", "single", "logical", "char", "cell", "struct", "canonical empty", *_INTEGERS}
_FIRST_REFERENCES = 64  # a listing looks at no more, and a cell may have a million


def is_matlab(item: Item) -> bool:
    return has_attribute(item, "MATLAB_class")


def read_matlab(file: Hdf5File, item: Item) -> Node:
    kind = str(attribute(item, "MATLAB_class").item()) if is_matlab(item) else ""
    if kind not in _PLAIN:
        return foreign(kind)
    if is_group(item):
        return _sparse(file, item, kind) if has_attribute(item, "MATLAB_sparse") else _struct(file, item)
    if has_attribute(item, "MATLAB_empty") and attribute(item, "MATLAB_empty").any():
        shape = as_shape(label(item))
        return empty(shape if 0 in shape else (0, 0), kind == "char")
    dtype = form_of(item).dtype
    if h5py.check_ref_dtype(dtype) is h5py.Reference:
        return TOO_MANY if bytes_needed(item) > SIZE_LIMIT else cell(item.shape[::-1], _References(file, item).node)
    if kind == "char" and dtype.kind in "iu":
        return file.value(item, transposed=True, finish=texts, is_text=True)
    return file.value(item, transposed=True, finish=partial(np.asarray, dtype=bool if kind == "logical" else None))


def _struct(file: Hdf5File, group: Item) -> Struct:
    again = file.keep(group)
    return Struct(members(group), lambda name: file.node(lambda: file.child(again(), name), partial(read_matlab, file)))


class _References:
    """The items of a cell, or one field of an array of structs."""

    def __init__(self, file: Hdf5File, dataset: Item) -> None:
        self._file, self._dataset = file, file.keep(dataset)
        self._references: Array = np.zeros(0, object)
        self._addresses: list[int] = []
        self._nodes: dict[int, Node] = {}

    def node(self, index: int) -> Node:
        if index >= len(self._references):
            self._fetch(everything=index >= _FIRST_REFERENCES)
        address = self._addresses[index]
        if address not in self._nodes:
            find = partial(self._file.follow, self._references[index])
            self._nodes[address] = self._file.node(find, partial(read_matlab, self._file))
        return self._nodes[address]

    def _fetch(self, everything: bool) -> None:
        dataset = self._dataset()
        count, chosen = math.prod(dataset.shape), dataset.get_space()
        if count > _FIRST_REFERENCES and not everything:
            count = _FIRST_REFERENCES
            chosen.select_elements(np.transpose(np.unravel_index(np.arange(count), dataset.shape)))
        memory = h5py.h5s.create_simple((count,))
        references, addresses = np.empty(count, h5py.ref_dtype), np.empty(count, np.uint64)
        dataset.read(memory, chosen, references)
        dataset.read(memory, chosen, addresses, h5py.h5t.STD_REF_OBJ)
        self._references, self._addresses = references, addresses.tolist()


def _sparse(file: Hdf5File, group: Item, kind: str) -> Value:
    rows = attribute(group, "MATLAB_sparse").item()
    shape = as_shape(np.array([rows, math.prod(file.child(group, "jc").shape) - 1], object))
    if 0 in shape:
        return empty(shape)
    return Value(shape, partial(_dense, file, file.keep(group), shape, bool if kind == "logical" else None))


def _dense(file: Hdf5File, again: Callable[[], Item], shape: tuple[int, ...], dtype: type | None) -> Array:
    """A matrix of zeros has neither ``ir`` nor ``data``."""
    group = again()
    starts, rows, values = (
        contents(file.child(group, name)).ravel() if name in members(group) else np.zeros(0)
        for name in ("jc", "ir", "data")
    )
    return dense_from_columns(shape, starts, rows, np.asarray(values, dtype))
