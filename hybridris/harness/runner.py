"""Compute the trials that a folder lacks, and export its results.

Which stored trials still hold, said to the user method by method.
"""

import logging
import os
import shlex
from collections.abc import Iterable, Iterator
from contextlib import closing
from dataclasses import dataclass
from functools import cache
from itertools import islice, product
from pathlib import Path
from typing import TextIO

from tqdm import tqdm

from hybridris.channel.scenario import Scenario
from hybridris.checks import unknown
from hybridris.harness import studies
from hybridris.harness.config import sweep
from hybridris.harness.config.plan import Plan, Point
from hybridris.harness.export import cell_text, export, write_csv
from hybridris.harness.folder import read_record, write_record
from hybridris.harness.jobs import MethodSpec, code_digest
from hybridris.harness.plugins.function import IN_MEMORY
from hybridris.harness.plugins.watch import OWN, Source, fingerprint
from hybridris.harness.sampling import task_of
from hybridris.harness.store import Store, open_store
from hybridris.harness.trial import Task
from hybridris.harness.workers.backends import on_dask, on_joblib
from hybridris.harness.workers.pool import Row, RunOptions

_NAMED = 3  # of the files that have changed
log = logging.getLogger("hybridris")


def check_recompute(plans: list[Plan]) -> None:
    methods = dict.fromkeys(name for plan in plans for name in plan.settings.methods)
    for name in (name for plan in plans for name in plan.settings.recompute if name not in methods):
        raise unknown("method to recompute", name, methods)


def _cells(plan: Plan) -> dict[str, set[str]]:
    """The keys of each method that is computed here."""
    keys: dict[str, set[str]] = {name: set() for name in plan.settings.methods}
    for point in plan.points:
        for name, job in point.computed.items():
            keys[name].add(job.key)
    return {name: own for name, own in keys.items() if own}


def _changed(plan: Plan, store: Store) -> dict[str, dict[str, set[Source]]]:
    """By method and key, what is no longer as a stored trial read it. The keys of earlier commands count too."""
    now = cache(fingerprint)
    changed: dict[str, dict[str, set[Source]]] = {}
    for name in plan.settings.methods:
        for key in store.cells_of(name):
            if sources := {source for source, mark in store.reads(key) if mark != now(source)}:
                changed.setdefault(name, {})[key] = sources
    return changed


def _listed(groups: Iterable[set[Source]]) -> str:
    paths = sorted({path for sources in groups for _, path in sources})
    return ", ".join(paths[:_NAMED]) + f" and {len(paths) - _NAMED} more" * (len(paths) > _NAMED)


def discard_stale(plan: Plan, store: Store) -> None:
    keys = _cells(plan)
    store.enrol((name, key) for name in keys for key in keys[name])
    for name in plan.settings.recompute:
        store.forget(store.cells_of(name))
    for name, own in settle(plan, store).items():
        note = "note: %s was writing %s when its run was killed; if you have replaced that since, add recompute=%s"
        log.warning(note, name, _listed([own]), name)
    for name, jobs in _changed(plan, store).items():
        if present := [jobs[key] for key in keys.get(name, set()) & set(jobs)]:
            log.info("%s is recomputed, since what it read has changed: %s", name, _listed(present))
        store.forget(jobs)


def count_missing(plan: Plan, store: Store) -> int:
    """The estimates to compute. Methods and points that share a cell count it once."""
    trials, jobs = plan.settings.trials, _cells(plan)
    stored = {key: store.count(key, trials) for keys in jobs.values() for key in keys}
    missing = trials * len(stored) - sum(stored.values())
    log.info("%s: %d estimates to compute, %d already stored", plan.settings.name, missing, sum(stored.values()))
    if any(stored.values()):
        shares = (f"{name} {sum(map(stored.__getitem__, keys))} of {trials * len(keys)}" for name, keys in jobs.items())
        log.info("trials reused: %s", ", ".join(shares))
    return missing


def settle(plan: Plan, store: Store) -> dict[str, set[Source]]:
    """What a method reads and also writes counts as the method left it, in all of its cells. Gives those, by method."""
    now, settled = cache(fingerprint), {}
    for name in plan.settings.methods:
        reads = [(key, *read) for key in store.cells_of(name) for read in store.reads(key)]
        if own := {source for _, source, mark in reads if mark == OWN}:
            store.replace_reads((key, source, now(source)) for key, source, _ in reads if source in own)
            settled[name] = own
    return settled


