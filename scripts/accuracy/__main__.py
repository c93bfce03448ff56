"""Compare gridless in the working tree with a commit, trial by trial. The exit status is 1 if a regime got worse."""

import argparse
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing
from fnmatch import fnmatch
from functools import cache, partial
from pathlib import Path
from tempfile import TemporaryDirectory

from joblib import cpu_count

from hybridris.checks import InputError, make_unknown_error
from hybridris.files.paths import expand_user_path
from hybridris.machine import limit_to_one_thread

from .regimes import BUILT_IN, Regime, make_file_regime, read_regimes
from .summary import CAPTION, HEADER, Comparison
from .versions import Result, Version, copy_source, remove_proposals, set_constant

TRIALS, QUICK_TRIALS = 200, 20
SEED = 1000  # no reported result uses it


def _parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="make accuracy ARGS=...", description=__doc__)
    add = parser.add_argument
    add("--against", metavar="COMMIT", help="The default is HEAD, or the working tree with --set or --without.")
    add("--set", nargs="+", default=[], metavar="NAME=VALUE", help="Change constants in a copy of the working tree.")
    add("--without", nargs="+", default=[], metavar="STAGE[/PROPOSAL]", help="Skip these, named as in a trace.")
    add("--trials", type=int, default=TRIALS, help=f"Run this many in a regime whose share is 1 (default: {TRIALS}).")
    add("--quick", dest="trials", action="store_const", const=QUICK_TRIALS, help=f"Run {QUICK_TRIALS} trials.")
    add("--seed", type=int, default=SEED, help=f"Draw the trials from this seed (default: {SEED}).")
    add("--only", nargs="+", metavar="REGIME", help="Run only these regimes. Patterns such as 'ula*' work too.")
    add(
        "--channels", nargs="+", type=expand_user_path, default=[], metavar="FILE", help="Add channel files as regimes."
    )
    add("--regimes", type=expand_user_path, default=BUILT_IN, metavar="FILE", help="Use this in place of regimes.yaml.")
    add("--fresh", action="store_true", help="Reuse no stored result, so that both sides are timed in this run.")
    add("--worst", type=int, default=0, metavar="N", help="List the N trials of each regime that lost most.")
    add("--jobs", type=int, default=cpu_count(), help="Run this many trials at once (default: one for each core).")
    return parser.parse_args()


def _select_regimes(arguments: argparse.Namespace) -> list[Regime]:
    regimes = [*read_regimes(arguments.regimes), *map(make_file_regime, arguments.channels)]
    for pattern in arguments.only or []:
        if not any(fnmatch(regime.name, pattern) for regime in regimes):
            raise make_unknown_error("regime", pattern, [regime.name for regime in regimes])
    return [one for one in regimes if any(fnmatch(one.name, pattern) for pattern in arguments.only or ["*"])]


def _run_trial(versions: list[Version], regime: Regime, seed: int, trial: int) -> list[Result]:
    """Run one trial on each version, one right after the other, so that both see the same speed of the machine."""
    draw = cache(partial(regime.draw, seed, trial))
    return [version.measure(f"{regime.digest} {seed} {trial}", draw) for version in versions]


def _compare(arguments: argparse.Namespace) -> list[str]:
    """Print each row of the table when it is ready, and return the faults."""
    regimes, comparisons = _select_regimes(arguments), []
    with ExitStack() as stack:
        stack.enter_context(limit_to_one_thread())  # so that the rounding of the trials repeats
        folder = Path(stack.enter_context(TemporaryDirectory()))
        commit = arguments.against
        if not (commit or arguments.set or arguments.without):
            commit = "HEAD"
        sources = [copy_source(commit, folder / "before"), copy_source(None, folder / "after")]
        for assignment in arguments.set:
            set_constant(sources[1], assignment)
        if arguments.without:
            remove_proposals(sources[1], arguments.without)
        versions = [stack.enter_context(closing(Version(source, not arguments.fresh))) for source in sources]
        pool = stack.enter_context(ThreadPoolExecutor(arguments.jobs))
        print(f"| {' | '.join(HEADER)} |\n|{' --- |' * len(HEADER)}")
        for regime in regimes:
            trials = range(max(round(regime.share * arguments.trials), 2))
            before, after = zip(*pool.map(partial(_run_trial, versions, regime, arguments.seed), trials), strict=True)
            comparisons.append(Comparison(regime.name, regime.impairments, before, after))
            print(f"| {' | '.join(comparisons[-1].make_row())} |", flush=True)
    print(f"\nThe comparison is with {commit or 'the working tree'}, on seed {arguments.seed}. {CAPTION}")
    if reused := sum(version.reused for version in versions):
        print(f"{reused} results and their times are from earlier runs. Give --fresh to time both sides together.")
    for comparison in comparisons:
        for line in comparison.describe_worst(arguments.worst):
            print(line)
    return [fault for comparison in comparisons for fault in comparison.list_faults()]


if __name__ == "__main__":
    try:
        faults = _compare(_parse_arguments())
    except (InputError, OSError) as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(2)
    print("\n".join(["", *(f"FAILED {fault}" for fault in faults)]) if faults else "\nNo regime got worse.")
    sys.exit(bool(faults))
