"""Whether one method of a run is better than another, point by point, on the trials that they share."""

import math
from collections import Counter
from dataclasses import dataclass
from typing import Any

import numpy as np

from hybridris.checks import InputError, unknown
from hybridris.harness.config.schema import text_of
from hybridris.report.results import Run, undamaged
from hybridris.report.tables import Table
from hybridris.report.verdicts import TOLERANCE_DB, Comparison, compare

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
