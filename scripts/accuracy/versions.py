"""This module runs one version of the package: a copy of its source, its worker processes, and its stored results."""

import fnmatch
import hashlib
import json
import os
import pickle
import re
import shutil
import subprocess
import sys
from collections.abc import Callable
from pathlib import Path
from queue import Empty, SimpleQueue
from typing import Any

import numpy as np
import scipy

from hybridris.checks import InputError, make_unknown_error
from hybridris.estimators.gridless.search.schedule import ONE_USER, SEVERAL_USERS
from scripts.benchmark.release import CHECKOUT, export_commit

STORE = CHECKOUT / "results/accuracy"
_GRIDLESS = "hybridris/estimators/gridless"
# This is appended to search/loop.py in a copy of the source, for --without.
_SKIPPING = """
import dataclasses, fnmatch

def _skip(stage):
    def propose(fit):
        for one in stage.propose(fit):
            if not any(fnmatch.fnmatch(stage.name + "/" + one.name, pattern) for pattern in {patterns!r}):
                yield one
    return dataclasses.replace(stage, propose=propose)

def search(start, schedule, search=search):
    return search(start, [_skip(stage) for stage in schedule])
"""
Result = dict[str, Any]  # as ``worker.measure`` returns it


def copy_source(commit: str | None, folder: Path) -> Path:
    """Copy a commit, or else the working tree, so that the tree may be edited while the trials run."""
    folder.mkdir()
    if commit is not None:
        return export_commit(commit, folder)
    shutil.copytree(CHECKOUT / "hybridris", folder / "hybridris", ignore=shutil.ignore_patterns("__pycache__"))
    return folder


def set_constant(source: Path, assignment: str) -> None:
    """Give a constant of gridless another value in a copy of the source. The ``assignment`` is NAME=VALUE."""
    name, _, value = assignment.partition("=")
    pattern = re.compile(rf"^{re.escape(name)} = .*$", re.MULTILINE)
    paths = [path for path in (source / _GRIDLESS).rglob("*.py") if pattern.search(path.read_text(encoding="utf-8"))]
    if len(paths) != 1 or not value:
        raise InputError(
            f"--set cannot use {assignment}. Give NAME=VALUE, where NAME is exactly one constant of gridless."
        )
    text = pattern.sub(lambda _: f"{name} = {value}", paths[0].read_text(encoding="utf-8"))
    paths[0].write_text(text, encoding="utf-8")


def remove_proposals(source: Path, patterns: list[str]) -> None:
    """Make a copy of the source skip each proposal whose STAGE or STAGE/PROPOSAL matches one of the ``patterns``."""
    names = sorted({one.name for one in (*ONE_USER, *SEVERAL_USERS)})
    for stage in (pattern.partition("/")[0] for pattern in patterns):
        if not fnmatch.filter(names, stage):
            raise make_unknown_error("stage", stage, names)
    with (source / _GRIDLESS / "search/loop.py").open("a", encoding="utf-8") as file:
        file.write(_SKIPPING.format(patterns=[one if "/" in one else f"{one}/*" for one in patterns]))


class Version:
    """A Version runs trials on one source. It stores the results under its digest, so it runs each trial only once."""

    def __init__(self, source: Path, reuse: bool) -> None:
        digest = hashlib.sha256(f"{np.__version__} {scipy.__version__}".encode())
        for path in sorted((source / "hybridris").rglob("*.py")):
            digest.update(path.read_bytes())
        self._source, self._file = source, STORE / f"{digest.hexdigest()[:16]}.jsonl"
        self._idle: SimpleQueue[subprocess.Popen[bytes]] = SimpleQueue()
        lines = self._file.read_text().splitlines() if reuse and self._file.exists() else []
        self._stored: dict[str, Result] = dict(json.loads(line) for line in lines if line.endswith("}]"))
        self.reused = 0

    def measure(self, key: str, draw: Callable[[], dict[str, Any]]) -> Result:
        """Return the result of the trial that ``key`` names and ``draw`` makes. Threads may call this together."""
        if key in self._stored:
            self.reused += 1
            return self._stored[key]
        worker = self._take_worker()
        assert worker.stdin and worker.stdout
        pickle.dump(draw(), worker.stdin)
        worker.stdin.flush()
        result: Result = pickle.load(worker.stdout)
        self._idle.put(worker)
        STORE.mkdir(parents=True, exist_ok=True)
        with self._file.open("a") as file:
            file.write(json.dumps([key, result]) + "\n")
        return result

    def _take_worker(self) -> "subprocess.Popen[bytes]":
        try:
            return self._idle.get_nowait()
        except Empty:
            command = [sys.executable, "-P", str(Path(__file__).with_name("worker.py"))]
            environment = os.environ | {"PYTHONPATH": str(self._source), "OPENBLAS_NUM_THREADS": "1"}
            return subprocess.Popen(command, env=environment, stdin=subprocess.PIPE, stdout=subprocess.PIPE)

    def close(self) -> None:
        while not self._idle.empty():
            self._idle.get().communicate()
