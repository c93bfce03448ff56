"""This module reads NumPy's ``.npz``, which is a zip archive of ``.npy`` arrays. Nothing is unpickled."""

import io
import math
import zipfile
from functools import partial

import numpy as np

from hybridris.files.formats import nodes
from hybridris.files.formats.nodes import Node, Shape, Struct, Unreadable, UnsupportedFileError, Value
from hybridris.files.formats.sources import FileAdapter
from hybridris.types import Array

PYTORCH_REFUSAL = (
    "It is a PyTorch .pt file, which is a pickle and is never loaded. Save the tensors with numpy.savez, as in "
    "numpy.savez('data.npz', Y=Y.numpy(force=True))."
)
_HEADER_BYTES = 2**14  # NumPy refuses a header of over 10,000 bytes, but only after it has read all of it


def read_npz(file: FileAdapter) -> Struct:
    zipped = zipfile.ZipFile(file)
    members = [member for member in zipped.infolist() if member.filename.endswith(".npy")]
    if any(name.endswith("/data.pkl") for name in zipped.namelist()):
        raise UnsupportedFileError(PYTORCH_REFUSAL)
    if zipped.infolist() and not members:
        raise UnsupportedFileError("It is a zip archive without NumPy arrays. Unpack it first.")
    fields = {}
    for member in members:
        name = member.filename.removesuffix(".npy").replace("/", ".")
        fields[name] = _read_member(zipped, member)
    return nodes.make_struct(fields)


def _read_member(zipped: zipfile.ZipFile, member: zipfile.ZipInfo) -> Node:
    if member.compress_type == zipfile.ZIP_BZIP2:
        return Unreadable("packed with bzip2, so its size cannot be checked first", "Save it with numpy.savez.")
    try:
        shape, dtype = _read_header(zipped, member)
    except Exception as error:  # zipfile and NumPy raise many types of error for a bad member
        return nodes.mark_as_damaged(error)
    if dtype.hasobject:
        return Unreadable("made of pickled objects, which are never loaded", "Save plain arrays.")
    load = partial(_load_member, zipped, member)
    return Value(shape, load, is_text=dtype.kind in "SU", load_bytes=math.prod(shape) * dtype.itemsize)


def _read_header(zipped: zipfile.ZipFile, member: zipfile.ZipInfo) -> tuple[Shape, np.dtype]:
    with zipped.open(member) as file:
        head = io.BytesIO(file.read(_HEADER_BYTES))
    if np.lib.format.read_magic(head) == (1, 0):
        shape, _, dtype = np.lib.format.read_array_header_1_0(head)
    else:
        shape, _, dtype = np.lib.format.read_array_header_2_0(head)
    if min(shape, default=0) < 0:
        raise ValueError("An array has a negative size.")
    return shape, dtype


def _load_member(zipped: zipfile.ZipFile, member: zipfile.ZipInfo) -> Array:
    with zipped.open(member) as file:
        return np.lib.format.read_array(file, allow_pickle=False)
