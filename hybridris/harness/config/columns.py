"""The columns of the result files, which follow the method and the swept keys."""

from hybridris.harness.trial import Outcome

TRIALS = ("trial", *Outcome._fields)
SUMMARY = ("trials", "nmse_db", "ci_low_db", "ci_high_db", "seconds", "online_seconds", "failed", "unconverged")
FAILURES = ("seed", "trial", "error", "replay")
TAKEN = frozenset({"method", *TRIALS, *SUMMARY, *FAILURES})
