"""This module holds the commands ``run``, ``paper``, ``beyond`` and ``replay``, and ``list``, which shows what can run.

The code that runs and draws takes over a second to import, so it is imported only after the config has been accepted.
"""

import faulthandler
import sys
import traceback
from argparse import Namespace
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from hybridris.analysis.metrics import to_decibels
from hybridris.checks import InputError, Natural, convert
from hybridris.estimators.registry import METHODS
from hybridris.estimators.shared_work import SharedWork
from hybridris.files.paths import expand_user_path
from hybridris.harness.config.compose import GROUPS, Library, compose, dump_yaml, expand_multirun
from hybridris.harness.config.plan import Plan, make_plans
from hybridris.harness.config.schema import BEYOND_EXPERIMENTS, PAPER_EXPERIMENTS
from hybridris.harness.folder import check_unprotected
from hybridris.harness.sampling import get_point, load_stored_plan, make_task
from hybridris.harness.store import read_trained
from hybridris.harness.trial import measure_method
from hybridris.harness.workers.pool import complete_tasks
from hybridris.machine import limit_to_one_thread

if TYPE_CHECKING:
    from hybridris.api.running import FinishedRun

# No claim needs these experiments, but users' scripts may expect their results from `hybridris paper`.
_PAPER_EXTRAS = ("tracking", "ray_traced")


def run(arguments: Namespace) -> int:
    """Run one experiment, or one for each value of a multirun. Return 1 if any trial failed."""
    library = Library(arguments.config_dir)
    primary = _find_primary_config(arguments)
    override_lists = expand_multirun(arguments.overrides) if arguments.multirun else [arguments.overrides]
    plans = make_plans(compose(overrides, library, primary) for overrides in override_lists)
    if arguments.cfg:
        print("---\n".join(dump_yaml(plan.config) for plan in plans), end="")
        return 0
    if len(plans) > 1:
        plans = [
            _replace_folder(plan, Path(plan.settings.out or "results/multirun", str(index)))
            for index, plan in enumerate(plans)
        ]
    # Each run is dropped when it has finished, so that a long multirun does not keep all their tables in memory.
    failing_methods = sum(len(finished.failures) for finished in _execute(plans))
    return 1 if failing_methods else 0


def _find_primary_config(arguments: Namespace) -> Path | None:
    """Return the file that --config-path and --config-name select, or None for the package's own config.yaml."""
    if not arguments.config_path and not arguments.config_name:
        return None
    name = (arguments.config_name or "config").removesuffix(".yaml")
    folder: Path = arguments.config_path or next(iter(arguments.config_dir), Path())
    return folder / expand_user_path(f"{name}.yaml")


def run_paper(arguments: Namespace) -> int:
    extras = () if arguments.claims_only else _PAPER_EXTRAS
    return _run_with_report(PAPER_EXPERIMENTS + extras, arguments)


def run_beyond(arguments: Namespace) -> int:
    return _run_with_report(BEYOND_EXPERIMENTS, arguments)


def _run_with_report(experiments: Sequence[str], arguments: Namespace) -> int:
    """Run each experiment in its own subfolder, and write one REPORT.md. Return 1 if any trial failed."""
    library = Library(arguments.config_dir)
    for override in arguments.overrides:
        if override.lstrip("+").startswith(("experiment=", "name=")):
            raise InputError(
                f"`hybridris {arguments.command}` runs each of its experiments under its own name, so it cannot take "
                f"{override}. Use `hybridris run` for that."
            )
    override_lists = ([f"experiment={name}", *arguments.overrides] for name in experiments)
    plans = make_plans(compose(overrides, library, spare_studies=True) for overrides in override_lists)
    out = Path(plans[0].settings.out or f"results/{arguments.command}")
    plans = [_replace_folder(plan, out / plan.settings.name) for plan in plans]
    check_unprotected(out)

    from hybridris.report.document import list_report_files, write_report

    finished_runs = list(_execute(plans, list_report_files(out)))
    report = write_report([(finished.run, finished.outputs) for finished in finished_runs], out)
    print(f"Report: {report}")
    return 1 if any(finished.failures for finished in finished_runs) else 0


def _replace_folder(plan: Plan, folder: Path) -> Plan:
    return replace(plan, settings=replace(plan.settings, out=str(folder)))


def _execute(plans: list[Plan], extra_files: Sequence[Path] = ()) -> "Iterator[FinishedRun]":
    """Run the plans in turn, and print the tables and failures of each as soon as it has finished."""
    from hybridris.api.running import execute_plans
    from hybridris.report.tables import format_plain

    progress = sys.stderr if sys.stderr.isatty() else None
    for finished in execute_plans(plans, progress, extra_files):
        for table in finished.outputs.tables:
            print(format_plain(table))
        print(f"Results and figures: {finished.run.folder}\n", flush=True)
        finished.log_failures()
        yield finished


def replay(arguments: Namespace) -> int:
    """Run one method on one trial of a stored run. This happens in this process, so that a debugger works."""
    method = arguments.method
    plan = load_stored_plan(arguments.folder, Library(arguments.config_dir), method)
    point = get_point(plan, arguments.point, "--point")
    if method not in point.jobs:
        raise InputError(f"{method} does not run at point {arguments.point} of the sweep. Choose another --point.")
    if method not in point.computed_jobs:
        raise InputError(f"{method} was scored from a file of estimates, so there is nothing to replay.")
    job = point.jobs[method]
    spec = replace(job.spec, trained=read_trained(arguments.folder, job)) if job.learning_key else job.spec
    ((task, _),) = complete_tasks([make_task(plan, point, convert(arguments.trial, Natural, "--trial"), {"": spec})])
    print(f"Replaying {method} at {point.values}, seed {task.seed}, trial {task.trial}.", flush=True)
    if sys.__stderr__ is not None and not faulthandler.is_enabled():
        faulthandler.enable(sys.__stderr__)  # a crash of the interpreter then shows its line too
    with limit_to_one_thread():
        realization = task.draw()
        try:
            outcome, _ = measure_method(spec, task, realization, SharedWork())
        except (Exception, SystemExit):
            traceback.print_exc()
            return 1
    print(f"NMSE {to_decibels(outcome.nmse):.4f} dB")
    return 0


def list_configs(arguments: Namespace) -> int:
    """Print the experiments, scenarios and methods, and what to cite for each method."""
    library = Library(arguments.config_dir)
    width = max(len(name) for group in GROUPS for name in library.list_names(group))
    for group in GROUPS:
        print(f"{group.capitalize()}s")
        for name in library.list_names(group):
            print(f"  {name:{width}}  {library.describe(group, name)}".rstrip())
    print("Cite")
    for name, method in METHODS.items():
        if method.citation is not None:
            print(f"  {name:{width}}  {method.citation}")
    print("  For a variant, cite its base method. Every method on a grid runs in the framework of the si_vbl paper.")
    return 0
