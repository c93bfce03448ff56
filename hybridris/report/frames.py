"""A run's tables as users compute with them: swept numbers are numbers, and no text is escaped for a spreadsheet."""

from dataclasses import astuple
from typing import Any

import pandas as pd

from hybridris.files.writing import as_text
from hybridris.harness.config.schema import text_of
from hybridris.harness.export import cell_text
from hybridris.report.comparison import Pairing
from hybridris.report.results import Run

_PAIRED = ("trials", "difference_db", "ci_low_db", "ci_high_db", "won", "time_ratio", "verdict")


def summary_frame(run: Run) -> pd.DataFrame:
    """That of the storage study has its sizes, and the sparsity study has none."""
    if run.methods:
        return _typed(run, run.summary)
    return run.read("storage.csv") if run.config["kind"] == "storage" else pd.DataFrame()


def trials_frame(run: Run) -> pd.DataFrame:
    if run.methods:
        return _typed(run, run.trials)
    return run.read("sparsity.csv") if run.config["kind"] == "sparsity" else pd.DataFrame()


def pairing_frame(run: Run, found: list[Pairing]) -> pd.DataFrame:
    rows = [(one.trials, *astuple(one.comparison.difference), one.won, one.time_ratio, one.verdict) for one in found]
    points = {key: _column(values, [cell_text(one.point[key]) for one in found]) for key, values in run.sweep.items()}
    return pd.concat([pd.DataFrame(points), pd.DataFrame(rows, columns=list(map(run.column, _PAIRED)))], axis=1)


def _typed(run: Run, table: pd.DataFrame) -> pd.DataFrame:
    axes, typed = {"method": run.methods, **run.sweep}, table.copy()
    for key, values in axes.items():
        typed[as_text(key)] = _column(values, table[as_text(key)])
    return typed.rename(columns={as_text(key): key for key in axes})


def _column(values: list[Any], cells: Any) -> pd.Series:
    """Among numbers, a null is NaN. Lists and mappings stay text, by which rows can be grouped."""
    are_numbers = all(one is None or type(one) in (int, float) for one in values)
    plain = {cell_text(one): one if are_numbers or type(one) is bool else text_of(one) for one in values}
    return pd.Series([plain[cell] for cell in cells])
