"""What ``plot.y`` can draw, as a level and its interval for each row of a run's summary."""

from dataclasses import dataclass, replace
from typing import Any

import pandas as pd

from hybridris.checks import InputError, build, unknown
from hybridris.estimators.registry import BOUND
from hybridris.files.writing import as_text
from hybridris.harness.config import sweep
from hybridris.harness.config.schema import Plot
from hybridris.report.results import Run, undamaged

PERFECT = "(perfect)"  # stands among the methods for the rate with perfect knowledge
LEVELS = ["level", "low", "high"]
_CHANGEABLE = ("x", "y", "coherence_symbols")


@dataclass(frozen=True)
class Quantity:
    name: str
    unit: str
    decimals: int

    @property
    def axis(self) -> str:
        return f"{self.name[0].upper()}{self.name[1:]} ({self.unit})"


QUANTITIES = {
    "nmse": Quantity("NMSE", "dB", 1),
    "rate": Quantity("rate", "bit/s/Hz", 2),
    "net_rate": Quantity("net rate", "bit/s/Hz", 2),
}


def plot_of(run: Run) -> Plot:
    """A folder from before a key existed has its default."""
    return build(Plot, run.config["plot"], "plot.")


def drawable(run: Run) -> list[str]:
    """The methods that have the run's quantity. The bound makes no estimate, and so has no rate."""
    if plot_of(run).y == "nmse":
        return run.methods
    return [name for name in run.methods if run.estimator(name) != BOUND]


def check_quantity(run: Run) -> None:
    """Refuse a run that cannot show its ``plot.y``."""
    with undamaged(run):
        if plot_of(run).y != "nmse":
            levels(run)


def with_plot(run: Run, plot: dict[str, Any]) -> Run:
    """The run, to be drawn with other values of ``plot.x``, ``plot.y`` or ``plot.coherence_symbols``."""
    for key in plot.keys() - set(_CHANGEABLE):
        raise unknown("key of plot", key, _CHANGEABLE)
    if plot and not run.methods:
        raise InputError(f"{run.folder} has no methods, so plot.{next(iter(plot))} does not apply to it")
    if plot.get("x") is not None and plot["x"] not in run.sweep:
        raise unknown("plot.x", plot["x"], run.sweep)
    changed = replace(run, config=run.config | {"plot": run.config.get("plot", {}) | plot})
    check_quantity(changed)
    return changed


def levels(run: Run) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Row for row, the method with the swept keys, and the ``LEVELS`` with ``seconds`` and ``failed``.

    They are two tables since a swept key may have any name.
    """
    plot = plot_of(run)
    if plot.y == "nmse":
        return _labels(run, run.summary), _values(run, run.summary, ("nmse_db", "ci_low_db", "ci_high_db"))
    own = _rated(run)
    perfect = _one_for_each_point(run, own)
    labels = pd.concat([_labels(run, own), _labels(run, perfect).assign(method=PERFECT)], ignore_index=True)
    of_perfect = _values(run, perfect, sweep.PERFECT_RATE).assign(seconds=0.0, failed=0)
    values = pd.concat([_values(run, own, sweep.RATE), of_perfect], ignore_index=True)
    values["low"] = values["low"].clip(lower=0)  # Student's interval can reach below any rate
    if plot.y == "net_rate":
        spent = pd.concat([own, perfect], ignore_index=True)[run.column("pilot_symbols")]
        plot.check_pilots(int(spent.max()))
        values[LEVELS] = values[LEVELS].mul(1 - spent / plot.coherence_symbols, axis=0)
    return labels, values


def _labels(run: Run, rows: pd.DataFrame) -> pd.DataFrame:
    return rows[["method", *map(as_text, run.sweep)]]


def _values(run: Run, rows: pd.DataFrame, interval: tuple[str, str, str]) -> pd.DataFrame:
    chosen = rows[[run.column(name) for name in (*interval, "seconds", "failed")]]
    return chosen.set_axis([*LEVELS, "seconds", "failed"], axis=1)


def _rated(run: Run) -> pd.DataFrame:
    rows = run.summary[run.summary["method"].isin([as_text(name) for name in drawable(run)])]
    if rows.empty:
        raise InputError(f"the run in {run.folder} has no method with a rate: set plot.y=nmse")
    if run.column("rate") not in rows or rows[run.column("rate")].isna().any():
        raise run.without_rate()
    return rows


def _one_for_each_point(run: Run, rows: pd.DataFrame) -> pd.DataFrame:
    """That of the method with the fewest failures, since a trial that crashed leaves no perfect rate."""
    keys = [*map(as_text, run.sweep)]
    ordered = rows.sort_values([*keys, run.column("failed")], kind="stable")
    return ordered.drop_duplicates(keys) if keys else ordered.head(1)
