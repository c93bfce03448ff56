"""The YAML files of experiments, scenarios and methods: the package's, and over them the user's."""

import codecs
import logging
from collections.abc import Sequence
from functools import cache
from pathlib import Path

from hybridris.checks import InputError, unknown

GROUPS = ("experiment", "scenario", "method")
_PACKAGE = Path(__file__).parents[2]
BUILT_IN = _PACKAGE / "conf" if (_PACKAGE / "conf").is_dir() else _PACKAGE.parent / "conf"  # a wheel, or a checkout


@cache  # once a file
def _note_guess(path: Path) -> None:
    logging.getLogger("hybridris").warning("note: %s is not UTF-8 or UTF-16, so it is read as Windows-1252", path)


def read_text(path: Path) -> str:
    """Text as editors save it: UTF-8, UTF-16 or UTF-32 with or without a mark, or Windows-1252; any line ends."""
    raw = path.read_bytes()
    if raw.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encoding = "utf-32"
    elif raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    elif b"\0" in raw[:2]:
        encoding = "utf-16-be" if raw[0] == 0 else "utf-16-le"
    else:
        encoding = "utf-8-sig"
    try:
        text = raw.decode(encoding)
    except UnicodeDecodeError:
        _note_guess(path)
        text = raw.decode("cp1252", errors="replace")
    return text.replace("\r\n", "\n").replace("\r", "\n")


class Library:
    def __init__(self, folders: Sequence[Path] = ()) -> None:
        self.folders = [folder.resolve() for folder in folders]
        for folder in folders:
            if not folder.is_dir():
                raise InputError(f"the config folder {folder} does not exist")
        self.files = {
            group: {
                path.stem: path
                for folder in (BUILT_IN, *self.folders)
                for path in sorted((folder / group).glob("[!.]*"))
                if path.suffix.lower() in (".yaml", ".yml") and path.is_file()
            }
            for group in GROUPS
        }

    def names(self, group: str) -> list[str]:
        """Without the files that only serve as parts of others, whose names begin with an underscore."""
        return [name for name in self.files[group] if not name.startswith("_")]

    def path(self, group: str, name: str) -> Path:
        if name not in self.files[group]:
            raise unknown(group, name, self.names(group))
        return self.files[group][name]

    def describe(self, group: str, name: str) -> str:
        """The first line of the file's opening comment."""
        lines = [line for line in read_text(self.path(group, name)).splitlines() if "@package" not in line]
        return lines[0].lstrip("# ") if lines and lines[0].startswith("#") else ""
