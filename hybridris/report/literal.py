"""The runs as they are on the literal polar grid: each one's twin, with the angular methods of the run itself."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from hybridris.harness.config.schema import LITERAL
from hybridris.report.results import Run
from hybridris.types import RealArray


@dataclass(frozen=True)
class _Twin(Run):
    literal: Run
    original: Run

    def _home(self, method: str) -> Run:
        """Raises KeyError for a polar method that was not run on the literal grid."""
        home = self.literal if method in self.config["method"] else self.original
        if home.config["method"][method].get("sampling", "distance") != "distance":
            raise KeyError(method)
        return home

    def label(self, method: str) -> str:
        return self._home(method).label(method)

    def values(self, method: str, point: dict[str, Any], column: str = "nmse") -> RealArray:
        return self._home(method).values(method, point, column)


class _Sparsity(Run):
    """That study counts the atoms of both grids in one run."""

    def read(self, name: str) -> pd.DataFrame:
        table = super().read(name)
        return table.assign(polar_atoms=table["literal_atoms"])


def _pair(one: dict[str, Any], other: dict[str, Any]) -> bool:
    """Whether two configs give the same trials. An older one lacks the scenario keys that came later."""
    same_world = all(other["scenario"].get(key, value) == value for key, value in one["scenario"].items())
    return same_world and all(one[key] == other[key] for key in ("seed", "trials", "sweep"))


def on_literal_grid(runs: dict[str, Run]) -> dict[str, Run]:
    """By the names of the originals."""
    pairs = {name: (run, runs[name + LITERAL]) for name, run in runs.items() if name + LITERAL in runs}
    twins: dict[str, Run] = {
        name: _Twin(twin.folder, twin.config, twin.record, twin, run)
        for name, (run, twin) in pairs.items()
        if _pair(run.config, twin.config)
    }
    if study := runs.get("sparsity"):
        twins["sparsity"] = _Sparsity(study.folder, study.config, study.record)
    return twins
