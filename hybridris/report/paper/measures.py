"""This module holds the measurements that judge the paper's claims.

Each ``judge_`` function takes the runs by name, and returns a ``Finding``. It raises KeyError if the runs lack the
methods or points that it needs. ``switch_to_literal_grid`` lets the same functions judge the literal polar grid.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import combinations, pairwise
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import bdtr

from hybridris.analysis.intervals import Interval, compute_mean_db, compute_paired_db
from hybridris.harness.config.schema import LITERAL
from hybridris.report.comparison import TOLERANCE_DB, Comparison, compare_sides
from hybridris.report.results import Run
from hybridris.report.studies import PAPER_SECONDS_BY_Q, format_mean_ms, format_size
from hybridris.types import RealArray

REPRODUCED, NOT_REPRODUCED, INCONCLUSIVE = "reproduced", "not reproduced", "inconclusive"
# The sizes of the sensing matrix that the paper states, and the columns of storage.csv that they are compared with.
PAPER_STORAGE = {"ULA": ["16.11 GB", "755 MB", "81.9 MB"], "UPA": ["128.85 GB", "6.04 GB", "81.9 MB"]}
_STORAGE_COLUMNS = ("full", "after_dk_odc", "after_screening")

Runs = dict[str, Run]  # by the name of the experiment


class Finding(NamedTuple):
    """A Finding is the result of testing one claim."""

    measurement: str  # as the report prints it
    verdict: str


def _choose_verdict(holds: bool, fails: bool) -> str:
    if fails:
        return NOT_REPRODUCED
    return REPRODUCED if holds else INCONCLUSIVE


def _find_worst(comparisons: Iterable[Comparison]) -> Comparison:
    return max(comparisons, key=lambda one: (one.fails, not one.holds, one.difference.value - one.limit))


def _require_all(comparisons: list[Comparison]) -> Finding:
    """Return "reproduced" if every comparison holds, and "not reproduced" if any fails."""
    held = sum(comparison.holds for comparison in comparisons)
    failed = sum(comparison.fails for comparison in comparisons)
    text = f"Of {len(comparisons)} comparisons, {held} hold and {failed} fail. Worst: {_find_worst(comparisons)}."
    return Finding(text, _choose_verdict(held == len(comparisons), failed > 0))


def _require_any(comparisons: list[Comparison]) -> Finding:
    """Return "reproduced" if any comparison holds, and "not reproduced" if all fail."""
    held = sum(comparison.holds for comparison in comparisons)
    best = min(comparisons, key=lambda comparison: (not comparison.holds, comparison.difference.value))
    text = f"Of {len(comparisons)} comparisons, {held} hold. Best: {best}."
    return Finding(text, _choose_verdict(held > 0, all(comparison.fails for comparison in comparisons)))


def _require_most(points: list[list[Comparison]]) -> Finding:
    """Return "reproduced" if more than half of the points hold, and "not reproduced" if at least half fail.

    A point holds if all of its comparisons hold, and fails if any of them fails.
    """
    held = sum(all(comparison.holds for comparison in point) for point in points)
    failed = sum(any(comparison.fails for comparison in point) for point in points)
    worst = _find_worst(map(_find_worst, points))
    text = f"Lowest at {held} of {len(points)} points and beaten at {failed}. Worst: {worst}."
    return Finding(text, _choose_verdict(2 * held > len(points), 2 * failed >= len(points)))


def _compare_methods(
    runs: Runs, names: Sequence[str], methods: Sequence[str], baselines: Sequence[str]
) -> list[list[Comparison]]:
    """Compare each method with each baseline. Return one list for each point of the runs ``names``."""
    return [
        [compare_sides(runs[name], (method, point), (baseline, point)) for method in methods for baseline in baselines]
        for name in names
        for point in runs[name].list_points()
    ]


def _compare_values(run: Run, method: str, key: str, before: Any, after: Any, limit: float = 0.0) -> list[Comparison]:
    """Compare the NMSE at ``key = after`` with that at ``key = before``, for each value of the other swept keys."""
    if before == after:
        raise KeyError(key)
    return [
        compare_sides(run, (method, point | {key: after}), (method, point | {key: before}), limit)
        for point in run.list_points(without=key)
    ]


def judge_always_lowest(runs: Runs, names: Sequence[str], methods: Sequence[str], baselines: Sequence[str]) -> Finding:
    """Judge whether each method has a lower NMSE than each baseline, at every point of the runs ``names``."""
    points = _compare_methods(runs, names, methods, baselines)
    return _require_all([comparison for point in points for comparison in point])


def judge_mostly_lowest(runs: Runs, names: Sequence[str], methods: Sequence[str], baselines: Sequence[str]) -> Finding:
    """Judge whether each method has a lower NMSE than each baseline, at most points of the runs ``names``."""
    return _require_most(_compare_methods(runs, names, methods, baselines))


def judge_falling(
    runs: Runs, name: str, key: str, methods: Sequence[str], backwards: bool = False, up_to: float = np.inf
) -> Finding:
    """Judge whether the NMSE is lower at the end of the axis ``key`` than at its start, and never visibly rises.

    A rise is measured from any earlier point. Otherwise, a finer axis could hide it in small steps.
    """
    run = runs[name]
    values = sorted((value for value in run.sweep[key] if value is not None and value <= up_to), reverse=backwards)
    if not values:
        raise KeyError(key)
    ends, rises = [], []
    for method in methods:
        ends += _compare_values(run, method, key, values[0], values[-1])
        for before, after in combinations(values, 2):
            rises += _compare_values(run, method, key, before, after, TOLERANCE_DB)
    held = sum(end.holds for end in ends)
    largest = max(rises, key=lambda rise: (rise.fails, rise.difference.value))
    holds = held == len(ends) and largest.difference.value < TOLERANCE_DB
    fails = any(comparison.fails for comparison in ends + rises)
    text = f"Curves that go this way from end to end: {held} of {len(ends)}. Furthest the wrong way: {largest}."
    return Finding(text, _choose_verdict(holds, fails))


def judge_smaller_gain_on_upa(runs: Runs, baselines: Sequence[str]) -> Finding:
    """Judge whether SI-VBL gains less over each baseline on the UPA than on the ULA, at an SNR of 5 dB."""

    def subtract(name: str, baseline: str) -> Interval:
        return compute_paired_db(*(runs[name].get_values(method, {"snr_db": 5}) for method in ("si_vbl", baseline)))

    gaps = {
        runs["ula_snr"].get_label(baseline): (subtract("ula_snr", baseline), subtract("upa_snr", baseline))
        for baseline in baselines
    }
    holds = all(ula.high < upa.low for ula, upa in gaps.values())
    fails = any(upa.high < ula.low for ula, upa in gaps.values())
    listed = "; ".join(f"{label} {ula.value:+.2f} and {upa.value:+.2f} dB" for label, (ula, upa) in gaps.items())
    text = f"SI-VBL minus each polar baseline at 5 dB, on the ULA and the UPA: {listed}."
    return Finding(text, _choose_verdict(holds, fails))


def judge_near_best(runs: Runs, name: str, key: str, chosen: float, others: Sequence[float] = ()) -> Finding:
    """Judge whether SI-VBL with the ``chosen`` value is within the tolerance of ``others``, or else of all values."""
    comparisons = []
    for other in others or runs[name].sweep[key]:
        if other != chosen:
            comparisons += _compare_values(runs[name], "si_vbl", key, other, chosen, TOLERANCE_DB)
    return _require_all(comparisons)


def judge_sometimes_worse(runs: Runs, name: str, key: str, chosen: float, other: float) -> Finding:
    """Judge whether SI-VBL is worse with the ``other`` value than with the ``chosen`` one, at any point."""
    return _require_any(_compare_values(runs[name], "si_vbl", key, other, chosen))


def judge_widening_gaps(runs: Runs) -> Finding:
    """Judge whether the strongest pilot contamination costs SI-VBL more at the highest SNR than at the lowest."""
    run = runs["pcr_snr"]
    strongest = max(pcr for pcr in run.sweep["pcr_db"] if pcr is not None)

    def compare_with_clean(snr_db: float) -> Comparison:
        contaminated, clean = {"snr_db": snr_db, "pcr_db": strongest}, {"snr_db": snr_db, "pcr_db": None}
        return compare_sides(run, ("si_vbl", contaminated), ("si_vbl", clean))

    low_snr = compare_with_clean(min(run.sweep["snr_db"]))
    high_snr = compare_with_clean(max(run.sweep["snr_db"]))
    holds = high_snr.difference.low > low_snr.difference.high
    fails = high_snr.difference.high < low_snr.difference.low
    return Finding(f"{low_snr}; {high_snr}.", _choose_verdict(holds, fails))


def judge_time_ratio(runs: Runs, pairs: Sequence[tuple[str, str]], factor: float) -> Finding:
    """Judge whether the first method of each pair takes less than ``factor`` times the online time of the second."""
    run, limit_db = runs["runtime"], 10 * np.log10(factor)
    comparisons = [compare_sides(run, (first, {}), (second, {}), limit_db, "online_seconds") for first, second in pairs]
    methods = dict.fromkeys(method for pair in pairs for method in pair)
    text = ", ".join(f"{run.get_label(method)} {format_mean_ms(run, method, {})} ms" for method in methods)
    return Finding(text, _require_all(comparisons).verdict)


def judge_growing_time(runs: Runs) -> Finding:
    """Judge whether the online time of SI-VBL grows from each of the paper's subspace sizes Q to the next."""
    run = runs["subspace_q"]
    sides = [("si_vbl", {"subspace": size}) for size in PAPER_SECONDS_BY_Q]
    comparisons = [compare_sides(run, smaller, larger, column="online_seconds") for smaller, larger in pairwise(sides)]
    times = ", ".join(format_mean_ms(run, *side) for side in sides)
    return Finding(f"{times} ms", _require_all(comparisons).verdict)


