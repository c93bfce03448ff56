"""Write files whole or not at all."""

import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

import numpy as np

from hybridris.checks import InputError
from hybridris.files.for_matlab import write_mat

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
