"""The variables of a mat5 file."""

import math
import struct
import zlib
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from scipy.io import loadmat, whosmat

from hybridris.files.formats.nodes import SIZE_LIMIT, Variable

_COMPRESSED = 15  # miCOMPRESSED in a MAT v5 tag


def variables(path: Path) -> Iterator[tuple[str, Variable]]:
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
            yield name, Variable(size, partial(load, name))


def _fields(name: str, value: Any) -> Iterator[tuple[str, Variable]]:
    if isinstance(value, np.ndarray) and value.dtype.names and value.size == 1:
        for field in value.dtype.names:
            yield from _fields(f"{name}.{field}", value[field].item())
    else:
        yield name, Variable(16 * math.prod(np.shape(value)), lambda: value)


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
