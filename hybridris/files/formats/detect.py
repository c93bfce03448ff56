"""This module detects the format of a file from its contents, not its name, and calls the right reader."""

import re
from codecs import BOM_UTF8, BOM_UTF16_BE, BOM_UTF16_LE
from pathlib import Path

from hybridris.files.formats.hdf5 import Hdf5File, Item, PlainReader, is_hdf5
from hybridris.files.formats.mat4 import is_mat4, read_mat4
from hybridris.files.formats.mat5 import is_mat5, read_mat5
from hybridris.files.formats.mat73 import is_mat73, read_mat73
from hybridris.files.formats.nodes import SIZE_LIMIT, Node, Struct, UnsupportedFileError
from hybridris.files.formats.npz import PYTORCH_REFUSAL, read_npz
from hybridris.files.formats.octave_hdf5 import is_octave_hdf5, read_octave_hdf5
from hybridris.files.formats.octave_text import is_octave_text, read_octave_text
from hybridris.files.formats.sources import CompressedSource, FileAdapter, FileSource, Source

_HEAD_BYTES = 2**12  # the start of a file, from which its format is detected
_GZIP_SIGNATURE = b"\x1f\x8b"
# Numbers, separators and comments. The last group allows for a word that the end of the head cuts off.
_BARE_NUMBERS = re.compile(rb"(?:[\s\d.,;()+\-eEij]|NaN|nan|NA|Inf|inf|[#%][^\r\n]*+)*+[NaAnIif]{0,2}")
_LINE_WITH_NUMBER = re.compile(rb"(?m)^[ \t(+\-.]*\d")
_TEXT = re.compile(rb"[^\x00-\x08\x0e-\x1f]*")
_SAVE_ADVICE = "Save named variables with save -v7 or numpy.savez."
_PICKLE_SIGNATURES = tuple(bytes([0x80, protocol]) for protocol in range(2, 6))
_OTHER_FORMATS: dict[bytes | tuple[bytes, ...], str] = {
    b"\x93NUMPY": "It holds one unnamed array. Save named arrays with numpy.savez.",
    b"Octave-1-": "It is in Octave's binary format, which is not supported. Use save -v7.",
    b"version https://git-lfs": "It is a Git LFS pointer, not the data. Fetch the data with git lfs pull.",
    (BOM_UTF16_LE, BOM_UTF16_BE): f"It is UTF-16 text, not a .mat or .npz file. {_SAVE_ADVICE}",
    b"\x80\x02\x8a\x0a\x6c\xfc\x9c\x46": PYTORCH_REFUSAL,  # its format before version 1.6
    _PICKLE_SIGNATURES: "It is a pickle, which is never loaded. Use numpy.savez.",
}


class Reader:
    """A Reader reads one file of any format. The file is open only from a read until ``close``."""

    def __init__(self, path: Path) -> None:
        # Whether MATLAB or Octave wrote the file. For HDF5 this is final only once the variables have been listed.
        self.from_matlab = True
        self._file = FileSource(path)
        self._hdf5_file: Hdf5File | None = None

    def read_root(self) -> Struct:
        """Return the top level of the file, in which no value is loaded yet."""
        source: Source = self._file
        is_gzip = source.read(0, 2) == _GZIP_SIGNATURE
        if is_gzip:
            source = CompressedSource(self._file, 0, self._file.size, is_gzip=True)
        head = source.read(0, _HEAD_BYTES)
        if head.startswith(b"PK"):
            self.from_matlab = False
            return read_npz(FileAdapter(source, self._measure_size(source)))
        if is_mat5(head):
            return read_mat5(source, self._measure_size(source))
        if is_octave_text(head):
            return read_octave_text(source, self._measure_size(source), self._file.size)
        if is_hdf5(source):
            origin = FileAdapter(source, self._measure_size(source)) if is_gzip else self._file.path
            return self._read_hdf5(origin, has_matlab_header=head.startswith(b"MATLAB"))
        if is_mat4(head):
            return read_mat4(source, self._measure_size(source))
        raise UnsupportedFileError(_describe_other_format(head))

    def close(self) -> None:
        if self._hdf5_file:
            self._hdf5_file.close()
        self._file.close()

    def _read_hdf5(self, origin: Path | FileAdapter, has_matlab_header: bool) -> Struct:
        """Detect the dialect of each object separately, since hdf5storage adds MATLAB arrays to any HDF5 file."""
        file = self._hdf5_file = Hdf5File(origin)
        self.from_matlab = has_matlab_header

        def read_any_dialect(item: Item) -> Node:
            if is_octave_hdf5(item):
                self.from_matlab = True
                return read_octave_hdf5(file, item)
            if has_matlab_header or is_mat73(item):
                self.from_matlab = True
                return read_mat73(file, item)
            return plain.read(item)

        plain = PlainReader(file, read_any_dialect)
        return plain.read_group(file.root)

    def _measure_size(self, source: Source) -> int:
        """Return the unpacked size of the file. It is counted, since the size that gzip states wraps at 4 GiB."""
        if not isinstance(source, CompressedSource):
            return self._file.size
        size = source.measure_size(SIZE_LIMIT)
        if size > SIZE_LIMIT:
            raise UnsupportedFileError(
                f"It unpacks to more than the limit of {SIZE_LIMIT / 2**30:g} GiB. Save it without -zip, or split it."
            )
        return size


def _describe_other_format(head: bytes) -> str:
    """Say what a file is that no reader takes, and what to do about it."""
    for signature, description in _OTHER_FORMATS.items():
        if head.startswith(signature):
            return description
    text = head.removeprefix(BOM_UTF8)
    if not text.strip():
        return f"It is empty. {_SAVE_ADVICE}"
    if text.startswith(b"MATLAB"):
        return "It starts like a .mat file, but the rest is truncated or damaged. Copy or save it again."
    if _BARE_NUMBERS.fullmatch(text) and _LINE_WITH_NUMBER.search(text):
        return f"It holds numbers without names, as from save -ascii or a CSV export. {_SAVE_ADVICE}"
    if _TEXT.fullmatch(text):
        return f"It is text, not a .mat, .npz or HDF5 file. {_SAVE_ADVICE}"
    return f"It is truncated, damaged or not a .mat, .npz or HDF5 file. {_SAVE_ADVICE}"
