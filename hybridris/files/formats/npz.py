"""NumPy's ``.npz``. Nothing is unpickled."""

import io
import math
import zipfile
from functools import partial

import numpy as np

from hybridris.files.formats.nodes import Node, Struct, Unreadable, Value, damaged, struct
from hybridris.files.formats.sources import Stream
from hybridris.types import Array

_HEADER_BYTES = 2**14  # NumPy refuses a header beyond 10,000 bytes, but only once it has read it


def read_npz(stream: Stream) -> Struct:
    zipped = zipfile.ZipFile(stream)
    members = [member for member in zipped.infolist() if member.filename.endswith(".npy")]
    if zipped.infolist() and not members:
        raise ValueError("it is a zip archive without NumPy arrays: unpack it first")
    return struct({member.filename[:-4].replace("/", "."): _node(zipped, member) for member in members})


def _node(zipped: zipfile.ZipFile, member: zipfile.ZipInfo) -> Node:
    if member.compress_type == zipfile.ZIP_BZIP2:
        return Unreadable("packed with bzip2, whose size cannot be checked first", "save it with numpy.savez")
    try:
        shape, dtype = _header(zipped, member)
    except Exception as error:  # zipfile and NumPy have many ways to report one bad member
        return damaged(error)
    if dtype.hasobject:
        return Unreadable("made of pickled objects, which are never loaded", "save plain arrays")
    return Value(shape, partial(_load, zipped, member), dtype.kind in "SU", stored=math.prod(shape) * dtype.itemsize)


def _header(zipped: zipfile.ZipFile, member: zipfile.ZipInfo) -> tuple[tuple[int, ...], np.dtype]:
    with zipped.open(member) as file:
        head = io.BytesIO(file.read(_HEADER_BYTES))
    old = np.lib.format.read_magic(head) == (1, 0)
    shape, _, dtype = (np.lib.format.read_array_header_1_0 if old else np.lib.format.read_array_header_2_0)(head)
    if min(shape, default=0) < 0:
        raise ValueError("a size is negative")
    return shape, dtype


def _load(zipped: zipfile.ZipFile, member: zipfile.ZipInfo) -> Array:
    with zipped.open(member) as file:
        return np.lib.format.read_array(file, allow_pickle=False)
