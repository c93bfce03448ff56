"""The experiments and methods of an earlier commit, run by that commit and by this checkout in turn."""

import os
import subprocess
import sys
from pathlib import Path
from shutil import unpack_archive
from tempfile import TemporaryDirectory
from time import perf_counter

import numpy as np

from hybridris.benchmark.speed import spread
from hybridris.checks import InputError
from hybridris.report.results import load_run
from hybridris.report.tables import Table
from hybridris.types import RealArray

RELEASE = "fbe4c28"
_CHECKOUT = Path(__file__).parents[2]
_STUDIES = ("sparsity", "storage")  # which run no methods


def _exported(commit: str, folder: Path) -> Path:
    archive = folder / "source.tar"
    command = ["git", "-C", str(_CHECKOUT), "archive", "--output", str(archive), commit, "hybridris", "conf"]
    if (done := subprocess.run(command, capture_output=True, text=True)).returncode:
        raise InputError(f"this needs a clone that has the commit {commit}: {done.stderr.strip()}")
    unpack_archive(archive, folder / "source")
    return folder / "source"


def _computing_seconds(source: Path, out: Path, *words: str) -> float:
    """Of a run, less those of the same command once more, which only starts up and draws."""
    command = [sys.executable, "-m", "hybridris", "run", "jobs=1", f"out={out}", *words]
    environment, times = os.environ | {"PYTHONPATH": str(source)}, []
    for _ in range(2):
        start = perf_counter()
        subprocess.run(command, cwd=source, env=environment, capture_output=True, check=True)
        times.append(perf_counter() - start)
    return times[0] - times[1]


def _row(name: str, seconds: RealArray) -> list[str]:
    """From the seconds before and now, (rounds, 2)."""
    return [name, *(f"{total:.0f}" for total in seconds.sum(axis=0)), spread(list(seconds[:, 1] / seconds[:, 0]), 2)]


def release_table(trials: int, rounds: int, commit: str = RELEASE) -> Table:
    seconds: dict[str, list[tuple[float, float]]] = {}
    with TemporaryDirectory() as temporary:
        folder = Path(temporary)
        old = _exported(commit, folder)
        names = sorted(path.stem for path in old.glob("conf/experiment/[!_]*.yaml") if path.stem not in _STUDIES)
        for seed in range(rounds):
            for name in names:
                out, words = folder / f"{name}-{seed}", (f"experiment={name}", f"seed={seed}", f"trials={trials}")
                before = _computing_seconds(old, out / "old", *words)
                methods = f"methods=[{','.join(load_run(out / 'old').methods)}]"
                now = _computing_seconds(_CHECKOUT, out / "new", *words, methods)
                seconds.setdefault(name, []).append((before, now))
    rows = [_row(name, np.array(pairs)) for name, pairs in seconds.items()]
    rows.append(_row("All", np.sum(list(seconds.values()), axis=0)))
    caption = (
        f"Seconds of computing on one thread, without start-up and figures, over {rounds} rounds of {trials} trials "
        "with a seed each. The share is the median of the rounds, with their range."
    )
    return Table("release", caption, ["Experiment", commit, "Now", "Share"], rows)
