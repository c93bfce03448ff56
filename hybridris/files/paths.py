"""This module resolves paths as users type them, and keeps a command from writing over a file that it reads."""

import os
from collections.abc import Iterable
from pathlib import Path

from hybridris.checks import InputError

SHIPPED_CHANNELS = Path(__file__).parents[1] / "data"  # the folder of the channel sets that come with the package


def expand_user_path(name: str | os.PathLike[str]) -> Path:
    """Return the path with a leading ``~`` or ``~user`` expanded. A name such as ``~x.mat`` is taken as a file."""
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
        raise InputError(
            f"The path {text} starts with {first}, for which no home folder is known. "
            "Write ~/ for your own home folder, or give the full path."
        )
    return path


def find_channel_file(name: str) -> Path:
    """Return the file that ``scenario.channels`` names: a shipped channel set, or else a path."""
    shipped = {path.stem: path for path in SHIPPED_CHANNELS.glob("*.npz")}
    return shipped.get(name) or expand_user_path(name)


def check_inputs_not_overwritten(
    inputs: Iterable[Path | None], outputs: Iterable[Path | None], flag: str = "--out"
) -> None:
    """Check that no output is one of the inputs, under any name. ``flag`` is what the user would have to change."""
    inputs_by_identity = {_identify_file(path): path for path in inputs if path is not None}
    for output in filter(None, outputs):
        identity = _identify_file(output)
        if identity is not None and identity in inputs_by_identity:
            raise InputError(
                f"{output} would overwrite the input file {inputs_by_identity[identity]}. Choose another {flag}."
            )


def is_same_file(first: Path, second: Path) -> bool:
    """Return whether both paths lead to one file, which need not exist yet."""
    if identity := _identify_file(first):
        return identity == _identify_file(second)
    return os.path.realpath(first) == os.path.realpath(second)


def _identify_file(path: Path) -> tuple[int, int] | str | None:
    """Return a value that is equal for all names of one file, or None if there is no such file."""
    try:
        real = os.path.realpath(path)  # new/../x will be x, once the writer has made the folder
        status = os.stat(real)
    except (OSError, ValueError):
        return None
    if not status.st_ino:  # some network shares do not number their files
        return os.path.normcase(real)
    return status.st_dev, status.st_ino