def judge_angle_errors(runs: Runs) -> Finding:
    """Judge whether the median over the trials of DK-ODC's worst error in cos φ is below 3e-3."""
    errors = np.sort(runs["offgrid_angles"].get_values("si_vbl", {}, "angle_error"))
    # Two order statistics give an interval for the median of any distribution. Their rank is a binomial quantile.
    rank = int(np.searchsorted(bdtr(np.arange(len(errors) + 1), len(errors), 0.5), 0.025))
    low, high = (errors[rank - 1], errors[-rank]) if rank else (0.0, np.inf)
    text = f"The worst of a trial's errors has median {np.median(errors):.2e} ({low:.2e} to {high:.2e})."
    return Finding(text, _choose_verdict(high < 3e-3, low > 3e-3))


def judge_group_sparsity(runs: Runs) -> Finding:
    """Judge whether the 2·L1 strongest BS directions hold more than 80 % of the channel's energy."""
    share_db = compute_mean_db(runs["sparsity"].read("sparsity.csv")["group_share"].to_numpy(float))
    share, low, high = (10 ** (level / 10) for level in (share_db.value, share_db.low, share_db.high))
    text = f"The 2·L1 strongest directions hold {share:.1%} ({low:.1%} to {high:.1%})."
    return Finding(text, _choose_verdict(low > 0.8, high < 0.8))


