"""The YAML files of experiments, scenarios and methods: the package's, and over them the user's."""

from collections.abc import Sequence
from pathlib import Path

from hybridris.checks import InputError, unknown
from hybridris.harness.config.text import CODING_LINE, read_text

GROUPS = ("experiment", "scenario", "method")
_PACKAGE = Path(__file__).parents[2]
BUILT_IN = _PACKAGE / "conf" if (_PACKAGE / "conf").is_dir() else _PACKAGE.parent / "conf"  # a wheel, or a checkout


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
        try:
            lines = read_text(self.path(group, name)).splitlines()
        except InputError as error:
            return f"(unreadable: {error})"
        lines = [line for line in lines if "@package" not in line and not CODING_LINE.match(line)]
        return lines[0].lstrip("# ") if lines and lines[0].startswith("#") else ""
