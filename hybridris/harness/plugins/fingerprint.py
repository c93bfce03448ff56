"""What a file or folder holds, as a short text that changes when it does."""

import hashlib
import os
import stat
from collections.abc import Iterator
from itertools import islice

FILE, NAMES, TREE = "file", "names", "tree"  # the bytes of a file; the names in a folder; all the files below one
Source = tuple[str, str]  # one of those, and a path
Reads = dict[Source, str]  # with the fingerprint that each had when it was read
ABSENT = "absent"
OWN = "own"  # stands for the fingerprint of what the function writes too, until its run ends
_HASHED_BYTES = 2**30  # more would take seconds at every start, so sizes and times stand for the bytes
_WALKED = 10_000  # files and folders; an option such as "/" must not set off a walk over the whole disk


def fingerprint(source: Source) -> str:
    kind, path = source
    try:
        if kind == FILE or not os.path.isdir(path):
            return _of_file(path, _HASHED_BYTES)
        return _digest(_by_age(path) if kind == NAMES else _of_tree(path))
    except (OSError, ValueError):
        return ABSENT


def _digest(value: object) -> str:
    return hashlib.sha256(ascii(value).encode()).hexdigest()


def _of_file(path: str, hashed_bytes: int) -> str:
    try:
        status = os.stat(path)
        if not stat.S_ISREG(status.st_mode):  # a pipe or a device cannot be read twice
            return _digest((stat.S_IFMT(status.st_mode), os.path.islink(path) and os.readlink(path)))
        if status.st_size > hashed_bytes:
            return _digest((status.st_size, status.st_mtime_ns))
        with open(path, "rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except OSError:
        return ABSENT


def _names(folder: str) -> list[str]:
    """Without what is hidden, Python's caches and the folders of runs, which change as runs are made."""
    try:
        names = [name for name in os.listdir(folder) if not name.startswith(".") and name != "__pycache__"]
    except OSError:
        return []
    return sorted(name for name in names if not _is_run(os.path.join(folder, name)))


def _by_age(folder: str) -> list[str]:
    """The names, with the files of each suffix from old to new, since the newest checkpoint is often the one taken."""

    def place(name: str) -> tuple[str, int]:
        path = os.path.join(folder, name)
        return os.path.splitext(name)[1], os.stat(path).st_mtime_ns if os.path.isfile(path) else 0

    return sorted(_names(folder), key=place)


def _is_run(folder: str) -> bool:
    return all(os.path.exists(os.path.join(folder, name)) for name in ("run.json", "store.sqlite"))


def _below(folder: str) -> Iterator[str]:
    """Nearest first. Links are followed, and a loop of them ends with the walk."""
    folders = [folder]
    for parent in folders:
        for path in (os.path.join(parent, name) for name in _names(parent)):
            folders += [path] * os.path.isdir(path)
            yield path


def _of_tree(folder: str) -> list[tuple[str, str]]:
    files = [path for path in islice(_below(folder), _WALKED) if os.path.isfile(path)]
    hashed_bytes = _HASHED_BYTES * (sum(map(os.path.getsize, files)) <= _HASHED_BYTES)
    return [(path, _of_file(path, hashed_bytes)) for path in files]
