"""This module compares two methods on the trials that they share.

A ``Comparison`` is one paired difference with its 95 % interval, on which the paper's claims are judged too.
A ``Pairing`` is one row of ``hybridris compare``, and a ``SweepPairing`` is its verdict on all rows. Users' programs
match the table and the verdicts, so their wording must stay.
"""

import math
from collections import Counter
from dataclasses import astuple, dataclass, replace
from typing import Any

import numpy as np

from hybridris.analysis.intervals import (
    Interval,
    compute_average,
    compute_paired_db,
    compute_sweep_average,
    compute_sweep_db,
)
from hybridris.analysis.scores import Metric
from hybridris.checks import InputError, make_unknown_error
from hybridris.harness.config.schema import format_point, format_swept_value
from hybridris.report.quantities import RATES, format_level, get_metric, list_drawable_methods, read_plot
from hybridris.report.results import RowIndex, Run, refuse_if_damaged
from hybridris.report.tables import Table
from hybridris.types import RealArray

TOLERANCE_DB = 0.5  # about a millimetre on the paper's plots, which are 2.6 inches wide, and so less than a marker
_TOLERANCE_SHARE = 0.01  # of a metric that is not in dB; of a rate of 17 bit/s/Hz, it is what 0.5 dB of SNR give
_MIN_TRIALS = 5  # with four trials, one of two equal methods wins them all in an eighth of the runs
SETTLED_TRIALS = 100  # the verdicts of a shorter run are provisional
_LEVEL, _TOO_FEW = "level", "too few trials to tell"  # the verdicts that name no winner

Side = tuple[str, dict[str, Any]]  # a method, and a point of the sweep


@dataclass(frozen=True)
class Comparison:
    """A Comparison is the claim that ``difference`` is below ``limit``, both in dB.

    It neither holds nor fails while the interval contains the limit.
    """

    description: str
    difference: Interval
    limit: float = 0.0

    @property
    def holds(self) -> bool:
        return self.difference.high < self.limit

    @property
    def fails(self) -> bool:
        return self.difference.low > self.limit

    def __str__(self) -> str:
        value, low, high = self.difference.value, self.difference.low, self.difference.high
        return f"{self.description}: {value:+.2f} dB ({low:+.2f} to {high:+.2f})"


def compare_sides(run: Run, first: Side, second: Side, limit: float = 0.0, column: str = "nmse") -> Comparison:
    """Compare the means of ``column`` on the same trials, as ``first`` minus ``second`` in dB."""
    difference = compute_paired_db(run.get_values(*first, column), run.get_values(*second, column))
    first_only, shared = _describe_side(run, first, second)
    second_only, _ = _describe_side(run, second, first)
    description = ", ".join([f"{' '.join(first_only)} minus {' '.join(second_only)}", *shared])
    return Comparison(description, difference, limit)


def _describe_side(run: Run, side: Side, other: Side) -> tuple[list[str], list[str]]:
    """Return the label and swept values of ``side`` as two lists: those that differ in ``other``, and the rest."""
    (method, point), (other_method, other_point) = side, other
    parts = [(run.get_label(method), method == other_method)]
    parts += [(f"{key}={format_swept_value(value)}", other_point.get(key) == value) for key, value in point.items()]
    return [text for text, is_shared in parts if not is_shared], [text for text, is_shared in parts if is_shared]


@dataclass(frozen=True)
class Pairing:
    """A Pairing holds the results of the first method against the second, at one point of the sweep."""

    methods: tuple[str, str]
    point: dict[str, Any]
    trials: int
    metric: Metric
    difference: Interval  # the first minus the second, in the metric's unit
    tolerance: float  # a smaller difference does not matter
    won: float  # the share of trials in which the first is better
    time_ratio: float  # the first's mean time over the second's; NaN where a time is not known
    failed: tuple[int, int]  # the number of failed trials of each method

    @property
    def verdict(self) -> str:
        if self.trials < _MIN_TRIALS:
            return _TOO_FEW
        low, high = self.difference.low, self.difference.high
        if high < 0 or low > 0:
            is_first = (high < 0) == (self.metric.better == "lower")
            return f"{self.methods[0 if is_first else 1]} is better"
        return _LEVEL if -self.tolerance <= low and high <= self.tolerance else _TOO_FEW


