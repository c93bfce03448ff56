"""This module reads HDF5. It never opens anything outside the file.

``PlainReader`` reads the plain dialect, which h5py and other row-major programs write. The other two dialects,
``mat73`` and ``octave_hdf5``, use the rest of this module too. All three use the low-level interface of h5py, which is
several times faster on the many small datasets of a cell.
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

from hybridris.files.formats import nodes
from hybridris.files.formats.nodes import DEPTH_LIMIT, SIZE_LIMIT, Node, Shape, Struct, Unreadable, Value
from hybridris.files.formats.sources import FileAdapter, Source
from hybridris.types import Array

_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_MAX_USER_BLOCK_BYTES = 2**24  # before the signature; MATLAB puts 512 bytes there
_MAX_METADATA_BYTES = 2**16  # of a class name, a shape or the like, which are always read
_TEXT_BYTES = 2**10  # a guess for a text of variable length, whose true size is known only after reading it
_COMPLEX_PARTS = (("real", "imag"), ("r", "i"), ("re", "im"), ("real", "imaginary"), ("r", "j"), ("i", "q"))
# Programs keep their own records under these names, so they are not the user's variables.
_RESERVED_GROUPS = ("#refs#", "#subsystem#")
_RESERVED_ATTRIBUTE_PREFIXES = ("MATLAB_", "Python.", "OCTAVE_", "H5PATH")

Item = Any  # h5py's identifier of an open group or dataset


class _ExternalDataError(ValueError):
    """The data of a link or a dataset are in another file."""


@dataclass(frozen=True)
class _DataType:
    """A _DataType is an HDF5 type, and the way in which NumPy holds it."""

    dtype: np.dtype
    memory_type: Any  # what h5py converts the data to
    is_text: bool
    is_readable: bool
    complex_parts: tuple[str, str] | None  # the fields of a compound type that stands for a complex number


class Hdf5File:
    """An Hdf5File opens on demand. It reads each object into a node once, however many links lead to the object."""

    def __init__(self, origin: Path | FileAdapter) -> None:
        self._origin = origin
        self._file: h5py.File | None = None
        self._nodes: dict[Any, Node] = {}

    @property
    def root(self) -> Item:
        return h5g.open(self._open(), b"/")

    def close(self) -> None:
        if self._file is not None:
            self._file.close()
            self._file = None

    def open_reference(self, reference: Any) -> Item:
        return h5r.dereference(reference, self._open())

    def make_opener(self, item: Item) -> Callable[[], Item]:
        """Return a function that opens ``item`` again, even after the file has been closed."""
        return partial(self.open_reference, h5r.create(item, b".", h5r.OBJECT))

    def open_child(self, group: Item, name: str) -> Item:
        """Open a member of a group. Soft links are followed step by step, since they may pass an external link."""
        item, steps, soft_links = group, [_encode_name(name)], 0
        while steps:
            step = steps.pop()
            kind = item.links.get_info(step).type
            if kind == h5l.TYPE_HARD:
                item = h5o.open(item, step)
                continue
            if kind != h5l.TYPE_SOFT:
                raise _ExternalDataError
            soft_links += 1
            if soft_links > DEPTH_LIMIT:
                raise ValueError("A link leads to itself.")
            target = item.links.get_val(step)
            if target.startswith(b"/"):
                item = self.root
            steps += [part for part in reversed(target.split(b"/")) if part not in (b"", b".")]
        return item

    def read_node(self, open_item: Callable[[], Item], read: Callable[[Item], Node]) -> Node:
        """Return ``read(open_item())``, or an ``Unreadable`` node if either call fails."""
        try:
            item = open_item()
            address = h5g.get_objinfo(item).objno
            if address not in self._nodes:
                self._nodes[address] = read(item)
            return self._nodes[address]
        except _ExternalDataError:
            return Unreadable("stored in another file, which is never opened", "Copy the data into this file.")
        except Exception as error:  # h5py raises many types of error for a bad object
            return nodes.mark_as_damaged(error)

    def read_struct(self, group: Item, read: Callable[[Item], Node]) -> Struct:
        """Return a group as a struct, whose fields are read with ``read``."""
        reopen = self.make_opener(group)
        return Struct(list_members(group), lambda name: self.read_node(lambda: self.open_child(reopen(), name), read))

    def read_value(
        self, dataset: Item, transposed: bool, convert: Callable[[Array], Array] = np.asarray, is_text: bool = False
    ) -> Node:
        """Return the node for the numbers or texts of a dataset. ``convert`` is applied when they are loaded."""
        shape, datatype = dataset.shape, read_datatype(dataset)
        if shape is None:
            return nodes.make_empty((0,))
        if not datatype.is_readable:
            return Unreadable("an HDF5 table, or another type that holds neither numbers nor text")
        reopen = self.make_opener(dataset)

        def load() -> Array:
            values = _load_unchecked(reopen(), shape, datatype)
            return convert(values.T if transposed else values)

        full_shape = shape + datatype.dtype.shape
        if transposed:
            full_shape = full_shape[::-1]
        load_bytes = count_load_bytes(dataset, shape, datatype)
        return Value(full_shape, load, is_text or datatype.is_text, load_bytes=load_bytes)

    def _open(self) -> Any:
        if self._file is None:
            self._file = h5py.File(self._origin, "r")
        return self._file.id


class PlainReader:
    """A PlainReader reads HDF5 in NumPy's order of axes. Attributes count as variables too.

    The members of a group are read with ``read_member``, since each of them may be in another dialect.
    """

    def __init__(self, file: Hdf5File, read_member: Callable[[Item], Node]) -> None:
        self._file, self._read_member = file, read_member

    def read(self, item: Item) -> Node:
        if not is_group(item):
            return self._file.read_value(item, transposed=False)
        return self._read_complex_pair(item) or self.read_group(item)

    def read_group(self, group: Item) -> Struct:
        """Return a struct of the members of a group, its attributes, and the attributes of its datasets."""
        names = [name for name in list_members(group) if name not in _RESERVED_GROUPS]
        attributes = self._read_attributes(group)
        for name in names:
            attributes |= self._read_dataset_attributes(group, name)
        for name in names:
            attributes.pop(name, None)
        reopen = self._file.make_opener(group)

        def read_field(name: str) -> Node:
            if name in attributes:
                return attributes[name]
            return self._file.read_node(partial(self._file.open_child, reopen(), name), self._read_member)

        return Struct((*names, *attributes), read_field)

    def _read_dataset_attributes(self, group: Item, name: str) -> dict[str, Node]:
        try:
            item = self._file.open_child(group, name)
            if is_group(item) and not self._read_complex_pair(item):
                return {}
            attributes = self._read_attributes(item)
        except Exception:  # the node of the dataset itself says what is wrong with it
            return {}
        return {f"{name}.{key}": value for key, value in attributes.items()}

    def _read_attributes(self, item: Item) -> dict[str, Node]:
        reopen = self._file.make_opener(item)

        def load(name: str) -> Array:
            return load_attribute(reopen(), name)

        return {
            name: Value(shape, partial(load, name), is_text=dtype.kind in "SO", is_attribute=True)
            for name, (shape, dtype) in _list_attributes(item).items()
            if not name.startswith(_RESERVED_ATTRIBUTE_PREFIXES)
        }

    def _read_complex_pair(self, group: Item) -> Value | None:
        """Return a group of two datasets such as ``real`` and ``imag`` as one array, or None for any other group.

        Languages without complex numbers write such groups.
        """
        names = _find_complex_parts(list_members(group))
        if names is None:
            return None
        parts = [self._file.open_child(group, name) for name in names]
        if any(is_group(part) or part.dtype.kind not in "iuf" for part in parts):
            return None
        real, imaginary = (self._file.read_value(part, transposed=False) for part in parts)
        if not (isinstance(real, Value) and isinstance(imaginary, Value) and real.shape == imaginary.shape):
            return None
        load_bytes = max(real.size, imaginary.size)
        return Value(real.shape, lambda: nodes.join_complex(real.load(), imaginary.load()), load_bytes=load_bytes)


def is_hdf5(source: Source) -> bool:
    """Return whether the signature of HDF5 is at one of the offsets 0, 512, 1024, 2048 and so on."""
    offset = 0
    while offset <= _MAX_USER_BLOCK_BYTES:
        if source.read(offset, len(_SIGNATURE)) == _SIGNATURE:
            return True
        offset = max(512, 2 * offset)
    return False


def is_group(item: Item) -> bool:
    return isinstance(item, h5g.GroupID)


def list_members(group: Item) -> tuple[str, ...]:
    names: list[bytes] = []
    group.links.iterate(names.append, idx_type=h5.INDEX_NAME)
    return tuple(name.decode(errors="surrogateescape") for name in names)


def read_datatype(dataset_or_attribute: Any) -> _DataType:
    return _decode_datatype(dataset_or_attribute.get_type().encode())


@lru_cache(maxsize=64)
def _decode_datatype(encoded: bytes) -> _DataType:
    dtype = h5t.decode(encoded).dtype
    is_text = h5py.check_string_dtype(dtype) is not None
    complex_parts = None
    if dtype.names and all(dtype[name].kind in "iuf" for name in dtype.names):
        complex_parts = _find_complex_parts(dtype.names)
    is_readable = is_text or complex_parts is not None or dtype.base.kind in "biufc"
    return _DataType(dtype, h5t.py_create(dtype), is_text, is_readable, complex_parts)


def _find_complex_parts(names: tuple[str, ...]) -> tuple[str, str] | None:
    """Return the names of the real and of the imaginary part, or None if ``names`` are not such a pair."""
    spellings = {name.lower(): name for name in names}
    for real, imaginary in _COMPLEX_PARTS:
        if len(names) == 2 and spellings.keys() == {real, imaginary}:
            return spellings[real], spellings[imaginary]
    return None


def count_load_bytes(dataset: Item, shape: Shape, datatype: _DataType) -> int:
    """Return the memory that loading a dataset needs, after checking that its data are in this file."""
    properties = dataset.get_create_plist()
    layout = properties.get_layout()
    if layout == h5d.VIRTUAL or properties.get_external_count():
        raise _ExternalDataError
    # A chunk is unpacked whole, and may be larger than the dataset.
    chunk = properties.get_chunk() if layout == h5d.CHUNKED else ()
    width = _TEXT_BYTES if datatype.is_text and datatype.dtype.kind == "O" else datatype.dtype.itemsize
    return int(max(math.prod(shape), math.prod(chunk)) * width)


def load_dataset(dataset: Item, limit: int = SIZE_LIMIT) -> Array:
    """Return the contents of a dataset, after checking that they take at most ``limit`` bytes."""
    shape, datatype = dataset.shape, read_datatype(dataset)
    if count_load_bytes(dataset, shape, datatype) > limit:
        raise ValueError("A part of a variable is far too large.")
    return _load_unchecked(dataset, shape, datatype)


def load_metadata(dataset: Item) -> Array:
    """Return the contents of a dataset that must be small, such as a class name or a shape."""
    return load_dataset(dataset, _MAX_METADATA_BYTES)


def _load_unchecked(dataset: Item, shape: Shape, datatype: _DataType) -> Array:
    values = np.zeros(shape, datatype.dtype)
    if values.size:
        dataset.read(h5s.ALL, h5s.ALL, values, datatype.memory_type)
    return _decode_values(values, datatype)


def has_attribute(item: Item, name: str) -> bool:
    return bool(h5a.exists(item, _encode_name(name)))


def load_attribute(item: Item, name: str) -> Array:
    attribute = h5a.open(item, _encode_name(name))
    datatype = read_datatype(attribute)
    values = np.zeros(attribute.shape, datatype.dtype)
    attribute.read(values, datatype.memory_type)
    return _decode_values(values, datatype)


def _list_attributes(item: Item) -> dict[str, tuple[Shape, np.dtype]]:
    """Return the shape and the type of each attribute that holds numbers or text."""
    found = {}
    for index in range(h5a.get_num_attrs(item)):
        try:
            attribute = h5a.open(item, index=index)
            if attribute.shape is not None and read_datatype(attribute).is_readable:
                found[attribute.name.decode(errors="surrogateescape")] = attribute.shape, attribute.dtype
        except (OSError, TypeError, ValueError, KeyError, RuntimeError):
            continue  # NumPy has no such type, but the dataset can still be read
    return found


def _decode_values(values: Array, datatype: _DataType) -> Array:
    if datatype.complex_parts:
        real, imaginary = datatype.complex_parts
        return nodes.join_complex(values[real], values[imaginary])
    if datatype.is_text:
        words = [word.decode(errors="replace") if isinstance(word, bytes) else word for word in values.flat]
        return np.array(words, str).reshape(values.shape)
    return values


def _encode_name(name: str) -> bytes:
    return name.encode(errors="surrogateescape")
