"""From the store to trials.csv, summary.csv and summary.mat, one cell at a time."""

import csv
import math
from collections.abc import Iterable, Sequence
from dataclasses import astuple
from pathlib import Path
from typing import Any

import numpy as np

from hybridris.analysis.intervals import mean, mean_db
from hybridris.files.writing import EXACT_INTEGERS, as_text, replacing, valid_names, write_arrays
from hybridris.harness.config import sweep
from hybridris.harness.config.plan import Plan
from hybridris.harness.config.schema import text_of
from hybridris.harness.store import Store
from hybridris.harness.trial import Outcome
from hybridris.types import RealArray


def cell_text(value: Any) -> str:
    return as_text(value) if isinstance(value, str) else text_of(value)


def write_csv(path: Path, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    with replacing(path, text=True) as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(map(as_text, header))
        writer.writerows(rows)


def _brief(value: float | None) -> float | None:
    return None if value is None or math.isnan(value) else float(f"{value:.4g}")


def _rounded(rate: float | None) -> float | None:
    return None if rate is None else round(rate, 4)


def export(plan: Plan, store: Store, folder: Path) -> None:
    settings, summary = plan.settings, []

    def trial_rows() -> Iterable[list[Any]]:
        for name in settings.methods:
            for point in (point for point in plan.points if name in point.jobs):
                labels, numbers = [name, *point.values.values()], []
                for trial, one in store.outcomes(point.jobs[name].key, settings.trials):
                    numbers.append(_numbers(one))
                    yield [*map(cell_text, labels), trial, *_trial_cells(one)]
                summary.append([*labels, *_summary_cells(np.array(numbers, dtype=float)), point.scenario.pilot_symbols])

    write_csv(folder / "trials.csv", sweep.header(settings.sweep, sweep.TRIALS), trial_rows())
    header = sweep.header(settings.sweep, sweep.SUMMARY)
    labelled = 1 + len(settings.sweep)
    write_csv(folder / "summary.csv", header, ([*map(cell_text, row[:labelled]), *row[labelled:]] for row in summary))
    methods, *others = zip(*summary, strict=True)
    arrays = [_texts(methods), *map(_column, others)]
    write_arrays(folder / "summary.mat", dict(zip(valid_names(header), arrays, strict=True)))


def _trial_cells(one: Outcome) -> list[Any]:
    times = (_brief(one.seconds), _brief(one.online_seconds))
    counts = (one.iterations, one.converged, one.warnings)
    rates = (_rounded(one.rate), _rounded(one.perfect_rate))
    return [f"{one.nmse:.10g}", *times, *counts, _brief(one.angle_error), as_text(one.error), *rates]


def _numbers(one: Outcome) -> tuple[float | None, ...]:
    return one.nmse, one.seconds, one.online_seconds, bool(one.error), not one.converged, one.rate, one.perfect_rate


def _summary_cells(numbers: RealArray) -> list[Any]:
    """From the ``_numbers`` of a cell's trials, one row each."""
    errors, seconds, online, failed, unconverged, rates, perfect = numbers.T
    levels = [round(level, 4) for level in astuple(mean_db(errors))]
    times = (_mean_time(seconds), _mean_time(online))
    counts = (int(failed.sum()), int(unconverged.sum()))
    return [len(errors), *levels, *times, *counts, *_mean_rate(rates), *_mean_rate(perfect[~np.isnan(perfect)])]


def _mean_time(seconds: RealArray) -> float | None:
    """Of those that are known, since a file of estimates need not give them."""
    known = seconds[~np.isnan(seconds)]
    return _brief(known.mean()) if len(known) else None


def _mean_rate(rates: RealArray) -> list[float | None]:
    """With the ends of its interval. All are empty if a trial has no rate."""
    if not len(rates) or np.isnan(rates).any():
        return [None] * 3
    return [round(level, 4) for level in astuple(mean(rates))]


def _column(values: Sequence[Any]) -> np.ndarray:
    """Numbers where a double holds every entry, and otherwise text."""
    if any(isinstance(value, int) and abs(value) > EXACT_INTEGERS for value in values):
        return _texts(values)
    try:
        return np.array(["nan" if value is None else text_of(value) for value in values], dtype=float)[:, None]
    except ValueError:
        return _texts(values)


def _texts(values: Sequence[Any]) -> np.ndarray:
    return np.array([text_of(value) for value in values], dtype=object)[:, None]
