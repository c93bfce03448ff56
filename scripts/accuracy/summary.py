"""From the paired results of a regime to its row of the table, and to the reasons why it fails."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from hybridris.types import RealArray

TOLERANCE_DB = 0.3  # by which a mean may rise
OUTLIER_DB = 6.0  # above the commit's median
FAILURE_DB = -10.0  # an estimate that is worse must come with a warning
RESAMPLES = 2000
HEADER = ["Regime", "Trials", "NMSE dB", "Change dB", "Outliers", "Unwarned", "False", "Missed", "ms", "Time", "Same"]
CAPTION = (
    "Pairs are the commit, then the working tree. Change is that of the mean NMSE, with a 95 % interval from "
    f"resampled trials. Outliers are those over {OUTLIER_DB:g} dB above the commit's median. Unwarned are trials above "
    f"{FAILURE_DB:g} dB with no warning. False and Missed are trials that report an impairment that is absent, or omit "
    "one that is present. The work is CPU time on one thread, and Time is its ratio. Same are the bit-identical trials."
)


@dataclass(frozen=True)
class Comparison:
    name: str
    impairments: set[str] | None  # that the trials have, if that is known
    before: Sequence[dict[str, Any]]
    after: Sequence[dict[str, Any]]

    def values(self, key: str) -> RealArray:
        """One field of the results, shape (2, trials)."""
        return np.array([[result[key] for result in side] for side in (self.before, self.after)])

    def change_db(self) -> tuple[float, float, float]:
        """The change of the mean NMSE, and the ends of its interval."""
        errors = self.values("nmse")
        picks = np.random.default_rng(0).integers(errors.shape[1], size=(RESAMPLES, errors.shape[1]))
        low, high = np.quantile(np.diff(_decibels(errors[:, picks].mean(axis=2)), axis=0), [0.025, 0.975])
        return float(np.diff(_decibels(errors.mean(axis=1)))[0]), float(low), float(high)

    def count_unwarned(self) -> list[int]:
        return list(((_decibels(self.values("nmse")) > FAILURE_DB) & (self.values("warned") == 0)).sum(axis=1))

    def count_findings(self, false: bool) -> list[int]:
        """Count the trials with a false finding, or else those with a missed one."""
        if (truth := self.impairments) is None:
            return []
        found = [[set(result["found"]) for result in side] for side in (self.before, self.after)]
        return [sum(bool(names - truth if false else truth - names) for names in side) for side in found]

    def row(self) -> list[str]:
        errors_db, seconds = _decibels(self.values("nmse")), self.values("seconds").mean(axis=1)
        digests = self.values("digest")
        return [
            self.name,
            str(len(self.before)),
            _pair(_decibels(self.values("nmse").mean(axis=1)), ".2f"),
            "{:+z.2f} ({:+z.2f} to {:+z.2f})".format(*self.change_db()),
            _pair((errors_db > np.median(errors_db[0]) + OUTLIER_DB).mean(axis=1), ".1%"),
            _pair(self.count_unwarned(), "d"),
            _pair(self.count_findings(false=True), "d"),
            _pair(self.count_findings(false=False), "d"),
            _pair(1e3 * seconds, ".0f"),
            f"{seconds[1] / max(seconds[0], 1e-9):.2f}",
            str(np.sum(digests[0] == digests[1])),
        ]

    def faults(self) -> list[str]:
        """The reasons why the working tree fails this regime, if any."""
        found = [f"trial {trial} raised {one['error']}" for trial, one in enumerate(self.after) if one["error"]]
        change, low, _ = self.change_db()
        if change > TOLERANCE_DB and low > 0:
            found.append(f"the mean NMSE rose by {change:.2f} dB")
        before, after = self.count_unwarned()
        if after > before:
            found.append(f"the unwarned failures rose from {before} to {after}")
        # A count of rare events varies by about its square root.
        if (false := self.count_findings(false=True)) and false[1] - false[0] > 2 * np.sqrt(sum(false)):
            found.append(f"the false findings rose from {false[0]} to {false[1]}")
        return [f"{self.name}: {fault}" for fault in found]

    def describe_worst(self, count: int) -> list[str]:
        """Describe the trials that add most to the mean."""
        errors = self.values("nmse")
        worst = [trial for trial in np.argsort(errors[0] - errors[1])[:count] if errors[1, trial] > errors[0, trial]]
        return [f"{self.name}, trial {trial}: {_pair(_decibels(errors[:, trial]), '.1f')} dB" for trial in worst]


def _decibels(ratios: RealArray) -> RealArray:
    return 10 * np.log10(np.maximum(ratios, 1e-30))


def _pair(values: Any, style: str) -> str:
    return " → ".join(format(value, style) for value in values)
