"""The variables of a hdf5 file."""

import math
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from hybridris.files.formats.nodes import Variable


def variables(path: Path) -> Iterator[tuple[str, Variable]]:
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
        yield name.replace("/", "."), Variable(size, partial(load, name))
