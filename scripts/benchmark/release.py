"""This benchmark times the experiments of the latest release, with that release and with this checkout."""

import json
import os
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from shutil import unpack_archive
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from hybridris.checks import InputError
from hybridris.harness.config.schema import BEYOND_EXPERIMENTS, PAPER_EXPERIMENTS
from hybridris.report.tables import Table
from hybridris.types import RealArray
from scripts.benchmark.speed import format_ratios

RELEASE = "e162360"
CHECKOUT = Path(__file__).parents[2]
_REPORTS = {"make figures": PAPER_EXPERIMENTS, "make beyond": BEYOND_EXPERIMENTS}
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
    """Yield a function that times a multirun with given arguments, in a process that has imported ``source``."""
    command, environment = [sys.executable, "-c", _DRIVER], os.environ | {"PYTHONPATH": str(source)}
    pipes: dict[str, Any] = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen(command, cwd=source, env=environment, **pipes) as process:

        def time_run(*overrides: str) -> float:
            assert process.stdin and process.stdout
            print(json.dumps(["run", "--multirun", *overrides]), file=process.stdin, flush=True)
            answer = process.stdout.readline()
            if not answer:
                raise RuntimeError(f"The command `hybridris run {' '.join(overrides)}` failed in {source}.")
            return float(answer)

        yield time_run


def _make_row(name: str, seconds: RealArray) -> list[str]:
    """Return a row of the table from the ``seconds`` of each round: the commit's, and this checkout's twice."""
    shares = [format_ratios(list(seconds[:, column] / seconds[:, 0]), 2) for column in (1, 2)]
    return [name, *(f"{total:.0f}" for total in seconds.sum(axis=0)), *shares]


def make_release_table(trials: int, rounds: int, commit: str = RELEASE) -> Table:
    rows = []
    with ExitStack() as stack:
        folder = Path(stack.enter_context(TemporaryDirectory()))
        old = export_commit(commit, folder)
        time_old, time_new = (stack.enter_context(_start_timer(source)) for source in (old, CHECKOUT))
        sides: list[Callable[..., float]] = [time_old, partial(time_new, f"--config-dir={old / 'conf'}"), time_new]
        for report, experiments in _REPORTS.items():
            names = [name for name in experiments if (old / f"conf/experiment/{name}.yaml").exists()]
            seconds = np.zeros((rounds, len(sides)))
            for seed, side in np.ndindex(seconds.shape):
                keys = f"experiment={','.join(names)}", f"seed={seed}", f"trials={trials}"
                seconds[seed, side] = sides[side](*keys, f"out={folder / f'{names[0]}-{seed}-{side}'}")
            rows.append(_make_row(report, seconds))
    caption = (
        f"Wall seconds on all cores, without rendering, over {rounds} rounds of {trials} trials with a seed each. Only "
        f"the experiments that {commit} has are run: with its configs, and with today's, which may list more methods. "
        "A share is the median of the rounds, with their range."
    )
    header = ["Report", commit, "Its configs", "Today's configs", "Share with its", "Share with today's"]
    return Table("release", caption, header, rows)
