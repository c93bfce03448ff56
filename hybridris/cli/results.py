"""``hybridris report``.

Drawing takes most of a second to import, so that waits until the runs have been accepted.

``hybridris compare``.

``hybridris replay``.
"""

import faulthandler
import sys
import traceback
from argparse import Namespace
from collections.abc import Sequence
from pathlib import Path

from hybridris.analysis.metrics import decibels
from hybridris.checks import InputError, Natural, convert, unknown
from hybridris.estimators.shared_work import SharedWork
from hybridris.files.paths import check_inputs_kept
from hybridris.harness.config.compose import Library
from hybridris.harness.config.overrides import read_word
from hybridris.harness.folder import REFERENCE_MARK, check_unprotected, is_protected
from hybridris.harness.sampling import point_of, stored_plan, task_of
from hybridris.harness.trial import measure
from hybridris.machine import one_thread
from hybridris.report.comparison import conclusion, pairing_table, pairings
from hybridris.report.quantities import with_plot
from hybridris.report.results import Run, load_run, load_runs
from hybridris.report.tables import aligned


def compare(arguments: Namespace) -> int:
    run = load_run(arguments.folder)
    found = pairings(run, arguments.first, arguments.second)
    print(aligned(pairing_table(found)), *conclusion(run, found), sep="\n")
    return 0


def replay(arguments: Namespace) -> int:
    plan = stored_plan(arguments.folder, Library(arguments.config_dir), arguments.method)
    point = point_of(plan, arguments.point, "--point")
    if arguments.method not in point.jobs:
        raise InputError(f"{arguments.method} does not run at point {arguments.point}")
    if arguments.method not in point.computed:
        raise InputError(f"{arguments.method} was scored from a file of estimates, so there is nothing to replay")
    task = task_of(plan, point, convert(arguments.trial, Natural, "--trial"), {})
    print(f"{arguments.method} at {point.values}, seed {task.seed}, trial {task.trial}", flush=True)
    if sys.__stderr__ is not None and not faulthandler.is_enabled():
        faulthandler.enable(sys.__stderr__)  # so that a crash, too, shows its line
    with one_thread():
        block = task.draw()
        try:
            outcome = measure(point.jobs[arguments.method].spec, task, block, SharedWork())
        except (Exception, SystemExit):
            traceback.print_exc()
            return 1
    print(f"NMSE {decibels(outcome.nmse):.4f} dB")
    return 0


_KEYS = ("plot.y", "plot.coherence_symbols")


def report(arguments: Namespace) -> int:
    runs = _with_quantity(load_runs(arguments.folder), arguments.overrides)

    from hybridris.report.document import write_report
    from hybridris.report.draw import draw, drawn_files, report_files
    from hybridris.report.tables import aligned

    out = arguments.out or arguments.folder
    if arguments.out is None and is_protected(out):
        out = Path("results/redrawn", "" if (out / REFERENCE_MARK).exists() else out.resolve().name)
    check_unprotected(out)
    parts = {"figures": arguments.only != "tables", "tables": arguments.only != "figures"}
    read = [path for run in runs for path in _files_of(run)]
    if runs[0].folder == arguments.folder:
        check_inputs_kept(read, drawn_files(runs[0], out, **parts))
        print(*map(aligned, draw(runs[0], out, **parts).tables), f"Drawn in {out}", sep="\n")
        return 0
    written = [path for run in runs for path in drawn_files(run, out / run.folder.name, **parts)]
    check_inputs_kept(read, written if arguments.only else [*written, *report_files(out)])
    drawn = [(run, draw(run, out / run.folder.name, **parts)) for run in runs]
    print(f"Drawn in {out}" if arguments.only else f"Report: {write_report(drawn, out)}")
    return 0


def _with_quantity(runs: list[Run], words: Sequence[str]) -> list[Run]:
    """As ``words`` would have them drawn. Among several runs, those without methods stay as they are."""
    plot = {}
    for word in map(read_word, words):
        if (key := word.key_or_group) not in _KEYS:
            raise unknown("key for report", key, _KEYS)
        if word.is_sweep_override():
            raise InputError(f"{key} takes one value")
        plot[key.removeprefix("plot.")] = word.value()
    if not plot:
        return runs
    if not any(run.config.get("methods") for run in runs):
        raise InputError(f"{runs[0].folder} has no methods, so {words[0]} does not apply to it")
    return [with_plot(run, plot) if run.config.get("methods") else run for run in runs]


def _files_of(run: Run) -> list[Path]:
    """Its results, and the files that they were made from."""
    from hybridris.harness.run_files import files_named, stored_files

    stored = stored_files(str(run.config.get("kind")), bool(run.config.get("methods")), run.folder)
    return [*stored, *files_named(run.config)]
