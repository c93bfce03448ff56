"""This module lists the files that a plan reads and those that its run writes, so that no input is overwritten."""

import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

from hybridris.checks import InputError
from hybridris.files.paths import expand_user_path, find_channel_file
from hybridris.harness.config.plan import Plan
from hybridris.harness.config.tree import find_texts
from hybridris.harness.lock import LOCK_FILE
from hybridris.harness.plugins.calls import Call
from hybridris.harness.plugins.estimates import list_estimate_files
from hybridris.harness.runner import FAILURES_FILE
from hybridris.harness.store import STORE_FILE
from hybridris.harness.studies import PICTURE_FILE

_COMMON_FILES = ("config.yaml", "run.json", LOCK_FILE)
_METHOD_FILES = ("trials.csv", "summary.csv", "summary.mat", FAILURES_FILE, STORE_FILE, f"{STORE_FILE}-journal")
_STUDY_FILES = {"angles": (PICTURE_FILE,), "sparsity": (PICTURE_FILE, "sparsity.csv"), "storage": ("storage.csv",)}


def list_output_files(kind: str, has_methods: bool, folder: Path) -> list[Path]:
    """Return the files that a run writes or removes in its folder, except figures and tables."""
    method_files = _METHOD_FILES if has_methods else ()
    return [folder / name for name in (*_COMMON_FILES, *method_files, *_STUDY_FILES.get(kind, ()))]


def list_input_files(plan: Plan) -> set[Path]:
    """Return the input files of a plan. A run's stored config.yaml is left out, since that run may update it."""
    files = {path for path in plan.config_files if not _is_stored_config(path)}
    files.update(list_estimate_files(plan))
    calls = [*plan.metrics.values()]
    for point in plan.points:
        if point.scenario.channels is not None:
            files.add(find_channel_file(point.scenario.channels))
        if point.setup.training_file is not None:
            files.add(point.setup.training_file)
        calls += filter(None, (point.setup.model, point.setup.design))
        specs = [job.spec for job in point.jobs.values()]
        calls += (Call("", spec.plugin, spec.options, spec.declared) for spec in specs if spec.plugin)
    for call in calls:
        files.update(Path(path) for _, path, _ in call.plugin.sources)
        files.update(find_named_files([call.options, [path for _, path in call.declared]]))
    return files


def _is_stored_config(path: Path) -> bool:
    real = path.resolve()
    return real.name.lower() == "config.yaml" and real.with_name("run.json").is_file()


def find_named_files(value: Any) -> Iterator[Path]:
    """Yield each existing file that a text in this part of a config names, at any depth."""
    for text in find_texts(value):
        with suppress(InputError):  # the text need not be a path at all
            path = expand_user_path(text)
            if os.path.isfile(path):
                yield path
