"""This module runs a plan in its folder.

A run discards what is stale in the store, trains the methods and computes the trials that the store lacks, and exports
the results. A trial, a score or a trained method is stale if a file that a plug-in read for it has changed since. Any
other change gives it a new key.
"""

import logging
import os
import shlex
from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from functools import cache
from itertools import chain, islice, product
from pathlib import Path
from typing import TextIO

from tqdm import tqdm

from hybridris.channel.scenario import Scenario
from hybridris.checks import InputError, make_unknown_error
from hybridris.harness.config import sweep
from hybridris.harness.config.plan import Plan, Point
from hybridris.harness.export import export_results, format_csv_field, write_csv
from hybridris.harness.folder import has_code_changed, write_record
from hybridris.harness.jobs import Job, MethodSpec
from hybridris.harness.learning import train_missing_methods
from hybridris.harness.plugins.function import IN_MEMORY, Plugin
from hybridris.harness.plugins.watch import WRITTEN, Dependency, compute_fingerprint
from hybridris.harness.sampling import make_task
from hybridris.harness.store import Store, open_store, read_trained
from hybridris.harness.studies import run_study
from hybridris.harness.trial import Task
from hybridris.harness.workers.backends import run_on_dask, run_on_joblib
from hybridris.harness.workers.pool import Row, RunOptions, show_new_notes

FAILURES_FILE = "failures.csv"
_MAX_NAMED_FILES = 3  # a message names this many changed files, and counts the rest
log = logging.getLogger("hybridris")


@dataclass
class Failure:
    """A Failure describes the first failed trial of a method, and counts all its failed trials."""

    method: str
    error: str
    replay: str  # how to run that trial again; empty if the estimate came from a file
    count: int = 0


def check_recompute(plans: list[Plan]) -> None:
    """Check that each name in ``recompute`` is a method of at least one of the plans."""
    methods = dict.fromkeys(name for plan in plans for name in plan.settings.methods)
    for plan in plans:
        for name in plan.settings.recompute:
            if name not in methods:
                raise make_unknown_error("method to recompute", name, methods)


def run_plan(
    plan: Plan, folder: Path, scored: list[Row], progress: TextIO | None, earlier: Sequence[Path] = ()
) -> list[Failure]:
    """Bring ``folder`` up to date with a plan, and return a Failure for each method that has failed trials.

    The caller must have claimed the folder. ``scored`` holds the trials of the methods whose estimates are in files.
    ``progress`` is the stream for the progress bar. The folders ``earlier`` lend the trials that they share with it.
    """
    if has_code_changed(folder):
        log.info("The code has changed since the last run in %s. The trials that it can affect are recomputed.", folder)
    write_record(folder, plan.config, complete=False)
    failures = []
    if plan.settings.methods:
        with open_store(folder) as store:
            _discard_stale_trials(plan, store)
            shareable_keys = _list_shareable_keys(plan)
            for other_folder in earlier:
                store.copy_trials(other_folder, shareable_keys, plan.settings.trials)
            try:
                train_missing_methods(plan, store)
                _compute_missing_trials(plan, store, folder, progress)
            finally:
                _fingerprint_written_files(plan, store)
            store.add(scored)
            export_results(plan, store, folder)
            failures = _write_failures(plan, store, folder)
    run_study(plan, folder)
    write_record(folder, plan.config, complete=True)
    return failures


def _collect_job_keys(plan: Plan) -> dict[str, set[str]]:
    """Return the keys of the plan's jobs by method, for the methods that are computed and not read from files."""
    job_keys: dict[str, set[str]] = {name: set() for name in plan.settings.methods}
    for point in plan.points:
        for name, job in point.computed_jobs.items():
            job_keys[name].add(job.key)
    return {name: keys for name, keys in job_keys.items() if keys}


def _list_shareable_keys(plan: Plan) -> set[str]:
    """Return the keys of the jobs whose trials may come from another experiment, as where two sweeps cross.

    A user's code may depend on more than its key shows. An experiment that reports times measures them itself.
    """
    settings = plan.settings
    if plan.metrics or settings.kind == "runtime" or settings.plot.get("time_by"):
        return set()
    return {
        job.key
        for point in plan.points
        for name, job in point.computed_jobs.items()
        if not (job.spec.plugin or job.setup.model or job.setup.design or name in settings.recompute)
    }


def _list_owners(plan: Plan) -> list[str]:
    """Return the names under which the store lists the keys of the plan's methods and metrics."""
    return [*plan.settings.methods, *(f"the metric {name}" for name in plan.metrics)]


