"""The variables of a npz file."""

import math
import zipfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np

from hybridris.checks import InputError
from hybridris.files.formats.nodes import Variable
from hybridris.types import Array


def variables(path: Path) -> Iterator[tuple[str, Variable]]:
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
            yield member[:-4], Variable(size, partial(load, member, dtype.hasobject))
