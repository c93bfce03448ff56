"""This module computes the metric that ``plot.y`` selects, which is a built-in one or one of the user's.

Each row of a run's summary gives a level, which is the mean over its trials, and the ends of its 95 % interval.
The net rate is the rate times 1 − (pilot symbols) / (symbols of a coherence block).
"""

from dataclasses import fields, replace
from typing import Any

import pandas as pd

from hybridris.analysis.scores import METRICS, TEST_BED_SCORES, Metric
from hybridris.checks import InputError, build, make_unknown_error
from hybridris.estimators.registry import BOUND
from hybridris.files.writing import escape_csv_cell
from hybridris.harness.config import sweep
from hybridris.harness.config.schema import Plot
from hybridris.report.results import Run, refuse_if_damaged

PERFECT = "(perfect)"  # the name under which the rate with perfect channel knowledge is listed among the methods
RATES = ("rate", "net_rate")
_LEVEL_COLUMNS = ["level", "low", "high"]
_CHANGEABLE_KEYS = ("x", "y", "coherence_symbols")  # the keys of `plot` that a user can set for a finished run


def read_plot(run: Run) -> Plot:
    """Return the run's ``plot`` settings. A key that an older folder lacks has its default."""
    return build(Plot, run.config["plot"], "plot.")


def get_metric(run: Run) -> Metric:
    """Return the description of the metric that ``plot.y`` names."""
    y, own = read_plot(run).y, run.config.get("metric", {})
    if y in own:
        return Metric(**{field.name: own[y][field.name] for field in fields(Metric)})
    if y not in METRICS:
        raise make_unknown_error("value of plot.y", y, [*METRICS, *own])
    return METRICS[y]


def format_level(run: Run, level: float, sign: str = "") -> str:
    """Format a value of the run's metric. One of the user's may have any size, so it gets a fixed number of digits."""
    return format(level, f"{sign}.2f" if read_plot(run).y in METRICS else f"{sign}.4g")


def list_drawable_methods(run: Run) -> list[str]:
    """Return the methods that have the run's quantity. The bound makes no estimate, so it has no rate."""
    if read_plot(run).y == "nmse":
        return run.methods
    return [method for method in run.methods if run.get_estimator(method) != BOUND]


def check_quantity(run: Run) -> None:
    """Check that the run has the results that its ``plot.y`` needs."""
    with refuse_if_damaged(run):
        if get_metric(run) is not METRICS["nmse"]:
            compute_levels(run)


def override_plot(run: Run, plot: dict[str, Any]) -> Run:
    """Return a copy of the run with other values of ``plot.x``, ``plot.y`` or ``plot.coherence_symbols``."""
    for key in plot:
        if key not in _CHANGEABLE_KEYS:
            raise make_unknown_error("key of plot", key, _CHANGEABLE_KEYS)
    if plot and not run.methods:
        raise InputError(
            f"The run in {run.folder} has no methods, so plot.{next(iter(plot))} does not apply to it. Leave it out."
        )
    if plot.get("x") is not None and plot["x"] not in run.sweep:
        raise make_unknown_error("swept key for plot.x", plot["x"], run.sweep)
    changed = replace(run, config=run.config | {"plot": run.config.get("plot", {}) | plot})
    check_quantity(changed)
    return changed


def compute_levels(run: Run) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return two tables with matching rows: the labels, and the levels of the run's quantity.

    The labels are the method and the swept keys. The levels have the columns ``level``, ``low``, ``high``,
    ``seconds``, ``failed`` and ``train_seconds``. The tables are separate because a swept key may have any name.
    """
    plot = read_plot(run)
    if plot.y == "nmse":
        levels = _select_levels(run, run.summary, "nmse")
        return _select_labels(run, run.summary), levels
    rows = _select_scored_rows(run, plot.y)
    if plot.y not in RATES:
        return _select_labels(run, rows), _select_levels(run, rows, plot.y)
    perfect_rows = _select_perfect_rows(run, rows)
    perfect_labels = _select_labels(run, perfect_rows).assign(method=PERFECT)
    perfect_levels = _select_levels(run, perfect_rows, "perfect_rate").assign(seconds=0.0, failed=0)
    labels = pd.concat([_select_labels(run, rows), perfect_labels], ignore_index=True)
    levels = pd.concat([_select_levels(run, rows, "rate"), perfect_levels], ignore_index=True)
    levels["low"] = levels["low"].clip(lower=0)  # Student's interval can reach below zero, but a rate cannot
    if plot.y == "net_rate":
        pilot_symbols = pd.concat([rows, perfect_rows], ignore_index=True)[run.get_column_name("pilot_symbols")]
        plot.check_pilots(int(pilot_symbols.max()))
        levels[_LEVEL_COLUMNS] = levels[_LEVEL_COLUMNS].mul(1 - pilot_symbols / plot.coherence_symbols, axis=0)
    return labels, levels


def _select_labels(run: Run, rows: pd.DataFrame) -> pd.DataFrame:
    return rows[["method", *map(escape_csv_cell, run.sweep)]]


def _select_levels(run: Run, rows: pd.DataFrame, metric: str) -> pd.DataFrame:
    """Return the levels of one metric in ``rows``. An older folder has no training times."""
    selected = rows[[run.get_column_name(name) for name in (*sweep.list_interval_columns(metric), "seconds", "failed")]]
    levels = selected.set_axis([*_LEVEL_COLUMNS, "seconds", "failed"], axis=1)
    return levels.assign(train_seconds=rows.get(run.get_column_name("train_seconds"), float("nan")))


def _select_scored_rows(run: Run, y: str) -> pd.DataFrame:
    """Return the rows of the summary that belong to methods with an estimate, and check that they have ``y``."""
    rows = run.summary[run.summary["method"].isin([escape_csv_cell(method) for method in list_drawable_methods(run)])]
    if rows.empty:
        raise InputError(f"No method of the run in {run.folder} has a value of {y}. Set plot.y=nmse.")
    column = run.get_column_name("rate" if y in RATES else y)
    if y not in METRICS or (column in rows and not rows[column].isna().any()):
        return rows
    if y not in TEST_BED_SCORES:
        raise run.make_no_rate_error()
    raise InputError(
        f"The trials in {run.folder} have no {y}. It is scored only with scenario.states, scenario.group_shape or "
        "scenario.power, and only where the true positions are known."
    )


def _select_perfect_rows(run: Run, rows: pd.DataFrame) -> pd.DataFrame:
    """Return one row for each point, from which to take the rate with perfect knowledge.

    It is the row of the method with the fewest failures, because a trial that crashed stores no such rate.
    """
    keys = [escape_csv_cell(key) for key in run.sweep]
    ordered = rows.sort_values([*keys, run.get_column_name("failed")], kind="stable")
    return ordered.drop_duplicates(keys) if keys else ordered.head(1)