def _discard_stale_trials(plan: Plan, store: Store) -> None:
    """Delete the trials of the methods in ``recompute``, and of the jobs whose input files have changed."""
    job_keys = _collect_job_keys(plan) | {f"the metric {name}": {call.key} for name, call in plan.metrics.items()}
    for point in plan.points:
        for name, job in point.jobs.items():
            if job.learning_key:
                job_keys[name].add(job.learning_key)
    store.register_jobs((name, key) for name, keys in job_keys.items() for key in keys)
    for name in plan.settings.recompute:
        store.delete_trials(store.list_job_keys(name))
    # Every run records the files that it wrote as it ends, so any that are left here are from a run that was killed.
    for name, written in _fingerprint_written_files(plan, store).items():
        note = (
            "note: %s was writing %s when its run was killed. Its stored trials are kept. If you have replaced what "
            "it wrote, add recompute=%s."
        )
        log.warning(note, name, _format_paths([written]), name)
    for name, changes in _find_changed_inputs(plan, store).items():
        in_this_plan = [changes[key] for key in job_keys.get(name, ()) if key in changes]
        if in_this_plan:
            log.info("%s is recomputed, because its input files have changed: %s.", name, _format_paths(in_this_plan))
        store.delete_trials(changes)


def _fingerprint_written_files(plan: Plan, store: Store) -> dict[str, set[Dependency]]:
    """Record the present state of the files that a method both reads and writes, and return those files by method.

    Such a file counts as the method left it, in all of the method's jobs. Otherwise every run would find it changed.
    """
    fingerprint_now = cache(compute_fingerprint)
    written_by_method = {}
    for name in _list_owners(plan):
        reads = [(key, *read) for key in store.list_job_keys(name) for read in store.list_reads(key)]
        written = {dependency for _, dependency, fingerprint in reads if fingerprint == WRITTEN}
        if written:
            store.replace_reads(
                (key, dependency, fingerprint_now(dependency)) for key, dependency, _ in reads if dependency in written
            )
            written_by_method[name] = written
    return written_by_method


def _find_changed_inputs(plan: Plan, store: Store) -> dict[str, dict[str, set[Dependency]]]:
    """Return what has changed since a stored trial read it, by method and job key. Jobs of earlier runs count too."""
    fingerprint_now = cache(compute_fingerprint)
    changes: dict[str, dict[str, set[Dependency]]] = {}
    for name in _list_owners(plan):
        for key in store.list_job_keys(name):
            for dependency, fingerprint in store.list_reads(key):
                if fingerprint != fingerprint_now(dependency):
                    changes.setdefault(name, {}).setdefault(key, set()).add(dependency)
    return changes


def _format_paths(groups: Iterable[set[Dependency]]) -> str:
    paths = sorted({path for dependencies in groups for _, path in dependencies})
    text = ", ".join(paths[:_MAX_NAMED_FILES])
    if len(paths) > _MAX_NAMED_FILES:
        text += f" and {len(paths) - _MAX_NAMED_FILES} more"
    return text


def _compute_missing_trials(plan: Plan, store: Store, folder: Path, progress: TextIO | None) -> None:
    """Compute the estimates that the store lacks, and store each task's as soon as it finishes."""
    missing = _report_missing_estimates(plan, store)
    if not missing:
        return
    options = RunOptions(plan.settings.time_limit_s)
    tasks = _generate_tasks(plan, store, folder)
    first = list(islice(tasks, plan.workers))  # so that there are no more workers than tasks
    if plan.settings.backend == "dask":
        results = run_on_dask(chain(first, tasks), len(first), options, plan.settings.scheduler)
    else:
        results = run_on_joblib(chain(first, tasks), len(first), options)
    bar = tqdm(total=missing, unit=" estimates", smoothing=0.02, leave=False, file=progress, disable=not progress)
    shown: set[str] = set()
    with bar, closing(results):
        for rows, notes, error in results:
            store.add(rows)
            bar.update(len(rows))
            show_new_notes(notes, shown)
            if error:  # to go on would leave this trial out of every average
                raise InputError(f"{error} The finished trials are kept.")
    _fingerprint_written_files(plan, store)
    _warn_of_changed_inputs(plan, store)


