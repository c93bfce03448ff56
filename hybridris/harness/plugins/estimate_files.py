"""This module finds the files that ``method.NAME.estimates`` names."""

import glob
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

from hybridris.checks import InputError, build
from hybridris.files.paths import expand_user_path

ESTIMATES = "estimates"  # the config key, which also serves as the name of such a method's estimator
_FILE_NUMBER = r"_(\d+)$"  # ends the stem of each file that `hybridris simulate` writes for a sweep over sizes


@dataclass(frozen=True)
class EstimateFiles:
    """EstimateFiles holds the options of a method whose estimates were made elsewhere and saved in files."""

    estimates: tuple[str, ...]  # files, or patterns with *
    variable: str = "G_hat"  # the variable that holds the estimates

    @classmethod
    def from_options(cls, options: dict[str, Any], method: str) -> Self:
        """Check and convert the keys of ``method.NAME``, where ``estimates`` is one name or a list of names."""
        names = options[ESTIMATES]
        if not names:
            raise InputError(f"method.{method}.{ESTIMATES} is empty. Name a file of estimates.")
        if not isinstance(names, list):
            names = [names]
        return build(cls, options | {ESTIMATES: names}, f"method.{method}.")

    def find_paths(self, folders: Sequence[Path], several_sizes: bool) -> list[Path]:
        """Look for each file in the current folder and then in ``folders``. A missing file stays as it was named.

        One file cannot hold ``several_sizes``, so a single name then stands for its numbered files.
        """
        prefer_numbered = several_sizes and len(self.estimates) == 1
        paths = []
        for path in map(expand_user_path, self.estimates):
            places = (path, *(folder / path for folder in folders))
            matches = (_expand_name(place, prefer_numbered) for place in places)
            paths += next(filter(None, matches), [path])
        return list(dict.fromkeys(paths))


def _expand_name(path: Path, prefer_numbered: bool) -> list[Path]:
    """Return the existing files that a name stands for: itself, the matches of its pattern, or its numbered files."""
    if not path.exists():
        return sorted(map(Path, glob.glob(str(path)))) or _find_numbered(path, path.stem)
    if prefer_numbered:
        unnumbered_stem = re.sub(_FILE_NUMBER, "", path.stem)  # any one of the numbered files stands for them all
        return _find_numbered(path, path.stem) or _find_numbered(path, unnumbered_stem) or [path]
    return [path]


def _find_numbered(path: Path, stem: str) -> list[Path]:
    """Return the files STEM_1, STEM_2 and so on that have the folder and the suffix of ``path``, in that order."""
    numbers = {}
    for sibling in path.parent.glob(f"{glob.escape(stem)}_*{glob.escape(path.suffix)}"):
        match = re.fullmatch(re.escape(stem) + _FILE_NUMBER, sibling.stem)
        if match:
            numbers[sibling] = int(match[1])
    return sorted(numbers, key=numbers.__getitem__)
