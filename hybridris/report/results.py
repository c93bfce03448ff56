"""A finished run, read back from its folder. Figures, tables and claims see nothing else.

The rows of a result table by method and swept values, without a scan for each.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cached_property
from itertools import product
from pathlib import Path
from typing import Any

import pandas as pd

from hybridris.checks import InputError
from hybridris.files.writing import as_text
from hybridris.harness.config import sweep
from hybridris.harness.config.compose import load_yaml
from hybridris.harness.config.schema import source_key
from hybridris.harness.export import cell_text
from hybridris.harness.folder import read_record
from hybridris.harness.plugins.estimate_files import ESTIMATES
from hybridris.types import IndexArray, RealArray


class Groups:
    def __init__(self, table: pd.DataFrame) -> None:
        self.table = table
        self._by_keys: dict[tuple[str, ...], dict[Any, Any]] = {}

    def positions(self, method: str, point: dict[str, Any]) -> IndexArray:
        """In the table's order. Raises KeyError if there are none."""
        keys = tuple(point)
        if keys not in self._by_keys:
            self._by_keys[keys] = self.table.groupby(["method", *map(as_text, keys)] if keys else "method").indices
        labels = tuple(map(cell_text, [method, *point.values()]))
        found: IndexArray | None = self._by_keys[keys].get(labels if keys else labels[0])
        if found is None:
            raise KeyError(f"{method} at {point}" if point else method)
        return found


_MISSING = {"angle_error": [""], "ci_low_db": ["nan"], "ci_high_db": ["nan"]}
_MISSING |= {name: ["", "nan"] for name in ("seconds", "online_seconds", *sweep.RATE, *sweep.PERFECT_RATE)}


@dataclass(frozen=True)
class Run:
    folder: Path
    config: dict[str, Any]
    record: dict[str, Any]
    _tables: dict[str, pd.DataFrame] = field(default_factory=dict, repr=False, kw_only=True)  # a copy shares them

    @property
    def name(self) -> str:
        return str(self.config["name"])

    @property
    def sweep(self) -> dict[str, list[Any]]:
        return dict(self.config["sweep"])

    @property
    def methods(self) -> list[str]:
        return list(self.config["methods"])

    def points(self, but: str = "") -> list[dict[str, Any]]:
        """Each combination of the swept values, without those of the key ``but``."""
        sweep = {key: values for key, values in self.sweep.items() if key != but}
        return [dict(zip(sweep, row, strict=True)) for row in product(*sweep.values())]

    def is_from_file(self, method: str) -> bool:
        return source_key(self.config["method"][method]) == ESTIMATES

    def label(self, method: str) -> str:
        return str(self.config["method"][method]["label"])

    def estimator(self, method: str) -> str | None:
        """None for a user's function or estimates."""
        name: str | None = self.config["method"][method].get("estimator")
        return name

    def column(self, name: str) -> str:
        """What a result column is called here, where a swept key may have taken its name."""
        return sweep.name_of(name, self.config["sweep"])

    def without_rate(self) -> InputError:
        return InputError(
            f"the trials in {self.folder} hold no rate, which format 1 did not store: "
            f"compute them anew with hybridris run --config-path {self.folder}"
        )

    def read(self, name: str) -> pd.DataFrame:
        """A CSV file of the run, with the method and the swept keys kept as text."""
        text = dict.fromkeys(["method", "error", *map(as_text, self.sweep)], str)
        missing = {self.column(column): marks for column, marks in _MISSING.items()}
        try:
            return pd.read_csv(self.folder / name, dtype=text, keep_default_na=False, na_values=missing)
        except ValueError as error:
            raise InputError(f"{self.folder / name} is damaged: {' '.join(str(error).split())}") from None

    def _kept(self, name: str) -> pd.DataFrame:
        if name not in self._tables:
            self._tables[name] = self.read(name)
        return self._tables[name]

    @cached_property
    def summary(self) -> pd.DataFrame:
        return self._kept("summary.csv")

    @cached_property
    def trials(self) -> pd.DataFrame:
        return self._kept("trials.csv")

    @cached_property
    def _groups(self) -> dict[int, Groups]:
        """By the id of a table, which they keep alive."""
        return {}

    def select(self, table: pd.DataFrame, method: str, point: dict[str, Any]) -> pd.DataFrame:
        """Raises KeyError if there is no such row. ``table`` is indexed at its first use, and must then not change."""
        if id(table) not in self._groups:
            self._groups[id(table)] = Groups(table)
        return table.iloc[self._groups[id(table)].positions(method, point)]

    def values(self, method: str, point: dict[str, Any], column: str = "nmse") -> RealArray:
        """One entry for each trial, in order. Raises KeyError if the run has no such method or point."""
        name = self.column(column)
        if column in ("rate", "perfect_rate") and name not in self.trials:
            raise self.without_rate()
        return self.select(self.trials, method, point).groupby("trial")[name].mean().to_numpy(dtype=float)


@contextmanager
def undamaged(run: Run) -> Iterator[None]:
    try:
        yield
    except (KeyError, TypeError) as error:
        raise InputError(f"the results in {run.folder} are damaged or do not match its config.yaml ({error})") from None


def _runs_below(folder: Path) -> list[Path]:
    return sorted(path.parent for path in folder.glob("*/run.json"))


def load_run(folder: Path) -> Run:
    if not (folder / "run.json").exists() and (below := _runs_below(folder)):
        raise InputError(f"{folder} is a folder of runs: name one, such as {below[0]}")
    record = read_record(folder)
    if not record.get("complete"):
        raise InputError(f"the run in {folder} has not finished: repeat it to resume, or with fewer trials")
    return Run(folder, load_yaml(folder / "config.yaml", stored=True), record)


def load_runs(folder: Path) -> list[Run]:
    """The run in ``folder``, or else those directly below it."""
    below = _runs_below(folder)
    return [load_run(one) for one in ([folder] if (folder / "run.json").exists() or not below else below)]
