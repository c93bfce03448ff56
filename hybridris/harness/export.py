"""This module writes trials.csv, summary.csv and summary.mat. It reads one job at a time, to keep memory small."""

import csv
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import astuple
from pathlib import Path
from typing import Any

import numpy as np

from hybridris.analysis.intervals import Interval, compute_mean, compute_mean_db, compute_median
from hybridris.files.writing import MAX_EXACT_INTEGER, escape_csv_cell, make_matlab_names, open_atomically, write_arrays
from hybridris.harness.config import sweep
from hybridris.harness.config.plan import Plan
from hybridris.harness.config.schema import format_swept_value
from hybridris.harness.store import Store
from hybridris.harness.trial import Outcome
from hybridris.types import RealArray


def export_results(plan: Plan, store: Store, folder: Path) -> None:
    """Write the stored trials of a plan into ``folder``, with a summary for each method and point."""
    settings = plan.settings
    summary = []  # filled while trials.csv is written

    def generate_trial_rows() -> Iterator[list[Any]]:
        for name in settings.methods:
            for point in plan.points:
                if name not in point.jobs:
                    continue
                labels = [name, *point.values.values()]
                numbers = []
                for trial, outcome in store.read_outcomes(point.jobs[name].key, settings.trials):
                    numbers.append(_select_numbers(outcome))
                    yield [*map(format_csv_field, labels), trial, *_format_outcome(outcome)]
                summary.append([*labels, *_summarize(np.array(numbers, dtype=float), point.scenario.pilot_symbols)])

    write_csv(folder / "trials.csv", sweep.make_header(settings.sweep, sweep.TRIAL_COLUMNS), generate_trial_rows())

    header = sweep.make_header(settings.sweep, sweep.SUMMARY_COLUMNS)
    n_labels = 1 + len(settings.sweep)
    write_csv(
        folder / "summary.csv", header, ([*map(format_csv_field, row[:n_labels]), *row[n_labels:]] for row in summary)
    )

    methods, *other_columns = zip(*summary, strict=True)
    arrays = [_make_text_column(methods), *map(_make_column, other_columns)]
    write_arrays(folder / "summary.mat", dict(zip(make_matlab_names(header), arrays, strict=True)))


def write_csv(path: Path, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """Write a CSV file atomically."""
    with open_atomically(path, text=True) as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(map(escape_csv_cell, header))
        writer.writerows(rows)


def format_csv_field(value: Any) -> str:
    """Return a value as a field of a CSV file, which a spreadsheet will not run as a formula."""
    return escape_csv_cell(value) if isinstance(value, str) else format_swept_value(value)


def _format_outcome(outcome: Outcome) -> list[Any]:
    """Return the result columns of one row of trials.csv."""
    times = (_round_to_four_digits(outcome.seconds), _round_to_four_digits(outcome.online_seconds))
    counts = (outcome.iterations, outcome.converged, outcome.warnings)
    angle_error = _round_to_four_digits(outcome.angle_error)
    rates = [None if rate is None else round(rate, 4) for rate in (outcome.rate, outcome.perfect_rate)]
    further = map(_round_to_four_digits, (outcome.expected_nmse, outcome.gain_lost_db, outcome.position_error_m))
    return [f"{outcome.nmse:.10g}", *times, *counts, angle_error, escape_csv_cell(outcome.error), *rates, *further]


def _round_to_four_digits(value: float | None) -> float | None:
    if value is None or math.isnan(value):
        return None
    return float(f"{value:.4g}")


def _select_numbers(outcome: Outcome) -> tuple[float | None, ...]:
    """Return the numbers of one trial that ``_summarize`` needs."""
    flags = (bool(outcome.error), not outcome.converged)
    scores = (outcome.rate, outcome.perfect_rate, outcome.gain_lost_db, outcome.position_error_m)
    return outcome.nmse, outcome.seconds, outcome.online_seconds, *flags, *scores


def _summarize(numbers: RealArray, pilot_symbols: int) -> list[Any]:
    """Return the result columns of one row of summary.csv. ``numbers`` holds ``_select_numbers`` of each trial."""
    errors, seconds, online_seconds, failed, unconverged, rates, perfect_rates, gains_lost, distances = numbers.T
    levels_db = [round(level, 4) for level in astuple(compute_mean_db(errors))]
    times = (_average_time(seconds), _average_time(online_seconds))
    counts = (int(failed.sum()), int(unconverged.sum()))
    rate_levels = (*_average(rates), *_average(perfect_rates[~np.isnan(perfect_rates)]))
    bed_levels = (*_average(gains_lost), *_average(distances, compute_median))  # a lost user would rule a mean
    return [len(errors), *levels_db, *times, *counts, *rate_levels, pilot_symbols, *bed_levels]


def _average_time(seconds: RealArray) -> float | None:
    """Return the mean of the times that are known. A file of estimates need not give them."""
    known = seconds[~np.isnan(seconds)]
    return _round_to_four_digits(known.mean()) if len(known) else None


def _average(scores: RealArray, compute: Callable[[RealArray], Interval] = compute_mean) -> list[float | None]:
    """Return the average of a score and the two ends of its interval. All three are None if a trial lacks it."""
    if not len(scores) or np.isnan(scores).any():
        return [None, None, None]
    return [round(level, 4) for level in astuple(compute(scores))]


def _make_column(values: Sequence[Any]) -> np.ndarray:
    """Return a column of summary.mat. It holds numbers if a double can hold every value, and text otherwise."""
    if any(isinstance(value, int) and abs(value) > MAX_EXACT_INTEGER for value in values):
        return _make_text_column(values)
    try:
        return np.array(["nan" if value is None else format_swept_value(value) for value in values], dtype=float)[
            :, None
        ]
    except ValueError:
        return _make_text_column(values)


def _make_text_column(values: Sequence[Any]) -> np.ndarray:
    return np.array([format_swept_value(value) for value in values], dtype=object)[:, None]
