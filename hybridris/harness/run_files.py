"""The files that a plan reads and those that its run writes, so that the two can be kept apart."""

import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

from hybridris.checks import InputError
from hybridris.files.paths import channel_file, user_path
from hybridris.harness.config.plan import Plan
from hybridris.harness.lock import LOCK
from hybridris.harness.plugins.estimates import estimate_files
from hybridris.harness.plugins.function import Plugin
from hybridris.harness.runner import FAILURES
from hybridris.harness.store import STORE
from hybridris.harness.studies import PICTURE

_OF_EVERY_RUN = ("config.yaml", "run.json", LOCK)
_OF_METHODS = ("trials.csv", "summary.csv", "summary.mat", FAILURES, STORE, f"{STORE}-journal")
_OF_STUDIES = {"angles": (PICTURE,), "sparsity": (PICTURE, "sparsity.csv"), "storage": ("storage.csv",)}


def stored_files(kind: str, has_methods: bool, folder: Path) -> list[Path]:
    """What a run writes or removes in its folder, but for figures and tables."""
    return [folder / name for name in (*_OF_EVERY_RUN, *_OF_METHODS * has_methods, *_OF_STUDIES.get(kind, ()))]


def files_read(plan: Plan) -> set[Path]:
    """Without a run's stored config.yaml, which that run may bring up to date."""
    files = {path for path in plan.configs if not _is_stored_config(path)}
    files.update(estimate_files(plan))
    for point in plan.points:
        if point.scenario.channels is not None:
            files.add(channel_file(point.scenario.channels))
        for spec in (job.spec for job in point.jobs.values()):
            if isinstance(spec.estimator, Plugin):
                files.update(Path(path) for _, path, _ in spec.estimator.sources)
                files.update(files_named(spec.options))
    return files


def _is_stored_config(path: Path) -> bool:
    real = path.resolve()
    return real.name.lower() == "config.yaml" and real.with_name("run.json").is_file()


def files_named(value: Any) -> Iterator[Path]:
    """The files that any text in a part of a config names."""
    if isinstance(value, dict | list | tuple):
        for item in value.values() if isinstance(value, dict) else value:
            yield from files_named(item)
    elif isinstance(value, str):
        with suppress(InputError):  # text need not be a path at all
            if os.path.isfile(path := user_path(value)):
                yield path
