"""A version of the package under test: a copy of its source, the processes that run it, and its stored results."""

import hashlib
import json
import os
import pickle
import shutil
import subprocess
import sys
from collections.abc import Callable
from pathlib import Path
from queue import Empty, SimpleQueue
from typing import Any

import numpy as np
import scipy

from hybridris.benchmark.release import export_commit

CHECKOUT = Path(__file__).parents[2]
STORE = CHECKOUT / "results/accuracy"
Result = dict[str, Any]  # as ``worker.measure`` returns it


def copy_source(commit: str | None, folder: Path) -> Path:
    """Copy a commit, or else the working tree, so that the tree may be edited while the trials run."""
    folder.mkdir()
    if commit is not None:
        return export_commit(commit, folder)
    shutil.copytree(CHECKOUT / "hybridris", folder / "hybridris", ignore=shutil.ignore_patterns("__pycache__"))
    return folder


class Version:
    """Results are stored under a digest of the source, so a commit runs each trial only once."""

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
