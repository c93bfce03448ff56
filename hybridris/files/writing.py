"""Write files whole or not at all.

MAT v5 files as MATLAB itself would hold the values: doubles, cell arrays of text and valid names.
"""

import os
import re
import struct
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from itertools import count
from pathlib import Path
from typing import IO, Any

import numpy as np
from scipy.io import savemat

from hybridris.checks import InputError

EXACT_INTEGERS = 2**53  # beyond this a double skips whole numbers
_NAME_LENGTH = 63  # namelengthmax
_KEYWORDS = {
    *("break", "case", "catch", "classdef", "continue", "else", "elseif", "end", "for", "function", "global"),
    *("if", "otherwise", "parfor", "persistent", "return", "spmd", "switch", "try", "while"),
}
_INT8, _INT32, _UINT32, _MATRIX, _UTF16, _UTF32 = 1, 5, 6, 14, 17, 18  # the format's types of element
_CELL, _CHAR = 1, 4  # its classes of array


def write_mat(file: IO[bytes], arrays: Mapping[str, Any]) -> None:
    variables = _struct(arrays)
    # SciPy writes text as UTF-8 but counts its characters, so Octave cuts whatever is not ASCII short.
    wide = {name: value for name, value in variables.items() if _is_wide_text(value)}
    savemat(file, {name: value for name, value in variables.items() if name not in wide}, long_field_names=True)
    for name, value in wide.items():
        file.write(_text_matrix(value, name))


def valid_names(keys: Iterable[str]) -> list[str]:
    """A different MATLAB name for each key. A key that is valid keeps its own."""
    keys = list(keys)
    taken, names = {key for key in keys if _valid(key) == key}, []
    for key in keys:
        name = key if _valid(key) == key and key not in names else _unused(_valid(key), taken)
        taken.add(name)
        names.append(name)
    return names


def _valid(key: str) -> str:
    if key in _KEYWORDS:
        return f"{key}_name" if key == "case" else f"x{key.capitalize()}"
    return re.sub(r"^(?![A-Za-z])", "x", re.sub(r"[^A-Za-z0-9_]", "_", key))[:_NAME_LENGTH]


def _unused(name: str, taken: set[str]) -> str:
    endings = (f"_{number}" if number else "" for number in count())
    return next(one for ending in endings if (one := name[: _NAME_LENGTH - len(ending)] + ending) not in taken)


def _struct(fields: Mapping[str, Any]) -> dict[str, Any]:
    return dict(zip(valid_names(map(str, fields)), map(_converted, fields.values()), strict=True))


def _converted(value: Any) -> Any:
    if isinstance(value, Mapping):
        return _struct(value)
    array = _array(value)
    if array.dtype.kind == "U":
        return array.item() if array.ndim == 0 else _cells(array)  # a char matrix would pad them with blanks
    if array.dtype.kind == "O":
        return _cells(array)
    if array.dtype.kind == "b":
        return array
    return array.astype(np.complex128 if array.dtype.kind == "c" else np.float64, copy=False)


def _array(value: Any) -> np.ndarray:
    """With integers as text, if a double would round one of them."""
    if value is None:
        return np.zeros(0)
    if isinstance(value, np.ndarray) and value.dtype.kind not in "iu":
        return value
    entries = np.array(value, dtype=object)
    if any(isinstance(one, int | np.integer) and abs(int(one)) > EXACT_INTEGERS for one in entries.flat):
        return entries.astype(str)
    is_numeric = all(isinstance(one, int | float | complex | np.number | np.bool_) for one in entries.flat)
    return np.asarray(value) if is_numeric or entries.ndim == 0 else entries


def _cells(array: np.ndarray) -> np.ndarray:
    cells = np.empty(array.shape, dtype=object)
    for index in np.ndindex(array.shape):
        cells[index] = _converted(array[index])
    return cells


def _is_wide_text(value: Any) -> bool:
    texts = list(value.flat) if isinstance(value, np.ndarray) and value.dtype == object else [value]
    return all(isinstance(text, str) for text in texts) and not "".join(texts).isascii()


def _text_matrix(value: str | np.ndarray, name: str = "") -> bytes:
    """Text, or a cell array of it, in the byte order of this machine, which SciPy's header declares."""
    if isinstance(value, str):
        kind, shape, body = _CHAR, (int(bool(value)), len(value)), _characters(value)
    else:
        kind, shape, body = _CELL, np.atleast_2d(value).shape, b"".join(map(_text_matrix, value.ravel("F")))
    flags = _element(_UINT32, struct.pack("=II", kind, 0))
    sizes = _element(_INT32, struct.pack(f"={len(shape)}i", *shape))
    return _element(_MATRIX, flags + sizes + _element(_INT8, name.encode()) + body)


def _characters(text: str) -> bytes:
    """One unit for each character, so that every reader counts them alike."""
    codes = np.array([ord(character) for character in text], dtype=np.uint32)
    short = codes.astype(np.uint16)
    return _element(_UTF16, short.tobytes()) if np.array_equal(short, codes) else _element(_UTF32, codes.tobytes())


def _element(kind: int, data: bytes) -> bytes:
    return struct.pack("=II", kind, len(data)) + data + bytes(-len(data) % 8)


ARRAY_SUFFIXES = (".npz", ".mat")


@contextmanager
def replacing(path: Path, text: bool = False) -> Iterator[IO[Any]]:
    """A file that takes the place of ``path`` only once it is complete and on the disk."""
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".{path.name}.{os.getpid()}.partial")
    try:
        with partial.open("w", encoding="utf-8", newline="") if text else partial.open("wb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from None
    finally:
        partial.unlink(missing_ok=True)


def write_text(path: Path, text: str) -> None:
    with replacing(path, text=True) as file:
        file.write(text)


def check_output(path: Path, suffixes: tuple[str, ...] = ARRAY_SUFFIXES) -> None:
    if path.is_dir():
        raise InputError(f"{path} is a folder: give a file name that ends in {' or '.join(suffixes)}")
    if path.suffix.lower() not in suffixes:
        raise InputError(f"cannot write {path}: the name must end in {' or '.join(suffixes)}")


def is_mat(path: Path) -> bool:
    return path.suffix.lower() == ".mat"


def write_arrays(path: Path, arrays: Mapping[str, Any]) -> None:
    """As ``.npz`` or MAT v5, by the suffix of ``path``."""
    check_output(path)
    with replacing(path) as file:
        if is_mat(path):
            write_mat(file, arrays)
        else:
            np.savez(file, **arrays)


def as_text(value: str) -> str:
    """A CSV cell that a spreadsheet will not run as a formula."""
    return f"'{value}" if value.lstrip().startswith(("=", "+", "-", "@")) or value.startswith(("\t", "\r")) else value
