"""Whether one method of a run is better than another, point by point, on the trials that they share.

Turn paired intervals into verdicts.
"""

import math
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from hybridris.analysis.intervals import Interval, paired_db
from hybridris.checks import InputError, unknown
from hybridris.harness.config.schema import text_of
from hybridris.report.results import Run, undamaged
from hybridris.report.tables import Table

REPRODUCED, NOT_REPRODUCED, INCONCLUSIVE = "reproduced", "not reproduced", "inconclusive"
TOLERANCE_DB = 0.5  # about a millimetre on the paper's plots, which are 2.6 inches wide, and so less than a marker
Finding = tuple[str, str]  # the measurement in words, and the verdict
Side = tuple[str, dict[str, Any]]  # a method at a point


@dataclass(frozen=True)
class Comparison:
    """The claim that ``difference``, in dB, is below ``limit``."""

    where: str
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
        return f"{self.where}: {value:+.2f} dB ({low:+.2f} to {high:+.2f})"


def compare(run: Run, first: Side, second: Side, limit: float = 0.0, column: str = "nmse") -> Comparison:
    def own(side: Side, other: Side) -> str:
        values = [f"{key}={text_of(value)}" for key, value in side[1].items() if other[1].get(key) != value]
        return " ".join([run.label(side[0])] * (side[0] != other[0]) + values)

    difference = paired_db(run.values(*first, column), run.values(*second, column))
    common = [f"{key}={text_of(value)}" for key, value in first[1].items() if second[1].get(key) == value]
    common = [run.label(first[0])] * (first[0] == second[0]) + common
    return Comparison(", ".join([f"{own(first, second)} minus {own(second, first)}", *common]), difference, limit)


def verdict(holds: bool, fails: bool) -> str:
    return NOT_REPRODUCED if fails else REPRODUCED if holds else INCONCLUSIVE


def worst(comparisons: Iterable[Comparison]) -> Comparison:
    return max(comparisons, key=lambda one: (one.fails, not one.holds, one.difference.value - one.limit))


def every(comparisons: Iterable[Comparison]) -> Finding:
    """Reproduced if every comparison holds, and not reproduced if any fails."""
    found = list(comparisons)
    held, failed = sum(one.holds for one in found), sum(one.fails for one in found)
    words = f"Of {len(found)} comparisons, {held} hold and {failed} fail. Worst: {worst(found)}."
    return words, verdict(held == len(found), failed > 0)


def some(comparisons: Iterable[Comparison]) -> Finding:
    """Reproduced if any comparison holds, and not reproduced if all fail."""
    found = list(comparisons)
    held, best = sum(one.holds for one in found), min(found, key=lambda one: (not one.holds, one.difference.value))
    words = f"Of {len(found)} comparisons, {held} hold. Best: {best}."
    return words, verdict(held > 0, all(one.fails for one in found))


def most(points: list[list[Comparison]]) -> Finding:
    """Reproduced if all of a point's comparisons hold at more than half of the points."""
    held = sum(all(one.holds for one in point) for point in points)
    failed = sum(any(one.fails for one in point) for point in points)
    words = f"Lowest at {held} of {len(points)} points and beaten at {failed}. Worst: {worst(map(worst, points))}."
    return words, verdict(2 * held > len(points), 2 * failed >= len(points))


FEWEST_TRIALS = 5  # of two equal methods, one wins all of four trials in an eighth of runs
LEVEL, TOO_FEW = "level", "too few trials to tell"


@dataclass(frozen=True)
class Pairing:
    """The first method against the second at one point."""

    methods: tuple[str, str]
    point: dict[str, Any]
    trials: int
    comparison: Comparison
    won: float  # the share of trials in which the first has the lower error
    time_ratio: float  # NaN where a time is not known
    failed: tuple[int, int]

    @property
    def verdict(self) -> str:
        difference = self.comparison.difference
        if self.trials < FEWEST_TRIALS:
            return TOO_FEW
        if self.comparison.holds or self.comparison.fails:
            return f"{self.methods[self.comparison.fails]} is better"
        return LEVEL if max(-difference.low, difference.high) < TOLERANCE_DB else TOO_FEW


