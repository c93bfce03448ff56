"""This module writes trials.csv, summary.csv and summary.mat. It reads one job at a time, to keep memory small."""

import csv
import logging
import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import astuple
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from hybridris.analysis.intervals import compute_average, compute_mean_db
from hybridris.analysis.scores import METRICS, TEST_BED_SCORES
from hybridris.files.writing import MAX_EXACT_INTEGER, escape_csv_cell, make_matlab_names, open_atomically, write_arrays
from hybridris.harness.config import sweep
from hybridris.harness.config.plan import Plan
from hybridris.harness.config.schema import format_point, format_swept_value
from hybridris.harness.store import Store
from hybridris.harness.trial import Outcome
from hybridris.types import RealArray


def export_results(plan: Plan, store: Store, folder: Path) -> None:
    """Write the stored trials of a plan into ``folder``, with a summary for each method and point."""
    settings = plan.settings
    summary = []  # filled while trials.csv is written
    not_finite: dict[tuple[str, str], list[str]] = {}  # by metric and method

    def generate_trial_rows() -> Iterator[list[Any]]:
        for name, point in product(settings.methods, plan.points):
            if name not in point.jobs:
                continue
            job, labels, numbers = point.jobs[name], [name, *point.values.values()], []
            stored = {metric: store.read_scores(job.key, call.key) for metric, call in plan.metrics.items()}
            for trial, outcome in store.read_outcomes(job.key, settings.trials):
                scores = {metric: values.get(trial) for metric, values in stored.items()}
                for metric, score in scores.items():
                    if plan.list_metric_keys(job.spec) and (score is None or not math.isfinite(score)):
                        not_finite.setdefault((metric, name), []).append(f"{trial}{format_point(point.values)}")
                numbers.append((*_select_numbers(outcome), *scores.values()))
                texts = [None if score is None else f"{score:.10g}" for score in scores.values()]
                yield [*map(format_csv_field, labels), trial, *_format_outcome(outcome), *texts]
            averages = [settings.metric[metric]["average"] for metric in plan.metrics]
            seconds = _round_to_digits(store.read_training_seconds(job.learning_key))
            summary.append(
                [*labels, *_summarize(np.array(numbers, float), point.scenario.pilot_symbols, seconds, averages)]
            )

    header = sweep.make_header(settings.sweep, [*sweep.TRIAL_COLUMNS, *plan.metrics])
    write_csv(folder / "trials.csv", header, generate_trial_rows())
    for (metric, name), trials in not_finite.items():
        warning = "warning: %s of %s is not finite in trial %s, and in %d more. No trial is left out of an average."
        logging.getLogger("hybridris").warning(warning, metric, name, trials[0], len(trials) - 1)

    header = sweep.make_header(settings.sweep, sweep.list_summary_columns(plan.metrics))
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
    times = (_round_to_digits(outcome.seconds), _round_to_digits(outcome.online_seconds))
    counts = (outcome.iterations, outcome.converged, outcome.warnings)
    angle_error = _round_to_digits(outcome.angle_error)
    rates = [None if rate is None else round(rate, 4) for rate in (outcome.rate, outcome.perfect_rate)]
    further = map(_round_to_digits, (outcome.expected_nmse, outcome.gain_lost_db, outcome.position_error_m))
    return [f"{outcome.nmse:.10g}", *times, *counts, angle_error, escape_csv_cell(outcome.error), *rates, *further]


def _round_to_digits(value: float | None, digits: int = 4) -> float | None:
    if value is None or math.isnan(value):
        return None
    return float(f"{value:.{digits}g}")


def _select_numbers(outcome: Outcome) -> tuple[float | None, ...]:
    """Return the numbers of one trial that ``_summarize`` needs."""
    flags = (bool(outcome.error), not outcome.converged)
    scores = (outcome.rate, outcome.perfect_rate, outcome.gain_lost_db, outcome.position_error_m)
    return outcome.nmse, outcome.seconds, outcome.online_seconds, *flags, *scores


def _summarize(numbers: RealArray, pilot_symbols: int, train_seconds: float | None, averages: list[str]) -> list[Any]:
    """Return the result columns of one row of summary.csv.

    ``numbers`` holds ``_select_numbers`` of each trial, and then the user's metrics, which have these ``averages``.
    """
    errors, seconds, online_seconds, failed, unconverged, rates, perfect_rates, *scores = numbers.T
    levels_db = [round(level, 4) for level in astuple(compute_mean_db(errors))]
    times = (_average_time(seconds), _average_time(online_seconds))
    counts = (int(failed.sum()), int(unconverged.sum()))
    rate_levels = [*_average(rates), *_average(perfect_rates[~np.isnan(perfect_rates)])]
    averages = [*(METRICS[name].average for name in TEST_BED_SCORES), *averages]
    levels = [level for values, average in zip(scores, averages, strict=True) for level in _average(values, average)]
    bed_levels, own_levels = levels[: 3 * len(TEST_BED_SCORES)], levels[3 * len(TEST_BED_SCORES) :]
    fixed = [None if level is None else round(level, 4) for level in (*rate_levels, pilot_symbols, *bed_levels)]
    # A user's metric may be a small probability, so it is rounded to digits and not to decimals.
    return [
        len(errors),
        *levels_db,
        *times,
        *counts,
        *fixed,
        train_seconds,
        *(_round_to_digits(one, 8) for one in own_levels),
    ]


def _average_time(seconds: RealArray) -> float | None:
    """Return the mean of the times that are known. A file of estimates need not give them."""
    known = seconds[~np.isnan(seconds)]
    return _round_to_digits(known.mean()) if len(known) else None


def _average(scores: RealArray, average: str = "mean") -> tuple[float | None, ...]:
    """Return the average of a score and the two ends of its interval. All three are None if a trial lacks it."""
    if not len(scores) or np.isnan(scores).any():
        return None, None, None
    return astuple(compute_average(scores, average))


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