def _report_missing_estimates(plan: Plan, store: Store) -> int:
    """Log how many estimates are missing and stored, and return the number missing. A shared job counts once."""
    trials, job_keys = plan.settings.trials, _collect_job_keys(plan)
    specs = {job.key: job.spec for point in plan.points for job in point.computed_jobs.values()}
    counts = {key: store.count_successes(key, trials, plan.list_metric_keys(spec)) for key, spec in specs.items()}
    stored = sum(counts.values())
    missing = trials * len(counts) - stored
    noun = "estimate" if missing == 1 else "estimates"
    log.info("%s has %d %s to compute, and %d already stored.", plan.settings.name, missing, noun, stored)
    if plan.metrics and (unscored := sum(store.count_successes(key, trials) for key in specs) - stored):
        log.info("%d of them are computed again, since a metric is new or has changed, and needs them.", unscored)
    if stored:
        shares = []
        for name, keys in job_keys.items():
            shares.append(f"{name} {sum(counts[key] for key in keys)} of {trials * len(keys)}")
        log.info("These trials are reused: %s.", ", ".join(shares))
    return missing


def _generate_tasks(plan: Plan, store: Store, folder: Path) -> Iterator[Task]:
    """Yield one task for each observation that lacks an estimate.

    The methods, and the points that differ only in an option, thus share their offline work.
    """
    by_scenario: dict[Scenario, tuple[Point, dict[str, MethodSpec]]] = {}
    trained: dict[str, Plugin] = {}

    def prepare(job: Job) -> MethodSpec:
        if job.learning_key is None:
            return job.spec
        if job.learning_key not in trained:
            trained[job.learning_key] = read_trained(folder, job)
        return replace(job.spec, trained=trained[job.learning_key])

    for point in plan.points:
        _, specs = by_scenario.setdefault(point.scenario, (point, {}))
        specs.update({job.key: prepare(job) for job in point.computed_jobs.values()})
    for trial in range(plan.settings.trials):
        for point, specs in by_scenario.values():
            missing = {
                key: spec
                for key, spec in specs.items()
                if not store.has_success(key, trial, plan.list_metric_keys(spec))
            }
            if missing:
                yield make_task(plan, point, trial, missing)


def _warn_of_changed_inputs(plan: Plan, store: Store) -> None:
    event = "changed during the run"
    if plan.settings.scheduler is not None:
        event += ", or differ between this machine and the workers"
    for name, changes in _find_changed_inputs(plan, store).items():
        warning = (
            "warning: Input files of %s %s: %s. Its trials may mix several versions of them. Run again to recompute "
            "those trials."
        )
        log.warning(warning, name, event, _format_paths(changes.values()))


def _write_failures(plan: Plan, store: Store, folder: Path) -> list[Failure]:
    """List the failed trials in failures.csv, and return a Failure for each method. With none, remove that file."""
    settings = plan.settings
    failures: dict[str, Failure] = {}

    def generate_rows() -> Iterator[list[object]]:
        for name, (index, point) in product(settings.methods, enumerate(plan.points)):
            if name not in point.jobs:
                continue
            for trial, outcome in store.read_outcomes(point.jobs[name].key, settings.trials):
                if outcome.error:
                    replay = _format_replay(plan, folder, name, index, trial)
                    failure = failures.setdefault(name, Failure(name, outcome.error, replay))
                    failure.count += 1
                    labels = map(format_csv_field, [name, *point.values.values()])
                    yield [*labels, settings.seed, trial, format_csv_field(outcome.error), replay]

    write_csv(folder / FAILURES_FILE, sweep.make_header(settings.sweep, sweep.FAILURE_COLUMNS), generate_rows())
    if not failures:
        (folder / FAILURES_FILE).unlink()
    return list(failures.values())


def _format_replay(plan: Plan, folder: Path, name: str, point: int, trial: int) -> str:
    """Return the command or call that repeats a trial, or an empty text if the estimate came from a file."""
    if name not in plan.points[point].computed_jobs:
        return ""
    setup = plan.points[point].setup
    is_array = setup.training is not None and setup.training_file is None
    if is_array or any(call and call.plugin.packed for call in (setup.model, setup.design)):
        return f"call it on .sample(trial={trial}, point={point}).observation of the results of hybridris.run"
    if plan.settings.method[name].get("_target_") == IN_MEMORY:
        return f"call it on hybridris.load_run({str(folder)!r}).sample(trial={trial}, point={point}).observation"
    config_flags = [f"--config-dir={os.path.relpath(config_dir)}" for config_dir in plan.folders[1:]]
    trial_flags = [f"--method={name}", f"--point={point}", f"--trial={trial}"]
    return shlex.join(["hybridris", "replay", str(folder), *config_flags, *trial_flags])
