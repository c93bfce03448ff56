"""This module compares two methods on the trials that they share.

A ``Comparison`` is one paired difference with its 95 % interval, on which the paper's claims are judged too.
A ``Pairing`` is one row of ``hybridris compare``. Users' programs match its table and its verdicts, so their wording
must stay.
"""

import math
from collections import Counter
from dataclasses import dataclass
from typing import Any

import numpy as np

from hybridris.analysis.intervals import Interval, compute_paired_db
from hybridris.checks import InputError, make_unknown_error
from hybridris.harness.config.schema import format_swept_value
from hybridris.report.results import Run, refuse_if_damaged
from hybridris.report.tables import Table

TOLERANCE_DB = 0.5  # about a millimetre on the paper's plots, which are 2.6 inches wide, and so less than a marker
_MIN_TRIALS = 5  # with four trials, one of two equal methods wins them all in an eighth of the runs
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
    comparison: Comparison
    won: float  # the share of trials in which the first has the lower NMSE
    time_ratio: float  # the first's mean time over the second's; NaN where a time is not known
    failed: tuple[int, int]  # the number of failed trials of each method

    @property
    def verdict(self) -> str:
        if self.trials < _MIN_TRIALS:
            return _TOO_FEW
        if self.comparison.holds:
            return f"{self.methods[0]} is better"
        if self.comparison.fails:
            return f"{self.methods[1]} is better"
        difference = self.comparison.difference
        return _LEVEL if max(-difference.low, difference.high) < TOLERANCE_DB else _TOO_FEW


def pair_methods(run: Run, first: str, second: str) -> list[Pairing]:
    """Compare two methods at each point that has both. A reference, such as the oracle, may cover only some points."""
    if not run.methods:
        raise InputError(f"The run in {run.folder} has no methods to compare. Name a run that has two or more.")
    methods = (_find_method(run, first), _find_method(run, second))
    if methods[0] == methods[1]:
        raise InputError(f"The method {first} is given twice. Give two different methods.")
    with refuse_if_damaged(run):
        shared = [point for point in run.list_points() if all(_has_trials(run, method, point) for method in methods)]
        if not shared:
            raise InputError(
                f"{first} and {second} share no point of the sweep in {run.folder}. Give two methods that do."
            )
        return [_pair_at_point(run, methods, point) for point in shared]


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


def _pair_at_point(run: Run, methods: tuple[str, str], point: dict[str, Any]) -> Pairing:
    errors = [run.get_values(method, point) for method in methods]
    seconds = [float(run.select_trials(method, point)["seconds"].mean()) for method in methods]
    failed = [int((run.select_trials(method, point)["error"] != "").sum()) for method in methods]
    if len(errors[0]) != len(errors[1]):
        raise KeyError(f"unequal numbers of trials at {point}")
    return Pairing(
        methods,
        point,
        trials=len(errors[0]),
        comparison=compare_sides(run, (methods[0], point), (methods[1], point)),
        won=float(np.mean(errors[0] < errors[1])),
        time_ratio=seconds[0] / seconds[1] if seconds[1] else math.nan,
        failed=(failed[0], failed[1]),
    )


def make_pairing_table(pairings: list[Pairing]) -> Table:
    first, second = pairings[0].methods
    trials = pairings[0].trials
    noun = "trials" if trials > 1 else "trial"
    caption = f"Mean NMSE of {first} minus that of {second}, over the same {trials} {noun}."
    header = [*pairings[0].point, "Difference (dB)", "95 % interval", f"Won by {first}", "Time ratio", "Verdict"]
    return Table("comparison", caption, header, [_format_row(pairing) for pairing in pairings])


def _format_row(pairing: Pairing) -> list[str]:
    difference = pairing.comparison.difference
    interval = f"{difference.low:+.2f} to {difference.high:+.2f}" if pairing.trials > 1 else "none"
    rounded_ratio = float(f"{pairing.time_ratio:.3g}")  # rounded first, so that 1234 prints as 1230 and not 1.23e+03
    ratio = "unknown" if math.isnan(rounded_ratio) else f"{rounded_ratio:g}"
    numbers = [f"{difference.value:+.2f}", interval, f"{pairing.won:.0%}", ratio]
    return [*map(format_swept_value, pairing.point.values()), *numbers, pairing.verdict]


def summarise_pairings(run: Run, pairings: list[Pairing]) -> list[str]:
    """Return the sentences below the table: a count of the verdicts, and what the numbers do not show."""
    counts = Counter(pairing.verdict for pairing in pairings)
    lines = []
    if len(pairings) > 1:
        tally = "; ".join(f"{verdict} at {count}" for verdict, count in counts.most_common())
        lines.append(f"Of {len(pairings)} points: {tally}.")
    if _LEVEL in counts:
        lines.append(f"Level means that the interval lies within ±{TOLERANCE_DB:g} dB.")
    if pairings[0].trials < _MIN_TRIALS:
        lines.append(f"A verdict needs at least {_MIN_TRIALS} trials: repeat the run with more.")
    elif _TOO_FEW in counts:
        lines.append("Repeat the run with more trials: four times as many halve an interval.")
    for side, method in enumerate(pairings[0].methods):
        failed = sum(pairing.failed[side] for pairing in pairings)
        if failed:
            lines.append(f"{method} failed in {failed} trials, which count as all-zero estimates.")
        if run.is_from_file(method) and not math.isnan(pairings[0].time_ratio):
            lines.append(f"The times of {method} are those in its file, perhaps from other hardware or more threads.")
    return lines
