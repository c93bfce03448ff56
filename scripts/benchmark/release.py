"""This benchmark times the experiments and methods of an earlier commit, on that commit and on this checkout."""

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
from scripts.benchmark.speed import format_ratios

RELEASE = "fbe4c28"  # the first release
CHECKOUT = Path(__file__).parents[2]
_STUDIES = ("sparsity", "storage")  # These experiments run no methods.
# This program must run on either commit. It reads one command a line, and prints the seconds that each takes.
# Figures are not rendered, since they would weigh far more in a short run than in a full one.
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
    """Unpack the package and the configs of a ``commit`` inside ``folder``, and return where they are."""
    archive = folder / "source.tar"
    command = ["git", "-C", str(CHECKOUT), "archive", "--output", str(archive), commit, "hybridris", "conf"]
    done = subprocess.run(command, capture_output=True, text=True)
    if done.returncode:
        reason = " ".join(done.stderr.split())
        raise InputError(f"Git cannot export the commit {commit} ({reason}). Use a clone that has this commit.")
    unpack_archive(archive, folder / "source")
    return folder / "source"


@contextmanager
def _start_timer(source: Path) -> Iterator[Callable[..., float]]:
    """Yield a function that times `hybridris run` with given arguments, in a process that has imported ``source``."""
    command, environment = [sys.executable, "-c", _DRIVER], os.environ | {"PYTHONPATH": str(source)}
    pipes: dict[str, Any] = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen(command, cwd=source, env=environment, **pipes) as process:

        def time_run(*overrides: str) -> float:
            assert process.stdin and process.stdout
            print(json.dumps(["run", "jobs=1", *overrides]), file=process.stdin, flush=True)
            answer = process.stdout.readline()
            if not answer:
                raise RuntimeError(f"The command `hybridris run {' '.join(overrides)}` failed in {source}.")
            return float(answer)

        yield time_run


def _make_row(name: str, seconds: RealArray) -> list[str]:
    """Return a row of the table from the ``seconds`` of the commit and of this checkout, (rounds, 2)."""
    return [
        name,
        *(f"{total:.0f}" for total in seconds.sum(axis=0)),
        format_ratios(list(seconds[:, 1] / seconds[:, 0]), 2),
    ]


def make_release_table(trials: int, rounds: int, commit: str = RELEASE) -> Table:
    seconds: dict[str, list[tuple[float, float]]] = {}
    with ExitStack() as stack:
        folder = Path(stack.enter_context(TemporaryDirectory()))
        old = export_commit(commit, folder)
        time_old, time_new = (stack.enter_context(_start_timer(source)) for source in (old, CHECKOUT))
        names = sorted(path.stem for path in old.glob("conf/experiment/[!_]*.yaml") if path.stem not in _STUDIES)
        for seed in range(rounds):
            for name in names:
                out, overrides = folder / f"{name}-{seed}", (f"experiment={name}", f"seed={seed}", f"trials={trials}")
                before = time_old(*overrides, f"out={out / 'old'}")
                methods = f"methods=[{','.join(load_run(out / 'old').methods)}]"
                now = time_new(*overrides, f"out={out / 'new'}", methods)
                seconds.setdefault(name, []).append((before, now))
    rows = [_make_row(name, np.array(pairs)) for name, pairs in seconds.items()]
    rows.append(_make_row("All", np.sum(list(seconds.values()), axis=0)))
    caption = (
        f"Seconds on one thread, without start-up and rendering, over {rounds} rounds of {trials} trials "
        "with a seed each. The share is the median of the rounds, with their range."
    )
    return Table("release", caption, ["Experiment", commit, "Now", "Share"], rows)
