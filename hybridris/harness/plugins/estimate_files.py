"""The files that ``method.NAME.estimates`` names."""

import glob
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from hybridris.checks import InputError, build
from hybridris.files.paths import user_path

ESTIMATES = "estimates"  # the key, which also stands for such a method's estimator
_NUMBER = r"_(\d+)$"  # ends the stem of each file that `hybridris simulate` writes for a sweep over sizes


@dataclass(frozen=True)
class EstimateFiles:
    estimates: tuple[str, ...]  # files, or patterns with *
    variable: str = "G_hat"

    @classmethod
    def of(cls, options: dict[str, Any], method: str) -> "EstimateFiles":
        given = options[ESTIMATES]
        if not given:
            raise InputError(f"method.{method}.{ESTIMATES} is empty: name a file")
        return build(cls, options | {ESTIMATES: given if isinstance(given, list) else [given]}, f"method.{method}.")

    def paths(self, folders: Sequence[Path], several_sizes: bool) -> list[Path]:
        """Each is looked for in the current folder, then in ``folders``. One that is nowhere stays as it was named."""
        paths = []
        for path in map(user_path, self.estimates):
            places = (path, *(folder / path for folder in folders))
            found = (_meant_by(place, several_sizes and len(self.estimates) == 1) for place in places)
            paths += next(filter(None, found), [path])
        return list(dict.fromkeys(paths))


def _meant_by(path: Path, several_sizes: bool) -> list[Path]:
    """One file cannot hold several sizes, so it then stands for the numbered ones."""
    if path.exists():
        return (several_sizes and _numbered(path)) or [path]
    return sorted(map(Path, glob.glob(str(path)))) or _numbered(path, path.stem)


def _numbered(path: Path, stem: str = "") -> list[Path]:
    """``mine_1.mat``, ``mine_2.mat`` and so on, for ``mine.mat`` or for any one of them."""
    for base in [stem] if stem else [path.stem, re.sub(_NUMBER, "", path.stem)]:
        siblings = path.parent.glob(f"{glob.escape(base)}_*{glob.escape(path.suffix)}")
        numbers = {one: int(end[1]) for one in siblings if (end := re.fullmatch(re.escape(base) + _NUMBER, one.stem))}
        if numbers:
            return sorted(numbers, key=numbers.__getitem__)
    return []
