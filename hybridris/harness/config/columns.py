"""The columns of the result files, which follow the method and the swept keys."""

from collections.abc import Collection, Iterable

from hybridris.harness.trial import Outcome

RATE = ("rate", "rate_ci_low", "rate_ci_high")
PERFECT_RATE = ("perfect_rate", "perfect_rate_ci_low", "perfect_rate_ci_high")
_OF_NMSE = ("trials", "nmse_db", "ci_low_db", "ci_high_db", "seconds", "online_seconds", "failed", "unconverged")
TRIALS = ("trial", *Outcome._fields)
SUMMARY = (*_OF_NMSE, *RATE, *PERFECT_RATE, "pilot_symbols")
FAILURES = ("seed", "trial", "error", "replay")
# No swept key may have these names. Users' sweeps may hold any other, so every other column yields.
TAKEN = ("method", "trial", "trials", "nmse", "seconds", "iterations", "converged", "warnings", "error", "failed")


def name_of(column: str, swept: Collection[str]) -> str:
    """``result_rate`` for ``rate``, where a swept key has that name."""
    return name_of(f"result_{column}", swept) if column in swept else column


def header(swept: Collection[str], columns: Iterable[str]) -> list[str]:
    return ["method", *swept, *(name_of(column, swept) for column in columns)]