def warn_of_changes(plan: Plan, store: Store) -> None:
    elsewhere = ", or differs between this machine and the workers" * (plan.settings.scheduler is not None)
    for name, jobs in _changed(plan, store).items():
        log.warning(
            "warning: what %s read changed during the run%s: %s. Its results may mix versions, and the next run "
            "recomputes them",
            name,
            elsewhere,
            _listed(jobs.values()),
        )


FAILURES = "failures.csv"


@dataclass
class Failure:
    """The first failed trial of a method, and how many there are."""

    method: str
    error: str
    replay: str
    count: int = 0


def _missing(plan: Plan, store: Store) -> Iterator[Task]:
    """One task for each observation, so that methods, and points that differ in an option, share their offline work."""
    groups: dict[Scenario, tuple[Point, dict[str, MethodSpec]]] = {}
    for point in plan.points:
        groups.setdefault(point.scenario, (point, {}))[1].update({job.key: job.spec for job in point.computed.values()})
    for trial in range(plan.settings.trials):
        for point, specs in groups.values():
            if wanted := {key: spec for key, spec in specs.items() if not store.has(key, trial)}:
                yield task_of(plan, point, trial, wanted)


def run(plan: Plan, folder: Path, scored: list[Row], progress: TextIO | None) -> list[Failure]:
    """``folder`` must have been claimed. ``scored`` has the trials of the methods whose estimates are in files."""
    settings = plan.settings
    if (folder / "run.json").exists() and read_record(folder).get("code") != code_digest()[:16]:
        log.info("the code has changed since the last run in %s, so the trials that it could alter are redone", folder)
    write_record(folder, plan.config, complete=False)
    failures = []
    if settings.methods:
        with open_store(folder) as store:
            _compute(plan, store, progress)
            store.add(scored)
            export(plan, store, folder)
            failures = _failures(plan, store, folder)
    studies.record(plan, folder)
    write_record(folder, plan.config, complete=True)
    return failures


def _compute(plan: Plan, store: Store, progress: TextIO | None) -> None:
    discard_stale(plan, store)
    if not (estimates := count_missing(plan, store)):
        return
    settings, terms = plan.settings, RunOptions(plan.settings.time_limit_s)
    workers = sum(1 for _ in islice(_missing(plan, store), plan.workers))
    if settings.backend == "dask":
        results = on_dask(_missing(plan, store), workers, terms, settings.scheduler)
    else:
        results = on_joblib(_missing(plan, store), workers, terms)
    bar = tqdm(total=estimates, unit=" estimates", smoothing=0.02, leave=False, file=progress, disable=not progress)
    try:
        with bar, closing(results):
            for rows in results:
                store.add(rows)
                bar.update(len(rows))
    finally:
        settle(plan, store)
    warn_of_changes(plan, store)


def _replay(plan: Plan, folder: Path, name: str, point: int, trial: int) -> str:
    """How to see a failure again, if it happened here."""
    if name not in plan.points[point].computed:
        return ""
    if plan.settings.method[name].get("_target_") == IN_MEMORY:
        return f"call it on hybridris.load_run({str(folder)!r}).sample(trial={trial}, point={point}).observation"
    folders = (f"--config-dir={os.path.relpath(one)}" for one in plan.folders[1:])
    place = (f"--method={name}", f"--point={point}", f"--trial={trial}")
    return shlex.join(["hybridris", "replay", str(folder), *folders, *place])


def _failures(plan: Plan, store: Store, folder: Path) -> list[Failure]:
    """Lists every failed trial in failures.csv, which exists only while there are some."""
    settings = plan.settings
    first: dict[str, Failure] = {}

    def rows() -> Iterator[list[object]]:
        for name, (index, point) in product(settings.methods, enumerate(plan.points)):
            for trial, outcome in store.outcomes(point.jobs[name].key, settings.trials) if name in point.jobs else ():
                if outcome.error:
                    replay = _replay(plan, folder, name, index, trial)
                    first.setdefault(name, Failure(name, outcome.error, replay)).count += 1
                    labels = map(cell_text, [name, *point.values.values()])
                    yield [*labels, settings.seed, trial, cell_text(outcome.error), replay]

    write_csv(folder / FAILURES, sweep.header(settings.sweep, sweep.FAILURES), rows())
    if not first:
        (folder / FAILURES).unlink()
    return list(first.values())