def judge_polar_sparsity(runs: Runs) -> Finding:
    """Judge whether the same share of the energy needs fewer polar atoms than angular ones."""
    trials = runs["sparsity"].read("sparsity.csv")
    polar, angular = trials["polar_atoms"].to_numpy(float), trials["angular_atoms"].to_numpy(float)
    comparison = Comparison("", compute_paired_db(polar, angular))
    text = f"{polar.mean():.1f} polar atoms hold as much of the energy as {angular.mean():.1f} angular ones."
    return Finding(text, _choose_verdict(comparison.holds, comparison.fails))


def judge_storage(runs: Runs, surface: str) -> Finding:
    """Judge whether the sensing matrix of the "ULA" or the "UPA" has the sizes that the paper states."""
    table = runs["storage"].read("storage.csv").set_index(["surface", "paths"])
    sizes = {
        paths: [format_size(table.loc[(surface, paths), column]) for column in _STORAGE_COLUMNS] for paths in (3, 4)
    }
    text = f"{', '.join(sizes[3])} with K = 3. Table II's K = 4 gives {sizes[4][1]} after DK-ODC."
    return Finding(text, REPRODUCED if sizes[3] == PAPER_STORAGE[surface] else NOT_REPRODUCED)


def switch_to_literal_grid(runs: Runs) -> Runs:
    """Return the runs as they are on the literal polar grid, under the names of the original runs.

    A run is left out unless it has a ``_literal`` counterpart with the same trials.
    """
    switched: Runs = {}
    for name, run in runs.items():
        literal = runs.get(name + LITERAL)
        if literal is not None and _have_same_trials(run.config, literal.config):
            switched[name] = _LiteralRun(literal.folder, literal.config, literal.record, literal, run)
    if "sparsity" in runs:
        study = runs["sparsity"]
        switched["sparsity"] = _LiteralSparsity(study.folder, study.config, study.record)
    return switched


def _have_same_trials(first: dict[str, Any], second: dict[str, Any]) -> bool:
    """Return whether two configs give the same trials. A scenario key that an older config lacks is ignored."""
    is_same_scenario = all(second["scenario"].get(key, value) == value for key, value in first["scenario"].items())
    return is_same_scenario and all(first[key] == second[key] for key in ("seed", "trials", "sweep"))


@dataclass(frozen=True)
class _LiteralRun(Run):
    """This run takes its polar methods from the run on the literal grid, and its angular methods from the original."""

    literal: Run
    original: Run

    def get_label(self, method: str) -> str:
        return self._find_source(method).get_label(method)

    def get_values(self, method: str, point: dict[str, Any], column: str = "nmse") -> RealArray:
        return self._find_source(method).get_values(method, point, column)

    def _find_source(self, method: str) -> Run:
        """Return the run that has ``method``. Raise KeyError for a polar method that did not use the literal grid."""
        source = self.literal if method in self.config["method"] else self.original
        if source.config["method"][method].get("sampling", "distance") != "distance":
            raise KeyError(method)
        return source


class _LiteralSparsity(Run):
    """This run shows the atoms of the literal grid as the polar atoms. The sparsity study counts both in one run."""

    def read(self, name: str) -> pd.DataFrame:
        table = super().read(name)
        return table.assign(polar_atoms=table["literal_atoms"])
