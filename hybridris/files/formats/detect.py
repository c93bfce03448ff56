"""Tell a file's format from its first bytes, whatever its name."""

import re
from codecs import BOM_UTF8, BOM_UTF16_BE, BOM_UTF16_LE
from pathlib import Path

from hybridris.checks import InputError
from hybridris.files.formats.hdf5 import Hdf5Reader
from hybridris.files.formats.hdf5_file import Hdf5File
from hybridris.files.formats.mat4 import is_mat4, read_mat4
from hybridris.files.formats.mat5 import is_mat5, read_mat5
from hybridris.files.formats.nodes import SIZE_LIMIT, Struct, TooLargeError
from hybridris.files.formats.npz import read_npz
from hybridris.files.formats.octave_text import is_octave_text, read_octave_text
from hybridris.files.formats.sources import FileSource, Inflated, Source, Stream

_HEAD_BYTES = 2**12
_LARGEST_USER_BLOCK = 2**24  # before an HDF5 signature; MATLAB's has 512 bytes
_GZIP = b"\x1f\x8b"
_HDF5 = b"\x89HDF\r\n\x1a\n"
_BARE_NUMBERS = re.compile(rb"(?:[\s\d.,;()+\-eEij]|NaN|nan|NA|Inf|inf|[#%][^\r\n]*+)*+[NaAnIif]{0,2}")
_TEXT = re.compile(rb"[^\x00-\x08\x0e-\x1f]*")
_SAVE = "save named variables with save -v7 or numpy.savez"
_OTHER_FORMATS = {
    b"\x93NUMPY": "holds one unnamed array: save named arrays with numpy.savez",
    b"Octave-1-": "is in Octave's binary format, which is not read: use save -v7",
    b"version https://git-lfs": "is a Git LFS pointer, not the data: fetch them with git lfs pull",
    **dict.fromkeys((BOM_UTF16_LE, BOM_UTF16_BE), f"is UTF-16 text, not a .mat or .npz file: {_SAVE}"),
    **{bytes([0x80, protocol]): "is a pickle, which is never loaded: use numpy.savez" for protocol in range(2, 6)},
}


class Reader:
    """One file, which is open only between a read and ``close``."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._file = FileSource(path)
        self._hdf5_file: Hdf5File | None = None
        self._hdf5: Hdf5Reader | None = None
        self._is_npz = False

    @property
    def from_matlab(self) -> bool:
        return self._hdf5.from_matlab if self._hdf5 else not self._is_npz

    def close(self) -> None:
        if self._hdf5_file:
            self._hdf5_file.close()
        self._file.close()

    def root(self) -> Struct:
        zipped = self._file.read(0, 2) == _GZIP
        source: Source = Inflated(self._file, 0, self._file.size, gzip=True) if zipped else self._file
        head = source.read(0, _HEAD_BYTES)
        if head.startswith(b"PK"):
            self._is_npz = True
            return read_npz(Stream(source, self._size(source)))
        if is_mat5(head):
            return read_mat5(source, self._size(source))
        if is_octave_text(head):
            return read_octave_text(source, self._size(source), self._file.size)
        if _is_hdf5(source):
            self._hdf5_file = Hdf5File(Stream(source, self._size(source)) if zipped else self._file.path)
            self._hdf5 = Hdf5Reader(self._hdf5_file, matlab_header=head.startswith(b"MATLAB"))
            return self._hdf5.root()
        if is_mat4(head):
            return read_mat4(source, self._size(source))
        raise InputError(f"{self._path} {_refusal(head)}")

    def _size(self, source: Source) -> int:
        """Of the file once unpacked. It is counted, since the size that gzip states wraps around at 4 GiB."""
        if not isinstance(source, Inflated):
            return self._file.size
        size = source.measure(SIZE_LIMIT)
        if size > SIZE_LIMIT:
            raise TooLargeError(
                f"unpacks to more than the limit of {SIZE_LIMIT / 2**30:g} GiB: save it without -zip, or split the file"
            )
        return size


def _is_hdf5(source: Source) -> bool:
    offset = 0
    while offset <= _LARGEST_USER_BLOCK:
        if source.read(offset, len(_HDF5)) == _HDF5:
            return True
        offset = max(512, 2 * offset)
    return False


def _refusal(head: bytes) -> str:
    for start, cause in _OTHER_FORMATS.items():
        if head.startswith(start):
            return cause
    text = head.removeprefix(BOM_UTF8)
    if not text.strip():
        return "is empty"
    if text.startswith(b"MATLAB"):
        return "is truncated or damaged: it starts as a .mat file, but does not go on as one"
    if _BARE_NUMBERS.fullmatch(text) and re.search(rb"(?m)^[ \t(+\-.]*\d", text):
        return f"holds bare numbers without names, as from save -ascii or a CSV export: {_SAVE}"
    if _TEXT.fullmatch(text):
        return f"is text, not a .mat, .npz or HDF5 file: {_SAVE}"
    return "is truncated, damaged or not a .mat, .npz or HDF5 file"
