"""A finished run, read back from its folder. Figures, tables and claims see nothing else."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd

from hybridris.checks import InputError
from hybridris.files.writing import as_text
from hybridris.harness.config.compose import load_yaml
from hybridris.harness.export import cell_text
from hybridris.harness.folder import read_record
from hybridris.types import RealArray

_MISSING = {"angle_error": [""], "ci_low_db": ["nan"], "ci_high_db": ["nan"]}


@dataclass(frozen=True)
class Run:
    folder: Path
    config: dict[str, Any]
    record: dict[str, Any]

    @property
    def name(self) -> str:
        return str(self.config["name"])

    @property
    def sweep(self) -> dict[str, list[Any]]:
        return dict(self.config["sweep"])

    @property
    def methods(self) -> list[str]:
        return list(self.config["methods"])

    def label(self, method: str) -> str:
        return str(self.config["method"][method]["label"])

    def read(self, name: str) -> pd.DataFrame:
        """A CSV file of the run, with the method and the swept keys kept as text."""
        text = dict.fromkeys(["method", "error", *map(as_text, self.sweep)], str)
        try:
            return pd.read_csv(self.folder / name, dtype=text, keep_default_na=False, na_values=_MISSING)
        except ValueError as error:
            raise InputError(f"{self.folder / name} is damaged: {' '.join(str(error).split())}") from None

    @cached_property
    def summary(self) -> pd.DataFrame:
        return self.read("summary.csv")

    @cached_property
    def trials(self) -> pd.DataFrame:
        return self.read("trials.csv")

    def select(self, table: pd.DataFrame, method: str, point: dict[str, Any]) -> pd.DataFrame:
        chosen = table["method"] == cell_text(method)
        for key, value in point.items():
            chosen &= table[as_text(key)] == cell_text(value)
        if not chosen.any():
            raise KeyError(f"{method} at {point}" if point else method)
        return table[chosen]

    def values(self, method: str, point: dict[str, Any], column: str = "nmse") -> RealArray:
        """One entry for each trial, in order. Raises KeyError if the run has no such method or point."""
        return self.select(self.trials, method, point).groupby("trial")[column].mean().to_numpy(dtype=float)


def load_run(folder: Path) -> Run:
    record = read_record(folder)
    if not record.get("complete"):
        raise InputError(f"the run in {folder} has not finished: repeat its command to resume it")
    return Run(folder, load_yaml(folder / "config.yaml", stored=True), record)


def load_runs(folder: Path) -> list[Run]:
    """The run in ``folder``, or else those directly below it."""
    below = sorted(path.parent for path in folder.glob("*/run.json"))
    return [load_run(one) for one in ([folder] if (folder / "run.json").exists() or not below else below)]
