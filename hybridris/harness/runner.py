"""Compute the trials that a folder lacks, and export its results."""

import logging
import os
import shlex
from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass
from itertools import islice, product
from pathlib import Path
from typing import TextIO

from tqdm import tqdm

from hybridris.channel.scenario import Scenario
from hybridris.harness import reuse, studies
from hybridris.harness.backends import on_dask, on_joblib
from hybridris.harness.cell import Recipe, code_digest
from hybridris.harness.config import columns
from hybridris.harness.config.plan import Plan, Point
from hybridris.harness.draws import task_of
from hybridris.harness.export import cell_text, export, write_csv
from hybridris.harness.folder import read_record, write_record
from hybridris.harness.plugins.function import IN_MEMORY
from hybridris.harness.store import Store, open_store
from hybridris.harness.trial import Task
from hybridris.harness.workers.crew import Row, Terms

FAILURES = "failures.csv"
log = logging.getLogger("hybridris")


@dataclass
class Failure:
    """The first failed trial of a method, and how many there are."""

    method: str
    error: str
    replay: str
    count: int = 0


def _missing(plan: Plan, store: Store) -> Iterator[Task]:
    """One task for each observation, so that methods, and points that differ in an option, share their offline work."""
    groups: dict[Scenario, tuple[Point, dict[str, Recipe]]] = {}
    for point in plan.points:
        groups.setdefault(point.scenario, (point, {}))[1].update(
            {cell.key: cell.recipe for cell in point.computed.values()}
        )
    for trial in range(plan.settings.trials):
        for point, recipes in groups.values():
            if wanted := {key: recipe for key, recipe in recipes.items() if not store.has(key, trial)}:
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
    reuse.discard_stale(plan, store)
    if not (estimates := reuse.count_missing(plan, store)):
        return
    settings, terms = plan.settings, Terms(plan.settings.time_limit_s)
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
        reuse.settle(plan, store)
    reuse.warn_of_changes(plan, store)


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
            for trial, outcome in store.outcomes(point.cells[name].key, settings.trials) if name in point.cells else ():
                if outcome.error:
                    replay = _replay(plan, folder, name, index, trial)
                    first.setdefault(name, Failure(name, outcome.error, replay)).count += 1
                    labels = map(cell_text, [name, *point.values.values()])
                    yield [*labels, settings.seed, trial, cell_text(outcome.error), replay]

    write_csv(folder / FAILURES, columns.header(settings.sweep, columns.FAILURES), rows())
    if not first:
        (folder / FAILURES).unlink()
    return list(first.values())
