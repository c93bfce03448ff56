"""Compute the trials that a folder lacks, and export its results."""

import logging
import os
import shlex
import sys
from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass
from itertools import islice, product
from pathlib import Path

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
from hybridris.harness.store import Store, open_store
from hybridris.harness.trial import Task
from hybridris.harness.workers.crew import Terms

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
            {cell.key: cell.recipe for cell in point.cells.values()}
        )
    for trial in range(plan.settings.trials):
        for point, recipes in groups.values():
            if wanted := {key: recipe for key, recipe in recipes.items() if not store.has(key, trial)}:
                yield task_of(plan, point, trial, wanted)


def run(plan: Plan, folder: Path) -> list[Failure]:
    """``folder`` must have been claimed."""
    settings = plan.settings
    if (folder / "run.json").exists() and read_record(folder).get("code") != code_digest()[:16]:
        log.info("the code has changed since the last run in %s, so the trials that it could alter are redone", folder)
    write_record(folder, plan.config, complete=False)
    failures = []
    if settings.methods:
        with open_store(folder) as store:
            _compute(plan, store)
            export(plan, store, folder)
            failures = _failures(plan, store, folder)
    studies.record(plan, folder)
    write_record(folder, plan.config, complete=True)
    return failures


def _compute(plan: Plan, store: Store) -> None:
    reuse.discard_stale(plan, store)
    if not (estimates := reuse.count_missing(plan, store)):
        return
    settings, terms = plan.settings, Terms(plan.settings.time_limit_s)
    workers = sum(1 for _ in islice(_missing(plan, store), plan.workers))
    if settings.backend == "dask":
        results = on_dask(_missing(plan, store), workers, terms, settings.scheduler)
    else:
        results = on_joblib(_missing(plan, store), workers, terms)
    progress = tqdm(total=estimates, unit=" estimates", smoothing=0.02, leave=False, disable=not sys.stderr.isatty())
    try:
        with progress, closing(results):
            for rows in results:
                store.add(rows)
                progress.update(len(rows))
    finally:
        reuse.settle(plan, store)
    reuse.warn_of_changes(plan, store)


def _failures(plan: Plan, store: Store, folder: Path) -> list[Failure]:
    """Lists every failed trial in failures.csv, which exists only while there are some."""
    settings = plan.settings
    first: dict[str, Failure] = {}
    command = [
        "hybridris",
        "replay",
        str(folder),
        *(f"--config-dir={os.path.relpath(one)}" for one in plan.folders[1:]),
    ]

    def rows() -> Iterator[list[object]]:
        for name, (index, point) in product(settings.methods, enumerate(plan.points)):
            for trial, outcome in store.outcomes(point.cells[name].key, settings.trials) if name in point.cells else ():
                if outcome.error:
                    replay = shlex.join([*command, f"--method={name}", f"--point={index}", f"--trial={trial}"])
                    first.setdefault(name, Failure(name, outcome.error, replay)).count += 1
                    labels = map(cell_text, [name, *point.values.values()])
                    yield [*labels, settings.seed, trial, cell_text(outcome.error), replay]

    write_csv(folder / FAILURES, columns.header(settings.sweep, columns.FAILURES), rows())
    if not first:
        (folder / FAILURES).unlink()
    return list(first.values())