@dataclass(frozen=True)
class SweepPairing:
    """A SweepPairing holds the pairing at each point, and the difference averaged over the points."""

    points: list[Pairing]
    difference: Interval

    @property
    def verdict(self) -> str:
        tolerance = float(np.mean([pairing.tolerance for pairing in self.points]))
        return replace(self.points[0], difference=self.difference, tolerance=tolerance).verdict

    @property
    def is_provisional(self) -> bool:
        return self.points[0].trials < SETTLED_TRIALS

    def list_cautions(self) -> list[str]:
        """Return what the verdict does not show: that the run is short, or that the curves cross."""
        cautions = [describe_short_run(self.points[0].trials)] if self.is_provisional else []
        is_first_higher = any(pairing.difference.low > pairing.tolerance for pairing in self.points)
        if is_first_higher and any(pairing.difference.high < -pairing.tolerance for pairing in self.points):
            cautions.append("The curves cross, so the verdict depends on the points that you chose.")
        return cautions


def compute_missed_failure_rate(trials: int) -> float:
    """Return the rate at which a method can fail, and still show no failure in one of 20 runs of this length."""
    return float(1 - 0.05 ** (1 / trials))


def describe_short_run(trials: int) -> str:
    return (
        f"With under {SETTLED_TRIALS} trials, verdicts are provisional. A run of {trials} can miss a failure that "
        f"comes in up to {compute_missed_failure_rate(trials):.0%} of trials, and one failure can dominate a mean."
    )


def pair_methods(run: Run, first: str, second: str) -> SweepPairing:
    """Compare the metric ``plot.y`` of two methods at each point that has both. A reference may cover only some."""
    if not run.methods:
        raise InputError(f"The run in {run.folder} has no methods to compare. Name a run that has two or more.")
    methods = (_find_method(run, first), _find_method(run, second))
    if methods[0] == methods[1]:
        raise InputError(f"The method {first} is given twice. Give two different methods.")
    for method in set(methods) - set(list_drawable_methods(run)):
        raise InputError(f"{method} makes no estimate, so it has no {read_plot(run).y}. Compare it by its nmse.")
    with refuse_if_damaged(run):
        shared = [point for point in run.list_points() if all(_has_trials(run, method, point) for method in methods)]
        if not shared:
            raise InputError(
                f"{first} and {second} share no point of the sweep in {run.folder}. Give two methods that do."
            )
        scores = [[_read_scores(run, method, point) for method in methods] for point in shared]
        pairings = [_pair_at_point(run, methods, point, *pair) for point, pair in zip(shared, scores, strict=True)]
        scores_a, scores_b = map(np.array, zip(*scores, strict=True))
    if read_plot(run).y == "nmse":
        return SweepPairing(pairings, compute_sweep_db(scores_a, scores_b))
    return SweepPairing(pairings, compute_sweep_average(_subtract(scores_a, scores_b), get_metric(run).average))


def _subtract(first: RealArray, second: RealArray) -> RealArray:
    """Return the differences of two arrays of scores. Two infinite scores are equal, and have no difference."""
    return np.subtract(first, second, out=np.zeros(first.shape), where=first != second)


def _find_method(run: Run, name: str) -> str:
    """Return the method with this name, or else the only one with this label."""
    if name in run.methods:
        return name
    labelled = [method for method in run.methods if run.get_label(method) == name]
    if len(labelled) != 1:
        raise make_unknown_error("method", name, run.methods)
    return labelled[0]


def _has_trials(run: Run, method: str, point: dict[str, Any]) -> bool:
    try:
        run.select_trials(method, point)
    except KeyError:
        return False
    return True


def _read_scores(run: Run, method: str, point: dict[str, Any]) -> RealArray:
    """Return the metric ``plot.y`` of each trial."""
    plot = read_plot(run)
    scores = run.get_values(method, point, "rate" if plot.y in RATES else plot.y)
    for trial in np.flatnonzero(np.isnan(scores))[:1]:
        raise InputError(
            f"{method} has no value of {plot.y} in trial {trial}{format_point(point)}. A comparison needs every trial."
        )
    if plot.y != "net_rate":
        return scores
    symbols = run.summary[run.get_column_name("pilot_symbols")].iloc[RowIndex(run.summary).find_rows(method, point)[0]]
    return scores * (1 - symbols / plot.coherence_symbols)


