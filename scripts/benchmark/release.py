"""The experiments and methods of an earlier commit, run by that commit and by this checkout in turn."""

import json
import os
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from shutil import unpack_archive
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from hybridris.checks import InputError
from hybridris.report.results import load_run
from hybridris.report.tables import Table
from hybridris.types import RealArray
from scripts.benchmark.speed import spread

RELEASE = "fbe4c28"
_CHECKOUT = Path(__file__).parents[2]
_STUDIES = ("sparsity", "storage")  # which run no methods
# For either commit. Figures are left unrendered, since they would weigh far more in a short run than in a full one.
_DRIVER = """
import contextlib, io, json, sys, time
import matplotlib.figure, hybridris.harness.runner, hybridris.report.draw
from hybridris.cli.main import main
matplotlib.figure.Figure.savefig = lambda *_, **__: None
for line in sys.stdin:
    start, said = time.perf_counter(), io.StringIO()
    with contextlib.redirect_stdout(said), contextlib.redirect_stderr(said):
        status = main(json.loads(line))
    if status:
        sys.exit(said.getvalue())
    print(time.perf_counter() - start, flush=True)
"""


def export_commit(commit: str, folder: Path) -> Path:
    archive = folder / "source.tar"
    command = ["git", "-C", str(_CHECKOUT), "archive", "--output", str(archive), commit, "hybridris", "conf"]
    if (done := subprocess.run(command, capture_output=True, text=True)).returncode:
        raise InputError(f"this needs a clone that has the commit {commit}: {done.stderr.strip()}")
    unpack_archive(archive, folder / "source")
    return folder / "source"


@contextmanager
def _timer(source: Path) -> Iterator[Callable[..., float]]:
    """Gives the seconds of `hybridris run` with some words, in a process that has imported ``source``."""
    command, environment = [sys.executable, "-c", _DRIVER], os.environ | {"PYTHONPATH": str(source)}
    pipes: dict[str, Any] = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen(command, cwd=source, env=environment, **pipes) as process:

        def seconds(*words: str) -> float:
            assert process.stdin and process.stdout
            print(json.dumps(["run", "jobs=1", *words]), file=process.stdin, flush=True)
            if not (answer := process.stdout.readline()):
                raise RuntimeError(f"hybridris run {' '.join(words)} failed in {source}")
            return float(answer)

        yield seconds


def _row(name: str, seconds: RealArray) -> list[str]:
    """From the seconds before and now, (rounds, 2)."""
    return [name, *(f"{total:.0f}" for total in seconds.sum(axis=0)), spread(list(seconds[:, 1] / seconds[:, 0]), 2)]


def release_table(trials: int, rounds: int, commit: str = RELEASE) -> Table:
    seconds: dict[str, list[tuple[float, float]]] = {}
    with ExitStack() as stack:
        folder = Path(stack.enter_context(TemporaryDirectory()))
        old = export_commit(commit, folder)
        time_old, time_new = (stack.enter_context(_timer(source)) for source in (old, _CHECKOUT))
        names = sorted(path.stem for path in old.glob("conf/experiment/[!_]*.yaml") if path.stem not in _STUDIES)
        for seed in range(rounds):
            for name in names:
                out, words = folder / f"{name}-{seed}", (f"experiment={name}", f"seed={seed}", f"trials={trials}")
                before = time_old(*words, f"out={out / 'old'}")
                methods = f"methods=[{','.join(load_run(out / 'old').methods)}]"
                now = time_new(*words, f"out={out / 'new'}", methods)
                seconds.setdefault(name, []).append((before, now))
    rows = [_row(name, np.array(pairs)) for name, pairs in seconds.items()]
    rows.append(_row("All", np.sum(list(seconds.values()), axis=0)))
    caption = (
        f"Seconds on one thread, without start-up and rendering, over {rounds} rounds of {trials} trials "
        "with a seed each. The share is the median of the rounds, with their range."
    )
    return Table("release", caption, ["Experiment", commit, "Now", "Share"], rows)
