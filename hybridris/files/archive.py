"""Named arrays in ``.npz``, MAT v4 to v7 and MAT v7.3 files. Sizes are checked first, and nothing is unpickled."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from scipy.sparse import issparse

from hybridris.checks import InputError
from hybridris.files.formats import hdf5, mat5, npz
from hybridris.files.formats.nodes import SIZE_LIMIT
from hybridris.types import Array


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
            reader = npz.variables if not self.from_matlab else hdf5.variables if h5py.is_hdf5(path) else mat5.variables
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
