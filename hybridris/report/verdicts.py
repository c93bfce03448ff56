"""Turn paired intervals into verdicts."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from hybridris.analysis.intervals import Interval, paired_db
from hybridris.harness.config.schema import text_of
from hybridris.report.results import Run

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
