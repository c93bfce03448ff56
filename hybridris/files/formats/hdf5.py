"""HDF5 as h5py and other row-major programs write it. Attributes are variables too."""

from functools import partial

from hybridris.files.formats.hdf5_file import (
    Hdf5File,
    Item,
    attribute,
    attribute_forms,
    complex_parts,
    is_group,
    members,
)
from hybridris.files.formats.mat73 import is_matlab, read_matlab
from hybridris.files.formats.nodes import Node, Struct, Value, joined
from hybridris.files.formats.octave_hdf5 import is_octave, read_octave

_RESERVED = ("MATLAB_", "Python.", "OCTAVE_", "H5PATH")


class Hdf5Reader:
    """Tells the dialect object by object, since hdf5storage adds MATLAB's arrays to any file."""

    def __init__(self, file: Hdf5File, matlab_header: bool) -> None:
        self._file, self._matlab_header = file, matlab_header
        self.from_matlab = matlab_header  # final once the variables have been listed

    def root(self) -> Struct:
        return self._group(self._file.root)

    def _node(self, item: Item) -> Node:
        if is_octave(item):
            self.from_matlab = True
            return read_octave(self._file, item)
        if self._matlab_header or is_matlab(item):
            self.from_matlab = True
            return read_matlab(self._file, item)
        if not is_group(item):
            return self._file.value(item, transposed=False)
        return self._complex_pair(item) or self._group(item)

    def _child(self, group: Item, name: str) -> Node:
        return self._file.node(partial(self._file.child, group, name), self._node)

    def _group(self, group: Item) -> Struct:
        names = [name for name in members(group) if name not in ("#refs#", "#subsystem#")]
        attributes = self._attributes(group)
        for name in names:
            attributes |= self._dataset_attributes(group, name)
        for name in names:
            attributes.pop(name, None)
        again = self._file.keep(group)
        return Struct((*names, *attributes), lambda name: attributes.get(name) or self._child(again(), name))

    def _dataset_attributes(self, group: Item, name: str) -> dict[str, Node]:
        try:
            item = self._file.child(group, name)
            found = {} if is_group(item) and not self._complex_pair(item) else self._attributes(item)
        except Exception:  # the dataset's own node says what is wrong with it
            return {}
        return {f"{name}.{key}": value for key, value in found.items()}

    def _attributes(self, item: Item) -> dict[str, Node]:
        again = self._file.keep(item)

        def value(name: str, shape: tuple[int, ...], is_text: bool) -> Value:
            return Value(shape, lambda: attribute(again(), name), is_text, is_attribute=True)

        return {
            name: value(name, shape, dtype.kind in "SO")
            for name, (shape, dtype) in attribute_forms(item).items()
            if not name.startswith(_RESERVED)
        }

    def _complex_pair(self, group: Item) -> Value | None:
        """A group of two datasets such as ``real`` and ``imag``, from a language without complex numbers."""
        names = complex_parts(members(group))
        if names is None:
            return None
        parts = [self._file.child(group, name) for name in names]
        if any(is_group(part) or part.dtype.kind not in "iuf" for part in parts):
            return None
        real, imaginary = (self._file.value(part, transposed=False) for part in parts)
        if not (isinstance(real, Value) and isinstance(imaginary, Value) and real.shape == imaginary.shape):
            return None
        return Value(real.shape, lambda: joined(real.load(), imaginary.load()), stored=max(real.size, imaginary.size))