def pairings(run: Run, first: str, second: str) -> list[Pairing]:
    """At each point that has both, since a reference may cover only some."""
    if not run.methods:
        raise InputError(f"{run.folder} has no methods to compare")
    methods = (_named(run, first), _named(run, second))
    if methods[0] == methods[1]:
        raise InputError(f"give two different methods, not {first} twice")
    with undamaged(run):
        shared = [point for point in run.points() if all(_has(run, method, point) for method in methods)]
        if not shared:
            raise InputError(f"{first} and {second} share no point in {run.folder}")
        return [_pairing(run, methods, point) for point in shared]


def _named(run: Run, name: str) -> str:
    """A method by its name, or else by its label."""
    labelled = [method for method in run.methods if run.label(method) == name]
    if name not in run.methods and len(labelled) != 1:
        raise unknown("method", name, run.methods)
    return name if name in run.methods else labelled[0]


def _has(run: Run, method: str, point: dict[str, Any]) -> bool:
    try:
        run.select(run.trials, method, point)
    except KeyError:
        return False
    return True


def _pairing(run: Run, methods: tuple[str, str], point: dict[str, Any]) -> Pairing:
    errors = [run.values(method, point) for method in methods]
    seconds = [float(run.select(run.trials, method, point)["seconds"].mean()) for method in methods]
    failed = [int((run.select(run.trials, method, point)["error"] != "").sum()) for method in methods]
    if len(errors[0]) != len(errors[1]):
        raise KeyError(f"unequal numbers of trials at {point}")
    return Pairing(
        methods,
        point,
        trials=len(errors[0]),
        comparison=compare(run, (methods[0], point), (methods[1], point)),
        won=float(np.mean(errors[0] < errors[1])),
        time_ratio=seconds[0] / seconds[1] if seconds[1] else math.nan,
        failed=(failed[0], failed[1]),
    )


def pairing_table(found: list[Pairing]) -> Table:
    (first, second), trials = found[0].methods, found[0].trials
    caption = f"Mean NMSE of {first} minus that of {second}, over the same {trials} trial{'s' * (trials > 1)}."
    header = [*found[0].point, "Difference (dB)", "95 % interval", f"Won by {first}", "Time ratio", "Verdict"]
    return Table("comparison", caption, header, [_row(one) for one in found])


def _row(one: Pairing) -> list[str]:
    difference = one.comparison.difference
    interval = f"{difference.low:+.2f} to {difference.high:+.2f}" if one.trials > 1 else "none"
    ratio = "unknown" if math.isnan(one.time_ratio) else f"{float(f'{one.time_ratio:.3g}'):g}"
    numbers = [f"{difference.value:+.2f}", interval, f"{one.won:.0%}", ratio]
    return [*map(text_of, one.point.values()), *numbers, one.verdict]


def conclusion(run: Run, found: list[Pairing]) -> list[str]:
    """Sentences on all the points together, and on what the numbers hide."""
    counts = Counter(one.verdict for one in found)
    tally = "; ".join(f"{verdict} at {count}" for verdict, count in counts.most_common())
    lines = [f"Of {len(found)} points: {tally}."] * (len(found) > 1)
    if LEVEL in counts:
        lines.append(f"Level means that the interval lies within ±{TOLERANCE_DB:g} dB.")
    if found[0].trials < FEWEST_TRIALS:
        lines.append(f"A verdict needs at least {FEWEST_TRIALS} trials: repeat the run with more.")
    elif TOO_FEW in counts:
        lines.append("Repeat the run with more trials: four times as many halve an interval.")
    for side, method in enumerate(found[0].methods):
        if failed := sum(one.failed[side] for one in found):
            lines.append(f"{method} failed in {failed} trials, which count as all-zero estimates.")
        if run.is_from_file(method) and not math.isnan(found[0].time_ratio):
            lines.append(f"The times of {method} are those in its file, perhaps from other hardware or more threads.")
    return lines
