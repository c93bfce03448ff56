"""What the three dialects of HDF5 share. Nothing outside the file is ever opened.

This keeps to h5py's low-level interface, which is several times faster on the many small datasets of a cell.
"""

import math
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from h5py import h5, h5a, h5d, h5g, h5l, h5o, h5r, h5s

from hybridris.files.formats.arrays import joined
from hybridris.files.formats.nodes import DEPTH_LIMIT, SIZE_LIMIT, Node, Shape, Unreadable, Value, damaged
from hybridris.files.formats.sources import Stream
from hybridris.types import Array

Item = Any  # h5py's identifier of an open group or dataset

_COMPLEX_PARTS = (("real", "imag"), ("r", "i"), ("re", "im"), ("real", "imaginary"), ("r", "j"), ("i", "q"))
_LABEL_BYTES = 2**16  # of a class name, a shape or the like, which are read without being asked for
_TEXT_BYTES = 2**10  # a guess for each text of variable length, whose own is known only once it is read


class OutsideError(ValueError):
    """Data that are not in this file."""


class Hdf5File:
    """Opens on demand, and reads each object into a node once, however many links lead to it."""

    def __init__(self, origin: Path | Stream) -> None:
        self._origin = origin
        self._file: h5py.File | None = None
        self._nodes: dict[Any, Node] = {}

    @property
    def root(self) -> Item:
        return h5g.open(self._opened(), b"/")

    def _opened(self) -> Any:
        if self._file is None:
            self._file = h5py.File(self._origin, "r")
        return self._file.id

    def close(self) -> None:
        if self._file is not None:
            self._file.close()
            self._file = None

    def follow(self, reference: Any) -> Item:
        return h5r.dereference(reference, self._opened())

    def keep(self, item: Item) -> Callable[[], Item]:
        """A way back to ``item`` that outlasts the closing of the file."""
        return partial(self.follow, h5r.create(item, b".", h5r.OBJECT))

    def node(self, find: Callable[[], Item], read: Callable[[Item], Node]) -> Node:
        try:
            item = find()
            address = h5g.get_objinfo(item).objno
            if address not in self._nodes:
                self._nodes[address] = read(item)
            return self._nodes[address]
        except OutsideError:
            return Unreadable("kept in another file, which is never opened", "copy the data into this file")
        except Exception as error:  # h5py has a dozen ways to report one bad object
            return damaged(error)

    def child(self, group: Item, name: str) -> Item:
        """Follows soft links step by step, since one of them may lead through an external link."""
        item, steps, links = group, [name.encode(errors="surrogateescape")], 0
        while steps:
            step = steps.pop()
            kind = item.links.get_info(step).type
            if kind == h5l.TYPE_HARD:
                item = h5o.open(item, step)
                continue
            if kind != h5l.TYPE_SOFT:
                raise OutsideError
            if (links := links + 1) > DEPTH_LIMIT:
                raise ValueError("a link leads to itself")
            target = item.links.get_val(step)
            item = self.root if target.startswith(b"/") else item
            steps += [part for part in reversed(target.split(b"/")) if part not in (b"", b".")]
        return item

    def value(self, dataset: Item, transposed: bool, finish: Callable[[Array], Array] = np.asarray) -> Node:
        """The numbers or texts of a dataset."""
        shape, dtype = dataset.shape, dataset.dtype
        if shape is None:
            return Value((0,), lambda: np.zeros(0))
        if not is_readable(dtype):
            return Unreadable("an HDF5 table, or another type that holds neither numbers nor text")
        again = self.keep(dataset)

        def load() -> Array:
            values = _read(again())
            return finish(values.T if transposed else values)

        stored = bytes_needed(dataset)
        shape += dtype.shape
        return Value(shape[::-1] if transposed else shape, load, dtype.kind in "SO", stored=stored)


def is_group(item: Item) -> bool:
    return isinstance(item, h5g.GroupID)


def members(group: Item) -> tuple[str, ...]:
    names: list[bytes] = []
    group.links.iterate(names.append, idx_type=h5.INDEX_NAME)
    return tuple(name.decode(errors="surrogateescape") for name in names)


def bytes_needed(dataset: Item) -> int:
    """To read ``dataset``. A chunk is unpacked whole, and may be larger than the dataset."""
    layout = dataset.get_create_plist()
    if layout.get_external_count() or layout.get_layout() == h5d.VIRTUAL:
        raise OutsideError
    chunk = layout.get_chunk() if layout.get_layout() == h5d.CHUNKED else ()
    dtype = dataset.dtype
    width = _TEXT_BYTES if dtype.kind == "O" and h5py.check_string_dtype(dtype) else dtype.itemsize
    return int(max(math.prod(dataset.shape), math.prod(chunk)) * width)


def contents(dataset: Item, limit: int = SIZE_LIMIT) -> Array:
    if bytes_needed(dataset) > limit:
        raise ValueError("a part of a variable is far too large")
    return _read(dataset)


def label(dataset: Item) -> Array:
    return contents(dataset, _LABEL_BYTES)


def _read(dataset: Item) -> Array:
    values = np.zeros(dataset.shape, dataset.dtype)
    if values.size:
        dataset.read(h5s.ALL, h5s.ALL, values, h5py.h5t.py_create(dataset.dtype))
    return _decoded(values)


def has_attribute(item: Item, name: str) -> bool:
    return bool(h5a.exists(item, name.encode(errors="surrogateescape")))


def attribute(item: Item, name: str) -> Array:
    opened = h5a.open(item, name.encode(errors="surrogateescape"))
    values = np.zeros(opened.shape, opened.dtype)
    opened.read(values, h5py.h5t.py_create(opened.dtype))
    return _decoded(values)


def attribute_forms(item: Item) -> dict[str, tuple[Shape, np.dtype]]:
    """The shape and type of each attribute that holds numbers or text."""
    forms = {}
    for index in range(h5a.get_num_attrs(item)):
        try:
            opened = h5a.open(item, index=index)
            if opened.shape is not None and is_readable(opened.dtype):
                forms[opened.name.decode(errors="surrogateescape")] = opened.shape, opened.dtype
        except (OSError, TypeError, ValueError, KeyError, RuntimeError):
            continue  # NumPy has no such type, which is no reason to lose the dataset
    return forms


def complex_parts(names: tuple[str, ...]) -> tuple[str, str] | None:
    """The real and the imaginary one, if ``names`` are such a pair."""
    spelled = {name.lower(): name for name in names}
    for real, imaginary in _COMPLEX_PARTS:
        if len(names) == 2 and spelled.keys() == {real, imaginary}:
            return spelled[real], spelled[imaginary]
    return None


def is_readable(dtype: np.dtype) -> bool:
    if dtype.names:
        return complex_parts(dtype.names) is not None and all(dtype[name].kind in "iuf" for name in dtype.names)
    return dtype.base.kind in "biufc" or h5py.check_string_dtype(dtype) is not None


def _decoded(values: Array) -> Array:
    if values.dtype.names and (parts := complex_parts(values.dtype.names)):
        return joined(values[parts[0]], values[parts[1]])
    if h5py.check_string_dtype(values.dtype):
        words = [word.decode(errors="replace") if isinstance(word, bytes) else word for word in values.flat]
        return np.array(words, str).reshape(values.shape)
    return values
