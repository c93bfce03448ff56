"""What the three dialects of HDF5 share. Nothing outside the file is ever opened.

This keeps to h5py's low-level interface, which is several times faster on the many small datasets of a cell.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache, partial
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from h5py import h5, h5a, h5d, h5g, h5l, h5o, h5r, h5s, h5t

from hybridris.files.formats.nodes import DEPTH_LIMIT, SIZE_LIMIT, Node, Shape, Unreadable, Value, damaged, joined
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

    def value(
        self, dataset: Item, transposed: bool, finish: Callable[[Array], Array] = np.asarray, is_text: bool = False
    ) -> Node:
        """The numbers or texts of a dataset."""
        shape, form = dataset.shape, form_of(dataset)
        if shape is None:
            return Value((0,), lambda: np.zeros(0))
        if not form.is_readable:
            return Unreadable("an HDF5 table, or another type that holds neither numbers nor text")
        again = self.keep(dataset)

        def load() -> Array:
            values = _read(again(), shape, form)
            return finish(values.T if transposed else values)

        whole = shape + form.dtype.shape
        stored = _bytes_needed(dataset, shape, form)
        return Value(whole[::-1] if transposed else whole, load, is_text or form.is_text, stored=stored)


@dataclass(frozen=True)
class Form:
    """An HDF5 type, as NumPy holds it."""

    dtype: np.dtype
    in_memory: Any
    is_text: bool
    is_readable: bool
    parts: tuple[str, str] | None  # of a complex number


def form_of(holder: Any) -> Form:
    """Of a dataset or an attribute."""
    return _form(holder.get_type().encode())


@lru_cache(maxsize=64)
def _form(encoded: bytes) -> Form:
    dtype = h5t.decode(encoded).dtype
    is_text = h5py.check_string_dtype(dtype) is not None
    numeric_fields = all(dtype[name].kind in "iuf" for name in dtype.names or ())
    parts = complex_parts(dtype.names) if dtype.names and numeric_fields else None
    is_readable = is_text or parts is not None or dtype.base.kind in "biufc"
    return Form(dtype, h5t.py_create(dtype), is_text, is_readable, parts)


def is_group(item: Item) -> bool:
    return isinstance(item, h5g.GroupID)


def members(group: Item) -> tuple[str, ...]:
    names: list[bytes] = []
    group.links.iterate(names.append, idx_type=h5.INDEX_NAME)
    return tuple(name.decode(errors="surrogateescape") for name in names)


def bytes_needed(dataset: Item) -> int:
    return _bytes_needed(dataset, dataset.shape, form_of(dataset))


def _bytes_needed(dataset: Item, shape: Shape, form: Form) -> int:
    """A chunk is unpacked whole, and may be larger than the dataset."""
    layout = dataset.get_create_plist()
    kind = layout.get_layout()
    if kind == h5d.VIRTUAL or layout.get_external_count():
        raise OutsideError
    chunk = layout.get_chunk() if kind == h5d.CHUNKED else ()
    width = _TEXT_BYTES if form.is_text and form.dtype.kind == "O" else form.dtype.itemsize
    return int(max(math.prod(shape), math.prod(chunk)) * width)


def contents(dataset: Item, limit: int = SIZE_LIMIT) -> Array:
    shape, form = dataset.shape, form_of(dataset)
    if _bytes_needed(dataset, shape, form) > limit:
        raise ValueError("a part of a variable is far too large")
    return _read(dataset, shape, form)


def label(dataset: Item) -> Array:
    return contents(dataset, _LABEL_BYTES)


def _read(dataset: Item, shape: Shape, form: Form) -> Array:
    values = np.zeros(shape, form.dtype)
    if values.size:
        dataset.read(h5s.ALL, h5s.ALL, values, form.in_memory)
    return _decoded(values, form)


def has_attribute(item: Item, name: str) -> bool:
    return bool(h5a.exists(item, name.encode(errors="surrogateescape")))


def attribute(item: Item, name: str) -> Array:
    opened = h5a.open(item, name.encode(errors="surrogateescape"))
    form = form_of(opened)
    values = np.zeros(opened.shape, form.dtype)
    opened.read(values, form.in_memory)
    return _decoded(values, form)


def attribute_forms(item: Item) -> dict[str, tuple[Shape, np.dtype]]:
    """The shape and type of each attribute that holds numbers or text."""
    forms = {}
    for index in range(h5a.get_num_attrs(item)):
        try:
            opened = h5a.open(item, index=index)
            if opened.shape is not None and form_of(opened).is_readable:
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


def _decoded(values: Array, form: Form) -> Array:
    if form.parts:
        return joined(values[form.parts[0]], values[form.parts[1]])
    if form.is_text:
        words = [word.decode(errors="replace") if isinstance(word, bytes) else word for word in values.flat]
        return np.array(words, str).reshape(values.shape)
    return values
