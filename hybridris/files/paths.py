"""Paths as users type them, and the guard that keeps a command from writing over what it reads."""

import os
from collections.abc import Iterable
from pathlib import Path

from hybridris.checks import InputError

SHIPPED = Path(__file__).parents[1] / "data"


def user_path(name: str | os.PathLike[str]) -> Path:
    """With a leading ``~`` or ``~user`` expanded. A name such as ``~x.mat`` is that of a file."""
    text, path = os.fspath(name), Path(name)
    if not path.parts or not path.parts[0].startswith("~"):
        return path
    if not text.startswith("~"):
        return path.absolute()  # pathlib drops the dot of ./~, and a second call would then expand it
    first, *rest = path.parts
    if first != "~" and os.path.lexists(first):
        return path
    home = os.path.expanduser(first)
    if home != first and (first == "~" or os.path.isdir(home)):
        return Path(home, *rest)
    if rest or first == "~":
        raise InputError(f"{text}: no home folder is known for {first}; write ~/ for your own, or the full path")
    return path


def channel_file(name: str) -> Path:
    """What ``scenario.channels`` names: a shipped set, or else a path."""
    shipped = {path.stem: path for path in SHIPPED.glob("*.npz")}
    return shipped.get(name) or user_path(name)


def _identity(path: Path) -> tuple[int, int] | str | None:
    """The same for every name of one file, and None if there is no such file."""
    try:
        real = os.path.realpath(path)  # new/../x is x, once the writer has made the folder
        status = os.stat(real)
    except (OSError, ValueError):
        return None
    return (status.st_dev, status.st_ino) if status.st_ino else os.path.normcase(real)  # some shares number no files


def same_file(first: Path, second: Path) -> bool:
    """Whether both lead to one file, which need not exist yet."""
    known = _identity(first)
    return known == _identity(second) if known else os.path.realpath(first) == os.path.realpath(second)


def check_inputs_kept(inputs: Iterable[Path | None], outputs: Iterable[Path | None], flag: str = "--out") -> None:
    """Refuse outputs that are inputs under any name. ``flag`` is what the user would change."""
    read = {_identity(path): path for path in inputs if path is not None}
    for output in (path for path in outputs if path is not None):
        if (identity := _identity(output)) is not None and identity in read:
            raise InputError(f"{output} would overwrite the input file {read[identity]}: choose another {flag}")
