"""The measurements behind the claims. Each gives words and a verdict, or raises KeyError if the runs lack its data.

The runs as they are on the literal polar grid: each one's twin, with the angular methods of the run itself.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations, pairwise
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import bdtr

from hybridris.analysis.intervals import Interval, mean_db, paired_db
from hybridris.harness.config.schema import LITERAL
from hybridris.report.comparison import TOLERANCE_DB, Comparison, Finding, compare, every, most, some, verdict
from hybridris.report.results import Run
from hybridris.report.studies import in_units, mean_ms
from hybridris.types import RealArray


@dataclass(frozen=True)
class _Twin(Run):
    literal: Run
    original: Run

    def _home(self, method: str) -> Run:
        """Raises KeyError for a polar method that was not run on the literal grid."""
        home = self.literal if method in self.config["method"] else self.original
        if home.config["method"][method].get("sampling", "distance") != "distance":
            raise KeyError(method)
        return home

    def label(self, method: str) -> str:
        return self._home(method).label(method)

    def values(self, method: str, point: dict[str, Any], column: str = "nmse") -> RealArray:
        return self._home(method).values(method, point, column)


class _Sparsity(Run):
    """That study counts the atoms of both grids in one run."""

    def read(self, name: str) -> pd.DataFrame:
        table = super().read(name)
        return table.assign(polar_atoms=table["literal_atoms"])


def _pair(one: dict[str, Any], other: dict[str, Any]) -> bool:
    """Whether two configs give the same trials. An older one lacks the scenario keys that came later."""
    same_world = all(other["scenario"].get(key, value) == value for key, value in one["scenario"].items())
    return same_world and all(one[key] == other[key] for key in ("seed", "trials", "sweep"))


def on_literal_grid(runs: dict[str, Run]) -> dict[str, Run]:
    """By the names of the originals."""
    pairs = {name: (run, runs[name + LITERAL]) for name, run in runs.items() if name + LITERAL in runs}
    twins: dict[str, Run] = {
        name: _Twin(twin.folder, twin.config, twin.record, twin, run)
        for name, (run, twin) in pairs.items()
        if _pair(run.config, twin.config)
    }
    if study := runs.get("sparsity"):
        twins["sparsity"] = _Sparsity(study.folder, study.config, study.record)
    return twins


Runs = dict[str, Run]
PAPER_STORAGE = {"ULA": ["16.11 GB", "755 MB", "81.9 MB"], "UPA": ["128.85 GB", "6.04 GB", "81.9 MB"]}
STAGES = ("full", "after_dk_odc", "after_screening")


def _lower(runs: Runs, names: Sequence[str], methods: Sequence[str], rivals: Sequence[str]) -> list[list[Comparison]]:
    """The comparisons at each point."""
    return [
        [compare(runs[name], (method, point), (rival, point)) for method in methods for rival in rivals]
        for name in names
        for point in runs[name].points()
    ]


def lowest_throughout(runs: Runs, names: Sequence[str], methods: Sequence[str], rivals: Sequence[str]) -> Finding:
    return every(one for point in _lower(runs, names, methods, rivals) for one in point)


def lowest_mostly(runs: Runs, names: Sequence[str], methods: Sequence[str], rivals: Sequence[str]) -> Finding:
    return most(_lower(runs, names, methods, rivals))


def _step(run: Run, method: str, key: str, before: Any, after: Any, limit: float = 0.0) -> list[Comparison]:
    """That the NMSE is lower ``after`` than ``before``, at each value of the other swept keys."""
    if before == after:
        raise KeyError(key)
    sides = (((method, point | {key: after}), (method, point | {key: before})) for point in run.points(but=key))
    return [compare(run, *pair, limit) for pair in sides]


def falls(
    runs: Runs, name: str, key: str, methods: Sequence[str], backwards: bool = False, up_to: float = np.inf
) -> Finding:
    """Lower at the end of the axis than at its start, and nowhere visibly above an earlier point.

    A rise counts from any earlier point, since a finer axis would otherwise hide it in small steps.
    """
    run, ends, rises = runs[name], [], []
    values = sorted((value for value in run.sweep[key] if value is not None and value <= up_to), reverse=backwards)
    if not values:
        raise KeyError(key)
    for method in methods:
        ends += _step(run, method, key, values[0], values[-1])
        rises += [one for pair in combinations(values, 2) for one in _step(run, method, key, *pair, TOLERANCE_DB)]
    held, failed = sum(one.holds for one in ends), any(one.fails for one in (*ends, *rises))
    largest = max(rises, key=lambda one: (one.fails, one.difference.value))
    words = f"Curves that go this way from end to end: {held} of {len(ends)}. Furthest the wrong way: {largest}."
    return words, verdict(held == len(ends) and largest.difference.value < TOLERANCE_DB, failed)


def smaller_gain_on_upa(runs: Runs, rivals: Sequence[str]) -> Finding:
    def gain(name: str, rival: str) -> Interval:
        return paired_db(*(runs[name].values(method, {"snr_db": 5}) for method in ("si_vbl", rival)))

    gains = {runs["ula_snr"].label(rival): (gain("ula_snr", rival), gain("upa_snr", rival)) for rival in rivals}
    words = "; ".join(f"{label} {ula.value:+.2f} and {upa.value:+.2f} dB" for label, (ula, upa) in gains.items())
    holds, fails = (
        all(ula.high < upa.low for ula, upa in gains.values()),
        any(upa.high < ula.low for ula, upa in gains.values()),
    )
    return f"SI-VBL minus each polar baseline at 5 dB, on the ULA and the UPA: {words}.", verdict(holds, fails)


def near_best(runs: Runs, name: str, key: str, chosen: float, others: Sequence[float] = ()) -> Finding:
    """That SI-VBL gains nothing visible from the ``others``, or else from any swept value."""
    values = (value for value in others or runs[name].sweep[key] if value != chosen)
    return every(one for other in values for one in _step(runs[name], "si_vbl", key, other, chosen, TOLERANCE_DB))


def can_lose(runs: Runs, name: str, key: str, chosen: float, other: float) -> Finding:
    """That SI-VBL is worse with ``other`` somewhere."""
    return some(_step(runs[name], "si_vbl", key, other, chosen))


def gaps_widen(runs: Runs) -> Finding:
    run = runs["pcr_snr"]
    strongest = max(level for level in run.sweep["pcr_db"] if level is not None)
    low, high = (
        compare(run, ("si_vbl", {"snr_db": snr, "pcr_db": strongest}), ("si_vbl", {"snr_db": snr, "pcr_db": None}))
        for snr in (min(run.sweep["snr_db"]), max(run.sweep["snr_db"]))
    )
    return f"{low}; {high}.", verdict(
        high.difference.low > low.difference.high, high.difference.high < low.difference.low
    )


def times(runs: Runs, pairs: Sequence[tuple[str, str]], factor: float) -> Finding:
    """That the first of each pair takes less than ``factor`` times the online time of the second."""
    run = runs["runtime"]
    judged = every(compare(run, (a, {}), (b, {}), 10 * np.log10(factor), "online_seconds") for a, b in pairs)[1]
    methods = dict.fromkeys(name for pair in pairs for name in pair)
    return ", ".join(f"{run.label(one)} {mean_ms(run, one, {})} ms" for one in methods), judged


def time_grows(runs: Runs) -> Finding:
    run = runs["subspace_q"]
    sides = [("si_vbl", {"subspace": size}) for size in (100, 300, 500, 1000, 2000)]
    shown = ", ".join(mean_ms(run, *side) for side in sides)
    return f"{shown} ms", every(compare(run, *pair, column="online_seconds") for pair in pairwise(sides))[1]


def angle_errors(runs: Runs) -> Finding:
    errors = np.sort(runs["offgrid_angles"].values("si_vbl", {}, "angle_error"))
    # Order statistics bracket a median whatever the distribution; their rank is a binomial quantile.
    rank = int(np.searchsorted(bdtr(np.arange(len(errors) + 1), len(errors), 0.5), 0.025))
    low, high = (errors[rank - 1], errors[-rank]) if rank else (0.0, np.inf)
    words = f"The worst of a trial's errors has median {np.median(errors):.2e} ({low:.2e} to {high:.2e})."
    return words, verdict(high < 3e-3, low > 3e-3)


def group_sparse(runs: Runs) -> Finding:
    share = mean_db(runs["sparsity"].read("sparsity.csv")["group_share"].to_numpy(float))
    value, low, high = (10 ** (level / 10) for level in (share.value, share.low, share.high))
    return f"The 2·L1 strongest directions hold {value:.1%} ({low:.1%} to {high:.1%}).", verdict(low > 0.8, high < 0.8)


def polar_sparser(runs: Runs) -> Finding:
    polar, angular = (
        runs["sparsity"].read("sparsity.csv")[f"{name}_atoms"].to_numpy(float) for name in ("polar", "angular")
    )
    words = f"{polar.mean():.1f} polar atoms hold as much of the energy as {angular.mean():.1f} angular ones."
    return words, every([Comparison("", paired_db(polar, angular))])[1]


def storage(runs: Runs, surface: str) -> Finding:
    sizes = runs["storage"].read("storage.csv").set_index(["surface", "paths"])
    found = {paths: [in_units(sizes.loc[(surface, paths), stage]) for stage in STAGES] for paths in (3, 4)}
    words = f"{', '.join(found[3])} with K = 3. Table II's K = 4 gives {found[4][1]} after DK-ODC."
    return words, verdict(found[3] == PAPER_STORAGE[surface], found[3] != PAPER_STORAGE[surface])