def _pair_at_point(
    run: Run, methods: tuple[str, str], point: dict[str, Any], first: RealArray, second: RealArray
) -> Pairing:
    metric = get_metric(run)
    seconds = [float(run.select_trials(method, point)["seconds"].mean()) for method in methods]
    failed = [int((run.select_trials(method, point)["error"] != "").sum()) for method in methods]
    if len(first) != len(second):
        raise KeyError(f"unequal numbers of trials at {point}")
    if read_plot(run).y == "nmse":
        difference = compute_paired_db(first, second)
    else:
        difference = compute_average(_subtract(first, second), metric.average)
    size = min(abs(compute_average(scores, metric.average).value) for scores in (first, second))
    return Pairing(
        methods,
        point,
        trials=len(first),
        metric=metric,
        difference=difference,
        tolerance=TOLERANCE_DB if _is_in_decibels(metric) else _TOLERANCE_SHARE * size,
        won=float(np.mean(first < second if metric.better == "lower" else first > second)),
        time_ratio=seconds[0] / seconds[1] if seconds[1] else math.nan,
        failed=(failed[0], failed[1]),
    )


def _is_in_decibels(metric: Metric) -> bool:
    return metric.unit.startswith("dB")


def make_pairing_table(run: Run, pairings: list[Pairing]) -> Table:
    (first, second), trials, metric = pairings[0].methods, pairings[0].trials, pairings[0].metric
    noun = "trials" if trials > 1 else "trial"
    subject = f"Mean {metric.label} of" if metric.average == "mean" else f"Median of the {metric.label} of"
    caption = f"{subject} {first} minus that of {second}, over the same {trials} {noun}."
    if read_plot(run).y != "nmse":
        caption += f" {metric.better.capitalize()} is better."
    heading = replace(metric, label="Difference").axis_label
    header = [*pairings[0].point, heading, "95 % interval", f"Won by {first}", "Time ratio", "Verdict"]
    return Table("comparison", caption, header, [_format_row(run, pairing) for pairing in pairings])


def _format_row(run: Run, pairing: Pairing) -> list[str]:
    rounded_ratio = float(f"{pairing.time_ratio:.3g}")  # rounded first, so that 1234 prints as 1230 and not 1.23e+03
    ratio = "unknown" if math.isnan(rounded_ratio) else f"{rounded_ratio:g}"
    return [
        *map(format_swept_value, pairing.point.values()),
        *_format_difference(run, pairing.difference),
        f"{pairing.won:.0%}",
        ratio,
        pairing.verdict,
    ]


def _format_difference(run: Run, difference: Interval) -> tuple[str, str]:
    value, low, high = (format_level(run, level, "+") for level in astuple(difference))
    return value, "none" if math.isnan(difference.low) else f"{low} to {high}"


def summarise_pairings(run: Run, sweep: SweepPairing) -> list[str]:
    """Return the sentences below the table: what the numbers do not show, and last the verdict on the whole sweep."""
    pairings = sweep.points
    counts = Counter(pairing.verdict for pairing in pairings)
    lines = []
    if len(pairings) > 1:
        tally = "; ".join(f"{verdict} at {count}" for verdict, count in counts.most_common())
        lines.append(f"Of {len(pairings)} points: {tally}.")
    if _LEVEL in (*counts, sweep.verdict):
        share = f"{100 * _TOLERANCE_SHARE:g} % of the {pairings[0].metric.label}"
        tolerance = f"{TOLERANCE_DB:g} dB" if _is_in_decibels(pairings[0].metric) else share
        lines.append(f"Level means that the interval lies within ±{tolerance}.")
    if pairings[0].trials < _MIN_TRIALS:
        lines.append(f"A verdict needs at least {_MIN_TRIALS} trials: repeat the run with more.")
    elif _TOO_FEW in (*counts, sweep.verdict):
        lines.append("Repeat the run with more trials: four times as many halve an interval.")
    for side, method in enumerate(pairings[0].methods):
        failed = sum(pairing.failed[side] for pairing in pairings)
        if failed:
            lines.append(f"{method} failed in {failed} trials, which count as all-zero estimates.")
        if run.is_from_file(method) and not math.isnan(pairings[0].time_ratio):
            lines.append(f"The times of {method} are those in its file, perhaps from other hardware or more threads.")
    value, interval = _format_difference(run, sweep.difference)
    mean = f"{value} {pairings[0].metric.unit}".rstrip()
    lines.append(f"Averaged over the points, the difference is {mean} (interval over whole trials: {interval}).")
    lines += sweep.list_cautions()
    if not sweep.is_provisional:
        missed = compute_missed_failure_rate(pairings[0].trials)
        lines.append(f"A failure that comes in under {100 * missed:.2g}% of trials may not have shown.")
    return [*lines, f"Verdict on the whole sweep: {sweep.verdict}{' (provisional)' if sweep.is_provisional else ''}."]
