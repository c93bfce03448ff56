"""Named arrays in ``.npz``, MAT v4 to v7 and MAT v7.3 files. Sizes are checked first, and nothing is unpickled."""

import math
import struct
import warnings
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from scipy.io import loadmat, whosmat
from scipy.sparse import issparse

from hybridris.checks import InputError
from hybridris.types import Array

SIZE_LIMIT = 2**31  # bytes of one variable as double-precision complex numbers
_COMPRESSED = 15  # miCOMPRESSED in a MAT v5 tag


@dataclass(frozen=True)
class _Variable:
    size: int  # bytes once loaded
    load: Callable[[], Any]


class Archive:
    """The variables of one file. A field of a struct is named ``struct.field``."""

    def __init__(self, path: Path) -> None:
        self.path = path
        if not path.is_file():
            raise InputError(f"{path} is a folder, not a file" if path.is_dir() else f"{path} does not exist")
        with path.open("rb") as file:
            magic = file.read(6)
        if not magic:
            raise InputError(f"{path} is empty")
        if magic == b"\x93NUMPY":
            raise InputError(f"{path} holds one unnamed array: save named arrays with numpy.savez")
        self.from_matlab = not magic.startswith(b"PK")
        with self._reading():
            reader = _npz if not self.from_matlab else _hdf5 if h5py.is_hdf5(path) else _mat
            self._variables = dict(reader(path))

    @contextmanager
    def _reading(self) -> Iterator[None]:
        try:
            with warnings.catch_warnings(action="ignore"):
                yield
        except (InputError, MemoryError):
            raise
        except Exception as error:  # each library has its own dozen ways to report a damaged file
            raise InputError(f"{self.path} is truncated, damaged or not a .mat or .npz file ({error})") from None

    def find(self, name: str) -> str | None:
        """The variable that ``name`` means: itself or a struct's field, or else either in another letter case."""
        tests: tuple[Callable[[str], bool], ...] = (
            lambda key: key == name,
            lambda key: key.endswith(f".{name}"),
            lambda key: key.lower() == name.lower(),
            lambda key: key.lower().endswith(f".{name.lower()}"),
        )
        for test in tests:
            matches = [key for key in self._variables if test(key)]
            if len(matches) > 1:
                raise InputError(f"{self.path} has several variables that could be {name}: {', '.join(matches)}")
            if matches:
                return matches[0]
        return None

    def read(self, name: str, advice: str = "") -> Array:
        key = self.find(name)
        if key is None:
            found = ", ".join(self._variables) or "nothing"
            raise InputError(f"{self.path} has no variable {name}; it holds {found}{advice}")
        size = self._variables[key].size
        if size > SIZE_LIMIT:
            raise InputError(
                f"{key} in {self.path} would take {size / 2**30:,.1f} GiB, and the limit is {SIZE_LIMIT / 2**30:g} GiB "
                "a variable: split the file"
            )
        with self._reading():
            value = self._variables[key].load()
        return np.asarray(value.toarray() if issparse(value) else value)

    def get(self, name: str, default: Any = None) -> Any:
        return self.read(name) if self.find(name) else default


def _npz(path: Path) -> Iterator[tuple[str, _Variable]]:
    def load(member: str, pickled: bool) -> Array:
        if pickled:
            raise InputError(
                f"{member[:-4]} in {path} holds pickled objects, which are never loaded: save plain arrays"
            )
        with zipfile.ZipFile(path) as zipped, zipped.open(member) as file:
            return np.lib.format.read_array(file, allow_pickle=False)

    with zipfile.ZipFile(path) as zipped:
        for member in (name for name in zipped.namelist() if name.endswith(".npy")):
            with zipped.open(member) as file:
                old = np.lib.format.read_magic(file) == (1, 0)
                shape, _, dtype = (np.lib.format.read_array_header_1_0 if old else np.lib.format.read_array_header_2_0)(
                    file
                )
            size = math.prod(shape) * max(16, dtype.itemsize)
            yield member[:-4], _Variable(size, partial(load, member, dtype.hasobject))


def _hdf5(path: Path) -> Iterator[tuple[str, _Variable]]:
    def load(name: str) -> Any:
        with h5py.File(path, "r") as file:
            dataset = file[name]
            if dataset.attrs.get("MATLAB_empty") or dataset.shape is None:
                return np.zeros(0)
            values = np.asarray(dataset[()])
            if dataset.attrs.get("MATLAB_class") in (b"char", "char"):
                return "".join(map(chr, values.ravel()))
        return (values["real"] + 1j * values["imag"] if values.dtype.names else values).T

    found: dict[str, int] = {}

    def note(name: str, item: Any) -> None:
        if isinstance(item, h5py.Dataset) and not name.startswith("#") and not (item.external or item.is_virtual):
            found[name] = math.prod(item.shape or ()) * max(16, item.dtype.itemsize)

    with h5py.File(path, "r") as file:
        file.visititems(note)
    for name, size in found.items():
        yield name.replace("/", "."), _Variable(size, partial(load, name))


def _mat(path: Path) -> Iterator[tuple[str, _Variable]]:
    def load(name: str) -> Any:
        with path.open("rb") as file:
            return loadmat(file, variable_names=[name])[name]

    with path.open("rb") as file:
        listed = whosmat(file)
    unpacked = _unpacked_sizes(path)
    for (name, shape, kind), stored in zip(listed, unpacked or [0] * len(listed), strict=True):
        size = max(16 * math.prod(shape), stored)
        if kind == "struct" and size <= SIZE_LIMIT:
            yield from _fields(name, load(name))
        elif not name.startswith("__"):
            yield name, _Variable(size, partial(load, name))


def _fields(name: str, value: Any) -> Iterator[tuple[str, _Variable]]:
    if isinstance(value, np.ndarray) and value.dtype.names and value.size == 1:
        for field in value.dtype.names:
            yield from _fields(f"{name}.{field}", value[field].item())
    else:
        yield name, _Variable(16 * math.prod(np.shape(value)), lambda: value)


def _unpacked_sizes(path: Path) -> list[int]:
    """Bytes of each variable of a MAT v5 file once decompressed, which SciPy cannot tell without loading a struct."""
    sizes = []
    with path.open("rb") as file:
        order = {b"IM": "<II", b"MI": ">II"}.get(file.read(128)[126:])
        while order and (tag := file.read(8)):
            kind, length = struct.unpack(order, tag)
            end = file.tell() + length
            if end > path.stat().st_size:
                raise EOFError("it ends inside a variable")
            if kind == _COMPRESSED:
                length = struct.unpack(order, zlib.decompressobj().decompress(file.read(4096), 8))[1]
            sizes.append(length)
            file.seek(end)
    return sizes
